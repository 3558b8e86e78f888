"""Putting a file's name before the errors of code that does not know it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..core.errors import HumorError


@contextmanager
def naming(path: Path) -> Iterator[None]:
    try:
        yield
    except HumorError as error:
        # A frame's file may have led to its folder or to another frame.
        if str(error).startswith(
            (f"{path}:", f"{path}{os.sep}", f"{path.parent}:", f"{path.parent}{os.sep}")
        ):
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
