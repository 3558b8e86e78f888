"""Writing pictures as an H.264 MP4."""

from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from av.error import FFmpegError
from jaxtyping import UInt8

from ...core.atomic import atomic_write
from ...core.errors import HumorError

_TICK = Fraction(1, 90_000)
_SMPTE_170M = 6  # the colour matrix that PyAV converts with; untagged, players guess by size


def write_video(
    pictures: Iterable[tuple[float, UInt8[np.ndarray, "H W 3"]]], rate: float, path: Path
) -> None:
    """Each picture comes with its time in seconds. Its width and height are even."""
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        try:
            with av.open(file, "w", format="mp4") as container:
                options = {"preset": "veryfast", "crf": "20"}
                nominal = Fraction(rate).limit_denominator(1001)
                stream = container.add_stream("libx264", nominal, options)
                assert isinstance(stream, av.VideoStream)
                stream.pix_fmt = "yuv420p"
                stream.codec_context.time_base = _TICK
                stream.codec_context.colorspace = _SMPTE_170M
                for index, (time, picture) in enumerate(pictures):
                    if index == 0:
                        stream.height, stream.width = picture.shape[:2]
                    frame = av.VideoFrame.from_ndarray(picture, "rgb24")
                    frame.pts, frame.time_base = round(time / _TICK), _TICK
                    container.mux(stream.encode(frame))
                container.mux(stream.encode(None))
        except FFmpegError as error:
            raise HumorError(
                f"{path}: cannot be written ({error.strerror}). Check that the disk has room."
            ) from error
