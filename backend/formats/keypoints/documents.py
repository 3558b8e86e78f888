"""JSON as OpenPose, AlphaPose, MMPose, COCO's tools and MediaPipe's users write it."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ...core.errors import HumorError
from . import detections as words
from .detections import Metadata
from .json_frames import JsonFrame
from .json_people import FRAME_KEYS, JsonPerson, PointSet, as_float, is_frame, people_in
from .names import first_key, plain

# Keys in lower case and without punctuation, the best first.
_FRAMES = ("instanceinfo", "frames", "annotations", "results", "data", "detections", "predictions")
_DATASETS = {"h36m": "h36m", "cocowholebody": "wholebody", "halpe": "halpe136"}
_ABOUT = ("metainfo", "meta", "metadata", "info", "video", "videoinfo", "imagesize")
_FRAME_KEY = re.compile(r'"(people|bodies|instances|\w*(keypoints|landmarks?))\s*"\s*:', re.I)
_MOST_IN_A_LONE_FRAME = 4


def mentions_people(text: str) -> bool:
    return bool(_FRAME_KEY.search(text))


def may_be_one_frame(document: Any) -> bool:
    try:
        return len(people_of_frame(document)) <= _MOST_IN_A_LONE_FRAME
    except HumorError:
        return False


def people_of_frame(document: Any) -> list[JsonPerson]:
    """Everybody in a file that holds one frame."""
    entries = document if isinstance(document, list) else [document]
    numbers = {_number(entry, words.FRAME_WORDS) for entry in entries if isinstance(entry, dict)}
    fits = isinstance(document, list | dict) and (not document or is_frame(entries[0]))
    if not fits or sum(not math.isnan(number) for number in numbers) > 1:
        raise HumorError("is not the keypoints of one frame. Choose it alone, or remove it.")
    return people_in(document)


def frames_of(document: Any) -> Iterator[JsonFrame]:
    """A frame's number may come several times, as some tools list people and not frames."""
    images = document.get("images") if isinstance(document, dict) else None
    file_numbers = {
        _number(image, ("id",)): _number(image, ("filename", "id"))
        for image in (images if isinstance(images, list) else ())
        if isinstance(image, dict)
    }
    yield from (JsonFrame(number, math.nan, []) for number in file_numbers.values())
    numbered = None
    for index, (number, entry) in enumerate(_entries(document)):
        time = math.nan
        if isinstance(entry, dict):
            if key := first_key(entry, words.FRAME_WORDS):
                number = _number(entry, (key,))
            if key := first_key(entry, words.TIME_WORDS):
                time = as_float(entry[key]) / (1000 if key in words.MILLISECOND_WORDS else 1)
        people = people_in(entry)
        if math.isnan(number) and numbered and not people:
            continue
        if numbered is math.isnan(number) and (people or not math.isnan(number)):
            raise HumorError("numbers only some of its frames. Give each a number, or none.")
        if people:
            numbered = not math.isnan(number)
        yield JsonFrame(
            index if math.isnan(number) else file_numbers.get(number, number), time, people
        )


def metadata_in(document: Any) -> tuple[Metadata, tuple[str, ...]]:
    """With the points' names, if the document lists them."""
    top = document[0] if isinstance(document, list) and document else document
    if not isinstance(top, dict):
        return Metadata(), ()
    about = dict(top)
    for key in (*_ABOUT, "images", "categories"):
        value = top.get(key)
        value = value[0] if isinstance(value, list) and value else value
        about = value | about if isinstance(value, dict) else about
    size = (_number(about, keys) for keys in (words.WIDTH_WORDS, words.HEIGHT_WORDS))
    layout = _DATASETS.get(plain(str(about.get("datasetname"))))
    metadata = Metadata(_number(about, words.RATE_WORDS), words.image_size(*size), layout)
    for key in ("keypointid2name", "keypointnames", "jointnames", "landmarknames", "keypoints"):
        names = about.get(key)
        if isinstance(names, dict):
            names = [names.get(str(index)) for index in range(len(names))]
        if isinstance(names, list) and not layout and all(isinstance(n, str) for n in names):
            return metadata, tuple(map(str, names))
    return metadata, ()


def _number(table: dict[str, Any], keys: Iterable[str]) -> float:
    value = table.get(first_key(table, keys) or "")
    number = as_float(value)
    return words.last_number(value) if isinstance(value, str) and math.isnan(number) else number


def _entries(document: Any) -> Iterable[tuple[float, Any]]:
    """The document's frames, each with the number that its key gives it, or NaN."""
    if isinstance(document, dict):
        keys = (*_FRAMES, *FRAME_KEYS)
        key = next((k for k in keys if isinstance(document.get(k), list | dict | np.ndarray)), None)
        if key:
            return _entries(document[key])
        numbered = [(words.last_number(key), entry) for key, entry in document.items()]
        document = [pair for pair in numbered if not math.isnan(pair[0]) and is_frame(pair[1])]
        if document:
            return document
    elif isinstance(document, list | np.ndarray) and any(
        is_frame(entry) or isinstance(entry, PointSet | np.ndarray) for entry in document
    ):
        return ((math.nan, entry) for entry in document)
    raise HumorError(
        "is JSON, but holds no keypoints. "
        "Choose the output of OpenPose, AlphaPose, MMPose or MediaPipe, or COCO results."
    )
