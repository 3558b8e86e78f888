"""Somersaults, cartwheels and rolls, added to ordinary motion: few clips hold an inverted pose."""

import roma
import torch

from ..body.skeleton import JOINT
from ..core.resampling import RATE
from ..models.blocks import nearest_rotation
from .motion_bank import MotionBatch
from .sampling import bernoulli, log_uniform, uniform

GRAVITY = 9.81
LONGEST_FLIGHT = 0.9  # seconds; a slower rotation stays near the floor
# Radians about each joint's X axis, in a full tuck.
_TUCK = {"left_hip": -1.9, "right_hip": -1.9, "left_knee": 2.2, "right_knee": 2.2}
_TUCK |= {"spine1": 0.3, "spine2": 0.25}


def with_tumbles(motions: MotionBatch, fraction: float) -> MotionBatch:
    """In a fraction of the windows, the body makes one full turn about a horizontal axis."""
    count, frames = motions.valid.shape
    chosen = bernoulli(fraction, count).nonzero()[:, 0]
    count = len(chosen)
    if count == 0:
        return motions
    rotations, root, contacts = (
        part.clone() for part in (motions.rotations, motions.root, motions.contacts)
    )
    seconds = log_uniform(0.6, 2.2, count, 1)
    phase = ((torch.arange(frames) - uniform(0, frames, count, 1)) / (RATE * seconds) + 0.5).clamp(
        0, 1
    )
    angle = 2 * torch.pi * phase.square() * (3 - 2 * phase)
    bump = (torch.pi * phase).sin().square()

    own = rotations[chosen]
    tuck = bump * uniform(-0.3, 1.1, count, 1).clamp(0, 1)
    for name, full in _TUCK.items():
        bend = full * uniform(0.2 if "knee" in name else 0.6, 1, count, 1, 1)
        target = roma.rotvec_to_rotmat(bend * torch.eye(3)[0])
        blend = own[:, :, JOINT[name]].lerp(target, tuck[..., None, None])
        own[:, :, JOINT[name]] = nearest_rotation(blend)
    # Forwards or backwards more often than sideways.
    left = own[:, frames // 2, 0, :2, 0]
    direction = torch.atan2(left[:, 1], left[:, 0]) + torch.pi * bernoulli(0.5, count)
    direction += torch.randn(count) * torch.where(bernoulli(0.6, count), 0.15, 2.0)
    axis = torch.stack([direction.cos(), direction.sin(), torch.zeros(count)], -1)
    own[:, :, 0] = roma.rotvec_to_rotmat(angle[..., None] * axis[:, None]) @ own[:, :, 0]
    rotations[chosen] = own

    flight = GRAVITY / 2 * seconds.square() * phase * (1 - phase)
    root[chosen, :, 2] += torch.where(seconds < LONGEST_FLIGHT, flight, -0.4 * tuck)
    contacts[chosen] *= ((phase == 0) | (phase == 1))[..., None]
    return motions._replace(rotations=rotations, root=root, contacts=contacts)
