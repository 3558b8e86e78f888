"""A batch's results as a table: for the terminal, and for a spreadsheet."""

import csv
from pathlib import Path

from ..core.atomic import atomic_write
from ..motion.metrics import METRICS
from .outcome import Row

_COLUMNS = ("clip", "status", "source", "files", "frames", "seconds", *METRICS, "notes", "error")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_summary(rows: list[Row], path: Path) -> None:
    # Excel needs the byte-order mark to read UTF-8.
    with (
        atomic_write(path) as temporary,
        temporary.open("w", encoding="utf-8-sig", errors="backslashreplace", newline="") as file,
    ):
        cells = ([_cell(row.get(column, "")) for column in _COLUMNS] for row in rows)
        csv.writer(file).writerows([_COLUMNS, *cells])


def summary_table(rows: list[Row]) -> str:
    numbers = {"seconds": "Seconds"} | {
        k: f"{label} {unit}" for k, (label, unit) in METRICS.items()
    }
    lines = [["Clip", "Status", *numbers.values()]]
    for row in rows:
        metrics = (f"{row[key]:.2f}" if isinstance(row.get(key), float) else "" for key in numbers)
        lines.append([row["clip"], row["status"], *metrics])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    form = "  ".join(f"{{:{'<' if n < 2 else '>'}{width}}}" for n, width in enumerate(widths))
    return "\n".join(form.format(*line).rstrip() for line in lines)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.3f}"
    text = "; ".join(value) if isinstance(value, list) else str(value)
    # A spreadsheet would run a clip's name as a formula.
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text
