"""A take's doubtful stretches, in the scene's frames. They move with the keyframes."""

from typing import NamedTuple

import bpy

from ...backend.motion.doubt import find_stretches
from .clock import keyed_rate
from .motion import OBSERVED, keyed_uncertainty, weights_of
from .presence import present_frames


class LowConfidenceRange(NamedTuple):
    frame_start: int
    frame_end: int  # included
    observed: float  # the mean confidence


class DoubtfulRange(LowConfidenceRange):
    """Scripts unpack three values, so the others are attributes only."""

    limb: str
    error: float | None  # the largest expected error, in metres on a body of 1.72 m
    description: str


def doubtful_stretches(
    armature: bpy.types.Object, *, worst_first: bool = False
) -> list[DoubtfulRange]:
    frames, spans = present_frames(armature), []
    times = frames / keyed_rate(armature)
    observed = weights_of(armature, OBSERVED, frames)
    for stretch in find_stretches(times, observed, keyed_uncertainty(armature, frames)):
        ends = frames[[stretch.first, stretch.last]].tolist()
        spans.append(span := DoubtfulRange(ends[0], ends[1], stretch.observed))
        span.limb, span.error, span.description = stretch.limb, stretch.error, stretch.description
    return spans if worst_first else sorted(spans)
