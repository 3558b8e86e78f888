"""The times of a file's frames, from its timestamps or from its frames' numbers."""

import numpy as np
from jaxtyping import Float

from ...core.errors import HumorError
from ...core.options import FPS_RANGE
from ...core.resampling import RATE
from .detections import MAX_FRAMES, Detections

FrameTimes = tuple[Float[np.ndarray, " T"], Float[np.ndarray, " T"]]  # frames' numbers, seconds

ASSUMED_RATE = f"No frame rate is stated. {RATE} frames a second were assumed."
# Each unit holds for timestamps that lie less than this many of it apart.
_UNITS = (("seconds", 1, 1), ("milliseconds", 1e-3, 1e3), ("microseconds", 1e-6, 1e6))
_UNITS += (("nanoseconds", 1e-9, 1e9),)


def frame_times(detections: Detections, fps: float | None) -> FrameTimes:
    metadata, timestamps = detections.metadata, detections.timestamps
    if not np.isfinite(detections.listed).all():
        raise HumorError("has a frame without a number. Number them all, or none.")
    numbers, frame_of = np.unique(detections.listed, return_inverse=True)
    if len(numbers) > MAX_FRAMES:
        raise HumorError(f"holds over {MAX_FRAMES:,} frames, the limit. Split the clip.")
    if timestamps is not None and len(numbers) > 1:
        times = np.full(len(numbers), np.nan)
        np.fmin.at(times, frame_of, timestamps)
        known = (np.abs(times) < 1e20) | np.isin(numbers, detections.frames)
        if known.sum() > 1 and (times := _in_seconds(times[known], detections)) is not None:
            return numbers[known], times
        metadata.notes.append("The file's times do not run forwards evenly, and were not used.")
    rate = metadata.rate if metadata.rate and FPS_RANGE[0] <= metadata.rate <= FPS_RANGE[1] else fps
    if not rate:
        metadata.notes.append(ASSUMED_RATE)
    return counted_times(numbers, rate)


def counted_times(numbers: Float[np.ndarray, " M"], rate: float | None) -> FrameTimes:
    """Evenly spaced, so that a missing number is a frame in which nobody is seen."""
    if len(numbers) > 1:
        steps = np.diff(numbers)
        whole = np.abs(numbers).max() < 2**53 and not (steps % 1).any()
        step = int(np.gcd.reduce(steps.astype(np.int64))) if whole else 0
        if not step or np.median(steps) > 3 * step or steps.sum() // step >= MAX_FRAMES:
            raise HumorError(
                f"its numbers, {numbers[0]:.15g} to {numbers[-1]:.15g}, do not count frames. "
                "Number the frames in order."
            )
        numbers = numbers[0] + step * np.arange(steps.sum() // step + 1)
    return numbers, (numbers - numbers[0]) / (rate or RATE)


def _in_seconds(
    timestamps: Float[np.ndarray, " T"], detections: Detections
) -> Float[np.ndarray, " T"] | None:
    if not (np.abs(timestamps) < 1e20).all() or not ((steps := np.diff(timestamps)) > 0).all():
        return None
    if detections.metadata.is_own and timestamps[0] >= 0:
        return timestamps
    step = np.median(steps)
    if step == 1 or step < 1 / FPS_RANGE[1]:  # a count of frames, or no unit that we know
        return None
    for name, seconds, most in _UNITS:
        if step < most:
            if seconds != 1:
                detections.metadata.notes.append(f"The file's times were taken to be in {name}.")
            return (timestamps - timestamps[0]) * seconds
    return None
