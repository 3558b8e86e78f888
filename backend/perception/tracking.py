"""Following people through a stream of frames."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..formats.video.decode import Frame
from .appearance import SAME
from .detector import Detector
from .people import Sighting, detect_in_region, same_body
from .search import PersonSearch
from .tracks import Trail, within_reach

# Frames in flight. It is fixed, so that the result does not depend on the machine.
LAG = 2
MAX_FOLLOWED = 8  # at one time
MEMORY_SECONDS = 2.5  # for which a lost person is expected back; finding them takes a moment
NEARBY_SECONDS = 1.0  # after a loss, no stranger elsewhere takes the lead for this long
DOUBT_SECONDS = 1.0  # a person who is never sure for this long is given up
BACKTRACK_FRAMES = 60
BACKTRACK_BYTES = 200 * 2**20

Seen = dict[Trail, Sighting]  # in one frame


def track_people(
    frames: Iterable[Frame],
    tick: Callable[[], None],
    detector: Detector,
    *,
    everybody: bool = False,
    guide: Mapping[int, Sighting] | None = None,
) -> list[Trail]:
    """Unless `everybody` is wanted, one person is followed at a time and the rest only glimpsed.

    That one is whoever `guide` shows on some of these frames, or else the most prominent at first.
    """
    pool = ThreadPoolExecutor(LAG + 1, "humor-detect")
    try:
        tracker = _Tracker(detector, pool, tick, everybody, guide)
        for index, frame in enumerate(frames):
            tracker.add(index, frame)
        return tracker.finish()
    finally:
        pool.shutdown(cancel_futures=True)


class _Tracker:
    """Every decision is made on the caller's thread, in the frames' order: so it is repeatable."""

    def __init__(
        self,
        detector: Detector,
        pool: ThreadPoolExecutor,
        tick: Callable[[], None],
        everybody: bool,
        guide: Mapping[int, Sighting] | None,
    ) -> None:
        self._pool, self._tick, self._everybody, self._guide = pool, tick, everybody, guide
        self._search = PersonSearch(pool, tick, everybody, detector)
        self._detect = partial(detect_in_region, detector)
        self._trails: list[Trail] = []
        self._alive: list[Trail] = []  # seen within MEMORY_SECONDS
        self._followed: list[Trail] = []  # seen on the last frame, and wanted
        self._lead: Trail | None = None  # the one who is wanted, if not everybody is
        self._pending: deque[tuple[int, Frame, dict[Trail, Future[Sighting | None]]]] = deque()
        self._past: deque[tuple[int, Frame, Seen]] = deque(maxlen=BACKTRACK_FRAMES)

    def add(self, index: int, frame: Frame) -> None:
        while self._pending and (len(self._pending) == LAG or not self._followed):
            self._collect()
        looks = {
            trail: self._pool.submit(self._detect, frame.picture, trail.next_region(frame.time))
            for trail in self._followed
        }
        self._pending.append((index, frame, looks))

    def finish(self) -> list[Trail]:
        while self._pending:
            self._collect()
        return self._trails

    def _collect(self) -> None:
        index, frame, looks = self._pending.popleft()
        time = frame.time
        self._alive = [trail for trail in self._alive if time - trail.last_seen <= MEMORY_SECONDS]
        self._followed = [trail for trail in self._followed if trail in self._alive]
        seen = self._continued(frame, looks)
        seen |= self._recognised(time, self._others(index, frame, seen), seen)
        wanted = self._wanted(index, time, seen)
        for trail, sighting in seen.items():
            if trail in wanted and trail not in self._followed:
                self._backtrack(trail, time, sighting)
            trail.add(index, time, sighting, followed=trail in wanted)
        self._followed = wanted
        self._past.append((index, frame, seen))
        if wanted and not self._everybody:
            self._past.clear()
        while len(self._past) * frame.picture.rgb.nbytes > BACKTRACK_BYTES:
            self._past.popleft()

    def _continued(self, frame: Frame, looks: dict[Trail, Future[Sighting | None]]) -> Seen:
        """Those of the followed who are still where, and who, they were."""
        found: Seen = {}
        for trail in self._followed:
            self._tick()
            sighting = looks[trail].result() if trail in looks else None
            if not (sighting and _continues(trail, frame.time, sighting)):
                sighting = self._detect(frame.picture, trail.last.region)
            if sighting and _continues(trail, frame.time, sighting):
                found[trail] = sighting
        # Where people cross, the network slips from the one behind to the one in front.
        seen: Seen = {}
        for trail in sorted(found, key=lambda trail: trail.mismatch(frame.time, found[trail])):
            if not any(same_body(found[trail], other) for other in seen.values()):
                seen[trail] = found[trail]
        unseen = [trail for trail in self._alive if trail not in seen]
        return {
            trail: sighting
            for trail, sighting in seen.items()
            if not any(_is_rather(other, trail, frame.time, sighting) for other in unseen)
        }

    def _others(self, index: int, frame: Frame, seen: Seen) -> list[Sighting]:
        known = list(seen.values())
        lost = [trail for trail in self._alive if trail.sightings and trail not in seen]
        found = self._search.around(frame, lost[-MAX_FOLLOWED:], known)
        if self._guide is None:
            return found + self._search.anywhere(frame, known + found, self._bystanders(seen))
        shown = self._guide.get(index)
        is_new = shown and not any(same_body(shown, other) for other in known + found)
        return [*found, shown] if shown and is_new else found

    def _bystanders(self, seen: Seen) -> list[Trail]:
        return [trail for trail in self._alive if trail.is_bystander and trail not in seen]

    def _recognised(self, time: float, people: list[Sighting], seen: Seen) -> Seen:
        """Each of the people on the trail that suits them, or on a new one."""
        if not people:
            return {}
        trails = [trail for trail in self._alive if trail not in seen]
        costs = np.array([[trail.mismatch(time, person) for trail in trails] for person in people])
        pairs = zip(*linear_sum_assignment(costs.clip(max=100)), strict=True)
        matches = {row: trails[column] for row, column in pairs if costs[row, column] < math.inf}
        for row, person in enumerate(people):
            if row not in matches:
                matches[row] = trail = Trail(time, person)
                self._trails.append(trail)
                self._alive.append(trail)
        return {trail: people[row] for row, trail in matches.items()}

    def _wanted(self, index: int, time: float, seen: Seen) -> list[Trail]:
        ranked = sorted(seen, key=lambda trail: (-trail.prominence, -seen[trail].prominence))
        if self._everybody:
            return ranked[:MAX_FOLLOWED]
        if self._guide is None:
            eligible = [trail for trail in ranked if self._may_lead(trail, time, seen[trail])]
        else:
            shown = self._guide.get(index)
            eligible = [trail for trail in ranked if shown and same_body(shown, seen[trail])]
        self._lead = next(iter(eligible), self._lead)
        if self._lead is None or self._lead not in seen:
            return []
        for trail in seen:
            trail.is_bystander = trail is not self._lead and not trail.sightings
        return [self._lead]

    def _may_lead(self, trail: Trail, time: float, sighting: Sighting) -> bool:
        lead = self._lead
        if trail.is_bystander:
            return False
        if trail.sightings or lead is None or time - lead.last_seen >= NEARBY_SECONDS:
            return True
        return lead.can_reach(time, sighting) or lead.look.distance(sighting.look) < SAME

    def _backtrack(self, trail: Trail, time: float, later: Sighting) -> None:
        """Follow a new find back through the frames in which they were missed."""
        for index, frame, seen in reversed(self._past):
            self._tick()
            if index in trail.sightings:
                return
            earlier = self._detect(frame.picture, later.region)
            if not (
                earlier and earlier.is_sure and within_reach(later, earlier, time - frame.time)
            ):
                return
            is_taken = any(
                same_body(earlier, s)
                for other, s in seen.items()
                if other.sightings and other is not trail
            )
            if is_taken or not trail.could_look_like(earlier):
                return
            trail.glimpses.pop(index, None)
            trail.sightings[index] = seen[trail] = later = earlier
            time = frame.time


def _continues(trail: Trail, time: float, sighting: Sighting) -> bool:
    trusted = sighting.is_sure or time - trail.last_sure < DOUBT_SECONDS
    return trusted and trail.mismatch(time, sighting) < math.inf


def _is_rather(other: Trail, own: Trail, time: float, sighting: Sighting) -> bool:
    """Whether somebody else who could be there looks clearly more like this."""
    gain = own.look.distance(sighting.look) - other.look.distance(sighting.look)
    return gain > SAME / 2 and other.can_reach(time, sighting)
