"""The project's one foot lock."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .easing import smoothstep
from .rotations import rotvec_to_matrix
from .skeleton import JOINT

if TYPE_CHECKING:
    from ..take import Take


def bend_toes(take: Take) -> Take:
    """Toes that lie on the floor while the heel is up, and are straight otherwise."""
    rotations = take.rotations.copy()
    for side in ("left", "right"):
        ankle, ball = JOINT[f"{side}_ankle"], JOINT[f"{side}_foot"]
        foot = take.world_rotations[:, ankle]
        pitch = np.arctan2(foot[:, 2, 1], foot[:, 2, 2])
        height = np.maximum(take.joints[:, ball, 2] - take.rest_joints[ball, 2], 0)
        bend = np.clip(pitch - np.arcsin(np.minimum(height / 0.07, 1)), 0, 1.1)
        bend *= smoothstep(pitch, 2.1, 1.6) * smoothstep(np.abs(foot[:, 2, 0]), 0.9, 0.6)
        rotations[:, ball] = rotvec_to_matrix(-bend[:, None] * [1, 0, 0])
    return replace(take, rotations=rotations)
