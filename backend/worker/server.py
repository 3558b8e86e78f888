"""The process that does long jobs for Blender or a batch, one at a time, and stays warm.

It starts on the standard library alone, since set-up is one of its jobs.
"""

import inspect
import os
import queue
import threading
import time
from collections.abc import Callable, Mapping
from typing import Any, BinaryIO

from ..core.errors import Cancelled, HumorError, details_of, explain
from ..core.memory import reuse_freed_memory
from ..core.threads import limit_library_threads
from .jobs import JOBS
from .messages import (
    Advanced,
    Cancel,
    Channel,
    Ending,
    Failed,
    Finished,
    Remark,
    Start,
    Stopped,
    decode,
    encode,
)

_SECONDS_BETWEEN_REPORTS = 0.05
# Once Blender has gone: the time that a job gets to stop its own children and remove its files.
_SECONDS_TO_LEAVE = 0.7


class Server:
    def __init__(
        self, jobs: Mapping[str, Callable[..., Any]], requests: BinaryIO, replies: BinaryIO
    ) -> None:
        self._jobs, self._requests, self._replies = jobs, requests, replies
        self._waiting: queue.Queue[Start | None] = queue.Queue()
        self._remarks: queue.SimpleQueue[Remark] = queue.SimpleQueue()
        self._cancelled: set[int] = set()
        self._orphaned = False

    def serve(self) -> None:
        threading.Thread(target=self._listen, daemon=True).start()
        while request := self._waiting.get():
            self._send(self._run(request))
            self._cancelled.discard(request.job)

    def _listen(self) -> None:
        for line in self._requests:
            match decode(line):
                case Start() as request:
                    self._waiting.put(request)
                case Remark() as remark:
                    self._remarks.put(remark)
                case Cancel(job):
                    self._cancelled.add(job)
        # The pipe closes however Blender ends, also when it crashes.
        self._orphaned = True
        self._waiting.put(None)
        time.sleep(_SECONDS_TO_LEAVE)
        os._exit(0)

    def _run(self, request: Start) -> Ending:
        last_stage, last_time = "", 0.0

        def progress(stage: str, fraction: float) -> None:
            nonlocal last_stage, last_time
            if self._orphaned or request.job in self._cancelled:
                raise Cancelled
            if stage != last_stage or time.monotonic() - last_time > _SECONDS_BETWEEN_REPORTS:
                last_stage, last_time = stage, time.monotonic()
                self._send(Advanced(request.job, stage, float(fraction)))

        try:
            progress("Starting", 0.0)
            job, arguments = self._jobs[request.kind], request.arguments
            if "channel" in inspect.signature(job).parameters:
                arguments = arguments | {"channel": self._channel(request.job)}
            return Finished(request.job, job(progress, **arguments))
        except Cancelled:
            return Stopped(request.job)
        except HumorError as error:
            return Failed(request.job, str(error))
        except Exception as error:
            return Failed(request.job, explain(error), details_of(error))

    def _channel(self, job: int) -> Channel:
        def receive() -> list[dict[str, Any]]:
            remarks = [self._remarks.get() for _ in range(self._remarks.qsize())]
            return [remark.content for remark in remarks if remark.job == job]

        return Channel(lambda content: self._send(Remark(job, content)), receive)

    def _send(self, message: Advanced | Remark | Ending) -> None:
        try:
            self._replies.write(encode(message))
            self._replies.flush()
        except OSError:
            self._orphaned = True


def _claim_pipes() -> tuple[BinaryIO, BinaryIO]:
    """Move the pipes to private descriptors, out of reach of what libraries print or read."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return requests, replies


def main(jobs: Mapping[str, Callable[..., Any]] = JOBS) -> None:
    limit_library_threads()
    reuse_freed_memory()
    Server(jobs, *_claim_pipes()).serve()
    os._exit(0)  # without waiting for the libraries' threads
