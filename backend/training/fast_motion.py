"""Faster copies of kicks, throws and swings: performers in a marker suit hold back."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool

from ..body.skeleton import BODY_JOINTS, JOINT, SIDES
from ..core.filters import gaussian_smooth, speeds, windows
from ..core.resampling import RATE, runs
from ..take import Take

_ENDS = [JOINT[f"{side}_{part}"] for side in SIDES for part in ("wrist", "ankle")]
_FAST = 4.0  # metres a second, of a hand or a foot against the pelvis
_FASTEST = 16.0
_SPEED_UP = (1.3, 1.8)
_CONTEXT_FRAMES = 45
_MAX_AIRBORNE = 0.2  # a run or a tumble is mostly flight, which cannot be hurried
_CLEARANCE = 0.05  # metres under the lowest joint
_FLIGHT_FRAMES = (3, 1.2 * RATE)  # whoever stays up for longer hangs or stands on something


def in_flight(take: Take) -> Bool[np.ndarray, " T"]:
    """The frames in which nothing supports the body."""
    flight = (take.joints[:, :BODY_JOINTS, 2].min(1) > _CLEARANCE) & (take.contacts.max(1) < 0.5)
    for first, end in runs(flight):
        flight[first:end] = _FLIGHT_FRAMES[0] <= end - first <= _FLIGHT_FRAMES[1]
    return flight


def faster_copies(take: Take, rng: np.random.Generator) -> list[Take]:
    """One for each range with fast limbs. A flight keeps its timing, and so its gravity."""
    speed = speeds(take.joints[:, _ENDS] - take.root[:, None], take.times).max(1)
    flight, copies = in_flight(take), []
    for first, end in runs(windows(speed > _FAST, _CONTEXT_FRAMES).max(-1)):
        factor = min(rng.uniform(*_SPEED_UP), _FASTEST / speed[first:end].max())
        if end - first > RATE and factor > 1.15 and flight[first:end].mean() < _MAX_AIRBORNE:
            copies.append(sped_up(take.select(slice(first, end)), flight[first:end], factor))
    return copies


def sped_up(take: Take, flight: Bool[np.ndarray, " T"], factor: float) -> Take:
    kept = np.maximum(gaussian_smooth(windows(flight, 5).max(-1).astype(float), 2), flight)
    seconds = np.cumsum((1 + (1 - kept) * (1 / factor - 1)) / RATE)
    seconds -= seconds[0]
    times = np.arange(0, seconds[-1], 1 / RATE)
    fast = take.resampled(np.interp(times, seconds, take.times))
    return replace(fast, times=times, contacts=np.round(fast.contacts))
