"""Several pose hypotheses in the frames where tracking is unstable, and one sequence through them.

The landmark network depends on its crop's rotation, and its confidence does not tell right from
wrong. A right hypothesis asks for the crop that it was found in, and agrees with others.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
from jaxtyping import Bool

from ..core.filters import windows
from ..core.resampling import RATE, runs
from ..formats.video.decode import Frame
from ..formats.video.picture import Picture, Region
from .appearance import DIFFERENT, appearance_of
from .detector import Detector, Landmarks, refine_landmarks
from .identity import Identity
from .mirroring import mirrored_landmarks, mirrored_picture, mirrored_region
from .people import Detection, same_body
from .selection import LIMB_POINTS, distance, select_hypotheses

# Lengths are fractions of the crop's side, which is about 1.5 times the person's height.
UNSTABLE_CROP, UNSTABLE_ACCELERATION = 0.1, 0.07
AGREEMENT = 0.025  # hypotheses that lie further apart call for more
LONGEST_GAP_SECONDS = 0.7  # without a detection; in a longer gap the person is taken to be away
MARGIN_FRAMES = 1
ROTATIONS = np.radians([-45, 45, -100, 100, 180])
BUFFER_BYTES = 400 * 2**20

Frames = Callable[[float, float], Iterable[Frame]]  # those from one time to another
Detections = Mapping[int, Detection]  # by frame


def resolve_hypotheses(
    detector: Detector,
    people: Sequence[Identity],
    times: Sequence[float],
    cuts: Sequence[int],
    frames: Frames,
    progress: Callable[[float], None],
) -> list[Identity]:
    """Stable frames stay as they are, and cost no inference."""
    resolved = list(people)
    for number, person in enumerate(people):
        others = [other.detections for other in resolved if other is not person]

        def advance(done: float, number: int = number) -> None:
            progress((number + done) / len(people))

        found = _resolved(detector, person.detections, others, times, cuts, frames, advance)
        resolved[number] = replace(person, detections=found or person.detections)
    return resolved


def _resolved(
    detector: Detector,
    person: Detections,
    others: Sequence[Detections],
    times: Sequence[float],
    cuts: Sequence[int],
    frames: Frames,
    progress: Callable[[float], None],
) -> dict[int, Detection]:
    resolved, unstable = dict(person), unstable_frames(person, times, cuts)
    if not unstable.any():
        return resolved
    done = np.cumsum(unstable) / unstable.sum()
    with ThreadPoolExecutor(2, "humor-detect") as pool:
        for pictures in _buffered(unstable, times, cuts, frames, lambda at: progress(done[at])):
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


def unstable_frames(
    person: Detections, times: Sequence[float], cuts: Sequence[int]
) -> Bool[np.ndarray, " T"]:
    """Where the crop did not settle, a limb jumps, or the person is briefly lost."""
    seen, unstable = np.zeros((2, len(times)), bool)
    seen[list(person)] = True
    for index, detection in person.items():
        unstable[index] = detection.landmarks.crop_error > UNSTABLE_CROP
        if index - 1 in person and index + 1 in person and not {index, index + 1} & {*cuts}:
            three = [person[index + step].landmarks for step in (-1, 0, 1)]
            acceleration = _acceleration(three, times[index - 1 : index + 2])
            unstable[index] |= acceleration > UNSTABLE_ACCELERATION
    gaps = np.zeros_like(seen)
    for first, end in runs(~seen):
        inside = first > 0 and end < len(seen) and not any(first <= cut <= end for cut in cuts)
        gaps[first:end] = inside and times[end] - times[first - 1] <= LONGEST_GAP_SECONDS
    return windows(unstable | gaps, MARGIN_FRAMES).any(-1) & (seen | gaps)


def _acceleration(three: Sequence[Landmarks], times: Sequence[float]) -> float:
    """The largest of a visible joint, per frame. A slower video moves further with no fault."""
    pixels = np.array([found.pixels[LIMB_POINTS] for found in three])
    velocities = np.diff(pixels, axis=0) / np.diff(times)[:, None, None]
    seconds = (times[2] - times[0]) / 2
    change = np.linalg.norm(velocities[1] - velocities[0], axis=-1) / RATE / max(RATE * seconds, 1)
    visible = np.mean([found.confidence[LIMB_POINTS] for found in three], 0)
    return float((change * np.minimum(2 * visible, 1)).max()) / three[1].region.size


def _buffered(
    unstable: Bool[np.ndarray, " T"],
    times: Sequence[float],
    cuts: Sequence[int],
    frames: Frames,
    tick: Callable[[int], None],
) -> Iterator[dict[int, Picture]]:
    """The pictures of each run of unstable frames, split at cuts and where memory demands it."""
    near = windows(unstable, RATE).max(-1)  # decoding on is quicker than seeking again
    pictures: dict[int, Picture] = {}
    for first, end in runs(near):
        for frame in frames(times[first], times[end - 1]):
            index = int(np.interp(frame.time, times, np.arange(len(times))).round())
            tick(index)
            is_full = len(pictures) * frame.picture.rgb.nbytes > BUFFER_BYTES
            if pictures and (is_full or index in cuts or index > max(pictures) + 1):
                yield pictures
                pictures = {}
            if unstable[index]:
                pictures.setdefault(index, frame.picture)
    if pictures:
        yield pictures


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
        self._track(frames[::-1], after)
        self._track(frames, before, only_gaps=True)
        self._add({at: [0.0] for at in frames}, mirrored=True)
        self._add({at: ROTATIONS for at in frames if not self._agree(at)})
        return list(self._found.values())

    def _track(self, frames: list[int], start: Landmarks | None, only_gaps: bool = False) -> None:
        region = start and start.region
        for at in frames:
            self._tick()
            own = self._found[at]
            if region and not (only_gaps and len(own) > 1):
                own[:0] = self._hypotheses(at, region)
            region = own[0].region if own else region

    def _add(self, rotations: Mapping[int, Iterable[float]], mirrored: bool = False) -> None:
        """From the best crop so far, rotated by each angle."""
        starts = [
            (at, replace(best.region, angle=best.region.angle + angle))
            for at, angles in rotations.items()
            if (best := min(self._found[at], key=lambda found: found.crop_error, default=None))
            for angle in angles
        ]
        futures = [self._pool.submit(self._hypotheses, *start, mirrored) for start in starts]
        try:
            for (at, _), future in zip(starts, futures, strict=True):
                self._tick()
                self._found[at] += future.result()
        finally:
            for future in futures:
                future.cancel()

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

    def _agree(self, at: int) -> bool:
        found = self._found[at]
        return len(found) > 2 and all(distance(found[0], other) < AGREEMENT for other in found[1:])
