"""Repairing the frames in which a capture system lost or swapped markers."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..core.filters import gaussian_smooth, windows
from ..core.rotations import continuous, length, matrix_to_quaternion, quaternion_to_matrix

if TYPE_CHECKING:
    from jaxtyping import Float

# How far one step may differ from the steps around it. A body cannot change its speed so fast.
_TURN_LIMIT = np.radians(22)
_SHIFT_LIMIT = 0.06
_SPREAD_SECONDS = 0.1


def repaired_rotations(
    rotations: Float[np.ndarray, "T J 3 3"], rate: float
) -> Float[np.ndarray, "T J 3 3"]:
    quaternions = continuous(matrix_to_quaternion(rotations))
    return quaternion_to_matrix(_repaired(quaternions, _TURN_LIMIT / 2, rate))


def repaired_path(path: Float[np.ndarray, "T 3"], rate: float) -> Float[np.ndarray, "T 3"]:
    return _repaired(path, _SHIFT_LIMIT, rate)


def _repaired(
    values: Float[np.ndarray, "T *rest N"], limit: float, rate: float
) -> Float[np.ndarray, "T *rest N"]:
    """Takes out each sudden jump and puts it back slowly: a jump and its return then cancel."""
    if len(values) < 6:
        return values
    steps = np.diff(values, axis=0)
    around = windows(np.concatenate([steps[2:0:-1], steps, steps[-2:-4:-1]]), 2)[2:-2]
    usual = np.median(around, -1)
    odd = length(steps - usual) > limit * max(1, 30 / rate) + 0.5 * length(usual)
    jumps = np.cumsum((steps - usual) * odd[..., None], 0)
    jumps = np.concatenate([np.zeros_like(jumps[:1]), jumps])
    lasting = np.median(windows(jumps, max(1, round(_SPREAD_SECONDS * rate))), -1)
    return values - jumps + gaussian_smooth(lasting, _SPREAD_SECONDS * rate / 2)
