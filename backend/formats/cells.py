"""The cells of a line of text, and the numbers in them, however a spreadsheet saved them."""

import csv
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..core.errors import HumorError

SEPARATORS = "\t;,|"
_GAPS = {"", "nan", "na", "n/a", "#n/a", "null", "none", "nan(ind)", "1.#qnan", "1.#ind"}
_SPACES = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\u2019"
# Digits in groups of three, and then perhaps another mark and the decimals.
_GROUPED = re.compile(rf"[-+]?[1-9]\d{{0,2}}([.,{_SPACES}])\d{{3}}(?:\1\d{{3}})*(?:(?!\1)[.,]\d*)?")
_AMBIGUOUS = re.compile(r"[-+]?([1-9]\d{0,2})([.,])\d{3}")  # 1,034 is a thousand, or about one
_DECIMAL = re.compile(r"[-+]?\d*([.,])\d+([eE][-+]?\d+)?")
_WHOLE = re.compile(r"[-+]?[1-9]\d{1,2}")
_FIRST_LINES, _SAMPLED_LINES, _SAMPLED_CELLS = 30, 100, 200

Split = Callable[[str], list[str]]


class NumberStyle(NamedTuple):
    """What a mark means in a number such as 1,034 or 1.034. Without an entry, decimals follow."""

    thousands: str = ""
    unclear: str = ""


PLAIN = NumberStyle()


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


def number_style(text: str, start: int, separator: str | None) -> NumberStyle:
    """Told from the other numbers in a sample of the rows that follow the offset `start`."""
    decimals, ambiguous, large, whole = Counter[str](), Counter[str](), Counter[str](), 0
    for line in _sampled_lines(text, start):
        for cell in splitter(separator)(line)[:_SAMPLED_CELLS]:
            if match := _AMBIGUOUS.fullmatch(cell):
                ambiguous[match[2]] += 1
                large[match[2]] += len(match[1]) > 1
            elif match := _DECIMAL.fullmatch(cell):
                decimals[match[1]] += 1
            elif match := _GROUPED.fullmatch(cell):
                decimals.update(set(cell) & set(".,") - {match[1]})
            else:
                whole += bool(_WHOLE.fullmatch(cell))
    thousands = unclear = ""
    for mark, other in (".,", ",."):
        own, rival = decimals[mark], decimals[other]
        if own > rival or (mark == "." and not rival and separator in (",", None)):
            continue
        # Where thousands have no decimals, smaller numbers have none either.
        if not own and whole and rival + whole > ambiguous[mark] / 4 and 2 * large[mark] <= whole:
            thousands += mark
        elif rival or (mark == "," and 2 * large[mark] <= ambiguous[mark]):
            unclear += mark
    return NumberStyle(thousands, unclear)


def _sampled_lines(text: str, start: int) -> Iterator[str]:
    """The first ones, and others from all over the text."""
    step = (len(text) - start) // _SAMPLED_LINES
    for count in range(_FIRST_LINES + _SAMPLED_LINES):
        begin = text.find("\n", start + step * (count >= _FIRST_LINES)) + 1
        if not begin:
            return
        start = end if (end := text.find("\n", begin)) >= 0 else len(text)
        yield text[begin:start]


def to_numbers(cells: list[str], line: int, style: NumberStyle = PLAIN) -> list[float]:
    """NaN for a gap. Anything else that is no number is an error."""
    if "." not in style.thousands + style.unclear:
        try:
            return [float(cell or "nan") for cell in cells]
        except ValueError:
            pass
    numbers = [to_number(cell, style) for cell in cells]
    for cell, number in zip(cells, numbers, strict=True):
        if math.isnan(number) and cell.lower().lstrip("-") not in _GAPS:
            if _AMBIGUOUS.fullmatch(cell):
                raise HumorError(
                    f"line {line} holds {cell!r}, which may be thousands or decimals. "
                    "Save it with one decimal mark and no thousands separator."
                )
            raise HumorError(f"line {line} holds {cell[:30]!r}, not a number. Correct it.")
    return numbers


def to_number(cell: str, style: NumberStyle = PLAIN) -> float:
    """NaN for anything that is no number."""
    cell = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
    if grouped := _GROUPED.fullmatch(cell):
        if not _AMBIGUOUS.fullmatch(cell) or grouped[1] in style.thousands:
            cell = cell.replace(grouped[1], "")
        elif grouped[1] in style.unclear:
            return math.nan
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan
