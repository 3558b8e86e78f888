"""Several pose hypotheses in the frames where tracking is unstable, and one sequence through them.

The landmark network depends on its crop's rotation, and its confidence does not tell right from
wrong. A right hypothesis asks for the crop that it was found in, and agrees with others.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
from jaxtyping import Bool

from ..core.filters import windows
from ..core.resampling import RATE, runs
from ..core.threads import thread_pool
from ..formats.video.decode import Frame
from ..formats.video.picture import Picture, Region
from .appearance import DIFFERENT, appearance_of
from .detector import Detector, Landmarks, refine_landmarks
from .identity import Identity
from .mirroring import mirrored_landmarks, mirrored_picture, mirrored_region
from .people import Detection, same_body
from .selection import distances, select_hypotheses
from .unstable import UNSTABLE_CROP, Detections, unstable_frames

AGREEMENT = 0.025  # of the crop's side; hypotheses that lie further apart call for more
ROTATIONS = np.radians([-45, 45, -100, 100, 180])
ROTATION_STRIDE = 2  # frames
MOST_TRACKED_CROPS = 2  # into one frame
BUFFER_BYTES = 400 * 2**20

Frames = Callable[[float, float], Iterable[Frame]]  # those from one time to another
_Futures = list[Future[list[Landmarks]]]


def resolve_hypotheses(
    detector: Detector,
    people: Sequence[Identity],
    times: Sequence[float],
    cuts: Sequence[int],
    frames: Frames,
    progress: Callable[[float], None],
    kept: Mapping[int, Picture] | None = None,
) -> list[Identity]:
    """Stable frames stay as they are, and cost no inference. `kept` pictures cost no decoding."""
    resolved, buffered = list(people), partial(_buffered, times, cuts, frames, kept or {})
    for number, person in enumerate(people):
        others = [other.detections for other in resolved if other is not person]

        def advance(done: float, number: int = number) -> None:
            progress((number + done) / len(people))

        found = _resolved(detector, person.detections, others, times, cuts, buffered, advance)
        resolved[number] = replace(person, detections=found or person.detections)
    return resolved


def _resolved(
    detector: Detector,
    person: Detections,
    others: Sequence[Detections],
    times: Sequence[float],
    cuts: Sequence[int],
    buffered: Callable[..., Iterator[dict[int, Picture]]],
    progress: Callable[[float], None],
) -> dict[int, Detection]:
    resolved, unstable = dict(person), unstable_frames(person, times, cuts)
    if not unstable.any():
        return resolved
    done = np.cumsum(unstable) / unstable.sum()
    with thread_pool() as pool:
        for pictures in buffered(unstable, lambda at: progress(done[at])):
            first = min(pictures)
            tick = partial(progress, done[first])
            search = _Search(detector, pictures, resolved, others, pool, tick)
            before, after = (
                resolved[at].landmarks if at in resolved and cut not in cuts else None
                for at, cut in ((first - 1, first), (max(pictures) + 1,) * 2)
            )
            chosen = select_hypotheses(search.run(before, after), before, after)
            for (index, picture), found in zip(pictures.items(), chosen, strict=True):
                resolved.pop(index, None)
                if found:
                    resolved[index] = Detection(found, appearance_of(picture, found))
    return dict(sorted(resolved.items()))


def _buffered(
    times: Sequence[float],
    cuts: Sequence[int],
    frames: Frames,
    kept: Mapping[int, Picture],
    unstable: Bool[np.ndarray, " T"],
    tick: Callable[[int], None],
) -> Iterator[dict[int, Picture]]:
    """The pictures of each run of unstable frames, split at cuts and where memory demands it."""
    pictures: dict[int, Picture] = {}
    for index, picture in _unstable_pictures(unstable, times, frames, kept, tick):
        is_full = len(pictures) * picture.rgb.nbytes > BUFFER_BYTES
        if pictures and (is_full or index in cuts or index > max(pictures) + 1):
            yield pictures
            pictures = {}
        pictures.setdefault(index, picture)
    if pictures:
        yield pictures


def _unstable_pictures(
    unstable: Bool[np.ndarray, " T"],
    times: Sequence[float],
    frames: Frames,
    kept: Mapping[int, Picture],
    tick: Callable[[int], None],
) -> Iterator[tuple[int, Picture]]:
    """In their order. Those that were not kept are decoded again."""
    missing = unstable & ~np.isin(np.arange(len(times)), list(kept))
    near = windows(missing, RATE).max(-1)  # decoding on is quicker than seeking again
    done = 0
    for first, end in runs(near):
        wanted = first + np.flatnonzero(missing[first:end])
        yield from ((at, kept[at]) for at in range(done, wanted[0]) if unstable[at])
        for frame in frames(times[wanted[0]], times[min(wanted[-1] + 1, len(times) - 1)]):
            index = int(np.interp(frame.time, times, np.arange(len(times))).round())
            tick(index)
            if unstable[index] and index <= wanted[-1]:
                yield index, frame.picture
        done = wanted[-1] + 1
    yield from ((at, kept[at]) for at in range(done, len(times)) if unstable[at])


class _Search:
    """Gathers the hypotheses for a run of frames."""

    def __init__(
        self,
        detector: Detector,
        pictures: dict[int, Picture],
        person: Detections,
        others: Sequence[Detections],
        pool: ThreadPoolExecutor,
        tick: Callable[[], None],
    ) -> None:
        self._detector, self._pictures, self._others = detector, pictures, others
        self._pool, self._tick = pool, tick
        self._found = {at: [person[at].landmarks] if at in person else [] for at in pictures}
        known = np.array(list(person))
        nearest = known[np.argsort(np.abs(known - min(pictures)))[:RATE]]
        self._appearances = [person[at].appearance for at in nearest[::5]]

    def run(self, before: Landmarks | None, after: Landmarks | None) -> list[list[Landmarks]]:
        """`before` and `after` are those of the stable frames on either side."""
        frames = list(self._pictures)
        # Tracking is serial, so the pool meanwhile mirrors the frames that it has finished with.
        mirrored = {
            at: self._submit(at, [0.0], mirrored=True)
            for at in self._track(frames[::-1], after)
            if len(self._found[at]) > 1
        }
        for at in self._track(frames, before, only_gaps=True):
            if at not in mirrored:
                mirrored[at] = self._submit(at, [0.0], mirrored=True)
        disputed = [at for at in mirrored if not self._agree(self._collect(at, mirrored[at]))]
        self._try_rotations(np.isin(frames, disputed))
        return list(self._found.values())

    def _try_rotations(self, disputed: Bool[np.ndarray, " T"]) -> None:
        """In some frames. A new crop that one gives is tracked into the others, both ways."""
        stretches = [list(self._pictures)[first:end] for first, end in runs(disputed)]
        middles = [
            int(group[len(group) // 2])
            for frames in stretches
            for group in np.array_split(frames, math.ceil(len(frames) / ROTATION_STRIDE))
        ]
        pending = {at: self._submit(at, ROTATIONS) for at in middles}
        tried: dict[int, list[Region]] = {at: [] for frames in stretches for at in frames}
        while pending:
            new = {at: self._new_crops(at, futures) for at, futures in pending.items()}
            pending = {}
            for at, own in tried.items():
                beside = new.get(at - 1, []) + new.get(at + 1, [])
                known = own + [found.region for found in self._found[at]]
                if regions := _unlike(beside, known)[: MOST_TRACKED_CROPS - len(own)]:
                    own += regions
                    pending[at] = self._submit_regions(at, regions)

    def _new_crops(self, at: int, futures: _Futures) -> list[Region]:
        """Those that settle, the best first, and that the frame's other hypotheses lack."""
        known = [found.region for found in self._found[at]]
        added = sorted(self._collect(at, futures)[len(known) :], key=lambda f: f.crop_error)
        return _unlike([found.region for found in added if found.crop_error < UNSTABLE_CROP], known)

    def _track(
        self, frames: list[int], start: Landmarks | None, only_gaps: bool = False
    ) -> Iterator[int]:
        """Yields each frame once it is done."""
        region = start and start.region
        for at in frames:
            self._tick()
            own = self._found[at]
            if region and not (only_gaps and len(own) > 1):
                own[:0] = self._hypotheses(at, region)
            region = own[0].region if own else region
            yield at

    def _submit(self, at: int, angles: Iterable[float], mirrored: bool = False) -> _Futures:
        """From the best crop so far, rotated by each angle."""
        if not self._found[at]:
            return []
        best = min(self._found[at], key=lambda found: found.crop_error).region
        regions = [replace(best, angle=best.angle + angle) for angle in angles]
        return self._submit_regions(at, regions, mirrored)

    def _submit_regions(self, at: int, regions: list[Region], mirrored: bool = False) -> _Futures:
        return [self._pool.submit(self._hypotheses, at, region, mirrored) for region in regions]

    def _collect(self, at: int, futures: _Futures) -> list[Landmarks]:
        for future in futures:
            self._tick()
            self._found[at] += future.result()
        return self._found[at]

    def _hypotheses(self, at: int, region: Region, mirrored: bool = False) -> list[Landmarks]:
        """One, or none if the region holds nobody or somebody else."""
        picture = shown = self._pictures[at]
        if mirrored:  # the network's errors differ in the mirror image
            shown, region = mirrored_picture(picture), mirrored_region(region, picture.size[0])
        found = refine_landmarks(self._detector, shown, region, UNSTABLE_CROP, passes=2)
        if found is None:
            return []
        found = mirrored_landmarks(found, picture.size[0]) if mirrored else found
        detection = Detection(found, appearance_of(picture, found))
        unlike = min(
            (detection.appearance.distance(a) for a in self._appearances), default=math.inf
        )
        taken = any(at in other and same_body(detection, other[at]) for other in self._others)
        return [] if taken or unlike > DIFFERENT else [found]

    @staticmethod
    def _agree(found: Sequence[Landmarks]) -> bool:
        return len(found) > 2 and all(distances(found[0], found[1:]) < AGREEMENT)


def _unlike(regions: Iterable[Region], known: Sequence[Region]) -> list[Region]:
    """Those that differ from the known ones, and from each other."""
    new: list[Region] = []
    for region in regions:
        if all(region.difference(other) >= UNSTABLE_CROP for other in (*known, *new)):
            new.append(region)
    return new
