"""A child's pipes in Blender: with no waiting, no thread and no fatal signal."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO

if sys.platform == "win32":
    import _winapi
    import msvcrt

    def _has_data(descriptor: int) -> bool:
        try:
            return bool(_winapi.PeekNamedPipe(msvcrt.get_osfhandle(descriptor))[0])
        except OSError:  # the child has closed it
            return False
else:
    import select

    def _has_data(descriptor: int) -> bool:
        watch = select.poll()  # select() refuses a process that has over 1023 files open
        watch.register(descriptor, select.POLLIN)
        return bool(watch.poll(0))


class LineReader:
    def __init__(self, pipe: IO[bytes]) -> None:
        self._descriptor = pipe.fileno()
        self._unfinished = b""

    def read(self) -> list[bytes]:
        """The whole lines that have arrived since the last call."""
        while _has_data(self._descriptor) and (chunk := os.read(self._descriptor, 2**16)):
            self._unfinished += chunk
        *lines, self._unfinished = self._unfinished.split(b"\n")
        return lines


@contextmanager
def ignore_broken_pipe() -> Iterator[None]:
    """For writing to a child that may be dead. Unlike Python, Blender lets SIGPIPE end it."""
    number = getattr(signal, "SIGPIPE", None)
    is_main = threading.current_thread() is threading.main_thread()
    fatal = number if number and is_main and signal.getsignal(number) == signal.SIG_DFL else None
    if fatal:
        signal.signal(fatal, signal.SIG_IGN)
    try:
        with suppress(OSError, ValueError):
            yield
    finally:
        if fatal:
            signal.signal(fatal, signal.SIG_DFL)
