"""Following one person through a stream of frames."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import cycle, islice

import numpy as np

from .decode import Frame
from .people import Sighting, colour_distance, find_people, look_at, same_place, tiles
from .picture import Region

# Frames in flight. It is fixed, so that the result does not depend on the machine.
LAG = 2
FOLLOW_TOLERANCE = 0.1  # a region that proves to be further off gets another look
CENSUS_SECONDS = 1.0  # between looks for other people
SEARCH_SECONDS = 0.25  # between searches while nobody is followed
TILES_PER_SEARCH = 2
NEARBY_SECONDS = 1.0  # after a loss, only somebody near the place counts for this long
DOUBT_SECONDS = 1.0  # a person who is never sure for this long is given up
BACKTRACK_FRAMES = 60
BACKTRACK_BYTES = 200 * 2**20
SAME_COLOURS = 12.0


@dataclass
class Track:
    times: list[float] = field(default_factory=list)
    sightings: list[Sighting | None] = field(default_factory=list)
    # At each census: the prominence of the person followed, and the greatest of anybody else.
    census: list[tuple[float, float]] = field(default_factory=list)


def follow_person(
    frames: Iterable[Frame], tick: Callable[[], None], other_than: Track | None = None
) -> Track:
    """Follow whoever is most prominent when first seen. `other_than` is a track of these frames."""
    pool = ThreadPoolExecutor(LAG + 1, "humor-detect")
    try:
        tracker = _Tracker(pool, tick, other_than)
        for frame in frames:
            tracker.add(frame)
        return tracker.finish()
    finally:
        pool.shutdown(cancel_futures=True)


class _Tracker:
    """Every decision is made on the caller's thread, in the frames' order: so it is repeatable."""

    def __init__(
        self, pool: ThreadPoolExecutor, tick: Callable[[], None], other_than: Track | None
    ) -> None:
        self._pool, self._tick, self._other_than = pool, tick, other_than
        self._track = Track()
        self._pending: deque[tuple[int, Frame, Future[Sighting | None]]] = deque()
        self._unclaimed: deque[tuple[int, Frame]] = deque(maxlen=BACKTRACK_FRAMES)
        self._recent: deque[tuple[float, Sighting]] = deque(maxlen=4)
        self._own_colours: deque[np.ndarray] = deque(maxlen=90)
        self._bystanders: deque[Sighting] = deque(maxlen=16)
        self._census: tuple[Sighting, Future[list[Sighting]]] | None = None
        self._following = False
        self._last_sure = self._last_census = self._last_search = -math.inf
        self._tiles = None

    def add(self, frame: Frame) -> None:
        index = len(self._track.times)
        self._track.times.append(frame.time)
        self._track.sightings.append(None)
        while self._pending and (len(self._pending) == LAG or not self._following):
            self._collect()
        if self._following:
            look = self._pool.submit(_follow, frame, self._expected(frame.time))
            self._pending.append((index, frame, look))
        else:
            self._search(index, frame)

    def finish(self) -> Track:
        while self._pending:
            self._collect()
        self._collect_census()
        return self._track

    def _expected(self, time: float) -> Region:
        """The recent regions' mean, carried on at their speed. It ties both threads together."""
        times = np.array([seen for seen, _ in self._recent])
        regions = [sighting.region for _, sighting in self._recent]
        centres = np.array([region.centre for region in regions])
        centre = centres[-2:].mean(0)
        if len(times) > 2:
            speed = (centres[-1] - centres[0]) / (times[-1] - times[0])
            centre += speed * min(time - times[-2:].mean(), 0.2)
        angle = np.angle(sum(np.exp(1j * region.angle) for region in regions[-2:]))
        size = np.mean([region.size for region in regions[-2:]])
        return Region(float(centre[0]), float(centre[1]), float(size), float(angle))

    def _collect(self) -> None:
        index, frame, look = self._pending.popleft()
        sighting = look.result()
        if not self._continues(index, frame, sighting):
            sighting = _follow(frame, self._recent[-1][1].region)
        if sighting and self._continues(index, frame, sighting):
            self._accept(index, frame, sighting)
            if frame.time - self._last_census >= CENSUS_SECONDS:
                self._begin_census(frame, sighting)
        else:
            self._following = False
            self._keep_for_backtracking(index, frame)

    def _continues(self, index: int, frame: Frame, sighting: Sighting | None) -> bool:
        if sighting is None or self._is_excluded(index, sighting):
            return False
        trusted = sighting.is_sure or frame.time - self._last_sure < DOUBT_SECONDS
        return trusted and self._is_nearby(frame.time, sighting)

    def _is_nearby(self, time: float, sighting: Sighting) -> bool:
        seen, last = self._recent[-1]
        return _within_reach(last, sighting, time - seen)

    def _is_excluded(self, index: int, sighting: Sighting) -> bool:
        other = self._other_than and self._other_than.sightings[index]
        return bool(other and same_place(other.region, sighting.region))

    def _accept(self, index: int, frame: Frame, sighting: Sighting) -> None:
        self._track.sightings[index] = sighting
        self._recent.append((frame.time, sighting))
        self._following = True
        self._unclaimed.clear()
        if sighting.is_sure:
            self._last_sure = frame.time
            self._own_colours.append(sighting.colours)

    def _keep_for_backtracking(self, index: int, frame: Frame) -> None:
        self._unclaimed.append((index, frame))
        while len(self._unclaimed) * frame.picture.rgb.nbytes > BACKTRACK_BYTES:
            self._unclaimed.popleft()

    def _begin_census(self, frame: Frame, followed: Sighting) -> None:
        self._collect_census()
        self._last_census = frame.time
        others = self._pool.submit(find_people, frame.picture, [None], [followed.region])
        self._census = followed, others

    def _collect_census(self) -> None:
        if self._census:
            followed, others = self._census[0], self._census[1].result()
            self._census = None
            self._bystanders.extend(others)
            greatest = max((other.prominence for other in others), default=0.0)
            self._track.census.append((followed.prominence, greatest))

    def _search(self, index: int, frame: Frame) -> None:
        self._collect_census()
        just_lost = bool(self._recent) and frame.time - self._recent[-1][0] < NEARBY_SECONDS
        people = []
        if just_lost:
            last = self._expected(frame.time)
            people = find_people(frame.picture, [Region(last.x, last.y, 1.3 * last.size)])
            # The detector needs a face. Without one, the landmarks may still hold.
            if not people and (held := _follow(frame, last)) and held.is_sure:
                people = [held]
        if not people and frame.time - self._last_search >= SEARCH_SECONDS:
            self._last_search = frame.time
            people = self._search_everywhere(index, frame)
        wanted = [
            person
            for person in people
            if not self._is_excluded(index, person)
            and not self._is_bystander(person)
            and (not just_lost or self._is_nearby(frame.time, person))
        ]
        if not wanted:
            self._keep_for_backtracking(index, frame)
            return
        if self._recent:
            chosen = min(wanted, key=self._unlikeness)
        else:
            chosen = max(wanted, key=lambda person: person.prominence)
        self._bystanders.extend(person for person in people if person is not chosen)
        self._backtrack(frame.time, chosen)
        self._recent.clear()
        self._accept(index, frame, chosen)

    def _search_everywhere(self, index: int, frame: Frame) -> list[Sighting]:
        """The whole picture first. Then tiles: all at the clip's start, later a few in turn."""
        other = self._other_than and self._other_than.sightings[index]
        known = [other.region] if other else []
        picture = frame.picture
        people = find_people(picture, [None], known)
        large, small = tiles(picture.size, 0.45), tiles(picture.size, 0.25)
        if self._tiles is None:
            self._tiles = cycle(large + large + small)
            rounds = [large, small]
        else:
            rounds = [list(islice(self._tiles, TILES_PER_SEARCH))]
        for views in rounds:
            if any(not self._is_bystander(person) for person in people):
                break
            for found in self._pool.map(lambda view: find_people(picture, [view], known), views):
                self._tick()
                people += [
                    new
                    for new in found
                    if not any(same_place(new.region, p.region) for p in people)
                ]
        return people

    def _unlikeness(self, person: Sighting) -> float:
        return colour_distance(person.colours, np.median(self._own_colours, axis=0))

    def _is_bystander(self, person: Sighting) -> bool:
        """Whether this is rather one of those who were seen beside the person followed."""
        if not self._recent:
            return False
        own = self._unlikeness(person)
        for bystander in self._bystanders:
            distance = colour_distance(person.colours, bystander.colours)
            stayed = same_place(person.region, bystander.region)
            if distance < (own + SAME_COLOURS / 4 if stayed else min(own, SAME_COLOURS)):
                return True
        return False

    def _backtrack(self, time: float, later: Sighting) -> None:
        """Follow a new find back through the frames in which nobody was found."""
        for index, frame in reversed(self._unclaimed):
            self._tick()
            earlier = _follow(frame, later.region)
            if not (
                earlier and earlier.is_sure and _within_reach(later, earlier, time - frame.time)
            ):
                return
            if self._is_excluded(index, earlier):
                return
            self._track.sightings[index] = later = earlier
            time = frame.time


def _follow(frame: Frame, region: Region) -> Sighting | None:
    return look_at(frame.picture, region, FOLLOW_TOLERANCE, looks=3)


def _within_reach(a: Sighting, b: Sighting, seconds: float) -> bool:
    """Whether one person could be both. A sprinter covers four regions a second."""
    reach = 0.2 + min(4 * seconds, 0.6 + seconds)
    return a.region.distance(b.region) < reach and a.region.size_change(b.region) < 0.6 + seconds
