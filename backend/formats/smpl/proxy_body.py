"""Our body as a proxy for an SMPL body whose model file is not at hand."""

from dataclasses import replace

import numpy as np

from ...body.kinematics import contact_points, forward_kinematics
from ...body.proportions import SEGMENTS, stretched_joints
from ...body.shape import Shape, rest_joints, standing_height
from ...body.skeleton import BODY_JOINTS, JOINT
from ...core.annotations import Float
from ...core.filters import frame_rate
from .conventions import GENDERS, KINDS

# Of the average SMPL body, in metres: its hips' height, and its pelvis's height above them.
HIP_HEIGHT, PELVIS_RISE = 0.85, 0.09
# SMPL's hip joints sit lower in the body than ours.
_BONE_SCALES = {"thigh": 0.94, "shin": 0.94, "spine": 1.1}
_LOG_SCALES = np.log([_BONE_SCALES.get(segment, 1) for segment in SEGMENTS])
_SIZES = (0.7, 1.25)
_SLIP = 0.15  # metres a second; a foot that moves much faster is not standing
_HIPS = [JOINT["left_hip"], JOINT["right_hip"]]


def proxy_body(
    rotations: Float[np.ndarray, "T 52 3 3"],
    pelvis: Float[np.ndarray, "T 3"],
    times: Float[np.ndarray, " T"],
    gender: str,
) -> tuple[Shape, Float[np.ndarray, "52 3"], Float[np.ndarray, " 3"]]:
    """The shape, the skeleton and the pivot of a body whose steps match the root motion."""
    shape = Shape(gender=GENDERS[gender])
    joints = stretched_joints(rest_joints(shape), _LOG_SCALES)
    pivot = pivot_of(joints)
    posed = forward_kinematics(rotations[:, :BODY_JOINTS], -rotations[:, 0] @ pivot, joints)
    size = _size_without_sliding(contact_points(*posed, joints)[:, :4], pelvis, times)
    shape = replace(shape, height=round(size * standing_height(shape, joints), 4))
    return shape, size * joints, size * pivot


def pivot_of(joints: Float[np.ndarray, "52 3"]) -> Float[np.ndarray, " 3"]:
    """From our pelvis to where SMPL has its own."""
    return joints[_HIPS].mean(0) + np.array([0, 0, PELVIS_RISE]) - joints[0]


def origin_of(joints: Float[np.ndarray, "52 3"], kind: str) -> Float[np.ndarray, " 3"]:
    """With it, the average SMPL body stands on the floor when this skeleton does."""
    return np.add(KINDS[kind].pelvis, [0, 0, joints[_HIPS, 2].mean() - HIP_HEIGHT])


def _size_without_sliding(
    soles: Float[np.ndarray, "T 4 3"],
    pelvis: Float[np.ndarray, "T 3"],
    times: Float[np.ndarray, " T"],
) -> float:
    """`soles` are seen from the pelvis. A motion without steps leaves the size at 1."""
    lag = max(round(frame_rate(times) / 10), 1)
    frames = np.arange(len(times) - lag)
    lowest = (soles[frames, :, 2] + soles[frames + lag, :, 2]).argmin(1)
    seconds = (times[frames + lag] - times[frames])[:, None]
    swing = (soles[frames + lag, lowest] - soles[frames, lowest]) / seconds
    velocity = (pelvis[frames + lag] - pelvis[frames]) / seconds
    size, prior = 1.0, 0.002 * len(frames) + 1e-9
    for _ in range(10):
        weights = (1 + np.square((velocity + size * swing) / _SLIP).sum(1, keepdims=True)) ** -2
        size = (prior - (weights * velocity * swing).sum()) / (prior + (weights * swing**2).sum())
    return float(size) if _SIZES[0] < size < _SIZES[1] else 1.0
