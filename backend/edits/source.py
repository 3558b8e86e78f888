"""The motion under all layers: the original, with its fills, extensions and kept keyframes."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..body.shape import Shape
from ..motion.rescale import rescaled
from ..take import Take
from .packing import cached_take

_TOLERANCE = 0.05  # of a frame, for rounded timestamps


class Stage(NamedTuple):
    """A stored result, with a stamp of all that it was made from."""

    stamp: str
    data: bytes


class StackSource(NamedTuple):
    stage: Stage
    original: bytes
    shape: Shape  # the performer's
    rate: float

    @property
    def take(self) -> Take:
        return _sampled(self.stage.data, self.rate)

    def body(self, shape: Shape) -> Take:
        """The original's first frame, with this shape and its skeleton."""
        return _body(self.original, None if shape == self.shape else shape)


def on_frames(take: Take, rate: float) -> Take:
    """At the whole frames within the take, but for those of an absence. There is at least one."""
    first = math.ceil(take.times[0] * rate - _TOLERANCE)
    times = np.arange(first, max(first, math.floor(take.times[-1] * rate + _TOLERANCE)) + 1) / rate
    present = take.present(times)
    return take.resampled(times[present] if present.any() else times[:1])


@lru_cache(6)
def _body(original: bytes, shape: Shape | None) -> Take:
    first = cached_take(original).select(slice(1))
    return rescaled(first, shape) if shape else first


@lru_cache(2)
def _sampled(data: bytes, rate: float) -> Take:
    return on_frames(cached_take(data), rate)
