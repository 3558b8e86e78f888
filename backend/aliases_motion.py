"""Released names that have no direct successor."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .motion.support import take_support

if TYPE_CHECKING:
    from .take import Take

GLITCH_SECONDS, GLITCH_TURN, GLITCH_SHIFT, GLITCH_NOISES, GLITCH_STEPS = 0.1, 0.15, 0.04, 5.0, 2.5


def support_levels(take: Take) -> np.ndarray:
    planted = (take.contacts[:, :4] > 0.5).reshape(-1, 2, 2).any(1)
    return np.where(planted, take_support(take)[0][:, :2], np.nan)


def ground_under(take: Take) -> np.ndarray:
    return take_support(take)[1]
