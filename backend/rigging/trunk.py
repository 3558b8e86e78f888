"""Posing the pelvis, spine and collars so that our shoulders lie where a source's do."""

import numpy as np

from ..body.kinematics import forward_kinematics, world_to_local
from ..body.skeleton import JOINT, SIDES
from ..core import rotations as so3
from ..core.annotations import Float
from ..core.filters import smoothstep
from ..core.rotations import Y, Z, angle_between, cross, inverse, length, rotate, swing, unit
from .calibration import Calibration
from .limbs import ARMS, LEGS, Limb
from .source_motion import SourceMotion
from .t_pose import slerp

WorldRotations = Float[np.ndarray, "T 22 3 3"]

_HIPS = [JOINT[leg.upper] for leg in LEGS]
_COLLARS = [JOINT[f"{side}_collar"] for side in SIDES]
_SHOULDERS = [JOINT[arm.upper] for arm in ARMS]
_SPINE = [JOINT[f"spine{n}"] for n in (1, 2, 3)]
_CHEST, _NECK, _HEAD = _SPINE[-1], JOINT["neck"], JOINT["head"]
_CHAIN, _CHAIN_PARENTS = [0, *_SPINE, *_COLLARS, *_SHOULDERS], (-1, 0, 1, 2, 3, 3, 4, 5)
# How far each bone of the chain may leave the source's rotation, in radians about its own axes.
# The pelvis only pitches, which leaves the hips where they are.
_SIGMAS = np.array([[0.1, 0, 0], *[[0.1, 0.1, 0.1]] * 3, *[[0, 0.07, 0.05]] * 2])
_BONES, _AXES = np.nonzero(_SIGMAS)
_MOVES_SHOULDER = np.stack([_BONES != 5, _BONES != 4], -1)
_SHOULDER_SIGMA = 0.004  # metres
_CORRECTION_LIMIT = np.radians(15)  # beyond it a spine kinks and a shoulder shrugs
_COLLAR_LIMIT = np.radians(40)
_ITERATIONS = 2


def posed_trunk(
    world: WorldRotations, motion: SourceMotion, calibration: Calibration
) -> WorldRotations:
    """`world` holds the source's pelvis, chest, head and limbs. This adds the bones between."""
    world, rest = world.copy(), calibration.rest_joints
    for joint, weight in zip(_SPINE[:2], (0.4, 0.7), strict=True):
        world[:, joint] = slerp(world[:, 0], world[:, _CHEST], weight)
    targets = []
    for collar, arm in zip(_COLLARS, ARMS, strict=True):
        bone = rest[JOINT[arm.upper]] - rest[collar]
        rotation, captured = _collar(world, motion, calibration, arm, bone)
        world[:, collar] = world[:, _CHEST] @ rotation
        added = 0 if captured else rotate(world[:, _CHEST], rotation @ bone - bone)
        targets.append(motion.positions[arm.upper] + added - motion.middle("hip"))
    # The chain starts between the hips, which is what the pelvis pitches about.
    chain = np.concatenate([rest[_HIPS].mean(0, keepdims=True), rest[_CHAIN[1:]]])
    reached = _reach(world[:, _CHAIN], chain, np.stack(targets, 1))
    world[:, _CHAIN[:-2]] = reached[:, :-2]
    if "head" not in calibration.frames:
        world[:, _HEAD] = world[:, _CHEST]
    world[:, _NECK] = slerp(world[:, _CHEST], world[:, _HEAD], 0.5)
    return world


def _reach(
    world: Float[np.ndarray, "T 8 3 3"],
    rest: Float[np.ndarray, "8 3"],
    targets: Float[np.ndarray, "T 2 3"],
) -> Float[np.ndarray, "T 8 3 3"]:
    """Gauss-Newton for the smallest corrections that bring the chain's two ends to `targets`."""
    count, variances = len(world), _SIGMAS[_BONES, _AXES] ** 2
    start = world_to_local(world, _CHAIN_PARENTS)
    local, origin = start.copy(), np.zeros((count, 3))
    rotvecs = np.zeros((count, *_SIGMAS.shape))
    for _ in range(_ITERATIONS):
        joints, world = forward_kinematics(local, origin, rest, _CHAIN_PARENTS)
        levers = joints[:, None, -2:] - joints[:, _BONES, None]
        jacobian = cross(inverse(world)[:, _BONES, _AXES, None], levers)
        jacobian = (jacobian * _MOVES_SHOULDER[..., None]).reshape(count, -1, 6).swapaxes(1, 2)
        miss = (targets - joints[:, -2:]).reshape(count, 6, 1)
        miss += jacobian @ rotvecs[:, _BONES, _AXES, None]
        gain = (jacobian * variances).swapaxes(1, 2)
        angles = gain @ np.linalg.solve(jacobian @ gain + _SHOULDER_SIGMA**2 * np.eye(6), miss)
        rotvecs[:, _BONES, _AXES] = _CORRECTION_LIMIT * np.tanh(angles[..., 0] / _CORRECTION_LIMIT)
        local[:, :-2] = start[:, :-2] @ so3.rotvec_to_matrix(rotvecs)
    return forward_kinematics(local, origin, rest, _CHAIN_PARENTS)[1]


def _collar(
    world: WorldRotations,
    motion: SourceMotion,
    calibration: Calibration,
    arm: Limb,
    bone: Float[np.ndarray, " 3"],
) -> tuple[Float[np.ndarray, "T 3 3"], bool]:
    """In the chest's frame, and whether it was captured. If not, it follows the arm's swing."""
    into_chest = inverse(world[:, _CHEST])
    moved = rotate(into_chest, motion.between("spine3", arm.upper))
    moved -= calibration.shoulders[ARMS.index(arm)]
    captured = bool(length(moved).max() >= 0.001)
    if not captured:
        pointing = rotate(into_chest, world[:, JOINT[arm.upper]] @ arm.direction)
        raised = smoothstep(angle_between(pointing, -Z), np.radians(50), np.radians(190))
        moved = length(bone) * (0.45 * raised[:, None] * Z + 0.1 * pointing[:, 1:2] * Y)
    rotvec = so3.matrix_to_rotvec(swing(bone, bone + moved))
    rotvec = unit(rotvec) * np.minimum(length(rotvec), _COLLAR_LIMIT)[:, None]
    return so3.rotvec_to_matrix(rotvec), captured
