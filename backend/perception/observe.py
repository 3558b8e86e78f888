"""From a video or an image sequence to the keypoints of the people in it."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np

from ..core.errors import HumorError
from ..core.progress import Progress, silent
from ..core.resampling import RATE
from ..formats.arrays import Arrays
from ..formats.video.decode import Frame, check_span, probe, read_frames
from ..observations import Keypoints, Observations
from . import cache
from .absences import without_entrances
from .camera.tripod import TripodCheck
from .cuts import FrameDifferences, find_cuts
from .detections import VideoDetections
from .detector import Detector
from .detectors import DEFAULT_DETECTOR
from .hypotheses import resolve_hypotheses
from .identity import identify
from .people import Detection
from .tracking import track_people
from .tracks import Track

VERSION = 6  # raise it with every change to what decoding, detection or tracking gives
MAX_PEOPLE = 20
MIN_SPARSE_DETECTIONS = 2  # with so many, the main person is worth a second pass
OTHERS_NOTE = "The video shows several people. The most prominent one was tracked."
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
    detector: Detector = DEFAULT_DETECTOR,
) -> Observations:
    """The most prominent person, at the cost of tracking one.

    `start`, `end` and the result's times are seconds from the video's first frame.
    """
    return _observe(_Footage(path, start, end, fps, detector, progress), False, use_cache)[0]


def observe_people(
    path: Path,
    *,
    start: float | None = None,
    end: float | None = None,
    fps: float | None = None,
    use_cache: bool = True,
    progress: Progress = silent,
    detector: Detector = DEFAULT_DETECTOR,
) -> list[Observations]:
    """Everybody in the video, the most prominent first, all on the same times."""
    return _observe(_Footage(path, start, end, fps, detector, progress), True, use_cache)


class _Footage:
    """A range of a video, and the detector to run on it."""

    def __init__(
        self,
        path: Path,
        start: float | None,
        end: float | None,
        fps: float | None,
        detector: Detector,
        progress: Progress,
    ) -> None:
        self.path, self.fps, self.detector, self.progress = path, fps, detector, progress
        self.info = probe(path, fps)
        self.span = check_span(path, self.info, start, end)
        self._end = end  # as it was given: a header may understate the length

    def frames(self, start: float, end: float) -> Iterator[Frame]:
        return read_frames(self.path, start, end, fps=self.fps)

    def track(
        self,
        stage: str,
        *listeners: Callable[[Frame], None],
        everybody: bool = False,
        guide: Mapping[int, Detection] | None = None,
    ) -> list[Track]:
        """One pass through the frames, each of which the listeners get too."""
        (first, last), done = self.span, 0.0

        def tick() -> None:
            self.progress(stage, min(max(done, 0.0), 1.0))

        def announced(frames: Iterator[Frame]) -> Iterator[Frame]:
            nonlocal done
            for frame in frames:
                done = (frame.time - first) / (last - first)
                for listener in listeners:
                    listener(frame)
                yield frame

        with closing(read_frames(self.path, first, self._end, fps=self.fps, tick=tick)) as frames:
            stream = announced(frames)
            tracks = track_people(stream, tick, self.detector, everybody=everybody, guide=guide)
        self.progress(stage, 1.0)
        return tracks


def _observe(footage: _Footage, everybody: bool, use_cache: bool) -> list[Observations]:
    info, detector, (first, last), entry = footage.info, footage.detector, footage.span, None
    if use_cache:
        key = f"{VERSION} {detector.name} {first:.6f} {last:.6f} {info.rate:.6f} {everybody}"
        tick = partial(footage.progress, "Reading the video", 0)
        entry = cache.entry_path("detections", footage.path, key, tick, detector.model_files)
    detect = partial(_detect, footage, everybody)
    arrays = cache.cached(entry, detect, lambda stored: VideoDetections(**stored).is_consistent())
    found = VideoDetections(**arrays)
    notes = (RATE_NOTE,) if info.files and not footage.fps else ()
    if found.left_out:
        notes += (CROWD_NOTE if everybody else OTHERS_NOTE,)
    source = str((info.files[0] if info.files else footage.path).absolute())
    cuts, tripod, people = tuple(found.cuts.tolist()), bool(found.tripod), []
    for number in range(found.people.max() + 1):
        pixels, confidence, points = np.split(found.of_person(number), [2, 3], axis=-1)
        keypoints = Keypoints(
            *(pixels, confidence[..., 0], info.size, points, info.focal_px, detector.name),
            palms=found.of_person(number, found.palms),
            disagreement=found.of_person(number, found.disagreement),
        )
        people.append(Observations(found.times, keypoints, source, notes, cuts=cuts, tripod=tripod))
    return [without_entrances(person) for person in people]


def _detect(footage: _Footage, everybody: bool) -> Arrays:
    differences, tripod = FrameDifferences(), TripodCheck()
    listeners = tripod.add, lambda frame: differences.add(frame.time, frame.picture)
    stage = "Finding the people" if everybody else "Finding the person"
    tracks = footage.track(stage, *listeners, everybody=everybody)
    people = identify(tracks, differences)
    if everybody:
        kept = [person for person in people if person.detections][:MAX_PEOPLE]
        left_out = len(kept) < len(people)
    else:
        kept = people[:1]
        left_out = len(people) > 1 or any(track.is_bystander for track in tracks)
        if kept and len(kept[0].sparse) >= MIN_SPARSE_DETECTIONS:
            again = footage.track("Tracking a more prominent person", guide=kept[0].seen)
            kept = [max(kept + identify(again, differences), key=lambda p: len(p.detections))]
    if not any(person.detections for person in kept):
        raise HumorError(
            f"{footage.path}: no person was found in it. "
            "Choose a video, or a range, in which somebody is clearly visible."
        )
    cuts = find_cuts(differences, [person.detections for person in kept])
    progress = partial(footage.progress, "Checking fast motion")
    kept = resolve_hypotheses(
        footage.detector, kept, differences.times, cuts, footage.frames, progress
    )
    return vars(VideoDetections.of(kept, differences.times, cuts, left_out, tripod.is_still()))
