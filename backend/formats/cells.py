"""The cells of a line of text, and the numbers in them, however a spreadsheet saved them."""

import csv
import math
from collections.abc import Callable

from ..core.errors import HumorError

SEPARATORS = "\t;,|"
_GAPS = {"", "nan", "na", "n/a", "#n/a", "null", "none", "nan(ind)", "1.#qnan", "1.#ind"}

Split = Callable[[str], list[str]]


def splitter(separator: str | None) -> Split:
    """Without a separator, cells are parted by spaces."""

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


def to_numbers(cells: list[str], line: int) -> list[float]:
    """NaN for a gap. Anything else that is no number is an error."""
    try:
        return [float(cell or "nan") for cell in cells]
    except ValueError:
        numbers = [to_number(cell) for cell in cells]
    for cell, number in zip(cells, numbers, strict=True):
        if math.isnan(number) and cell.lower().lstrip("-") not in _GAPS:
            raise HumorError(f"line {line} holds {cell[:30]!r}, not a number. Correct it.")
    return numbers


def to_number(cell: str) -> float:
    """NaN for anything that is no number."""
    try:
        return float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return math.nan
