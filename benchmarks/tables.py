"""How a benchmark prints its result: as the Markdown that docs/figures.md holds."""

from collections.abc import Iterable, Sequence


def print_table(titles: Sequence[str], rows: Iterable[Sequence[object]], digits: int = 1) -> None:
    """Floats are rounded to `digits`; give a string for any other form."""
    print(_line(titles), "|---" * len(titles) + "|", sep="\n")
    for row in rows:
        print(_line(f"{cell:.{digits}f}" if isinstance(cell, float) else cell for cell in row))
    print(flush=True)


def _line(cells: Iterable[object]) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"
