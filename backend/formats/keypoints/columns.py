"""What the columns of a table hold, by its header."""

import re
from collections import defaultdict
from dataclasses import dataclass

from . import detections as words
from .layouts import POINT_COUNTS
from .names import HAND_NAMES, NameIndex, plain

FRAMING_ROLES = ("videorotation", "barleft", "bartop", "barright", "barbottom")
# For each role, the names of its column, in lower case and without punctuation, the best first.
_ROLES = {
    "frame": words.FRAME_WORDS,
    "time": words.TIME_WORDS,
    "rate": words.RATE_WORDS,
    "width": words.WIDTH_WORDS,
    "height": words.HEIGHT_WORDS,
    "camera": ("port", "camid", "camera", "cameraid"),
    "person": ("person", "personid", "trackid", "track", "individual", "subject", "poseid"),
    "focal": ("focalpx",),
    "video": ("video",),
    "cut": ("cut",),
    **{role: (role,) for role in FRAMING_ROLES},
}
_NOUNS = ("landmark", "keypoint", "joint", "point", "bodypart", "marker", "part", "lm", "kp")
_LONG_ROLES = {
    "point": (
        *(noun + end for end in ("name", "", "id", "index", "idx") for noun in _NOUNS),
        *("name", "label", "id", "index", "idx"),
    ),
    "group": ("type",),
}
_UNIT = re.compile(r"\[.*\]|\(.*\)|[\W_](px|pixels?|norm\w*|coord|[mc]?m)\s*$", re.IGNORECASE)
_ESTIMATE_3D_WORDS = ("hint", "world", "w")

Point = tuple[int | None, ...]  # the columns of x, y, z, confidence, and the 3D estimate's x, y, z


@dataclass(frozen=True)
class Columns:
    """A wide table has columns for each point; a long one has one point, named in each row."""

    points: dict[str, Point]
    roles: dict[str, int]
    header: tuple[str, ...]  # plain
    is_bare: bool = False

    @property
    def is_long(self) -> bool:
        return "point" in self.roles

    @property
    def is_caliscope(self) -> bool:
        return "syncindex" in self.header


def parse_header(header: list[str]) -> Columns | None:
    """None if these are not the names of a table of points. "ann:nose_x" is a point of "ann"."""
    keys = [":".join(map(plain, _UNIT.sub("", cell[:200]).rsplit(":", 1))) for cell in header]
    at: dict[str, int] = {}
    for column, (cell, key) in enumerate(zip(header, keys, strict=True)):
        at.setdefault(key, column)
        at.setdefault(plain(cell[:200]), column)
    points = {}
    for key in keys:
        for stem, pattern in ((key[:-1], key[:-1] + "{}"), (key[1:], "{}" + key[1:])):
            if key == pattern.format("x") and pattern.format("y") in at:
                points[stem.removesuffix(":")] = _point(at, stem, pattern)
    estimate_columns = {point[4] for point in points.values()}
    points = {name: point for name, point in points.items() if point[0] not in estimate_columns}
    lone = next((points[name] for name in ("", "imgloc", "world", "pos") if name in points), None)
    long_roles = _roles(at, _LONG_ROLES)
    if lone and "point" in long_roles:
        return Columns({"": lone}, _roles(at, _ROLES) | long_roles, tuple(map(plain, header)))
    if len(points) < 3:
        return None
    return Columns(points, _roles(at, _ROLES), tuple(map(plain, header)))


def headerless_columns(first_row: list[float], second_row: list[float]) -> Columns | None:
    """For a table without a header: each point's numbers in order, perhaps after the frame's."""
    counts = bool(second_row) and first_row[0] % 1 == 0 and second_row[0] - first_row[0] == 1
    for skipped in (1, 0) if counts else (0,):
        if channels := words.channels_in(len(first_row) - skipped):
            starts = range(skipped, len(first_row), channels)
            points = {
                str(n): (*range(start, start + channels), *[None] * (7 - channels))
                for n, start in enumerate(starts)
            }
            roles = {"frame": 0} if skipped else {}
            return Columns(points, roles, ("",) * len(first_row), is_bare=channels == 3)
    return None


def label_columns(labels: list[str], is_caliscope: bool) -> tuple[list[int], int, tuple[str, ...]]:
    """Each label's column or -1, the number of columns, and the names of the last ones.

    Labels that only number the points leave their naming to a layout.
    """
    labels = [label.removesuffix(".0") for label in labels]
    if is_caliscope:
        labels = [_caliscope_label(label) for label in labels]
    names = NameIndex(labels)
    groups: dict[str, dict[int, int]] = defaultdict(dict)
    for index, label in enumerate(labels):
        match = re.fullmatch(r"(\D*)([0-9]{1,4})", plain(label))
        if match and not re.search("hand|face", match[1]):
            groups[match[1]][index] = int(match[2])
    numbers = max(groups.values(), key=len, default={})
    if sum(column is not None for column in names.keypoints()) >= 3 or len(numbers) < 3:
        return list(range(len(labels))), len(labels), tuple(labels)
    last = max(numbers.values())
    first = int(min(numbers.values()) == 1 and last in POINT_COUNTS and not is_caliscope)
    count = next((n for n in POINT_COUNTS if n > last - first), last - first + 1)
    count = max(count, 33) if is_caliscope else count
    columns = [numbers[index] - first if index in numbers else -1 for index in range(len(labels))]
    hands = [(n, index) for n, index in enumerate(names.hands()) if index is not None]
    for n, index in hands:
        columns[index] = count + n
    return (columns, count + len(HAND_NAMES), HAND_NAMES) if hands else (columns, count, ())


def _caliscope_label(label: str) -> str:
    """Its trackers number MediaPipe's pose from 0, the right hand from 100, the left from 200."""
    if not re.fullmatch("[0-9]{3,4}", label):
        return label
    part, number = divmod(int(label), 100)
    return {1: f"right_hand_{number}", 2: f"left_hand_{number}"}.get(part, "face")


def _point(at: dict[str, int], stem: str, pattern: str) -> Point:
    confidence = next(
        (at[k] for w in words.CONFIDENCE_WORDS if (k := pattern.format(w)) in at), None
    )
    patterns = [
        p for word in _ESTIMATE_3D_WORDS for p in (pattern.format(word + "{}"), word + pattern)
    ]
    patterns += [f"{{}}{word}{stem}" for word in _ESTIMATE_3D_WORDS]
    estimate = next((p for p in patterns if all(p.format(axis) in at for axis in "xyz")), None)
    axes = [at.get(pattern.format(axis)) for axis in "xyz"]
    return (*axes, confidence, *(at[estimate.format(axis)] if estimate else None for axis in "xyz"))


def _roles(at: dict[str, int], roles: dict[str, tuple[str, ...]]) -> dict[str, int]:
    found = {role: [at[name] for name in names if name in at] for role, names in roles.items()}
    return {role: columns[0] for role, columns in found.items() if columns}
