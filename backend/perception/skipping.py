"""Sparing the detector the frames in which a person moves slowly: those are interpolated."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..formats.video.picture import Region
from .detector import Landmarks
from .people import TRACKING_TOLERANCE, Detection

# Between two frames that are detected: every second one, which still shows a tremor of 6 Hz.
LONGEST_STEP_SECONDS = 0.085
HISTORY_FRAMES = 3

Timed = tuple[float, Detection]


def may_skip(recent: Sequence[Timed], seconds: float, longest_step: float) -> bool:
    """Whether a step of this many seconds will be slow, going by the last few frames."""
    if seconds > LONGEST_STEP_SECONDS or len(recent) <= HISTORY_FRAMES:
        return False
    now, last = recent[-1]
    # Over two spans, since a hand that shakes may be back where it was after one of them.
    earlier = (recent[-HISTORY_FRAMES], recent[-HISTORY_FRAMES - 1])
    return all(is_slow(seen, last, longest_step * (now - time) / seconds) for time, seen in earlier)


def is_slow(first: Detection, second: Detection, longest_step: float) -> bool:
    """Whether both are reliable, and no visible keypoint moves by that much of the crop's side."""
    a, b = first.landmarks, second.landmarks
    is_settled = max(a.crop_error, b.crop_error) < TRACKING_TOLERANCE
    visible = np.minimum(a.confidence + b.confidence, 1)
    step = float((np.linalg.norm(b.pixels - a.pixels, axis=-1) * visible).max()) / b.region.size
    return is_settled and first.is_confident and second.is_confident and step < longest_step


def interpolated(first: Timed, second: Timed, time: float) -> Landmarks:
    a, b = first[1].landmarks, second[1].landmarks
    fraction = (time - first[0]) / (second[0] - first[0])

    def mixed(start: np.ndarray, end: np.ndarray) -> np.ndarray:
        return start + fraction * (end - start)

    angle = a.region.angle + math.remainder(b.region.angle - a.region.angle, math.tau)
    x, y, size, angle = mixed(
        np.array([a.region.x, a.region.y, a.region.size, a.region.angle]),
        np.array([b.region.x, b.region.y, b.region.size, angle]),
    ).tolist()
    return replace(
        b,
        pixels=mixed(a.pixels, b.pixels),
        confidence=mixed(a.confidence, b.confidence),
        estimate_3d=mixed(a.estimate_3d, b.estimate_3d),
        region=Region(x, y, size, math.remainder(angle, math.tau)),
        palms=None if a.palms is None or b.palms is None else mixed(a.palms, b.palms),
    )
