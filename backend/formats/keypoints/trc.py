"""Reading TRC files of markers."""

import re
from pathlib import Path

import numpy as np
from jaxtyping import Float

from ...core.errors import HumorError
from ...core.options import FPS_RANGE, Options
from ...core.progress import Progress
from ...core.resampling import RATE
from ...observations import Observations
from ..cells import SEPARATORS, Split, number_style, splitter, to_number, to_numbers
from ..text import read_text
from .detections import MAX_FILE_BYTES, check_count
from .marker_files import people_with_markers
from .points_3d import NamedPoints
from .timestamps import ASSUMED_RATE

_Rows = Float[np.ndarray, "T columns"]  # Frame#, Time, then X, Y and Z of each marker

_MAX_HEADER_CHARACTERS = 2**18
_ROUNDED_TIME = 0.0051  # times are often written with two or three decimals
_NAMES_LINE = re.compile(r"^[^\w\n]*Frame ?#?([^\w\n]+)Time\b.*", re.IGNORECASE | re.MULTILINE)
_AXIS = re.compile(r"[xyz]\d*", re.IGNORECASE)


def is_trc(start: str) -> bool:
    return bool(re.search(r"^[^\w\n]*(PathFileType|DataRate)\b", start, re.I | re.MULTILINE))


def read_trc(path: Path, options: Options, progress: Progress) -> list[Observations]:
    header, names, table, notes = _parse(read_text(path, MAX_FILE_BYTES), progress)
    times = _times(table, header, options.fps, notes)
    points = table[:, 2:].reshape(len(table), -1, 3)
    file = NamedPoints(path, times, names, points, header.get("units", ""), notes)
    return people_with_markers(file, options, progress)


def _parse(text: str, progress: Progress) -> tuple[dict[str, str], list[str], _Rows, list[str]]:
    """The header's fields, the markers' names, the rows of numbers, and notes."""
    names_line = _NAMES_LINE.search(text, 0, _MAX_HEADER_CHARACTERS)
    if not names_line:
        raise HumorError("has no line of 'Frame#', 'Time' and markers' names. Export it again.")
    separator = next((mark for mark in SEPARATORS if mark in names_line[1]), None)
    split = splitter(separator)
    header = _header(text[: names_line.start()], split)
    names = _names(split(names_line[0].lstrip())[2:])
    first_line = text.count("\n", 0, names_line.end()) + 1
    check_count(text.count("\n"), len(names))
    lines = text[names_line.end() :].split("\n")
    table, count, short = np.full((len(lines), 2 + 3 * len(names)), np.nan), 0, False
    width, style = table.shape[1], number_style(text, names_line.end(), separator)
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
        table[count, : len(cells)] = to_numbers(cells[:width], first_line + index, style)
        count += 1
    stated = to_number(header.get("numframes", ""))
    if not count or (count < stated and (short or lines[-1].strip())):
        raise HumorError(f"is cut off after {count} frames. Copy or export it again.")
    _check_columns(table[:count])
    notes = [f"The header states {stated:.0f} frames, but the file holds {count}."]
    return header, names, table[:count], notes if count < stated else []


def _check_columns(table: _Rows) -> None:
    """A column that was added, removed or moved would silently mix up the axes."""
    axes = np.reshape(np.isfinite(table[:, 2:]).any(0), (-1, 3))
    if not axes[:, 2].any():  # points in an image
        axes = axes[:, :2]
    if (axes.any(1) != axes.all(1)).any() or (table[np.isfinite(table[:, 0]), 0] % 1).any():
        raise HumorError(
            "its columns are not Frame#, Time, then X, Y and Z of each marker. Export it again."
        )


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
    is_padded = not any(cells[1::3]) and not any(cells[2::3])
    names = cells[::3] if is_padded else [cell for cell in cells if cell]
    if not names:
        raise HumorError("names no markers. Export it again with labelled markers.")
    return names


def _times(
    table: _Rows, header: dict[str, str], fps: float | None, notes: list[str]
) -> Float[np.ndarray, " T"]:
    """The Time column, unless it only rounds what the rate gives, or does not run forwards."""
    frames, timestamps = table[:, 0], table[:, 1]
    rate = to_number(header.get("datarate", ""))
    rate = rate if FPS_RANGE[0] <= rate <= FPS_RANGE[1] else fps
    counted = (frames - frames[0]) / (rate or RATE) if _rises(frames) else None
    if _rises(timestamps):
        timestamps = timestamps - timestamps[0]
        if not rate or counted is None or np.abs(timestamps - counted).max() > _ROUNDED_TIME:
            return timestamps
    if counted is None:
        raise HumorError("its frames are repeated or out of order. Sort the rows by time.")
    if not rate:
        notes.append(ASSUMED_RATE)
    return counted


def _rises(values: Float[np.ndarray, " T"]) -> bool:
    return bool(np.isfinite(values).all() and (np.diff(values) > 0).all())
