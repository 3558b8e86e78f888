"""One person's way through a video, as far as the tracker can tell while it watches."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from ..formats.video.picture import Region
from .appearance import ALIKE, DIFFERENT
from .people import Sighting

LOOK_SECONDS = 2.0  # over which a person's look is averaged
COAST_SECONDS = 1.0  # for which somebody hidden is taken to go on as they went


class Trail:
    def __init__(self, time: float, first: Sighting) -> None:
        self.sightings: dict[int, Sighting] = {}  # by frame, while they are followed
        self.glimpses: dict[int, Sighting] = {}  # by frame, from searches while they are not
        self.look = first.look
        self.last_sure = time
        self.prominence = 0.0  # summed over the sightings so far
        self.is_bystander = False
        self._stray = 0.0  # how far a frame's look has lately been from the average
        self._recent: deque[tuple[float, Sighting]] = deque(maxlen=12)
        self._unbroken = 0  # of those, how many lie on successive frames

    @property
    def last_seen(self) -> float:
        return self._recent[-1][0]

    @property
    def last(self) -> Sighting:
        return self._recent[-1][1]

    def add(self, index: int, time: float, sighting: Sighting, *, followed: bool) -> None:
        self._unbroken = self._unbroken + 1 if followed and index - 1 in self.sightings else 1
        if sighting.is_sure:
            kept = math.exp((self.last_sure - time) / LOOK_SECONDS)
            self._stray += 0.2 * (self.look.distance(sighting.look) - self._stray)
            self.look, self.last_sure = self.look.blended(sighting.look, kept), time
        (self.sightings if followed else self.glimpses)[index] = sighting
        self.prominence += sighting.prominence * followed
        self._recent.append((time, sighting))

    def next_region(self, time: float) -> Region:
        """The last regions' mean, carried on at their speed. It ties both threads together."""
        recent = list(self._recent)[-min(self._unbroken, 4) :]
        times = np.array([seen for seen, _ in recent])
        regions = [sighting.region for _, sighting in recent]
        centres = np.array([region.centre for region in regions])
        centre = centres[-2:].mean(0)
        if len(times) > 2:
            speed = (centres[-1] - centres[0]) / (times[-1] - times[0])
            centre += speed * min(time - times[-2:].mean(), 0.2)
        angle = np.angle(sum(np.exp(1j * region.angle) for region in regions[-2:]))
        size = np.mean([region.size for region in regions[-2:]])
        return Region(float(centre[0]), float(centre[1]), float(size), float(angle))

    def expected(self, time: float) -> Region:
        """Where they should be after a gap."""
        (began, first), (seen, last) = self._recent[0], self._recent[-1]
        speed = (last.region.centre - first.region.centre) / max(seen - began, 0.1)
        x, y = last.region.centre + speed * min(time - seen, COAST_SECONDS)
        return Region(float(x), float(y), last.region.size)

    def can_reach(self, time: float, sighting: Sighting) -> bool:
        return within_reach(self.last, sighting, time - self.last_seen)

    def could_look_like(self, sighting: Sighting) -> bool:
        return self.look.distance(sighting.look) < min(ALIKE + self._stray, DIFFERENT)

    def mismatch(self, time: float, sighting: Sighting) -> float:
        """How unlikely it is that this is them, by look and by place. Infinite if it cannot be."""
        if not (self.could_look_like(sighting) and self.can_reach(time, sighting)):
            return math.inf
        expected = self.expected(time)
        off = expected.distance(sighting.region) + expected.size_change(sighting.region)
        return 2 * self.look.distance(sighting.look) / DIFFERENT + off / _reach(
            time - self.last_seen
        )


def within_reach(a: Sighting, b: Sighting, seconds: float) -> bool:
    """Whether one person could be both."""
    near = a.region.distance(b.region) < _reach(seconds)
    return near and a.region.size_change(b.region) < 0.6 + seconds


def _reach(seconds: float) -> float:
    """A sprinter covers four regions a second."""
    return 0.2 + min(4 * seconds, 0.6 + seconds)
