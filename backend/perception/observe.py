"""From a video or an image sequence to the keypoints of the people in it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..core.errors import HumorError
from ..core.progress import Progress, silent
from ..core.resampling import RATE
from ..formats.video.decode import Frame, VideoInfo, check_span, probe, read_frames
from ..observations import Keypoints, Observations
from . import cache
from .absences import without_entrances
from .camera.tripod import Glances
from .cuts import Changes, find_cuts
from .detections import Detections
from .identity import Person, identify
from .people import Sighting
from .tracking import follow_people
from .tracks import Trail

MAX_PEOPLE = 20
MISSED_GLIMPSES = 2  # with so many, the main person is worth a second pass
OTHERS_NOTE = "The video shows several people. The most prominent one was followed."
CROWD_NOTE = "The video shows a crowd. Only the most prominent people were kept."
RATE_NOTE = f"The pictures state no frame rate: {RATE} a second was assumed."


def observe_video(
    path: Path,
    *,
    start: float | None = None,
    end: float | None = None,
    fps: float | None = None,
    use_cache: bool = True,
    progress: Progress = silent,
) -> Observations:
    """The most prominent person, at the cost of following one.

    `start`, `end` and the result's times are seconds from the video's first frame.
    """
    return _observe(_Clip.of(path, start, end, fps, progress), False, use_cache)[0]


def observe_people(
    path: Path,
    *,
    start: float | None = None,
    end: float | None = None,
    fps: float | None = None,
    use_cache: bool = True,
    progress: Progress = silent,
) -> list[Observations]:
    """Everybody in the video, the most prominent first, all on the same times."""
    return _observe(_Clip.of(path, start, end, fps, progress), True, use_cache)


@dataclass(frozen=True)
class _Clip:
    path: Path
    info: VideoInfo
    span: tuple[float, float]
    end: float | None  # as it was given: a header may understate the length
    fps: float | None
    progress: Progress

    @staticmethod
    def of(
        path: Path, start: float | None, end: float | None, fps: float | None, progress: Progress
    ) -> _Clip:
        info = probe(path, fps)
        return _Clip(path, info, check_span(path, info, start, end), end, fps, progress)

    def follow(
        self, stage: str, everybody: bool = False, guide: Mapping[int, Sighting] | None = None
    ) -> tuple[list[Trail], Changes, Glances]:
        """One pass through the frames."""
        (first, last), changes, glances = self.span, Changes(), Glances()

        def tick() -> None:
            done = (changes.times[-1] - first) / (last - first) if changes.times else 0.0
            self.progress(stage, min(max(done, 0.0), 1.0))

        def watched(frames: Iterator[Frame]) -> Iterator[Frame]:
            for frame in frames:
                changes.add(frame.time, frame.picture)
                glances.add(frame)
                yield frame

        with closing(read_frames(self.path, first, self.end, fps=self.fps, tick=tick)) as frames:
            trails = follow_people(watched(frames), tick, everybody=everybody, guide=guide)
        self.progress(stage, 1.0)
        return trails, changes, glances


def _observe(clip: _Clip, everybody: bool, use_cache: bool) -> list[Observations]:
    entry = None
    if use_cache:
        question = f"{clip.span[0]:.6f} {clip.span[1]:.6f} {clip.info.rate:.6f} {everybody}"
        entry = cache.entry_for(clip.path, question, lambda: clip.progress("Reading the video", 0))
    found = cache.load(entry) if entry else None
    if found is None:
        found = _detect_everybody(clip) if everybody else _detect_main_person(clip)
        if not len(found.frames):
            raise HumorError(
                f"{clip.path}: no person was found in it. "
                "Choose a video, or a range, in which somebody is clearly visible."
            )
        if entry:
            cache.store(entry, found)
    notes = (RATE_NOTE,) if clip.info.files and not clip.fps else ()
    if found.left_out:
        notes += (CROWD_NOTE if everybody else OTHERS_NOTE,)
    return [_observations(clip, found, n, notes) for n in range(found.people.max() + 1)]


def _detect_everybody(clip: _Clip) -> Detections:
    trails, changes, glances = clip.follow("Finding the people", everybody=True)
    people = identify(trails, changes)
    kept = [person for person in people if person.sightings][:MAX_PEOPLE]
    return _detections(kept, changes, glances, len(kept) < len(people))


def _detect_main_person(clip: _Clip) -> Detections:
    trails, changes, glances = clip.follow("Finding the person")
    people = identify(trails, changes)
    best = people[:1]
    if best and len(best[0].glimpses) >= MISSED_GLIMPSES:
        again, _, _ = clip.follow("Following a more prominent person", guide=best[0].seen)
        best = sorted(best + identify(again, changes), key=lambda person: -len(person.sightings))
    crowded = len(people) > 1 or any(trail.is_bystander for trail in trails)
    return _detections(best[:1], changes, glances, crowded)


def _detections(
    people: list[Person], changes: Changes, glances: Glances, left_out: bool
) -> Detections:
    cuts = find_cuts(changes, [person.sightings for person in people])
    return Detections.of(people, changes.times, cuts, left_out, glances.show_a_tripod())


def _observations(
    clip: _Clip, found: Detections, number: int, notes: tuple[str, ...]
) -> Observations:
    info = clip.info
    pixels, confidence, hint = np.split(found.of_person(number), [2, 3], axis=-1)
    keypoints = Keypoints(pixels, confidence[..., 0], info.size, hint, info.focal_px)
    source = str((info.files[0] if info.files else clip.path).absolute())
    cuts = tuple(found.cuts.tolist())
    seen = Observations(found.times, keypoints, source, notes, cuts=cuts, tripod=bool(found.tripod))
    return without_entrances(seen)
