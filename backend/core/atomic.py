"""Writing a file whole or not at all."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import HumorError


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which becomes `path` if the block succeeds."""
    temporary = path.parent / f".{uuid.uuid4().hex[:12]}.partial{path.suffix}"
    try:
        yield temporary
        temporary.replace(path)
    except OSError as error:
        raise HumorError(
            f"{path}: cannot be written ({error.strerror or error}). "
            "Choose a folder that exists, is writable and has room."
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def temporary_space() -> Iterator[None]:
    """Around the making of temporary files, which fails on a full disk."""
    try:
        yield
    except OSError as error:
        raise HumorError(
            f"No temporary file can be written ({error.strerror or error}). Make room on the disk."
        ) from error
