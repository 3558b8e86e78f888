"""From a video or an image sequence to the keypoints of the people in it."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..core.errors import HumorError
from ..core.progress import Progress, silent
from ..core.resampling import RATE
from ..formats.arrays import Arrays
from ..formats.video.decode import Frame
from ..observations import Keypoints, Observations
from . import cache
from .absences import without_entrances
from .camera.thumbnails import Thumbnails
from .camera.tripod import TripodCheck
from .cuts import FrameDifferences, find_cuts
from .detections import VideoDetections
from .detector import Detector
from .detectors import DEFAULT_DETECTOR
from .footage import Footage
from .hypotheses import resolve_hypotheses
from .identity import Identity, identify, is_somebody_else
from .unstable import UnstablePictures
from .upright import rotation_to_upright

VERSION = 11  # raise it with every change to what decoding, detection or tracking gives
MAX_PEOPLE = 20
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
    footage = Footage(path, start, end, fps, detector, progress)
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
    footage = Footage(path, start, end, fps, detector, progress)
    return _observe_upright(footage, rotate, True, use_cache)


def _observe_upright(
    footage: Footage, rotate: int | None, everybody: bool, use_cache: bool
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


def _observe(footage: Footage, everybody: bool, use_cache: bool) -> list[Observations]:
    info, detector, (first, last), entry = footage.info, footage.detector, footage.span, None
    if use_cache:
        key = f"{VERSION} {detector.name} {first:.6f} {last:.6f} {info.rate:.6f} {everybody}"
        key, tick = f"{key} {footage.rotation}", footage.reading
        entry = cache.entry_path("detections", footage.path, key, tick, detector.model_files)
    detect = partial(_detect, footage, everybody)
    arrays = cache.cached(entry, detect, lambda stored: VideoDetections(**stored).is_consistent())
    found = VideoDetections(**arrays)
    footage.bars = tuple(found.bars.tolist())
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


def _detect(footage: Footage, everybody: bool) -> Arrays:
    differences, tripod = FrameDifferences(), TripodCheck()
    thumbnails, unstable = Thumbnails(), UnstablePictures()

    def listen(frame: Frame) -> None:
        differences.add(frame.time, frame.picture)
        thumbnails.add(tripod.add(frame))

    stage = "Finding the people" if everybody else "Finding the person"
    tracks = footage.track(stage, unstable, listen, everybody=everybody)
    if not footage.confirm_bars():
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
    return vars(replace(found, bars=np.array(footage.bars)))
