"""Fitting our skeleton to any humanoid's motion, so that rotations mean the same for all."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..body.kinematics import world_to_local
from ..body.mesh import with_relaxed_hands
from ..body.skeleton import BODY_JOINTS, CONTACT_NAMES, JOINT, SIDES
from ..core import filters
from ..core import rotations as so3
from ..core.annotations import Float
from ..core.filters import frame_rate, gaussian_smooth, smoothstep, speeds
from ..core.rotations import Y, Z, aim, inverse, length
from ..motion.contacts import label_contacts
from ..motion.floor import on_floor
from ..motion.foot_lock import bend_toes
from ..motion.glitches import repaired_rotations, repaired_trajectory
from ..take import Take
from .calibration import Calibration, calibrate, hinged_bones
from .limbs import ARMS, LEGS
from .skeleton_motion import SkeletonMotion
from .source_motion import SourceMotion, source_motion
from .t_pose import slerp, with_world_rotations
from .trunk import posed_trunk

RotationPairs = Float[np.ndarray, "T 2 3 3"]

_HIPS = [JOINT[leg.upper] for leg in LEGS]
_WRISTS = [JOINT[arm.end] for arm in ARMS]
_WRIST_LIMITS = np.radians([110, 60, 35])  # twist, flexion and sideways bend
_WRIST_SIGMA, _ANKLE_SIGMA = 0.05, 0.02  # seconds of smoothing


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
    return [_grounded(fit_pose(source, calibration)) for source in sources]


def _grounded(take: Take) -> Take:
    # Each step poses the take anew, and none needs the fingers, which are most of the joints.
    body = replace(take, rotations=take.rotations[:, :BODY_JOINTS])
    body = bend_toes(_with_flat_feet(on_floor(body)))
    rotations = with_relaxed_hands(body.rotations)
    return replace(body, rotations=rotations, contacts=label_contacts(body))


def fit_pose(motion: SourceMotion, calibration: Calibration) -> Take:
    """The fit alone: where the source is, over the source's own floor, and without contacts."""
    rest, rate = calibration.rest_joints, frame_rate(motion.times)
    world = np.tile(np.eye(3), (len(motion.times), BODY_JOINTS, 1, 1))
    for name, frame in calibration.frames.items():
        world[:, JOINT[name]] = motion.rotations[name] @ frame
    for limb in (*LEGS, *ARMS):
        bones = hinged_bones(motion, limb, calibration.frames[limb.upper])
        world[:, JOINT[limb.upper]], world[:, JOINT[limb.middle]] = bones
    world = posed_trunk(world, motion, calibration)
    for side in SIDES:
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
