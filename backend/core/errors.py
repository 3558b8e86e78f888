"""The failures that a user is told about in one line, without a traceback."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class HumorError(Exception):
    """Its message names the file, the cause and what to do."""


class Cancelled(Exception):
    """The user stopped the job."""


def explain(error: Exception) -> str:
    """One line for the user about a failure that nothing foresaw."""
    summary = f"{type(error).__name__}: {error}".splitlines()[0]
    if isinstance(error, ImportError):
        return f"{sys.executable}: lacks a package that works ({summary}). Run set-up again."
    if isinstance(error, MemoryError):
        return "The backend ran out of memory. Choose a shorter frame range."
    return f"HuMoR failed ({summary}). Please report it, with the diagnostics."


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Puts a file's name before the errors of code that does not know it."""
    try:
        yield
    except HumorError as error:
        # A frame's file may have led to its folder or to another frame.
        names = (f"{name}{end}" for name in (path, path.parent) for end in (":", os.sep))
        if str(error).startswith(tuple(names)):
            raise
        raise HumorError(f"{path}: {error}") from error
    except MemoryError as error:
        raise HumorError(f"{path}: does not fit into memory. Use a shorter file.") from error


@contextmanager
def writing(path: Path, advice: str = "Choose a writable folder that exists.") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise HumorError(f"{path}: cannot be written ({error.strerror}). {advice}") from error
