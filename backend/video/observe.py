"""From a video file to the keypoints of its main person."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..body.skeleton import KEYPOINT_NAMES
from ..errors import HumorError
from ..observations import Keypoints, Observations
from ..progress import Progress, silent
from . import cache
from .absences import without_entrances
from .decode import Frame, check_span, probe, read_frames
from .main_person import main_track
from .tracking import Track, follow_person

OTHERS_NOTE = "The video shows several people. The most prominent one was followed."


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
    return [observe_video(path, start=start, end=end, use_cache=use_cache, progress=progress)]


def observe_video(
    path: Path,
    *,
    start: float | None = None,
    end: float | None = None,
    use_cache: bool = True,
    progress: Progress = silent,
) -> Observations:
    """`start`, `end` and the result's times are seconds from the video's first frame."""
    info = probe(path)
    span = check_span(path, info, start, end)
    entry = None
    if use_cache:
        entry = cache.entry_for(path, span, lambda: progress("Reading the video", 0.0))
    observations = cache.load(entry) if entry else None
    if observations is None:
        track, crowded = main_track(lambda other: _follow(path, span, end, other, progress))
        if not any(track.sightings):
            raise HumorError(
                f"{path}: no person was found in it. "
                "Choose a video, or a range, in which somebody is clearly visible."
            )
        notes = (OTHERS_NOTE,) if crowded else ()
        observations = Observations(
            np.array(track.times), _keypoints(track, info.size), notes=notes
        )
        if entry:
            cache.store(entry, observations)
    return replace(without_entrances(observations), source=str(path.absolute()))


def _follow(
    path: Path,
    span: tuple[float, float],
    end: float | None,
    other_than: Track | None,
    progress: Progress,
) -> Track:
    stage = "Following a more prominent person" if other_than else "Finding the person"
    done = 0.0

    def tick() -> None:
        progress(stage, done)

    def counted(frames: Iterator[Frame]) -> Iterator[Frame]:
        nonlocal done
        for frame in frames:
            done = min(max((frame.time - span[0]) / (span[1] - span[0]), 0.0), 1.0)
            yield frame

    with closing(read_frames(path, span[0], end, tick=tick)) as frames:
        track = follow_person(counted(frames), tick, other_than)
    progress(stage, 1.0)
    return track


def _keypoints(track: Track, size: tuple[int, int]) -> Keypoints:
    # Rounded as the cache stores them, so that a second run gives the same take.
    values = np.zeros((len(track.times), len(KEYPOINT_NAMES), 6), np.float32)
    for row, sighting in zip(values, track.sightings, strict=True):
        if sighting:
            found = sighting.landmarks
            row[:] = np.column_stack([found.pixels, found.confidence, found.hint])
    pixels, confidence, hint = (part.astype(float) for part in np.split(values, [2, 3], axis=-1))
    return Keypoints(pixels, confidence[..., 0], size, hint)
