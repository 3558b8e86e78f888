"""Where and when to look for the people who are not being followed."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import cycle, islice

import numpy as np

from ..formats.video.decode import Frame
from ..formats.video.picture import Picture, Region
from .detector import Detector
from .people import Sighting, detect_in_region, detect_new_people, is_known
from .tracks import Trail

CENSUS_SECONDS = 1.0  # between looks for others, while the one who is wanted is followed
SEARCH_SECONDS = 0.25  # between searches otherwise
EAGER_SECONDS = 0.6  # after a loss, its place is searched on every frame for this long
TILES_PER_SEARCH = 2
TILES_PER_THOROUGH_SEARCH = 3
TILE_OVERLAP = 1 / 3
MIN_TILE_PIXELS = 160


class PersonSearch:
    """A detector downscales its input, so it finds small people only in tiles of the picture."""

    def __init__(
        self, pool: ThreadPoolExecutor, tick: Callable[[], None], thorough: bool, detector: Detector
    ) -> None:
        self._pool, self._tick, self._thorough, self._detector = pool, tick, thorough, detector
        self._last_anywhere = self._last_around = -math.inf
        self._tiles: Iterator[Region] | None = None

    def around(self, frame: Frame, lost: Sequence[Trail], known: list[Sighting]) -> list[Sighting]:
        """Whoever is where these people should be by now."""
        if frame.time - self._last_around >= SEARCH_SECONDS:
            self._last_around = frame.time
        else:
            lost = [trail for trail in lost if frame.time - trail.last_seen < EAGER_SECONDS]
        found: list[Sighting] = []
        for trail in lost:
            place = trail.expected(frame.time)
            view = Region(place.x, place.y, 1.3 * place.size)
            people = self._in_views(frame.picture, [view], known + found)
            if not people:  # the detector needs a face; without one, the landmarks may still hold
                person = detect_in_region(
                    self._detector, frame.picture, trail.next_region(frame.time)
                )
                if person and person.is_sure and not is_known(person, known + found):
                    people = [person]
            found += people
        return found

    def anywhere(
        self, frame: Frame, known: list[Sighting], bystanders: Sequence[Trail]
    ) -> list[Sighting]:
        """The whole picture first. Then tiles: all at the clip's start, later a few in turn."""

        def is_wanted(person: Sighting) -> bool:
            return all(trail.mismatch(frame.time, person) == math.inf for trail in bystanders)

        is_census = bool(known) and not self._thorough
        if frame.time - self._last_anywhere < (CENSUS_SECONDS if is_census else SEARCH_SECONDS):
            return []
        self._last_anywhere = frame.time
        found = self._in_views(frame.picture, [None], known)
        for views in [] if is_census else self._rounds(frame.picture.size):
            if self._thorough or not any(map(is_wanted, found)):
                found += self._in_views(frame.picture, views, known + found)
        return found

    def _rounds(self, size: tuple[int, int]) -> list[list[Region]]:
        if self._tiles is None:
            large, small = tiles(size, 0.45), tiles(size, 0.25)
            self._tiles = cycle(large + large + small)
            return [large, small]
        count = TILES_PER_THOROUGH_SEARCH if self._thorough else TILES_PER_SEARCH
        return [list(islice(self._tiles, count))]

    def _in_views(
        self, picture: Picture, views: Sequence[Region | None], known: list[Sighting]
    ) -> list[Sighting]:
        found: list[Sighting] = []
        detect = partial(detect_new_people, self._detector, picture, known=known)
        for people in self._pool.map(detect, views):
            self._tick()
            found += [person for person in people if not is_known(person, found)]
        return found


def tiles(size: tuple[int, int], share: float) -> list[Region]:
    """Overlapping squares that cover a picture, each `share` of its longer side."""
    side = share * max(size)
    if side < MIN_TILE_PIXELS:
        return []

    def centres(length: int) -> list[float]:
        count = 1 + math.ceil((length - side) / (side * (1 - TILE_OVERLAP)))
        return (
            np.linspace(side / 2, length - side / 2, count).tolist() if count > 1 else [length / 2]
        )

    return [Region(x, y, side) for y in centres(size[1]) for x in centres(size[0])]
