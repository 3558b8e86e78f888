"""What the command shows while it works."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr

from rich import progress as bars
from rich.console import Console

from ..core.progress import Progress, silent

_STDERR = 2


def escape_unprintable_output() -> None:
    """A pipe on Windows has a narrow code page, and a name on Linux may be in no encoding."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """On a terminal only, and erased at the end, so that stderr holds errors alone."""
    if not sys.stderr.isatty():
        yield silent
        return
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(),
    )
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=1)

        def show(stage: str, fraction: float) -> None:
            if stage != bar.tasks[0].description:
                bar.reset(task, description=stage)
            bar.update(task, completed=fraction)

        yield show


@contextmanager
def suppress_native_stderr() -> Iterator[None]:
    """Drop what compiled libraries print, such as LiteRT's greeting. Python's own still shows."""
    sys.stderr.flush()
    with open(os.dup(_STDERR), "w", 1, sys.stderr.encoding, "backslashreplace") as real:  # noqa: PTH123
        nowhere = os.open(os.devnull, os.O_WRONLY)
        os.dup2(nowhere, _STDERR)
        os.close(nowhere)
        try:
            with redirect_stderr(real):
                yield
        finally:
            os.dup2(real.fileno(), _STDERR)
