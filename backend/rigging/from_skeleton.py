"""Fitting our skeleton to any humanoid's motion, so that rotations mean the same for all."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..body.kinematics import forward_kinematics, world_to_local
from ..body.mesh import with_relaxed_hands
from ..body.skeleton import BODY_JOINTS, CONTACT_NAMES, JOINT, SIDES
from ..core import filters
from ..core import rotations as so3
from ..core.annotations import Float
from ..core.filters import frame_rate, gaussian_smooth, smoothstep, speeds
from ..core.rotations import Y, Z, aim, angle_between, inverse, length, rotate, swing, unit
from ..motion.contacts import label_contacts
from ..motion.floor import on_floor
from ..motion.foot_lock import bend_toes
from ..motion.glitches import repaired_rotations, repaired_trajectory
from ..take import Take
from .calibration import Calibration, calibrate, hinged_bones
from .limbs import ARMS, LEGS, Limb
from .skeleton_motion import SkeletonMotion
from .source_motion import SourceMotion, source_motion
from .t_pose import slerp, with_world_rotations

RotationPairs = Float[np.ndarray, "T 2 3 3"]
WorldRotations = Float[np.ndarray, "T 22 3 3"]

_HIPS = [JOINT[leg.upper] for leg in LEGS]
_SHOULDERS = [JOINT[arm.upper] for arm in ARMS]
_WRISTS = [JOINT[arm.end] for arm in ARMS]
_SPINE = [JOINT[f"spine{n}"] for n in (1, 2, 3)]
_WRIST_LIMITS = np.radians([110, 60, 35])  # twist, flexion and sideways bend
_WRIST_SIGMA, _ANKLE_SIGMA = 0.05, 0.02  # seconds of smoothing
_COLLAR_LIMIT = np.radians(40)


def take_from_skeleton(motion: SkeletonMotion, bones: Mapping[str, int] | None = None) -> Take:
    """The motion on our skeleton with the performer's limb lengths, on Z = 0, with contacts.

    `bones` replaces the bone mapper's result.
    """
    source = source_motion(motion, bones)
    take = _fitted([source])[0]
    return replace(take, rotations=with_world_rotations(take.rotations, source.hands))


def takes_from_skeleton(motions: Sequence[SkeletonMotion]) -> list[Take]:
    """Clips of one performer on one skeleton. Together they show best what upright means."""
    return _fitted([source_motion(motion) for motion in motions])


def _fitted(sources: Sequence[SourceMotion]) -> list[Take]:
    calibration = calibrate(sources)
    takes = [on_floor(fit_pose(source, calibration)) for source in sources]
    takes = [bend_toes(_with_flat_feet(take)) for take in takes]
    return [replace(take, contacts=label_contacts(take)) for take in takes]


def fit_pose(motion: SourceMotion, calibration: Calibration) -> Take:
    """The fit alone: where the source is, over the source's own floor, and without contacts."""
    rest, rate = calibration.rest_joints, frame_rate(motion.times)
    world = np.tile(np.eye(3), (len(motion.times), BODY_JOINTS, 1, 1))
    for name, frame in calibration.frames.items():
        world[:, JOINT[name]] = motion.rotations[name] @ frame
    for limb in (*LEGS, *ARMS):
        bones = hinged_bones(motion, limb, calibration.frames[limb.upper])
        world[:, JOINT[limb.upper]], world[:, JOINT[limb.middle]] = bones
    _pose_trunk(world, motion, calibration)
    for side, arm in zip(SIDES, ARMS, strict=True):
        collar = _collar(world, motion, calibration, arm)
        world[:, JOINT[f"{side}_collar"]] = world[:, _SPINE[-1]] @ collar
        ankle = JOINT[f"{side}_ankle"]
        world[:, ankle] = filters.gaussian_smooth_rotations(world[:, ankle], _ANKLE_SIGMA * rate)
        world[:, JOINT[f"{side}_foot"]] = world[:, ankle]
    local = repaired_rotations(world_to_local(world), rate)
    local[:, _WRISTS] = _smooth_wrists(local[:, _WRISTS], rate)
    root = motion.middle("hip") + local[:, 0] @ (rest[0] - rest[_HIPS].mean(0))
    return Take(
        times=motion.times,
        rotations=with_relaxed_hands(local),
        root=repaired_trajectory(root, rate),
        contacts=np.zeros((len(root), len(CONTACT_NAMES))),
        rest_joints=rest,
        shape=calibration.shape,
        source=motion.source,
        method="skeleton",
        notes=motion.notes,
    )


def _pose_trunk(world: WorldRotations, motion: SourceMotion, calibration: Calibration) -> None:
    """Distributes the rotation from pelvis to chest along the spine, and from chest to head."""
    rest = calibration.rest_joints
    pelvis, chest = world[:, 0], world[:, _SPINE[-1]].copy()
    for joint, weight in zip(_SPINE[:2], (0.4, 0.7), strict=True):
        world[:, joint] = slerp(pelvis, chest, weight)
    # The source's spine bends at other joints, so ours leans until the shoulders agree.
    hips, shoulders = rest[_HIPS].mean(0), rest[_SHOULDERS].mean(0)
    target = motion.positions["spine3"] + chest @ calibration.shoulders.mean(0)
    target = rotate(inverse(pelvis), target - motion.middle("hip"))
    target = rotate(pelvis, target @ swing(calibration.trunk, shoulders - hips).T)
    joints, _ = forward_kinematics(
        world_to_local(world[:, : _SPINE[-1] + 1]), pelvis @ (rest[0] - hips), rest
    )
    waist = joints[:, _SPINE[0]]
    reached = joints[:, _SPINE[-1]] + chest @ (shoulders - rest[_SPINE[-1]])
    world[:, _SPINE] = swing(reached - waist, target - waist)[:, None] @ world[:, _SPINE]
    chest = world[:, _SPINE[-1]]
    if "head" not in calibration.frames:
        world[:, JOINT["head"]] = chest
    world[:, JOINT["neck"]] = slerp(chest, world[:, JOINT["head"]], 0.5)


def _collar(
    world: WorldRotations, motion: SourceMotion, calibration: Calibration, arm: Limb
) -> Float[np.ndarray, "T 3 3"]:
    """In the chest's frame: as captured, or else following the arm as a shoulder girdle does."""
    rest, shoulder = calibration.rest_joints, JOINT[arm.upper]
    bone = rest[shoulder] - rest[JOINT[arm.upper.replace("shoulder", "collar")]]
    into_chest = inverse(motion.rotations["spine3"] @ calibration.frames["spine3"])
    moved = rotate(into_chest, motion.between("spine3", arm.upper))
    moved -= calibration.shoulders[ARMS.index(arm)]
    if length(moved).max() < 0.001:
        pointing = rotate(inverse(world[:, _SPINE[-1]]), world[:, shoulder] @ arm.direction)
        raised = smoothstep(angle_between(pointing, -Z), np.radians(30), np.radians(190))
        moved = length(bone) * (0.45 * raised[:, None] * Z + 0.15 * pointing[:, 1:2] * Y)
    rotvec = so3.matrix_to_rotvec(swing(bone, bone + moved))
    return so3.rotvec_to_matrix(unit(rotvec) * np.minimum(length(rotvec), _COLLAR_LIMIT)[:, None])


def _smooth_wrists(wrists: RotationPairs, rate: float) -> RotationPairs:
    rotvecs = so3.matrix_to_rotvec(wrists)
    # A hand that seems rotated by 180° is a marker swap: it fades to neutral and cannot flip.
    rotvecs *= smoothstep(length(rotvecs), np.pi, np.radians(130))[..., None]
    rotvecs = _WRIST_LIMITS * np.tanh(rotvecs / _WRIST_LIMITS)
    return so3.rotvec_to_matrix(gaussian_smooth(rotvecs, _WRIST_SIGMA * rate))


def _with_flat_feet(take: Take) -> Take:
    """Levels the feet that stand nearly flat, which markers on a shoe leave rolled and pitched."""
    rotations, rate = take.rotations.copy(), frame_rate(take.times)
    for leg in LEGS:
        ankle, knee = JOINT[leg.end], JOINT[leg.middle]
        ball = take.joints[:, JOINT[leg.end.replace("ankle", "foot")]]
        foot = take.world_rotations[:, ankle]
        standing = gaussian_smooth(smoothstep(speeds(ball, take.times), 0.4, 0.15), 0.04 * rate)
        pitch = np.arcsin(np.clip(foot[:, 2, 1], -1, 1))
        unrolled = aim(Y, Z, foot @ Y, Z)
        roll = length(so3.matrix_to_rotvec(inverse(foot) @ unrolled))
        weight = standing * smoothstep(roll, 0.7, 0.35) * smoothstep(np.abs(pitch), 1.1, 0.6)
        foot = slerp(foot, unrolled, weight)
        flatten = weight * smoothstep(np.abs(pitch), 0.16, 0.04) * pitch
        foot = foot @ so3.rotvec_to_matrix(-flatten[:, None] * [1, 0, 0])
        rotations[:, ankle] = inverse(take.world_rotations[:, knee]) @ foot
    return replace(take, rotations=rotations)
