"""From a video or an image sequence to the keypoints of the people in it."""

from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..core.camera import Bars, Framing
from ..core.errors import HumorError
from ..core.progress import Progress, silent
from ..core.resampling import RATE
from ..core.threads import read_ahead
from ..formats.arrays import Arrays
from ..formats.video.bars import BarSamples, expected_bars
from ..formats.video.decode import Frame, check_span, probe, read_frames, sample_frames
from ..observations import Keypoints, Observations
from . import cache
from .absences import without_entrances
from .camera.thumbnails import Thumbnails
from .camera.tripod import TripodCheck
from .cuts import FrameDifferences, find_cuts
from .detections import VideoDetections
from .detector import Detector
from .detectors import DEFAULT_DETECTOR
from .hypotheses import resolve_hypotheses
from .identity import Identity, identify, is_somebody_else
from .people import Detection
from .tracking import track_people
from .tracks import Track
from .unstable import UnstablePictures
from .upright import rotation_to_upright, shows_somebody_upright

VERSION = 11  # raise it with every change to what decoding, detection or tracking gives
MAX_PEOPLE = 20
READ_AHEAD = 4  # frames
MIN_SPARSE_DETECTIONS = 2  # with so many, the main person is worth a second pass
OTHERS_NOTE = "The video shows several people. The most prominent one was tracked."
CROWD_NOTE = "The video shows a crowd. Only the most prominent people were kept."
RATE_NOTE = f"The pictures state no frame rate: {RATE} a second was assumed."
TURNED_NOTE = (
    "The video is {}, so it was turned clockwise by {} degrees. To keep it as it plays, set Rotate "
    "to None (--rotate 0)."
)
NOT_UPRIGHT_NOTE = (
    "The person is hardly ever upright, and is taken to lie, crawl or hang. If it is the video "
    "that is not upright, set Rotate (--rotate)."
)
BARS_NOTE = "The video has bars around its picture of {}x{} pixels. They were left out."
CONTEXT_SECONDS, CONTEXT_FRAMES = 60.0, 16  # to each side of a range, to see which way is up


def observe_video(
    path: Path,
    *,
    start: float | None = None,
    end: float | None = None,
    fps: float | None = None,
    use_cache: bool = True,
    progress: Progress = silent,
    detector: Detector = DEFAULT_DETECTOR,
    rotate: int | None = None,
) -> Observations:
    """The most prominent person, at the cost of tracking one.

    `start`, `end` and the result's times are seconds from the video's first frame. It is
    turned clockwise by `rotate` degrees, or else so that the person is upright.
    """
    footage = _Footage(path, start, end, fps, detector, progress)
    return _observe_upright(footage, rotate, False, use_cache)[0]


def observe_people(
    path: Path,
    *,
    start: float | None = None,
    end: float | None = None,
    fps: float | None = None,
    use_cache: bool = True,
    progress: Progress = silent,
    detector: Detector = DEFAULT_DETECTOR,
    rotate: int | None = None,
) -> list[Observations]:
    """Everybody in the video, the most prominent first, all on the same times."""
    footage = _Footage(path, start, end, fps, detector, progress)
    return _observe_upright(footage, rotate, True, use_cache)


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
        self.source = (self.info.files[0] if self.info.files else path).absolute()
        self.span = check_span(path, self.info, start, end)
        self._end = end  # as it was given: a header may understate the length
        self.reading = partial(progress, "Reading the video", 0)
        self.bars, self.are_bars_guessed = expected_bars(path, *self.span, fps, self.reading)
        self.rotation = 0

    @property
    def framing(self) -> Framing:
        return Framing(bars=self.bars).turned(self.rotation)

    def settle_bars(self, bars: Bars) -> None:
        self.bars, self.are_bars_guessed = bars, False

    def frames(self, start: float, end: float) -> Iterator[Frame]:
        """As the tracker sees them: turned, and without bars."""
        return read_frames(self.path, start, end, fps=self.fps, framing=self.framing)

    def is_upright_elsewhere(self) -> bool:
        """Whether the video, as it plays, shows somebody upright before or after the range."""
        first, last = self.span
        sides = [(max(first - CONTEXT_SECONDS, 0), first)]
        sides += [(last, min(last + CONTEXT_SECONDS, self.info.duration))]
        options = {"fps": self.fps, "tick": self.reading, "framing": self.framing}
        for start, end in sides:
            with closing(sample_frames(self.path, start, end, CONTEXT_FRAMES, **options)) as frames:
                if start < end and shows_somebody_upright(frames, self.detector):
                    return True
        return False

    def track(
        self,
        stage: str,
        unstable: UnstablePictures,
        listen: Callable[[Frame], None] = lambda _: None,
        *,
        everybody: bool = False,
        guide: Mapping[int, Detection] | None = None,
    ) -> list[Track]:
        """One pass through the frames, which checks guessed bars.

        `listen` gets each frame too, on the thread that decodes them.
        """
        (first, last), done, framing = self.span, 0.0, self.framing
        samples = BarSamples(first, last) if self.are_bars_guessed else None

        def tick() -> None:
            self.progress(stage, min(max(done, 0.0), 1.0))

        def read(check: Callable[[], None]) -> Generator[Frame, None, None]:
            played = read_frames(self.path, first, self._end, fps=self.fps, tick=check)
            with closing(played):
                for frame in played:
                    if samples:
                        samples.offer(frame)
                    listen(frame := replace(frame, picture=frame.picture.framed(framing)))
                    yield frame

        def tracked(index: int, frame: Frame, tracks: list[Track]) -> None:
            nonlocal done
            done = (frame.time - first) / (last - first)
            unstable.add(index, frame, tracks)

        with closing(read_ahead(read, tick, READ_AHEAD)) as frames:
            options = {"everybody": everybody, "guide": guide, "listener": tracked}
            tracks = track_people(frames, tick, self.detector, **options)
        if samples:
            self.settle_bars(samples.corrected(self.bars))
        self.progress(stage, 1.0)
        return tracks


def _observe_upright(
    footage: _Footage, rotate: int | None, everybody: bool, use_cache: bool
) -> list[Observations]:
    """A video that proves not to be upright is tracked again, so an upright one costs no more."""
    footage.rotation = rotate or 0
    people = _observe(footage, everybody, use_cache)
    if rotate is not None:
        return people
    keypoints = people[0].keypoints
    assert keypoints
    seen = keypoints.confidence.any(1)
    degrees, is_sure = rotation_to_upright(people[0].times[seen], keypoints.pixels[seen])
    if is_sure and not degrees:
        return people
    note = NOT_UPRIGHT_NOTE
    if footage.is_upright_elsewhere():
        if not is_sure:  # else the range and the rest of the video disagree
            return people
    elif is_sure:
        footage.rotation = degrees
        people = _observe(footage, everybody, use_cache)
        note = TURNED_NOTE.format("upside down" if degrees == 180 else "sideways", degrees)
    return [replace(person, notes=(*person.notes, note)) for person in people]


def _observe(footage: _Footage, everybody: bool, use_cache: bool) -> list[Observations]:
    info, detector, (first, last), entry = footage.info, footage.detector, footage.span, None
    if use_cache:
        key = f"{VERSION} {detector.name} {first:.6f} {last:.6f} {info.rate:.6f} {everybody}"
        key, tick = f"{key} {footage.framing}", footage.reading
        entry = cache.entry_path("detections", footage.path, key, tick, detector.model_files)
    detect = partial(_detect, footage, everybody)
    arrays = cache.cached(entry, detect, lambda stored: VideoDetections(**stored).is_consistent())
    found = VideoDetections(**arrays)
    footage.settle_bars(tuple(found.bars.tolist()))
    notes = (RATE_NOTE,) if info.files and not footage.fps else ()
    if found.left_out:
        notes += (CROWD_NOTE if everybody else OTHERS_NOTE,)
    framing = footage.framing
    size = framing.upright_size(info.size)
    if any(framing.bars):
        notes += (BARS_NOTE.format(*framing.scene_size(size)),)
    focal_px = info.focal_px and info.focal_px * framing.lens_side(size) / max(size)
    source = str(footage.source)
    cuts, tripod, people = tuple(found.cuts.tolist()), bool(found.tripod), []
    for number in range(found.people.max() + 1):
        values, palms = (found.of_person(number, rows) for rows in (found.values, found.palms))
        for points in (values, palms):  # from the scene's corner to the whole image's
            points[points.any(-1), :2] += framing.bars[:2]
        pixels, confidence, points = np.split(values, [2, 3], axis=-1)
        keypoints = Keypoints(
            *(pixels, confidence[..., 0], size, points, focal_px, detector.name),
            palms=palms,
            disagreement=found.of_person(number, found.disagreement),
            framing=framing,
        )
        people.append(Observations(found.times, keypoints, source, notes, cuts=cuts, tripod=tripod))
    return [without_entrances(person) for person in people]


def _detect(footage: _Footage, everybody: bool) -> Arrays:
    differences, tripod = FrameDifferences(), TripodCheck()
    thumbnails, unstable = Thumbnails(), UnstablePictures()

    def listen(frame: Frame) -> None:
        differences.add(frame.time, frame.picture)
        thumbnails.add(tripod.add(frame))

    stage = "Finding the people" if everybody else "Finding the person"
    bars = footage.bars
    tracks = footage.track(stage, unstable, listen, everybody=everybody)
    if footage.bars != bars:
        unstable.kept.clear()
        return _detect(footage, everybody)
    people = identify(tracks, differences)
    if everybody:
        kept = [person for person in people if person.detections][:MAX_PEOPLE]
        others = [person for person in people if person not in kept]
    else:
        kept = people[:1]
        others = people[1:] + [Identity({}, t.sparse) for t in tracks if t.is_bystander]
        if kept and len(kept[0].sparse) >= MIN_SPARSE_DETECTIONS:
            again = footage.track("Tracking a more prominent person", unstable, guide=kept[0].seen)
            kept = [max(kept + identify(again, differences), key=lambda p: len(p.detections))]
    if not any(person.detections for person in kept):
        raise HumorError(
            f"{footage.path}: no person was found in it. "
            "Choose a video, or a range, in which somebody is clearly visible."
        )
    cuts = find_cuts(differences, [person.detections for person in kept])
    progress = partial(footage.progress, "Checking fast motion")
    kept = resolve_hypotheses(
        footage.detector, kept, differences.times, cuts, footage.frames, progress, unstable.kept
    )
    left_out = any(is_somebody_else(other, kept) for other in others)
    if not (is_still := tripod.is_still()):
        thumbnails.keep(footage.source, footage.framing)
    found = VideoDetections.of(kept, differences.times, cuts, left_out, is_still)
    return vars(replace(found, bars=np.array(bars)))
