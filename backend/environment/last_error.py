"""The latest failure, of the command or in Blender, kept for a bug report."""

import time
from contextlib import suppress

from ..core.atomic import atomic_write
from ..core.errors import HumorError
from .folders import cache_folder

_FILE = "last-error.txt"


def remember_error(message: str, *details: str) -> None:
    """Never fails: the disk may be the very cause."""
    text = "\n".join([f"{time.strftime('%Y-%m-%d %H:%M')}  {message}", *details]).strip()
    with suppress(OSError, HumorError):
        cache_folder().mkdir(parents=True, exist_ok=True)
        with atomic_write(cache_folder() / _FILE) as temporary:
            temporary.write_text(text, encoding="utf-8", errors="backslashreplace")


def last_error() -> str:
    try:
        return (cache_folder() / _FILE).read_text(encoding="utf-8", errors="replace")
    except OSError:
        return "none"
