"""YOLO-pose's labels: a text file a frame, with a line for each person."""

import numpy as np

from ...core.errors import HumorError
from ..cells import to_number, to_numbers
from .detections import CONFIDENCE, four_channels
from .json_people import JsonPerson, PointSet
from .layouts import POINT_COUNTS

_HEAD = 5  # the class, then the box's centre and size; all but the class are normalised
_MAX_TAIL = 2  # the box's confidence and the track's number, if they were saved
_COCO_POINTS = 17
_MAX_CLASSES, _LINES_CHECKED = 3, 20


def is_labels(text: str) -> bool:
    rows = [row for line in text.split("\n")[:_LINES_CHECKED] if (row := line.split())]
    heads = np.array([[to_number(c) for c in row[:_HEAD]] for row in rows if len(row) >= _HEAD])
    if not len(heads) or not rows[0][0].isdigit() or len(set(heads[:, 0])) > _MAX_CLASSES:
        return False
    return bool((np.abs(heads[:, 1:] - 0.5) < 1).all() and (heads[:, 3:] > 0).all())


def people_in_labels(text: str) -> list[JsonPerson]:
    """Errors do not name the file."""
    # A second run into the same folder appends every line again.
    lines = {line.strip(): number for number, line in enumerate(text.split("\n"), 1)}
    rows = [to_numbers(line.split(), number) for line, number in lines.items() if line]
    return [JsonPerson(PointSet(_points(row[_HEAD:])), None, (None, None)) for row in rows]


def _points(numbers: list[float]) -> np.ndarray:
    if len(numbers) <= _MAX_TAIL:
        raise HumorError("holds YOLO's boxes without keypoints. Run a pose model.")
    shapes = [(n, c) for counts in ([_COCO_POINTS], POINT_COUNTS) for c in (3, 2) for n in counts]
    for count, channels in shapes:
        if 0 <= len(numbers) - count * channels <= _MAX_TAIL:
            points = np.reshape(numbers[: count * channels], (count, channels))
            values = four_channels(points[:, :2])
            values[:, CONFIDENCE] = points[:, 2] if channels == 3 else np.nan
            return values
    raise HumorError(
        f"has {len(numbers)} numbers after a box, which are the keypoints of no known layout. "
        "Run a pose model for people."
    )
