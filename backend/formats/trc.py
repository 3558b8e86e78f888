"""Reading TRC files of 3D markers. docs/inputs.md says what is accepted."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import HumorError
from ..observations import Observations
from ..progress import Progress, silent
from ..reconstruct.options import FPS_RANGE, Options
from .marker_sets import body_scale, to_markers
from .span import frames_in_range
from .text import read_text

if TYPE_CHECKING:
    from jaxtyping import Float

MAX_MARKERS = 1000
MAX_MARKER_FRAMES = 10_000_000  # half an hour of 55 markers at 100 frames a second
_MAX_HEADER_CHARACTERS = 2**18
_MAX_METRES = 1e5
_BODY_SCALES = (0.33, 1.7)  # of an adult; a slip between units is a factor of 2.5 or more
_ROUNDED_TIME = 0.0051  # times are often written with two or three decimals
_METRES = {"mm": 0.001, "cm": 0.01, "dm": 0.1, "m": 1.0, "in": 0.0254, "ft": 0.3048}
_METRES |= {"inch": 0.0254, "inches": 0.0254, "feet": 0.3048}
_METRES |= {
    f"{prefix}{word}": metres
    for prefix, metres in (("milli", 0.001), ("centi", 0.01), ("", 1.0))
    for word in ("meter", "metre", "meters", "metres")
}
_GAPS = {"", "nan", "na", "n/a", "#n/a", "null", "none", "nan(ind)", "1.#qnan", "1.#ind"}
_NAMES_LINE = re.compile(r"^[^\w\n]*Frame ?#?([^\w\n]+)Time\b.*", re.IGNORECASE | re.MULTILINE)
_AXIS = re.compile(r"[xyz]\d*", re.IGNORECASE)

Split = Callable[[str], list[str]]


def is_trc(start: str) -> bool:
    return bool(re.search(r"^[^\w\n]*(PathFileType|DataRate)\b", start, re.I | re.MULTILINE))


def read_trc(path: Path, options: Options, progress: Progress = silent) -> Observations:
    """Positions are in metres, along the file's own axes."""
    text = read_text(path)
    try:
        header, names, table, notes = _parse(text, progress)
        times = _times(table[:, 0], table[:, 1], header, options.fps)
        points = table[:, 2:].reshape(len(table), -1, 3)
        unit = header.get("units", "")
        if unit.lower() not in _METRES:
            raise HumorError(f"its Units are {unit!r}. Put mm, cm or m in the header.")
        points *= _METRES[unit.lower()]
        # Some systems write a lost marker at the origin.
        points[~((np.abs(points) < _MAX_METRES).all(-1) & points.any(-1))] = np.nan
    except HumorError as error:
        raise HumorError(f"{path}: {error}") from error
    wanted = frames_in_range(path, times, options)
    markers, assumed = to_markers(path, names, points[wanted])
    scale = body_scale(markers)
    if scale and not _BODY_SCALES[0] < scale < _BODY_SCALES[1]:
        raise HumorError(
            f"{path}: in its Units, {unit}, the person is about {1.72 * scale:.3g} m tall. "
            "Correct the Units in the header."
        )
    source = str(path.absolute())
    return Observations(times[wanted], None, source, (*notes, *assumed), markers)


def _parse(
    text: str, progress: Progress
) -> tuple[dict[str, str], list[str], Float[np.ndarray, "T columns"], list[str]]:
    """The header's fields, the markers' names, the rows of numbers, and notes."""
    names_line = _NAMES_LINE.search(text, 0, _MAX_HEADER_CHARACTERS)
    if not names_line:
        raise HumorError("has no line of 'Frame#', 'Time' and markers' names. Export it again.")
    separator = next((mark for mark in "\t;,|" if mark in names_line[1]), None)
    split = _splitter(separator)
    header = _header(text[: names_line.start()], split)
    names = _names(split(names_line[0].lstrip())[2:])
    first_line = text.count("\n", 0, names_line.end()) + 1
    lines = text[names_line.end() :].split("\n")
    if len(names) > MAX_MARKERS or len(names) * len(lines) > MAX_MARKER_FRAMES:
        raise HumorError(
            f"is over the limit of {MAX_MARKERS:,} markers, or of {MAX_MARKER_FRAMES:,} markers "
            "times frames. Export fewer markers or a shorter range."
        )
    table, count, short = np.full((len(lines), 2 + 3 * len(names)), np.nan), 0, False
    width = table.shape[1]
    for index, line in enumerate(lines):
        progress("Reading the markers", index / len(lines))
        cells = split(line)
        label = next((cell for cell in cells if cell), "#")
        if label.startswith("#") or (not count and _AXIS.fullmatch(label)):
            continue
        short = len(cells) < width
        # Without separators, nothing shows which marker a short row lacks.
        if any(cells[width:]) or (short and not separator):
            raise HumorError(
                f"line {first_line + index} has {len(cells)} values, but its {len(names)} markers "
                f"need {width}. Export it again, with tabs between the values."
            )
        table[count, : len(cells)] = _numbers(cells[:width], first_line + index)
        count += 1
    stated = _number(header.get("numframes", ""))
    if not count or (count < stated and (short or lines[-1].strip())):
        raise HumorError(f"is cut off after {count} frames. Copy or export it again.")
    _check_columns(table[:count])
    notes = [f"The header states {stated:.0f} frames, but the file holds {count}."]
    return header, names, table[:count], notes if count < stated else []


def _check_columns(table: Float[np.ndarray, "T columns"]) -> None:
    """A column that was added, removed or moved would silently mix up the axes."""
    axes = np.reshape(np.isfinite(table[:, 2:]).any(0), (-1, 3))
    if (axes.any(1) != axes.all(1)).any() or (table[np.isfinite(table[:, 0]), 0] % 1).any():
        raise HumorError(
            "its columns are not Frame#, Time, then X, Y and Z of each marker. Export it again."
        )


def _splitter(separator: str | None) -> Split:
    def split(line: str) -> list[str]:
        if separator and '"' in line:
            try:
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            except csv.Error:
                cells = [line]
        else:
            cells = line.split(separator)
        return [cell.strip() for cell in cells]

    return split


def _header(text: str, split: Split) -> dict[str, str]:
    """The line of names that holds DataRate or Units, over the next line's values."""
    rows = [" ".join(split(line)).split() for line in text.split("\n")]
    cells = [split(line) for line, row in zip(text.split("\n"), rows, strict=True) if row]
    rows = [row for row in rows if row]
    for index, row in enumerate(rows[:-1]):
        if {"datarate", "units"} & {word.lower() for word in row}:
            keys, values = row, rows[index + 1]
            if len(keys) != len(values) and len(cells[index]) > 1:  # some fields are empty
                keys, values = cells[index : index + 2]
            return {key.lower(): value for key, value in zip(keys, values, strict=False)}
    return {}


def _names(cells: list[str]) -> list[str]:
    """A name heads three columns. The other two are empty, or else left out."""
    while cells and not cells[-1]:
        cells = cells[:-1]
    spread = not any(cells[1::3]) and not any(cells[2::3])
    names = cells[::3] if spread else [cell for cell in cells if cell]
    if not names:
        raise HumorError("names no markers. Export it again with labelled markers.")
    return names


def _numbers(cells: list[str], line: int) -> list[float]:
    try:
        return [float(cell or "nan") for cell in cells]
    except ValueError:
        numbers = [_number(cell) for cell in cells]
    for cell, number in zip(cells, numbers, strict=True):
        if math.isnan(number) and cell.lower().lstrip("-") not in _GAPS:
            raise HumorError(f"line {line} holds {cell[:30]!r}, not a number. Correct it.")
    return numbers


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return math.nan


def _times(
    frames: Float[np.ndarray, " T"],
    stamps: Float[np.ndarray, " T"],
    header: dict[str, str],
    fps: float | None,
) -> Float[np.ndarray, " T"]:
    """The Time column, unless it only rounds what the rate gives, or does not run forwards."""
    rate = _number(header.get("datarate", ""))
    rate = rate if FPS_RANGE[0] <= rate <= FPS_RANGE[1] else fps
    counted = (frames - frames[0]) / rate if rate and _rises(frames) else None
    if _rises(stamps):
        stamps = stamps - stamps[0]
        if counted is None or np.abs(stamps - counted).max() > _ROUNDED_TIME:
            return stamps
    if counted is not None:
        return counted
    if _rises(frames):
        raise HumorError("has neither usable times nor a DataRate. Give the frame rate.")
    raise HumorError("its frames are repeated or out of order. Sort the rows by time.")


def _rises(values: Float[np.ndarray, " T"]) -> bool:
    return bool(np.isfinite(values).all() and (np.diff(values) > 0).all())
