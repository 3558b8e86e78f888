"""Arms that carry no marker, as in gait labs. Nothing shows their pose, so they hang."""

import torch

from ..body.skeleton import JOINT, MARKER, SIDES
from ..models.motion_state import BENDING
from .initial_estimate import InitialEstimate
from .measurements import Measurements

_SIGMA = 0.1  # metres along each axis, of such an elbow or wrist
# Radians from the T-pose: down at the collar and the shoulder, and forwards at the elbow.
_COLLAR_DROP, _SHOULDER_DROP, _ELBOW_BEND = 0.15, 1.25, 0.3
_SWING = 0.5  # of the angle between the thighs; each arm swings against the leg on its side


def with_hanging_arms(measurements: Measurements, initial: InitialEstimate) -> InitialEstimate:
    """In place of what MotioNet predicts for an arm that it never sees."""
    if not measurements.markers or measurements.views or measurements.cloud:
        return initial
    angles, sigmas = initial.pose.angles.clone(), initial.sigmas.clone()
    seen = measurements.markers.confidence.any(0)
    # About X, a thigh swings backwards.
    stride = angles[:, _index("left_hip"), 0] - angles[:, _index("right_hip"), 0]
    for side, sign in zip(SIDES, (1, -1), strict=True):
        if seen[[MARKER[f"{side}_elbow"], MARKER[f"{side}_wrist"]]].any():
            continue
        swing = (-sign * _SWING / 2 * stride).clamp(-0.35, 0.35)
        # The rotation vector of the drop about Y and then a small swing about X.
        shoulder = [swing, torch.full_like(swing, sign * _SHOULDER_DROP), sign * swing * 0.7]
        angles[:, _index(f"{side}_shoulder")] = torch.stack(shoulder, -1)
        angles[:, _index(f"{side}_collar")] = angles.new_tensor([0, sign * _COLLAR_DROP, 0])
        angles[:, _index(f"{side}_elbow")] = angles.new_tensor([0, 0, -sign * _ELBOW_BEND])
        angles[:, _index(f"{side}_wrist")] = 0
        sigmas[:, [JOINT[f"{side}_elbow"], JOINT[f"{side}_wrist"]]] = _SIGMA
    return initial._replace(pose=initial.pose._replace(angles=angles), sigmas=sigmas)


def _index(joint: str) -> int:
    return BENDING.index(JOINT[joint])
