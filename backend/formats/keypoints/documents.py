"""JSON as OpenPose, AlphaPose, MMPose, COCO's tools and MediaPipe's users write it."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...body.skeleton import SIDES
from ...errors import HumorError
from ..cells import to_number
from ..json_text import parse_json
from . import detections as words
from .detections import CONFIDENCE, Detections, Stated, Z, channels_in, four_channels
from .layouts import POINT_COUNTS
from .names import HAND_NAMES, HAND_POINTS, Names, plain

if TYPE_CHECKING:
    from jaxtyping import Float

# Keys in lower case and without punctuation, the best first.
_FRAMES = ("instanceinfo", "frames", "annotations", "results", "data", "detections", "predictions")
_PEOPLE = ("people", "bodies", "instances", "persons", "poses", "detections", "predictions")
_POINTS = ("posekeypoints2d", "posekeypoints", "bodykeypoints2d", "keypoints", "keypoints2d")
_POINTS += ("joints", "poselandmarks", "landmarks", "landmark", "pose", "points")
_WORLD = ("poseworldlandmarks", "worldlandmarks", "keypoints3d", "posekeypoints3d", "joints3d")
_SCORES = ("keypointscores", "scores", "confidences")
_HANDS = [
    (f"hand{side}keypoints2d", f"hand{side}keypoints", f"{side}handlandmarks", f"{side}hand")
    for side in SIDES
]
_NUMERIC = {*_POINTS, *_WORLD, *_SCORES, *_HANDS[0], *_HANDS[1]}
_UNUSED = {"facekeypoints2d", "facekeypoints", "facelandmarks", "segmentation", "partcandidates"}
_DATASETS = {"h36m": "h36m", "cocowholebody": "wholebody", "halpe": "halpe136"}
_ABOUT = ("metainfo", "meta", "metadata", "info", "video", "videoinfo", "imagesize")
_FRAME_KEY = re.compile(r'"(people|bodies|instances|\w*(keypoints|landmarks?))\s*"\s*:', re.I)
_MOST_IN_A_LONE_FRAME = 4


class _Point(NamedTuple):
    x: float
    y: float
    z: float
    confidence: float
    name: str


class _Points(NamedTuple):
    values: Float[np.ndarray, "K 4"]
    names: tuple[str, ...] = ()
    is_bare: bool = False


class Person(NamedTuple):
    body: _Points
    world: _Points | None
    hands: tuple[_Points | None, ...]


class Frame(NamedTuple):
    number: float
    time: float  # NaN if the file states none
    people: list[Person]


def parse_document(text: str) -> Any:
    return parse_json(text, _compact)


def mentions_people(text: str) -> bool:
    return bool(_FRAME_KEY.search(text))


def is_openpose_frame(document: Any) -> bool:
    return isinstance(document, dict) and _key(document, _PEOPLE[:2]) is not None


def may_be_one_frame(document: Any) -> bool:
    try:
        return len(people_of_frame(document)) <= _MOST_IN_A_LONE_FRAME
    except HumorError:
        return False


def people_of_frame(document: Any) -> list[Person]:
    """Everybody in a file that holds one frame."""
    entries = document if isinstance(document, list) else [document]
    numbers = {_number(entry, words.FRAME_WORDS) for entry in entries if isinstance(entry, dict)}
    is_frame = isinstance(document, list | dict) and (not document or _is_frame(entries[0]))
    if not is_frame or sum(not math.isnan(number) for number in numbers) > 1:
        raise HumorError("is not the keypoints of one frame. Choose it alone, or remove it.")
    return _people(document)


def frames_of(document: Any) -> Iterator[Frame]:
    """A frame's number may come several times, as some tools list people and not frames."""
    images = document.get("images") if isinstance(document, dict) else None
    file_numbers = {
        _number(image, ("id",)): _number(image, ("filename", "id"))
        for image in (images if isinstance(images, list) else ())
        if isinstance(image, dict)
    }
    yield from (Frame(number, math.nan, []) for number in file_numbers.values())
    numbered = None
    for index, (number, entry) in enumerate(_entries(document)):
        time = math.nan
        if isinstance(entry, dict):
            if key := _key(entry, words.FRAME_WORDS):
                number = _number(entry, (key,))
            if key := _key(entry, words.TIME_WORDS):
                time = _float(entry[key]) / (1000 if key in words.MILLISECOND_WORDS else 1)
        people = _people(entry)
        if math.isnan(number) and numbered and not people:
            continue
        if numbered is math.isnan(number) and (people or not math.isnan(number)):
            raise HumorError("numbers only some of its frames. Give each a number, or none.")
        if people:
            numbered = not math.isnan(number)
        yield Frame(index if math.isnan(number) else file_numbers.get(number, number), time, people)


def stated_in(document: Any) -> tuple[Stated, tuple[str, ...]]:
    """With the points' names, if the document lists them."""
    top = document[0] if isinstance(document, list) and document else document
    if not isinstance(top, dict):
        return Stated(), ()
    about = dict(top)
    for key in (*_ABOUT, "images", "categories"):
        value = top.get(key)
        value = value[0] if isinstance(value, list) and value else value
        about = value | about if isinstance(value, dict) else about
    size = (_number(about, keys) for keys in (words.WIDTH_WORDS, words.HEIGHT_WORDS))
    layout = _DATASETS.get(plain(str(about.get("datasetname"))))
    stated = Stated(_number(about, words.RATE_WORDS), words.image_size(*size), layout)
    for key in ("keypointid2name", "keypointnames", "jointnames", "landmarknames", "keypoints"):
        names = about.get(key)
        if isinstance(names, dict):
            names = [names.get(str(index)) for index in range(len(names))]
        if isinstance(names, list) and not layout and all(isinstance(n, str) for n in names):
            return stated, tuple(map(str, names))
    return stated, ()


def as_detections(
    frames: Iterable[Frame], stated: Stated, names: tuple[str, ...] = ()
) -> Detections:
    listed, stamps, numbers, people = [], [], [], []
    for frame in frames:
        listed.append(frame.number)
        stamps.append(frame.time)
        numbers += [frame.number] * len(frame.people)
        people += frame.people
        words.check_count(
            max(len(people), len(listed)), len(people[-1].body.values) if people else 1
        )
    if not people:
        raise HumorError("no person is in these frames. Choose another clip or range.")
    bodies = [person.body for person in people]
    own_names = tuple(dict.fromkeys(name for body in bodies for name in body.names))
    counts = sorted({len(body.values) for body in bodies if not body.names})
    if len(counts) + bool(own_names) > 1:
        raise HumorError(
            f"mixes people of {counts[0]} and {len(own_names) or counts[-1]} points. "
            "Keep the output of one run of one tool only."
        )
    count = len(own_names) or counts[0]
    names = own_names or (names if len(names) == count else ())
    if any(hand for person in people for hand in person.hands):
        names, count = (*names, *HAND_NAMES), count + len(HAND_NAMES)
    words.check_count(len(people), count)
    values = np.full((len(people), count, 4), np.nan)
    hint = np.full((len(people), count, 3), np.nan) if any(p.world for p in people) else None
    column_of = {name: column for column, name in enumerate(own_names)}
    for row, (body, world, hands) in enumerate(people):
        columns = [column_of[name] for name in body.names] or slice(len(body.values))
        values[row, columns] = body.values
        if hint is not None and world and len(world.values) == len(body.values):
            hint[row, columns] = world.values[:, :3]
        for first, hand in zip((count - len(HAND_NAMES), count - HAND_POINTS), hands, strict=True):
            if hand and len(hand.values) == HAND_POINTS:
                values[row, first : first + HAND_POINTS] = hand.values
    times = np.array(stamps) if np.isfinite(stamps).any() else None
    is_bare = all(body.is_bare for body in bodies)
    return Detections(
        np.array(numbers, float),
        values,
        np.array(listed, float),
        times,
        names,
        is_bare,
        hint,
        None,
        stated,
    )


def _compact(pairs: list[tuple[str, Any]]) -> dict[str, Any] | _Point:
    """Each object as soon as it is parsed, since a whole file's lists would fill the memory."""
    table = {_plain_key(key): value for key, value in pairs}
    if isinstance(place := table.get("position"), _Point):
        table |= {"x": place.x, "y": place.y}
    if "x" in table and "y" in table and not _key(table, (*words.FRAME_WORDS, *_NUMERIC)):
        name = table.get("name", table.get("part"))
        confidence = table.get(_key(table, words.CONFIDENCE_WORDS) or "")
        numbers = map(_float, (table["x"], table["y"], table.get("z"), confidence))
        return _Point(*numbers, name if isinstance(name, str) else "")  # pyright: ignore
    for key in table.keys() & _UNUSED:
        del table[key]
    for key in table.keys() & _NUMERIC:
        table[key] = _packed(table[key])
    return table


@lru_cache(4096)
def _plain_key(key: str) -> str:
    """A file's name keeps its punctuation, which parts the numbers in it."""
    return key if re.search(r"\d\W*\.[a-zA-Z]|\d[\W_]+\d", key[-200:]) else plain(key)


def _packed(value: Any) -> Any:
    if isinstance(value, list) and value and isinstance(value[0], _Point):
        if all(isinstance(point, _Point) for point in value):
            names = tuple(point.name for point in value)
            return _Points(np.array([p[:4] for p in value]), names if all(names) else ())
    elif isinstance(value, list) and value:
        if isinstance(value[0], list) and value[0] and isinstance(value[0][0], _Point):
            return [_packed(inner) for inner in value]
        with suppress(ValueError, TypeError, OverflowError):
            return np.array(value, float)
    return value


def _key(table: dict[str, Any], keys: Iterable[str]) -> str | None:
    return next((key for key in keys if key in table), None)


def _float(value: Any) -> float:
    if isinstance(value, str):
        return to_number(value)
    return float(value) if isinstance(value, int | float) else math.nan


def _number(table: dict[str, Any], keys: Iterable[str]) -> float:
    value = table.get(_key(table, keys) or "")
    number = _float(value)
    return words.last_number(value) if isinstance(value, str) and math.isnan(number) else number


def _is_frame(entry: Any) -> bool:
    if isinstance(entry, dict):
        return bool(_key(entry, (*_PEOPLE, *_POINTS, *_WORLD)) or _named_points(entry))
    return isinstance(entry, _Point | list)


def _entries(document: Any) -> Iterable[tuple[float, Any]]:
    """The document's frames, each with the number that its key gives it, or NaN."""
    if isinstance(document, dict):
        keys = (*_FRAMES, *_POINTS, *_WORLD, *_PEOPLE)
        key = next((k for k in keys if isinstance(document.get(k), list | dict | np.ndarray)), None)
        if key:
            return _entries(document[key])
        numbered = [(words.last_number(key), entry) for key, entry in document.items()]
        document = [pair for pair in numbered if not math.isnan(pair[0]) and _is_frame(pair[1])]
        if document:
            return document
    elif isinstance(document, list | np.ndarray) and any(
        _is_frame(entry) or isinstance(entry, _Points | np.ndarray) for entry in document
    ):
        return ((math.nan, entry) for entry in document)
    raise HumorError(
        "is JSON, but holds no keypoints. "
        "Choose the output of OpenPose, AlphaPose, MMPose or MediaPipe, or COCO results."
    )


def _people(entry: Any) -> list[Person]:
    if isinstance(entry, list) and entry and isinstance(entry[0], dict):
        return [person for inner in entry for person in _people(inner)]
    if not isinstance(entry, dict):
        return [Person(body, None, (None, None)) for body in _point_sets(entry)]
    if key := _key(entry, _PEOPLE):
        return _people(entry[key])
    key, world_key = _key(entry, _POINTS), _key(entry, _WORLD)
    worlds = _point_sets(entry[world_key], flat=4) if world_key else []
    if key:
        bodies = _point_sets(entry[key])
    else:
        bodies, worlds = (
            [body._replace(is_bare=False) for body in worlds] or _named_points(entry),
            [],
        )
    if len(bodies) == 1 and (key := _key(entry, _SCORES)):
        bodies = [_scored(bodies[0], entry[key])]
    hands = tuple(
        next(iter(_point_sets(entry.get(_key(entry, keys) or ""))), None)
        if len(bodies) == 1
        else None
        for keys in _HANDS
    )
    paired = worlds if len(worlds) == len(bodies) else [None] * len(bodies)
    return [Person(body, world, hands) for body, world in zip(bodies, paired, strict=True)]


def _scored(body: _Points, scores: Any) -> _Points:
    if not isinstance(scores, np.ndarray) or scores.size != len(body.values):
        raise HumorError("has not one score for each keypoint. Save it again.")
    body.values[:, CONFIDENCE] = scores.ravel()
    return body._replace(is_bare=False)


def _point_sets(value: Any, flat: int | None = None) -> list[_Points]:
    """One for each person. `flat` is how many numbers a point is likely to have in a flat list."""
    value = _packed(value)
    if isinstance(value, _Points):
        return [value]
    if isinstance(value, dict):
        key = _key(value, _POINTS)
        return _point_sets(value[key]) if key else _named_points(value)
    if value is None or (isinstance(value, np.ndarray) and not value.size):
        return []
    if isinstance(value, list):
        if not any(isinstance(inner, list) and 2 <= len(inner) <= 5 for inner in value):
            return [points for inner in value for points in _point_sets(inner)]
        # Some write null for a point that is missing.
        width = max(len(inner) for inner in value if isinstance(inner, list))
        value = _packed([inner or [None] * width for inner in value])
    if isinstance(value, np.ndarray):
        if value.ndim > 2 or (value.ndim == 2 and value.shape[1] > 5):
            return [points for inner in value for points in _point_sets(inner)]
        if value.ndim == 2 and value.shape[1] >= 2:
            return [_Points(four_channels(value), (), value.shape[1] == 3)]
        fits = flat and len(value) % flat == 0 and len(value) // flat in POINT_COUNTS
        channels = flat if flat and fits else channels_in(len(value)) or 3
        if value.ndim == 1 and len(value) % channels == 0:
            values = four_channels(value.reshape(-1, channels))
            if channels == 3 and not flat:
                values[:, [Z, CONFIDENCE]] = values[:, [CONFIDENCE, Z]]
            return [_Points(values)]
    raise HumorError("holds keypoints that are cut off or are not numbers. Save it again.")


def _named_points(table: dict[str, Any]) -> list[_Points]:
    """From an object such as {"nose": {"x": 1, "y": 2}, ...} or {"nose": [1, 2], ...}."""
    points = {k: v for k, v in table.items() if isinstance(v, _Point | list) and 2 <= len(v) <= 5}
    if len(points) < 3:
        return []
    values = np.full((len(points), 4), np.nan)
    for row, point in zip(values, points.values(), strict=True):
        row[: len(point)] = [_float(number) for number in point[:4]]
    is_bare = all(len(point) == 3 for point in points.values())
    if list(points) == [str(index) for index in range(len(points))]:
        return [_Points(values, (), is_bare)]
    known = any(column is not None for column in Names(points).keypoints())
    return [_Points(values, tuple(points), is_bare)] if known else []
