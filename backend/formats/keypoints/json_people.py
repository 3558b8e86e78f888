"""The people in one entry of a JSON file, however their points are nested and named."""

import math
import re
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ...body.skeleton import SIDES
from ...core.errors import HumorError
from ..cells import to_number
from ..json_text import parse_json
from . import detections as words
from .detections import CONFIDENCE, Z, channels_in, four_channels
from .layouts import POINT_COUNTS
from .names import NameIndex, first_key, plain

# Keys in lower case and without punctuation, the best first.
PEOPLE_KEYS = ("people", "bodies", "instances", "persons", "poses", "detections", "predictions")
POINT_KEYS = ("posekeypoints2d", "posekeypoints", "bodykeypoints2d", "keypoints", "keypoints2d")
POINT_KEYS += ("joints", "poselandmarks", "landmarks", "landmark", "pose", "points")
WORLD_KEYS = ("poseworldlandmarks", "worldlandmarks", "keypoints3d", "posekeypoints3d", "joints3d")
FRAME_KEYS = (*POINT_KEYS, *WORLD_KEYS, *PEOPLE_KEYS)
_SCORES = ("keypointscores", "scores", "confidences")
_HANDS = [
    (f"hand{side}keypoints2d", f"hand{side}keypoints", f"{side}handlandmarks", f"{side}hand")
    for side in SIDES
]
_NUMERIC = {*POINT_KEYS, *WORLD_KEYS, *_SCORES, *_HANDS[0], *_HANDS[1]}
_UNUSED = {"facekeypoints2d", "facekeypoints", "facelandmarks", "segmentation", "partcandidates"}


class _Point(NamedTuple):
    x: float
    y: float
    z: float
    confidence: float
    name: str


class PointSet(NamedTuple):
    values: Float[np.ndarray, "K 4"]
    names: tuple[str, ...] = ()
    is_bare: bool = False


class JsonPerson(NamedTuple):
    body: PointSet
    world: PointSet | None
    hands: tuple[PointSet | None, ...]


def parse_document(text: str) -> Any:
    return parse_json(text, compact)


def is_openpose_frame(document: Any) -> bool:
    return isinstance(document, dict) and first_key(document, PEOPLE_KEYS[:2]) is not None


def compact(pairs: list[tuple[str, Any]]) -> dict[str, Any] | _Point | PointSet | None:
    """Each object as soon as it is parsed, since a whole file's lists would fill the memory."""
    table = {_plain_key(key): value for key, value in pairs}
    if isinstance(position := table.get("position"), _Point):
        table |= {"x": position.x, "y": position.y}
    if "x" in table and "y" in table and not first_key(table, (*words.FRAME_WORDS, *_NUMERIC)):
        if isinstance(table["x"], list):
            return _from_columns(table)
        name = table.get("name", table.get("part"))
        confidence = table.get(first_key(table, words.CONFIDENCE_WORDS) or "")
        numbers = map(as_float, (table["x"], table["y"], table.get("z"), confidence))
        return _Point(*numbers, name if isinstance(name, str) else "")  # pyright: ignore
    for key in table.keys() & _UNUSED:
        del table[key]
    for key in table.keys() & _NUMERIC:
        table[key] = _packed(table[key])
    return table


def _from_columns(table: dict[str, Any]) -> PointSet | None:
    """YOLO lists all the x, then all the y, then how visible each point is."""
    scores = table.get(first_key(table, ("visible", *words.CONFIDENCE_WORDS, *_SCORES)) or "")
    values = np.full((len(table["x"]), 4), np.nan)
    for channel, column in enumerate((table["x"], table["y"], table.get("z"), scores)):
        if isinstance(column, list):
            if len(column) != len(values):
                raise HumorError("holds keypoints that are cut off. Save it again.")
            values[:, channel] = [as_float(number) for number in column]
    return PointSet(values) if len(values) else None


@lru_cache(4096)
def _plain_key(key: str) -> str:
    """A file's name keeps its punctuation, which parts the numbers in it."""
    return key if re.search(r"\d\W*\.[a-zA-Z]|\d[\W_]+\d", key[-200:]) else plain(key)


def _packed(value: Any) -> Any:
    if isinstance(value, list) and value and isinstance(value[0], _Point):
        if all(isinstance(point, _Point) for point in value):
            names = tuple(point.name for point in value)
            return PointSet(np.array([p[:4] for p in value]), names if all(names) else ())
    elif isinstance(value, list) and value:
        if isinstance(value[0], list) and value[0] and isinstance(value[0][0], _Point):
            return [_packed(inner) for inner in value]
        with suppress(ValueError, TypeError, OverflowError):
            return np.array(value, float)
    return value


def as_float(value: Any) -> float:
    if isinstance(value, str):
        return to_number(value)
    return float(value) if isinstance(value, int | float) else math.nan


def is_frame(entry: Any) -> bool:
    if isinstance(entry, dict):
        return bool(first_key(entry, FRAME_KEYS) or _named_points(entry))
    return isinstance(entry, _Point | list)


def people_in(entry: Any) -> list[JsonPerson]:
    if isinstance(entry, list) and entry and isinstance(entry[0], dict):
        return [person for inner in entry for person in people_in(inner)]
    if not isinstance(entry, dict):
        return [JsonPerson(body, None, (None, None)) for body in _point_sets(entry)]
    if key := first_key(entry, PEOPLE_KEYS):
        return people_in(entry[key])
    key, world_key = first_key(entry, POINT_KEYS), first_key(entry, WORLD_KEYS)
    worlds = _point_sets(entry[world_key], flat=4) if world_key else []
    if key:
        bodies = _point_sets(entry[key])
    else:
        bodies = [body._replace(is_bare=False) for body in worlds] or _named_points(entry)
        worlds = []
    if len(bodies) == 1 and (key := first_key(entry, _SCORES)):
        bodies = [_scored(bodies[0], entry[key])]
    hands = tuple(
        next(iter(_point_sets(entry.get(first_key(entry, keys) or ""))), None)
        if len(bodies) == 1
        else None
        for keys in _HANDS
    )
    paired = worlds if len(worlds) == len(bodies) else [None] * len(bodies)
    return [JsonPerson(body, world, hands) for body, world in zip(bodies, paired, strict=True)]


def _scored(body: PointSet, scores: Any) -> PointSet:
    if not isinstance(scores, np.ndarray) or scores.size != len(body.values):
        raise HumorError("has not one score for each keypoint. Save it again.")
    body.values[:, CONFIDENCE] = scores.ravel()
    return body._replace(is_bare=False)


def _point_sets(value: Any, flat: int | None = None) -> list[PointSet]:
    """One for each person. `flat` is how many numbers a point is likely to have in a flat list."""
    value = _packed(value)
    if isinstance(value, PointSet):
        return [value]
    if isinstance(value, dict):
        key = first_key(value, POINT_KEYS)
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
            return [PointSet(four_channels(value), (), value.shape[1] == 3)]
        fits = flat and len(value) % flat == 0 and len(value) // flat in POINT_COUNTS
        channels = flat if flat and fits else channels_in(len(value)) or 3
        if value.ndim == 1 and len(value) % channels == 0:
            values = four_channels(value.reshape(-1, channels))
            if channels == 3 and not flat:
                values[:, [Z, CONFIDENCE]] = values[:, [CONFIDENCE, Z]]
            return [PointSet(values)]
    raise HumorError("holds keypoints that are cut off or are not numbers. Save it again.")


def _named_points(table: dict[str, Any]) -> list[PointSet]:
    """From an object such as {"nose": {"x": 1, "y": 2}, ...} or {"nose": [1, 2], ...}."""
    points = {k: v for k, v in table.items() if isinstance(v, _Point | list) and 2 <= len(v) <= 5}
    if len(points) < 3:
        return []
    values = np.full((len(points), 4), np.nan)
    for row, point in zip(values, points.values(), strict=True):
        row[: len(point)] = [as_float(number) for number in point[:4]]
    is_bare = all(len(point) == 3 for point in points.values())
    if list(points) == [str(index) for index in range(len(points))]:
        return [PointSet(values, (), is_bare)]
    known = any(column is not None for column in NameIndex(points).keypoints())
    return [PointSet(values, tuple(points), is_bare)] if known else []
