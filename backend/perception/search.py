"""Where and when to search for the people who are not being tracked."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import cycle, islice

import numpy as np

from ..formats.video.decode import Frame
from ..formats.video.picture import Picture, Region
from .detector import Detector
from .people import Detection, detect_in_region, detect_new_people, is_known
from .tracks import Track

SPARSE_SEARCH_SECONDS = 1.0  # between searches for others, while the target is tracked
SEARCH_SECONDS = 0.25  # between searches otherwise
EAGER_SECONDS = 0.6  # after a loss, its position is searched on every frame for this long
OCCUPIED = 0.3  # of a region's side; a known person this near is found in a lost one's place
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

    def around(
        self, frame: Frame, lost: Sequence[Track], known: list[Detection]
    ) -> list[Detection]:
        """Whoever is where these people should be by now."""
        if frame.time - self._last_around >= SEARCH_SECONDS:
            self._last_around = frame.time
        else:
            lost = [track for track in lost if _is_urgent(track, frame.time, known)]
        found: list[Detection] = []
        for track in lost:
            expected = track.expected(frame.time)
            region = Region(expected.x, expected.y, 1.3 * expected.size)
            people = self._in_regions(frame.picture, [region], known + found)
            if not people:  # the detector needs a face; without one, the landmarks may still hold
                region = track.next_region(frame.time)
                person = detect_in_region(self._detector, frame.picture, region)
                if person and person.is_confident and not is_known(person, known + found):
                    people = [person]
            found += people
        return found

    def anywhere(
        self, frame: Frame, known: list[Detection], bystanders: Sequence[Track]
    ) -> list[Detection]:
        """The whole picture first. Then tiles: all at the clip's start, later a few in turn."""

        def is_wanted(person: Detection) -> bool:
            return all(track.match_cost(frame.time, person) == math.inf for track in bystanders)

        is_sparse = bool(known) and not self._thorough
        interval = SPARSE_SEARCH_SECONDS if is_sparse else SEARCH_SECONDS
        if frame.time - self._last_anywhere < interval:
            return []
        self._last_anywhere = frame.time
        found = self._in_regions(frame.picture, [None], known)
        for regions in [] if is_sparse else self._rounds(frame.picture.size):
            if self._thorough or not any(map(is_wanted, found)):
                found += self._in_regions(frame.picture, regions, known + found)
        return found

    def _rounds(self, size: tuple[int, int]) -> list[list[Region]]:
        if self._tiles is None:
            large, small = tiles(size, 0.45), tiles(size, 0.25)
            self._tiles = cycle(large + large + small)
            return [large, small]
        count = TILES_PER_THOROUGH_SEARCH if self._thorough else TILES_PER_SEARCH
        return [list(islice(self._tiles, count))]

    def _in_regions(
        self, picture: Picture, regions: Sequence[Region | None], known: list[Detection]
    ) -> list[Detection]:
        found: list[Detection] = []
        detect = partial(detect_new_people, self._detector, picture, known=known)
        for people in self._pool.map(detect, regions):
            self._tick()
            found += [person for person in people if not is_known(person, found)]
        return found


def _is_urgent(lost: Track, time: float, known: Sequence[Detection]) -> bool:
    """Fast motion splits a track, and then the lost half is the person who is tracked."""
    is_occupied = any(lost.expected(time).distance(each.region) < OCCUPIED for each in known)
    return time - lost.last_seen < EAGER_SECONDS and not is_occupied


def tiles(size: tuple[int, int], fraction: float) -> list[Region]:
    """Overlapping squares that cover a picture, each this fraction of its longer side."""
    side = fraction * max(size)
    if side < MIN_TILE_PIXELS:
        return []

    def centres(length: int) -> list[float]:
        count = 1 + math.ceil((length - side) / (side * (1 - TILE_OVERLAP)))
        half = side / 2
        return np.linspace(half, length - half, count).tolist() if count > 1 else [length / 2]

    return [Region(x, y, side) for y in centres(size[1]) for x in centres(size[0])]
