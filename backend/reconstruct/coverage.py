"""Telling the user which seconds of the input gave no frames, and why."""

import numpy as np

from ..core.resampling import RATE, runs
from ..observations import Observations
from ..take import Take
from .segments import LONGEST_GAP, present

MAX_LISTED = 6
NOT_FOUND = "the person was not found"
PARTLY_IN_VIEW = "the person is only partly in view"
TOO_BRIEF = "the person is seen too briefly"
SHORT_SHOT = "the shot is too short"


def missing_notes(take: Take, person: Observations) -> tuple[str, ...]:
    """A note for each cause. `person` is what the take was fitted to."""
    # The take's even frames may stop just short of the input's last one.
    times, reach = person.times, np.array([-0.5, 0.99]) / RATE
    bounds = np.array([take.times[segment][[0, -1]] + reach for segment in take.segments])
    missing = np.searchsorted(bounds.ravel(), times) % 2 == 0
    there, dropped = present(person), np.zeros(len(times), bool)
    if person.keypoints and person.keypoints.detector:
        # An entrance that was dropped keeps its pixels.
        dropped = person.keypoints.pixels.any((1, 2)) & ~there
    shots = np.searchsorted(person.cuts, times, side="right")
    # In a shot that gave frames, or had time to, it is the sighting that was too brief.
    short = np.zeros(len(times), bool)
    for shot in np.unique(shots[missing & there]):
        own = shots == shot
        short[own] = bool(person.cuts) and missing[own].all() and np.ptp(times[own]) < LONGEST_GAP
    causes = {
        NOT_FOUND: ~(there | dropped | short),
        PARTLY_IN_VIEW: dropped & ~short,
        TOO_BRIEF: there & ~short,
        SHORT_SHOT: short,
    }
    ends = np.r_[times[1:], times[-1] + 1 / RATE]
    notes = []
    for cause, frames in causes.items():
        if spans := [(times[first], ends[end - 1]) for first, end in runs(frames & missing)]:
            notes.append(f"The take has no frames {_listed(spans)}: {cause}.")
    return tuple(notes)


def _listed(spans: list[tuple[float, float]]) -> str:
    """The longest ones, in the order of time."""
    longest = sorted(sorted(spans, key=lambda span: span[0] - span[1])[:MAX_LISTED])
    text = ", ".join(f"{first:.2f} to {last:.2f} s" for first, last in longest)
    others = len(spans) - len(longest)
    return f"from {text}" + (f" and in {others} shorter places" if others else "")
