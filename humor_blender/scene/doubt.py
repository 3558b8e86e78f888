"""The stretches that were seen badly or made up. They follow the keys, wherever those are moved."""

from typing import NamedTuple

import bpy

from ...backend.core.resampling import stretches
from ...backend.take import DOUBTFUL_BELOW
from .motion import OBSERVED, shares
from .presence import present_frames

# Stretches with fewer good frames between them are one place to look at.
_LEAST_GAP = 6


class Doubt(NamedTuple):
    frame_start: int
    frame_end: int  # the last doubtful frame
    observed: float  # the stretch's mean


def doubtful_stretches(armature: bpy.types.Object) -> list[Doubt]:
    frames = present_frames(armature)
    observed = shares(armature, OBSERVED, frames)
    doubtful = observed < DOUBTFUL_BELOW - 1e-6  # keys have single precision
    for first, end in stretches(~doubtful):
        if first > 0 and end < len(frames) and end - first < _LEAST_GAP:
            doubtful[first:end] = True
    return [
        Doubt(int(frames[first]), int(frames[end - 1]), float(observed[first:end].mean()))
        for first, end in stretches(doubtful)
    ]
