"""Repairing the frames in which a capture system lost or swapped markers."""

import numpy as np

from ..body.skeleton import BODY_JOINTS
from ..core.annotations import Float
from ..core.filters import gaussian_smooth, windows
from ..core.rotations import continuous, length, matrix_to_quaternion, quaternion_to_matrix

# How far one step may differ from the steps around it. A body cannot accelerate so fast.
ROTATION_LIMIT, TRANSLATION_LIMIT = np.radians(22), 0.06
_LONGEST_SECONDS = 0.1  # a jump that is not undone by then lasts, and is only smoothed


def repaired_rotations(
    rotations: Float[np.ndarray, "T J 3 3"], rate: float
) -> Float[np.ndarray, "T J 3 3"]:
    quaternions = continuous(matrix_to_quaternion(rotations))
    return quaternion_to_matrix(repair_glitches(quaternions, ROTATION_LIMIT / 2, rate)[0])


def repaired_trajectory(root: Float[np.ndarray, "T 3"], rate: float) -> Float[np.ndarray, "T 3"]:
    return repair_glitches(root[:, None], TRANSLATION_LIMIT, rate)[0][:, 0]


def repair_glitches(
    values: Float[np.ndarray, "T J N"],
    limit: float | Float[np.ndarray, " J"],
    rate: float,
    whole_frame_from: float = np.inf,
) -> tuple[Float[np.ndarray, "T J N"], int]:
    """Takes out each sudden jump and puts it back slowly: a jump and its return then cancel.

    Where `whole_frame_from` of the body's joints jump, all do. Also counts the frames with a jump.
    """
    if len(values) < 6:
        return values, 0
    steps = np.diff(values, axis=0)
    mirrored = np.concatenate([steps[2:0:-1], steps, steps[-2:-4:-1]])
    median = np.median(windows(mirrored, 2)[2:-2], -1)
    outlier = length(steps - median) > limit * max(1, 30 / rate) + 0.5 * length(median)
    outlier |= outlier[:, :BODY_JOINTS].sum(1, keepdims=True) >= whole_frame_from
    jumps = np.cumsum((steps - median) * outlier[..., None], 0)
    jumps = np.concatenate([np.zeros_like(jumps[:1]), jumps])
    lasting = np.median(windows(jumps, max(1, round(_LONGEST_SECONDS * rate))), -1)
    values = values - jumps + gaussian_smooth(lasting, _LONGEST_SECONDS * rate / 2)
    return values, int(outlier.any(1).sum())
