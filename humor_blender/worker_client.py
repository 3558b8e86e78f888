"""Blender's end of the worker process."""

import itertools
import os
import subprocess
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ..backend.environment.processes import NO_WINDOW, cause
from ..backend.errors import HumorError
from ..backend.messages import Cancel, Message, Start, decode, encode
from .pipes import LineReader

_SECONDS_TO_END = 1.0


@dataclass(frozen=True)
class Launch:
    command: tuple[str, ...]
    variables: dict[str, str]


class Worker:
    def __init__(self, launch: Launch) -> None:
        self.launch = launch
        self._job_numbers = itertools.count(1)
        # A file, since a pipe that nobody drains between jobs would fill and stall the worker.
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        try:
            self.process = subprocess.Popen(
                launch.command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._log,
                env=launch.variables,
                creationflags=NO_WINDOW,
            )
        except OSError as error:
            self._log.close()
            raise HumorError(
                f"{launch.command[0]}: cannot be started ({error.strerror}). "
                "Check HUMOR_PYTHON and the preferences, or run set-up again."
            ) from error
        assert self.process.stdin and self.process.stdout
        self._requests, self._replies = self.process.stdin, self.process.stdout
        self._lines = LineReader(self._replies)

    @property
    def alive(self) -> bool:
        return self.process.poll() is None

    def start(self, kind: str, arguments: dict[str, Any]) -> int:
        number = next(self._job_numbers)
        self._send(Start(number, kind, arguments))
        return number

    def cancel(self, job: int) -> None:
        self._send(Cancel(job))

    def receive(self) -> list[Message]:
        if self._replies.closed:
            return []
        return [message for line in self._lines.read() if (message := decode(line))]

    def cause_of_death(self) -> str:
        code = self.process.returncode
        if code < 0 or self._log.closed:
            return f"signal {-code}, perhaps for lack of memory" if code < 0 else "it was shut down"
        self._log.seek(max(0, self._log.seek(0, os.SEEK_END) - 4000))
        last_words = cause(self._log.read().decode(errors="replace"))
        return f"exit code {code}" + (f": {last_words}" if last_words else "")

    def stop(self, patience: float = _SECONDS_TO_END) -> None:
        with suppress(OSError):
            self._requests.close()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(patience)
        self.process.kill()
        self.process.wait()
        self._replies.close()
        self._log.close()

    def _send(self, message: Message) -> None:
        # If the worker is dead, its job finds out at the next poll.
        with suppress(OSError, ValueError):
            self._requests.write(encode(message))
            self._requests.flush()
