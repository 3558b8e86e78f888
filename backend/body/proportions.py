"""A performer's own bone lengths, as symmetric scalings of a resting skeleton."""

from functools import cache

import numpy as np

from ..core.annotations import Float
from ..core.rotations import Array
from .kinematics import array_library
from .skeleton import JOINT, JOINT_NAMES, PARENTS, SIDES

# For each segment: the joints whose offsets from their parents it scales, and along which axes.
_SEGMENTS = {
    "hip_width": (("hip",), "x"),
    "thigh": (("knee",), "xyz"),
    "shin": (("ankle",), "xyz"),
    "foot": (("foot",), "xy"),
    "spine": (("spine1", "spine2", "spine3", "neck", "collar"), "z"),
    "neck": (("head",), "xyz"),
    "shoulder_width": (("collar", "shoulder"), "x"),
    "upper_arm": (("elbow",), "xyz"),
    "forearm": (("wrist",), "xyz"),
}
SEGMENTS = tuple(_SEGMENTS)


def bone_vectors(joints: Float[np.ndarray, "52 3"]) -> Float[np.ndarray, "52 3"]:
    """Each joint's offset from its parent; none for the pelvis."""
    return joints - joints[[0, *PARENTS[1:]]]


def stretch_basis(rest_joints: Float[np.ndarray, "52 3"]) -> Float[np.ndarray, "9 52 3"]:
    """How the joints move when each segment doubles. The soles stay on the floor."""
    moves = ancestors() @ (_segment_masks() * bone_vectors(rest_joints))
    moves[..., 2] -= moves[:, JOINT["left_ankle"], None, 2].copy()
    return moves


def stretched_joints(
    rest_joints: Float[np.ndarray, "52 3"], log_scales: Float[Array, "*batch 9"]
) -> Float[Array, "*batch 52 3"]:
    """The skeleton with each of SEGMENTS scaled by the exponential of its entry."""
    xp = array_library(log_scales)
    convert = np.asarray if xp is np else log_scales.new_tensor
    moves = xp.tensordot(xp.expm1(log_scales), convert(stretch_basis(rest_joints)), 1)
    return convert(rest_joints) + moves


def measure_log_scales(
    rest_joints: Float[np.ndarray, "52 3"], joints: Float[np.ndarray, "52 3"]
) -> Float[np.ndarray, " 9"]:
    """The log scales that bring `rest_joints` nearest to `joints`."""
    basis = stretch_basis(rest_joints).reshape(len(SEGMENTS), -1)
    return np.log1p(np.linalg.lstsq(basis.T, (joints - rest_joints).ravel(), rcond=None)[0])


@cache
def _segment_masks() -> Float[np.ndarray, "9 52 3"]:
    masks = np.zeros((len(SEGMENTS), len(JOINT_NAMES), 3))
    for mask, (parts, axes) in zip(masks, _SEGMENTS.values(), strict=True):
        names = {*parts, *(f"{side}_{part}" for side in SIDES for part in parts)}
        mask[[name in names for name in JOINT_NAMES]] = [axis in axes for axis in "xyz"]
    return masks


@cache
def ancestors() -> Float[np.ndarray, "52 52"]:
    """Row j marks joint j and every joint above it."""
    marks = np.eye(len(PARENTS))
    for joint, parent in enumerate(PARENTS[1:], 1):
        marks[joint] += marks[parent]
    return marks
