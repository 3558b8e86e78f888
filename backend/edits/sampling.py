"""A take with one sample for each frame of a timeline."""

import math

import numpy as np

from ..take import Take

_SLACK = 0.05  # of a frame, for rounded timestamps


def on_frames(take: Take, rate: float) -> Take:
    """At the whole frames within the take, but for those of an absence. There is at least one."""
    first = math.ceil(take.times[0] * rate - _SLACK)
    times = np.arange(first, max(first, math.floor(take.times[-1] * rate + _SLACK)) + 1) / rate
    present = take.present(times)
    return take.resampled(times[present] if present.any() else times[:1])
