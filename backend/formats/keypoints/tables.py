"""Tables of points: DeepLabCut's, Caliscope's, MediaPipe's users' and our own CSV."""

import math
import re
from array import array
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np
from jaxtyping import Float

from ...core.errors import HumorError
from ...core.progress import Progress
from ..cells import PLAIN, SEPARATORS, NumberStyle, number_style, splitter, to_number, to_numbers
from .columns import Columns, headerless_columns, parse_header
from .detections import CONFIDENCE_WORDS, last_number
from .names import plain

MAX_LINES = 15_000_000
MAX_CELLS = 100_000_000
_MAX_LINE_CHARACTERS = 2**18
_HEADER_LINES = 40
_AXES = {"x", "y", "z", *CONFIDENCE_WORDS}
_TEXT_ROLES = ("point", "group", "person", "camera", "video", "cut")

Row = tuple[int, list[str]]  # a line's number and its cells


class Table:
    """The columns that have a role, and the points' numbers."""

    def __init__(self, columns: Columns, rows: Iterator[Row], style: NumberStyle = PLAIN) -> None:
        self.columns, self._style = columns, style
        used = sorted({at for point in columns.points.values() for at in point if at is not None})
        self._index = {column: index for index, column in enumerate(used)}
        self.texts: dict[str, dict[str, int]] = {r: {} for r in _TEXT_ROLES if r in columns.roles}
        numbers, roles = array("d"), {role: array("d") for role in columns.roles}
        for line, cells in rows:
            numbers.extend(to_numbers([cells[column] for column in used], line, style))
            for role, column in columns.roles.items():
                roles[role].append(self._value(role, cells[column], line))
        self._numbers = np.frombuffer(numbers).reshape(-1, len(used))
        # Text is stored as its number in `texts`.
        self.roles = {role: np.frombuffer(values) for role, values in roles.items()}

    def __len__(self) -> int:
        return len(self._numbers)

    def point(self, name: str) -> Float[np.ndarray, "rows 7"]:
        values = np.full((len(self), 7), np.nan)
        for channel, column in enumerate(self.columns.points[name]):
            if column is not None:
                values[:, channel] = self._numbers[:, self._index[column]]
        return values

    def keep(self, rows: np.ndarray) -> None:
        self._numbers = self._numbers[rows]
        self.roles = {role: values[rows] for role, values in self.roles.items()}

    def _value(self, role: str, cell: str, line: int) -> float:
        if role in self.texts:
            return self.texts[role].setdefault(cell, len(self.texts[role]))
        number = to_number(cell, self._style)
        if math.isnan(number) and not math.isnan(to_number(cell)):
            to_numbers([cell], line, self._style)  # which says what is unclear
        if role == "frame" and math.isnan(number):
            number = last_number(cell)
            if math.isnan(number):
                raise HumorError(f"line {line} has {cell[:30]!r} for its frame. Give a number.")
        if role == "time" and math.isnan(number) and ":" in cell:
            parts = re.split(r"[ T]", cell)[-1].split(":")[::-1][:3]
            return sum(to_number(part) * 60**index for index, part in enumerate(parts))
        return number


def is_table(start: str) -> bool:
    try:
        return _find_header(start) is not None
    except HumorError:
        return True  # and reading it says what is wrong


def read_table(text: str, progress: Progress) -> Table:
    found = _find_header(text)
    if not found:
        raise HumorError("has no header that names points. Name columns like left_knee_x.")
    columns, separator, skipped = found
    if text.count("\n") > MAX_LINES or text.count(separator or " ") > MAX_CELLS:
        raise HumorError(
            f"is over the limit of {MAX_LINES:,} lines or {MAX_CELLS:,} cells. Split the clip."
        )
    style = number_style(text, 0, separator)
    return Table(columns, _rows(text, columns, separator, skipped, progress), style)


def _lines(text: str) -> Iterator[tuple[int, str, int]]:
    """Those that are not empty, each with its number and the offset at which it ends."""
    number, end = 1, 0
    for match in re.finditer(r"[^\n]+", text):
        number, end = number + match.start() - end, match.end()
        if end - match.start() > _MAX_LINE_CHARACTERS:
            raise HumorError(f"line {number} is too long for a table's row. Save it again.")
        yield number, match[0], end


def _find_header(text: str) -> tuple[Columns, str | None, int] | None:
    """The columns, the separator, and the number of the header's last line."""
    lines = list(islice(_lines(text[:_MAX_LINE_CHARACTERS]), _HEADER_LINES))
    for separator in (*(mark for mark in SEPARATORS if any(mark in n[1] for n in lines)), None):
        split = splitter(separator)
        rows = [(number, cells) for number, line, _ in lines if any(cells := split(line))]
        for index, (number, cells) in enumerate(rows):
            above = [row for _, row in rows[max(index - 2, 0) : index]]
            if columns := parse_header(_joined(cells, above) or cells):
                return columns, separator, number
        # numpy writes no header, and pandas may write one of the columns' numbers.
        counts = bool(rows) and [c for c in rows[0][1] if c][:3] == ["0", "1", "2"]
        first = [[to_number(cell) for cell in cells] for _, cells in rows[counts : counts + 2]]
        if (
            len(first) == 2
            and np.isfinite(first[0]).mean() > 0.5
            and (columns := headerless_columns(*first))
        ):
            return columns, separator, rows[0][0] if counts else 0
    return None


def _joined(axes: list[str], above: list[list[str]]) -> list[str] | None:
    """One header from DeepLabCut's several: x, y and likelihood under each point's name."""
    if not above or sum(plain(cell) == "x" for cell in axes) < 3:
        return None
    has_people = len(above) == 2 and plain(above[0][0]) == "individuals"
    header, person, name = [], "", ""
    for column, axis in enumerate(axes):
        if plain(axis) in _AXES:
            name = "".join(above[-1][column : column + 1]) or name
            person = "".join(above[0][column : column + 1]) or person
            header.append(f"{person}:" * has_people + f"{name} {axis}")
        else:
            header.append(axis)
    named = [cell for cell, axis in zip(header, axes, strict=True) if plain(axis) in _AXES]
    if len(set(Counter(cell.rpartition(" ")[0] for cell in named).values())) > 1:
        raise HumorError("has names that do not line up with the x and y under them. Correct them.")
    if plain(axes[0]) == "coords":  # the frame, or a labelled picture's path in several cells
        first = next(column for column, axis in enumerate(axes) if plain(axis) in _AXES)
        header[first - 1] = "frame"
    return header


def _rows(
    text: str, columns: Columns, separator: str | None, skipped: int, progress: Progress
) -> Iterator[Row]:
    split, width, begun, header = splitter(separator), len(columns.header), False, []
    spans = [[at for at in point if at is not None] for point in columns.points.values()]
    needed = 1 + max(chain(*spans, columns.roles.values()))
    # A row may end between two points, as those of frames with nobody in them do.
    cuts_a_point = {end for span in spans for end in range(min(span) + 1, max(span) + 1)}
    for number, line, end in _lines(text):
        if number % 256 == 0:
            progress("Reading the keypoints", end / len(text))
        if number == skipped:
            header = split(line)
        if number <= skipped or line.lstrip('" ').startswith("#") or not any(cells := split(line)):
            continue
        # Units under the header, or the header again as on each page of a report.
        if not (begun or any(map(str.isdigit, line))) or cells == header:
            continue
        begun, short = True, len(cells) < needed
        if short and end == len(text):
            raise HumorError(f"is cut off in line {number}. Copy or save it again.")
        shifted = len(cells) in cuts_a_point or (len(cells) > 2 and not separator)
        if any(cells[width:]) or (short and shifted):
            raise HumorError(
                f"line {number} has {len(cells)} values, but its header has {width}. Correct it."
            )
        yield number, cells + [""] * (needed - len(cells))
