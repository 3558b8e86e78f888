"""Where the points of MARKER_NAMES sit on our body."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .keypoints import KEYPOINT_JOINTS, keypoint_offsets
from .kinematics import array_library
from .skeleton import BODY_JOINTS, KEYPOINT, KEYPOINT_NAMES, MARKER, MARKER_NAMES

if TYPE_CHECKING:
    from jaxtyping import Float

    from ..core.rotations import Array

_ON_SKIN = [KEYPOINT[name] for name in MARKER_NAMES[BODY_JOINTS:]]
MARKER_JOINTS = [*range(BODY_JOINTS), *(KEYPOINT_JOINTS[keypoint] for keypoint in _ON_SKIN)]
# The marker that MotioNet reads for each keypoint. More sources have the ball than the toe.
KEYPOINT_MARKERS = [MARKER[name.replace("big_toe", "foot")] for name in KEYPOINT_NAMES]


def marker_offsets(joints: Float[Array, "*batch J 3"]) -> Float[Array, "*batch 33 3"]:
    """Each marker's offset from its entry in MARKER_JOINTS."""
    parts = [0 * joints[..., :BODY_JOINTS, :], keypoint_offsets(joints)[..., _ON_SKIN, :]]
    return array_library(joints).concatenate(parts, -2)
