"""A recording's video and poses, written so that a process that is killed leaves both readable."""

import math
import queue
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from ..core.errors import writing
from ..core.resampling import RATE
from ..formats.span import MAX_SECONDS
from ..formats.video.decode import Frame
from ..formats.video.encode import video_encoder
from .poses import Poses

_QUEUED_FRAMES = RATE  # for the encoder; beyond them, frames are dropped
_ADVICE = "Choose a folder that exists, is writable and has room."


class Recording:
    """It begins with the first frame from `start`, on the source's clock. Until then, no file does.

    Without a `video`, the source is a file that already holds the pictures.
    """

    def __init__(
        self, journal: Path, video: Path | None, start: float, seconds: float | None = None
    ) -> None:
        self.start, self.has_begun = start, False
        self._journal, self._video = journal, video
        self._seconds = min(seconds or math.inf, MAX_SECONDS - 1)
        self._frames: queue.Queue[Frame | None] = queue.Queue()
        self._encoder = ThreadPoolExecutor(1, "humor-record")
        self._encoding = self._encoder.submit(self._encode)

    def is_over(self, time: float) -> bool:
        return self.has_begun and time - self.start > self._seconds

    def add_frame(self, frame: Frame) -> None:
        """It never waits."""
        if not self.has_begun and frame.time >= self.start:
            self.start, self.has_begun = frame.time, True
        has_room = self._video and self._frames.qsize() < _QUEUED_FRAMES
        if self.has_begun and has_room and not self.is_over(frame.time):
            self._frames.put(frame)

    def add_poses(self, poses: Poses) -> None:
        """It also raises what went wrong with the video."""
        if self.has_begun:
            poses = poses.copy()
            poses["time"] -= self.start
            wanted = poses[(poses["time"] >= 0) & (poses["time"] <= self._seconds)]
            with writing(self._journal, _ADVICE), self._journal.open("ab") as file:
                file.write(wanted.tobytes())
        if self._encoding.done():
            self._encoding.result()

    def close(self) -> None:
        self._frames.put(None)
        self._encoder.shutdown()
        self._encoding.result()

    def _encode(self) -> None:
        if not (frame := self._frames.get()) or not self._video:
            return
        width, height = frame.picture.size
        scale = min(max(frame.picture.rgb.shape) / max(width, height), 1)
        size = 2 * round(scale * width / 2), 2 * round(scale * height / 2)
        with writing(self._video, _ADVICE), ExitStack() as stack:
            file = stack.enter_context(self._video.open("xb", buffering=0))
            encode = stack.enter_context(video_encoder(file, self._video, RATE, live=True))
            while frame:
                encode(frame.time - self.start, frame.picture.upright(size))
                frame = self._frames.get()
