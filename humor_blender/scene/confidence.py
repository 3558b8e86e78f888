"""The frame ranges that were tracked badly or generated. They move with the keyframes."""

from typing import NamedTuple

import bpy

from ...backend.core.resampling import runs
from ...backend.take import LOW_CONFIDENCE
from .motion import OBSERVED, weights_of
from .presence import present_frames

# Ranges with fewer good frames between them are merged.
_LEAST_GAP = 6


class LowConfidenceRange(NamedTuple):
    frame_start: int
    frame_end: int  # included
    observed: float  # the mean confidence


def doubtful_stretches(armature: bpy.types.Object) -> list[LowConfidenceRange]:
    frames = present_frames(armature)
    observed = weights_of(armature, OBSERVED, frames)
    doubtful = observed < LOW_CONFIDENCE - 1e-6  # keys have single precision
    for first, end in runs(~doubtful):
        if first > 0 and end < len(frames) and end - first < _LEAST_GAP:
            doubtful[first:end] = True
    return [
        LowConfidenceRange(
            int(frames[first]), int(frames[end - 1]), float(observed[first:end].mean())
        )
        for first, end in runs(doubtful)
    ]
