"""From a decoded frame to the picture that a player would show."""

import math
from pathlib import Path

import av
import numpy as np
from av.video.reformatter import VideoReformatter
from jaxtyping import Float

from ...core.errors import HumorError
from .colour import to_pixels
from .picture import Picture

MAX_SIDE = 8192
MAX_PIXELS = 8192 * 4320
MAX_CONVERTED_SIDE = 4096  # larger frames are shrunk as they become RGB
DECODER_OPTIONS = {"max_pixels": str(int(1.1 * MAX_PIXELS))}  # decoders pad a frame


class Orientation:
    """How the frames of one source are rotated and scaled, going by its first one."""

    def __init__(self, path: Path, frame: av.VideoFrame, pixel_aspect: float = 1.0) -> None:
        self._upright_from_stored = rotation = _display_matrix(frame)
        stored = (frame.width * pixel_aspect, frame.height)
        width, height = (max(round(side), 1) for side in np.abs(rotation) @ stored)
        check_size(path, width, height)
        self.size = (width, height)
        self.mirrored = bool(np.linalg.det(rotation) < 0)
        right, down = rotation[:, 0] * (-1 if self.mirrored else 1, 1)
        self.rotation = round(math.degrees(math.atan2(down, right))) % 360
        self._reformatter = VideoReformatter()

    def picture(self, frame: av.VideoFrame, longest_side: int, grey: bool = False) -> Picture:
        shrink = math.ceil(max(frame.width, frame.height) / longest_side)
        stored = np.maximum([frame.width // shrink, frame.height // shrink], 1)
        width, height = stored.tolist()
        rgb = to_pixels(self._reformatter, frame, (width, height), grey)
        matrix = np.eye(3)
        matrix[:2, :2] = stored[:, None] * self._upright_from_stored.T / self.size
        matrix[:2, 2] = (stored - matrix[:2, :2] @ self.size) / 2
        return Picture(rgb, self.size, matrix)


def check_size(path: Path, width: int, height: int) -> None:
    if max(width, height) > MAX_SIDE or width * height > MAX_PIXELS:
        raise HumorError(
            f"{path}: {width}x{height} pixels are over the limit of 8K. Export it smaller."
        )


def _display_matrix(frame: av.VideoFrame) -> Float[np.ndarray, "2 2"]:
    """The quarter turn or flip that the file asks a player for."""
    data = frame.side_data.get("DISPLAYMATRIX")
    if data is None:
        return np.eye(2)
    matrix = np.frombuffer(bytes(data), np.int32).reshape(3, 3)[:2, :2].T.astype(float)
    straight = abs(matrix[0, 0]) >= abs(matrix[0, 1])
    return np.where(matrix < 0, -1.0, 1.0) * (np.eye(2) if straight else 1 - np.eye(2))
