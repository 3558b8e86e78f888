"""Where COCO's keypoints and the points of MARKER_NAMES sit on our body."""

from functools import cache
from typing import Any

import numpy as np

from ..core.annotations import Float
from ..core.rotations import Array
from .kinematics import array_library
from .mesh import baked
from .shape import Shape, rest_joints, rest_vertices
from .skeleton import BODY_JOINTS, JOINT, KEYPOINT, KEYPOINT_NAMES, MARKER, MARKER_NAMES


def _joint(keypoint: str, parts: dict[str, str]) -> int:
    side, _, part = keypoint.partition("_")
    name = parts.get(part, part)
    return JOINT[name if name in JOINT else f"{side}_{name}"]


_NEAREST = {"": "head", "eye": "head", "ear": "head", "heel": "ankle"}
_NEAREST |= {"big_toe": "foot", "small_toe": "foot"}
_NEAREST_JOINTS = [_joint(name, _NEAREST) for name in KEYPOINT_NAMES]
# The joint that carries each keypoint. Those of hips and shoulders stay put when the limb swings.
KEYPOINT_JOINTS = [
    _joint(name, _NEAREST | {"hip": "pelvis", "shoulder": "collar"}) for name in KEYPOINT_NAMES
]
_ON_SKIN = [KEYPOINT[name] for name in MARKER_NAMES[BODY_JOINTS:]]
MARKER_JOINTS = [*range(BODY_JOINTS), *(KEYPOINT_JOINTS[keypoint] for keypoint in _ON_SKIN)]
# The marker that MotioNet reads for each keypoint. More sources have the ball than the toe.
KEYPOINT_MARKERS = [MARKER[name.replace("big_toe", "foot")] for name in KEYPOINT_NAMES]


def keypoint_offsets(joints: Float[Array, "*batch J 3"]) -> Float[Array, "*batch 23 3"]:
    """Each keypoint's offset from its entry in KEYPOINT_JOINTS, on a skeleton of about 1.72 m."""
    gaps = _gaps() if isinstance(joints, np.ndarray) else joints.new_tensor(_gaps())
    offsets: Any = joints[..., _NEAREST_JOINTS, :] + gaps - joints[..., KEYPOINT_JOINTS, :]
    return offsets


def marker_offsets(joints: Float[Array, "*batch J 3"]) -> Float[Array, "*batch 33 3"]:
    """Each marker's offset from its entry in MARKER_JOINTS."""
    parts = [0 * joints[..., :BODY_JOINTS, :], keypoint_offsets(joints)[..., _ON_SKIN, :]]
    return array_library(joints).concatenate(parts, -2)


@cache
def _gaps() -> Float[np.ndarray, "23 3"]:
    keypoints = baked()["keypoint_regressor"] @ rest_vertices(Shape())
    return keypoints - rest_joints(Shape())[_NEAREST_JOINTS]
