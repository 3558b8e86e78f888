"""Sparing the allocator and the garbage collector needless work. Standard library only."""

import ctypes
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_MANY_MODULES = 500
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def reuse_freed_memory() -> None:
    """For a process of our own, before it starts threads.

    Left alone, glibc returns each picture's pages and faults new ones in, and has a heap a thread.
    """
    settings = {_M_ARENA_MAX: 1, _M_MMAP_THRESHOLD: 32 * 2**20, _M_TRIM_THRESHOLD: 256 * 2**20}
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):  # another C library
            for parameter, value in settings.items():
                ctypes.CDLL(None).mallopt(parameter, value)


@contextmanager
def slow_imports() -> Iterator[None]:
    """Torch and SciPy make 300,000 lasting objects, which the collector would scan many times."""
    was_enabled, count = gc.isenabled(), len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > count + _MANY_MODULES:  # else it would keep a job's garbage for good
            gc.freeze()
        if was_enabled:
            gc.enable()
