"""Released functions of perception that have since gained a detector, or were merged."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from .formats.arrays import read_npz
from .formats.video.picture import Picture, Region
from .perception import cache
from .perception.detections import VideoDetections
from .perception.detector import Landmarks, refine_landmarks
from .perception.detectors import DEFAULT_DETECTOR
from .perception.observe import VERSION
from .perception.people import Detection, detect_in_region, detect_new_people
from .perception.search import PersonSearch
from .perception.tracking import track_people

MODEL_NAMES = DEFAULT_DETECTOR.model_files
detect_people = DEFAULT_DETECTOR.detect_people
find_landmarks = DEFAULT_DETECTOR.find_landmarks
follow_people = partial(track_people, detector=DEFAULT_DETECTOR)
Search = partial(PersonSearch, detector=DEFAULT_DETECTOR)


def settle_landmarks(
    image: Picture, region: Region, *, tolerance: float = 0.03, looks: int = 4
) -> Landmarks | None:
    return refine_landmarks(DEFAULT_DETECTOR, image, region, tolerance, looks)


def look_at(picture: Picture, region: Region, tolerance: float, looks: int) -> Detection | None:
    return detect_in_region(DEFAULT_DETECTOR, picture, region, tolerance, looks)


def find_people(
    picture: Picture, view: Region | None, known: Sequence[Detection]
) -> list[Detection]:
    return detect_new_people(DEFAULT_DETECTOR, picture, view, known)


def entry_for(video: Path, question: str, tick: Callable[[], None]) -> Path | None:
    return cache.entry_path("detections", video, f"{VERSION} {question}", tick, MODEL_NAMES)


def load(entry: Path) -> VideoDetections | None:
    with suppress(Exception):
        found = VideoDetections(**read_npz(entry))
        return found if found.is_consistent() else None


def store(entry: Path, found: VideoDetections) -> None:
    cache.write_entry(entry, vars(found))
