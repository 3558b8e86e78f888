"""Decoded frames as RGB, also those whose colour matrix FFmpeg's scaler refuses."""

import av
import numpy as np
from av.video.reformatter import VideoReformatter
from jaxtyping import UInt8

# Matrices by their numbers in H.273.
_BT709, _YCGCO, _BT2020 = 1, 8, 9
_SUPPORTED = (0, _BT709, 2, 4, 5, 6, 7, _BT2020)
_WIDE_GAMUT = (10, 13, 14)  # constant luminance and ICtCp, for which BT.2020 is near enough
_FULL_RANGE = 2
_RGB_FROM_YCGCO = np.array([[1, -1, 1], [1, 1, 0], [1, -1, -1]], np.float32)


def to_pixels(
    reformatter: VideoReformatter, frame: av.VideoFrame, size: tuple[int, int], grey: bool
) -> UInt8[np.ndarray, "H W *colours"]:
    """Shrunk to (width, height)."""
    matrix = frame.colorspace
    is_ycgco = matrix == _YCGCO and not (grey or frame.format.is_rgb)
    if matrix not in _SUPPORTED:
        frame.colorspace = _BT2020 if matrix in _WIDE_GAMUT else _BT709
    try:
        pixels = reformatter.reformat(
            frame,
            *size,
            "gray" if grey else "yuv444p" if is_ycgco else "rgb24",
            interpolation="AREA" if size != (frame.width, frame.height) else None,
            src_color_range=frame.color_range,
            dst_color_range=_FULL_RANGE if is_ycgco else None,
            threads=1,
        ).to_ndarray()
    finally:
        frame.colorspace = matrix  # the frame may be converted again
    if not is_ycgco:
        return pixels
    planes = np.moveaxis(pixels, 0, -1) - np.array([0, 128, 128], np.float32)
    return (planes @ _RGB_FROM_YCGCO.T + 0.5).clip(0, 255).astype(np.uint8)
