"""Finding the cuts in a video: frames that differ from the one before far more than is usual."""

from collections.abc import Mapping, Sequence

import cv2
import numpy as np
from jaxtyping import Float

from ..formats.video.picture import Picture
from .people import Detection

GRID = 32  # cells a side: coarse, so that a shaking camera changes little
NOISE = 8  # of 255, in a cell
NEIGHBOURS = 4  # frames on each side; enough to reach past repeated frames
SPIKE = 2.5  # times the greatest change among the neighbours
MIN_CHANGE = 0.05  # a mean change, of 255, that even a small figure makes as it jumps
NEW_VIEW = 1 / 3  # of the cells; more than a person changes alone
JUMP = 0.04  # of the person's region, in one frame, beyond what their speed explains
JUMP_SECONDS = 0.5  # within which they must be seen on both sides

# The frames that stand out and so may open a shot, and whether each shows another view.
Spikes = dict[int, bool]


class FrameDifferences:
    """How much each frame differs from the one before."""

    def __init__(self) -> None:
        self.times: list[float] = []
        self._differences: list[float] = []
        self._fractions: list[float] = []
        self._last: Float[np.ndarray, "32 32 3"] | None = None

    def add(self, time: float, picture: Picture) -> None:
        fine = cv2.resize(picture.rgb, (4 * GRID, 4 * GRID), interpolation=cv2.INTER_LINEAR)
        cells = cv2.resize(fine, (GRID, GRID), interpolation=cv2.INTER_AREA).astype(np.float32)
        last = cells if self._last is None else self._last
        exposure = np.median((cells + NOISE) / (last + NOISE)).clip(0.5, 2)
        excess = (np.abs(cells - exposure * last) - NOISE).clip(0)
        self._differences.append(float(excess.mean()))
        self._fractions.append(float(excess.any(-1).mean()))
        self.times.append(time)
        self._last = cells

    def spikes(self) -> Spikes:
        differences = np.array(self._differences)
        steps = np.diff(self.times, prepend=self.times[0] - 1)
        found = {}
        for index in np.flatnonzero(differences > MIN_CHANGE):
            near = np.r_[max(index - NEIGHBOURS, 1) : min(index + NEIGHBOURS + 1, len(differences))]
            near = near[near != index]
            # After dropped frames, more has changed for no other reason.
            usual = differences[near] * np.maximum(steps[index] / steps[near], 1)
            if len(near) and differences[index] > SPIKE * usual.max():
                found[int(index)] = self._fractions[index] > NEW_VIEW
        return found


def find_cuts(
    differences: FrameDifferences, people: Sequence[Mapping[int, Detection]]
) -> list[int]:
    """The first frame of each shot but the first. In a jump cut, only a person changes."""
    return [
        index
        for index, is_new_view in differences.spikes().items()
        if is_new_view or any(_jumps(person, differences.times, index) for person in people)
    ]


def _jumps(person: Mapping[int, Detection], times: Sequence[float], index: int) -> bool:
    first, last = np.searchsorted(times, times[index] + np.array([-1, 1]) * JUMP_SECONDS)
    before = [i for i in range(first, index) if i in person][-3:]
    after = [i for i in range(index, last) if i in person][:3]
    if not (before and after):
        return False

    def moved(a: int, b: int) -> float:
        steps = np.linalg.norm(person[a].landmarks.pixels - person[b].landmarks.pixels, axis=-1)
        return float(np.median(steps)) / person[a].region.size

    speed = max(
        moved(side[0], side[-1]) / max(times[side[-1]] - times[side[0]], 1e-9)
        for side in (before, after)
    )
    return moved(before[-1], after[0]) > JUMP + 2 * speed * (times[after[0]] - times[before[-1]])
