"""Putting a file's name before the errors of code that does not know it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import HumorError


@contextmanager
def naming(path: Path) -> Iterator[None]:
    try:
        yield
    except HumorError as error:
        if str(error).startswith(str(path)):
            raise
        raise HumorError(f"{path}: {error}") from error
    except MemoryError as error:
        raise HumorError(f"{path}: does not fit into memory. Use a shorter file.") from error
