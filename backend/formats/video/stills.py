"""An image sequence, read as if it were a video."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import av
from av.error import FFmpegError

from ...core.errors import HumorError
from .lens import stated_focal_mm
from .orientation import DECODER_OPTIONS, Orientation
from .sequence import ImageSequence
from .thinning import Thinning

MAX_PICTURE_BYTES = 2**30
# By how a file begins, since people rename them.
_DECODERS = {b"\x89PNG": "png", b"\xff\xd8": "mjpeg", b"II": "tiff", b"MM": "tiff", b"BM": "bmp"}
_DECODERS |= {b"RIFF": "webp", b"v/1\x01": "exr", b"SDPX": "dpx", b"XPDS": "dpx"}


class Stills:
    def __init__(self, sequence: ImageSequence, rate: float) -> None:
        self.files, self.rate = sequence.files, rate
        self._times = [frame / rate for frame in sequence.frames]
        self.duration = self._times[-1] + 1 / rate
        first = _decode(self.files[0])
        self._stored_size = (first.width, first.height)
        self.orientation = Orientation(self.files[0], first)
        self.focal_mm = stated_focal_mm(first.metadata.items())

    def frames_from(
        self, start: float, thinning: Thinning | None = None
    ) -> Iterator[tuple[float, Callable[[], av.VideoFrame]]]:
        """All of them: a picture is decoded only when it is asked for."""
        for time, file in zip(self._times, self.files, strict=True):
            yield time, partial(self._frame, file)

    def _frame(self, file: Path) -> av.VideoFrame:
        frame = _decode(file)
        if (frame.width, frame.height) != self._stored_size:
            raise HumorError(
                f"{file}: differs in size from {self.files[0].name}. "
                "Keep only one sequence's pictures under these names."
            )
        return frame


def _decode(path: Path) -> av.VideoFrame:
    try:
        if path.stat().st_size > MAX_PICTURE_BYTES:
            raise HumorError(f"{path}: is over the limit of 1 GB for a picture. Export it smaller.")
        content = path.read_bytes()
        name = next(name for start, name in _DECODERS.items() if content.startswith(start))
        decoder = av.CodecContext.create(name, "r")
        assert isinstance(decoder, av.VideoCodecContext)
        # EXR holds linear light, and the detector expects what a screen shows.
        decoder.options = DECODER_OPTIONS | ({"gamma": "2.2"} if name == "exr" else {})
        decoder.thread_count = 1
        return decoder.decode(av.Packet(content))[0]
    except (FFmpegError, OSError, IndexError, StopIteration) as error:
        raise HumorError(
            f"{path}: is damaged, no picture, or over the limit of 8K. Export it again."
        ) from error
