"""Tracking people through a stream of frames."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from itertools import chain, pairwise

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..core.threads import thread_pool
from ..formats.video.decode import Frame
from ..formats.video.picture import Region
from .appearance import SAME, appearance_of
from .detector import Detector
from .people import Detection, detect_in_region, same_body
from .search import PersonSearch
from .skipping import interpolated, is_slow, may_skip
from .tracks import Track, within_reach

# Detected frames in flight. It is fixed, so that the result does not depend on the machine.
LAG = 2
MAX_TRACKED = 8  # at one time
MEMORY_SECONDS = 2.5  # for which a lost person is expected back; finding them takes a moment
NEARBY_SECONDS = 1.0  # after a loss, nobody elsewhere becomes the target for this long
UNCONFIDENT_SECONDS = 1.0  # a track with no confident detection for this long ends
BACKTRACK_FRAMES = 60
BACKTRACK_BYTES = 200 * 2**20

Assignment = dict[Track, Detection]  # in one frame
Listener = Callable[[int, Frame, list[Track]], None]  # of each frame, once it is tracked
_Futures = dict[Track, Future[Detection | None]]
_Numbered = tuple[int, Frame]


def track_people(
    frames: Iterable[Frame],
    tick: Callable[[], None],
    detector: Detector,
    *,
    everybody: bool = False,
    guide: Mapping[int, Detection] | None = None,
    listener: Listener = lambda *_: None,
) -> list[Track]:
    """Unless `everybody` is wanted, one person is tracked at a time, and the rest are sampled.

    That one is whoever `guide` shows on some of these frames, or else the most prominent at first.
    """
    with thread_pool() as pool:
        return _Tracker(detector, pool, tick, everybody, guide, listener).run(frames)


class _Tracker:
    """Every decision is made on the caller's thread, in the frames' order: so it is repeatable."""

    def __init__(
        self,
        detector: Detector,
        pool: ThreadPoolExecutor,
        tick: Callable[[], None],
        everybody: bool,
        guide: Mapping[int, Detection] | None,
        listener: Listener,
    ) -> None:
        self._pool, self._tick, self._everybody, self._guide = pool, tick, everybody, guide
        self._listener, self._slow_step = listener, detector.slow_step
        self._search = PersonSearch(pool, tick, everybody, detector)
        self._detect = partial(detect_in_region, detector)
        self._tracks: list[Track] = []
        self._alive: list[Track] = []  # seen within MEMORY_SECONDS
        self._active: list[Track] = []  # seen on the last frame, and wanted
        self._target: Track | None = None  # the one who is wanted, if not everybody is
        self._past: deque[tuple[int, Frame, Assignment]] = deque(maxlen=BACKTRACK_FRAMES)

    def run(self, frames: Iterable[Frame]) -> list[Track]:
        pending: deque[tuple[list[_Numbered], _Futures]] = deque()
        held: list[_Numbered] = []  # the frames since the last one that went to the detector
        detected = -math.inf  # its time
        for index, (frame, following) in enumerate(pairwise(chain(frames, [None]))):
            assert frame
            held.append((index, frame))
            if following and self._may_skip(following.time - detected):
                continue
            while pending and (len(pending) == LAG or not self._active):
                self._advance(*pending.popleft())
            regions = {track: track.next_region(frame.time) for track in self._active}
            pending.append((held, self._submit(frame, regions)))
            held, detected = [], frame.time
        for waiting in pending:
            self._advance(*waiting)
        return self._tracks

    def _may_skip(self, seconds: float) -> bool:
        slow = [may_skip(track.recent, seconds, self._slow_step) for track in self._active]
        return bool(slow) and all(slow)

    def _submit(self, frame: Frame, regions: Mapping[Track, Region]) -> _Futures:
        detect = partial(self._detect, frame.picture)
        return {track: self._pool.submit(detect, region) for track, region in regions.items()}

    def _advance(self, frames: list[_Numbered], futures: _Futures) -> None:
        """Up to the last frame, which `futures` are for.

        The others are interpolated where the motion proves slow, and else detected after all.
        """
        *skipped, (index, last) = frames
        found = _results(futures)
        ends = {
            track: ((track.last_seen, track.last), (last.time, later))
            for track in self._active
            # Asked again, since the frames in flight may have shown that a motion began.
            if skipped and may_skip(track.recent, last.time - track.last_seen, self._slow_step)
            if (later := found.get(track)) and is_slow(track.last, later, self._slow_step)
        }
        late = [
            self._submit(
                frame, {t: t.next_region(frame.time) for t in self._active if t not in ends}
            )
            for _, frame in skipped
        ]
        for (number, frame), detecting in zip(skipped, late, strict=True):
            between = _results(detecting)
            for track, pair in ends.items():
                landmarks = interpolated(*pair, frame.time)
                between[track] = Detection(landmarks, appearance_of(frame.picture, landmarks))
            self._update(number, frame, between)
        self._update(index, last, found)

    def _update(self, index: int, frame: Frame, predicted: Assignment) -> None:
        time = frame.time
        self._alive = [track for track in self._alive if time - track.last_seen <= MEMORY_SECONDS]
        self._active = [track for track in self._active if track in self._alive]
        seen = self._continued(frame, predicted)
        seen |= self._assigned(time, self._others(index, frame, seen), seen)
        wanted = self._wanted(index, time, seen)
        for track, detection in seen.items():
            if track in wanted and track not in self._active:
                self._backtrack(track, time, detection)
            track.add(index, time, detection, tracked=track in wanted)
        self._active = wanted
        self._listener(index, frame, self._alive)
        self._past.append((index, frame, seen))
        if wanted and not self._everybody:
            self._past.clear()
        while len(self._past) * frame.picture.rgb.nbytes > BACKTRACK_BYTES:
            self._past.popleft()

    def _continued(self, frame: Frame, predicted: Assignment) -> Assignment:
        """The active tracks that still match in position and appearance."""
        found: Assignment = {}
        costs: dict[Track, float] = {}
        for track in self._active:
            self._tick()
            detection = predicted.get(track)
            if (cost := _continuation_cost(track, frame.time, detection)) == math.inf:
                detection = self._detect(frame.picture, track.last.region)
                cost = _continuation_cost(track, frame.time, detection)
            if detection and cost < math.inf:
                found[track], costs[track] = detection, cost
        # Where people cross, the network slips from the one behind to the one in front.
        seen: Assignment = {}
        for track in sorted(found, key=costs.__getitem__):
            if not any(same_body(found[track], other) for other in seen.values()):
                seen[track] = found[track]
        unseen = [track for track in self._alive if track not in seen]
        return {
            track: detection
            for track, detection in seen.items()
            if not any(_matches_better(other, track, frame.time, detection) for other in unseen)
        }

    def _others(self, index: int, frame: Frame, seen: Assignment) -> list[Detection]:
        known = list(seen.values())
        lost = [track for track in self._alive if track.detections and track not in seen]
        if self._target and self._target in seen:
            # Whoever is less prominent would not take the target's place.
            lost = [track for track in lost if track.prominence > self._target.prominence]
        found = self._search.around(frame, lost[-MAX_TRACKED:], known)
        if self._guide is None:
            bystanders = [t for t in self._alive if t.is_bystander and t not in seen]
            return found + self._search.anywhere(frame, known + found, bystanders)
        shown = self._guide.get(index)
        is_new = shown and not any(same_body(shown, other) for other in known + found)
        return [*found, shown] if shown and is_new else found

    def _assigned(self, time: float, people: list[Detection], seen: Assignment) -> Assignment:
        """Each of the people assigned to the cheapest track, or to a new one."""
        if not people:
            return {}
        tracks = [track for track in self._alive if track not in seen]
        costs = np.array([[track.match_cost(time, p) for track in tracks] for p in people])
        pairs = zip(*linear_sum_assignment(costs.clip(max=100)), strict=True)
        matches = {row: tracks[column] for row, column in pairs if costs[row, column] < math.inf}
        for row, person in enumerate(people):
            if row not in matches:
                matches[row] = track = Track(time, person)
                self._tracks.append(track)
                self._alive.append(track)
        return {track: people[row] for row, track in matches.items()}

    def _wanted(self, index: int, time: float, seen: Assignment) -> list[Track]:
        ranked = sorted(seen, key=lambda track: (-track.prominence, -seen[track].prominence))
        if self._everybody:
            return ranked[:MAX_TRACKED]
        if self._guide is None:
            eligible = [track for track in ranked if self._may_be_target(track, time, seen[track])]
        else:
            shown = self._guide.get(index)
            eligible = [track for track in ranked if shown and same_body(shown, seen[track])]
        self._target = next(iter(eligible), self._target)
        if self._target is None or self._target not in seen:
            return []
        for track in seen:
            track.is_bystander = track is not self._target and not track.detections
        return [self._target]

    def _may_be_target(self, track: Track, time: float, detection: Detection) -> bool:
        target = self._target
        if track.is_bystander:
            return False
        if track.detections or target is None or time - target.last_seen >= NEARBY_SECONDS:
            return True
        return target.can_reach(time, detection) or target.appearance_distance(detection) < SAME

    def _backtrack(self, track: Track, time: float, later: Detection) -> None:
        """Track a new person back through the frames in which they were missed."""
        for index, frame, seen in reversed(self._past):
            self._tick()
            if index in track.detections:
                return
            earlier = self._detect(frame.picture, later.region)
            if not (earlier and earlier.is_confident and track.resembles(earlier)):
                return
            others = [d for other, d in seen.items() if other.detections and other is not track]
            is_taken = any(same_body(earlier, other) for other in others)
            if is_taken or not within_reach(later, earlier, time - frame.time):
                return
            track.sparse.pop(index, None)
            track.detections[index] = seen[track] = later = earlier
            time = frame.time


def _results(futures: _Futures) -> Assignment:
    return {track: found for track, future in futures.items() if (found := future.result())}


def _continuation_cost(track: Track, time: float, detection: Detection | None) -> float:
    is_recent = time - track.last_confident < UNCONFIDENT_SECONDS
    is_reliable = detection and (detection.is_confident or is_recent)
    return track.match_cost(time, detection) if detection and is_reliable else math.inf


def _matches_better(other: Track, own: Track, time: float, detection: Detection) -> bool:
    """Whether somebody else who could be there looks clearly more like this."""
    gain = own.appearance_distance(detection) - other.appearance_distance(detection)
    return gain > SAME / 2 and other.can_reach(time, detection)
