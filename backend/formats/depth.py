"""16-bit depth PNGs, and the JSON files that state their camera."""

import math
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.error import FFmpegError
from jaxtyping import Float

from ..core.errors import HumorError
from .json_text import parse_json
from .text import read_text

MAX_PIXELS = 4096 * 4096
MAX_JSON_BYTES = 4 * 2**20
MILLIMETRE = 0.001
# A finer image is thinned towards this focal length, at which points lie 1 cm apart at 2.5 m.
ENOUGH_FOCAL_PX = 250
EDGE_STEP = 0.04  # of the depth; a pixel this far from both its neighbours floats between surfaces

_PNG_START = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"
_MATRIX_KEYS = ("intrinsicmatrix", "cameramatrix", "intrinsics", "k", "camk")
_UNIT_KEYS = ("depthscale", "depthunits", "depthunit")


@dataclass(frozen=True)
class Intrinsics:
    """As OpenCV states them: pixels' centres lie at whole numbers."""

    focal: tuple[float, float]
    centre: tuple[float, float] | None = None  # the image's by default
    size: tuple[int, int] | None = None  # width and height of the image that they hold for
    depth_unit: float | None = None  # metres

    def matrix(self, size: tuple[int, int]) -> Float[np.ndarray, "2 2"]:
        """The focal lengths and the principal point, for the same view at another size."""
        zoom = np.divide(size, self.size or size)
        centre = np.divide(size, 2) if self.centre is None else np.add(self.centre, 0.5) * zoom
        return np.stack([zoom * self.focal, centre - 0.5])


def depth_size(path: Path) -> tuple[int, int] | None:
    """Width and height, if the file is a 16-bit grey PNG."""
    try:
        with path.open("rb") as file:
            start = file.read(26)
    except OSError:
        return None
    if not start.startswith(_PNG_START) or start[24:] != bytes([16, 0]):
        return None
    return struct.unpack(">II", start[16:24])


def read_depth(path: Path, intrinsics: Intrinsics) -> Float[np.ndarray, "N 3"]:
    """The measured pixels as points in the camera's frame, in metres."""
    image = _decode(path)
    focal, centre = intrinsics.matrix((image.shape[1], image.shape[0]))
    stride = max(int(focal.min() / ENOUGH_FOCAL_PX), 1)
    image = image[::stride, ::stride]
    depth = np.where(image == 2**16 - 1, 0, image).astype(np.float32)
    rows, columns = np.nonzero((depth > 0) & ~_flying_pixels(depth) & ~_flying_pixels(depth.T).T)
    rays = (np.stack([columns, rows], -1) * stride - centre) / focal
    metres = depth[rows, columns, None].astype(float) * (intrinsics.depth_unit or MILLIMETRE)
    return np.concatenate([rays * metres, metres], -1)


def read_intrinsics(path: Path) -> Intrinsics | None:
    """None if the file speaks of no camera."""
    text = read_text(path, MAX_JSON_BYTES)
    try:
        tables = list(_tables(parse_json(text)))
    except HumorError as error:
        if re.search(r"(?i)intrinsic|camera_?matrix|\bfx\b", text):
            raise HumorError(f"{path}: {error}") from error
        return None
    try:
        for table in tables:
            if lens := _lens(table):
                return _checked(lens, [table, *tables])
    except (ValueError, TypeError, KeyError, OverflowError) as error:
        raise HumorError(
            f"{path}: its camera is incomplete or out of range. Give fx, fy, cx and cy in "
            "pixels, and depth_scale in metres a step or steps a metre."
        ) from error
    return None


def _decode(path: Path) -> np.ndarray:
    size = depth_size(path)
    if size and math.prod(size) > MAX_PIXELS:
        raise HumorError(f"{path}: has over {MAX_PIXELS} pixels, the limit. Use smaller images.")
    try:
        # OpenCV's PNG reader would print its own complaints.
        frames = av.CodecContext.create("png", "r").decode(av.Packet(path.read_bytes()))
    except (OSError, FFmpegError):
        frames = []
    if not size or not frames:
        raise HumorError(f"{path}: is damaged, or not a 16-bit grey PNG. Copy it again.")
    return frames[0].to_ndarray()


def _flying_pixels(depth: Float[np.ndarray, "H W"]) -> np.ndarray:
    steps = np.diff(depth, axis=0, prepend=depth[:1], append=depth[-1:])
    return (steps[:-1] * steps[1:] > 0) & (
        np.minimum(np.abs(steps[:-1]), np.abs(steps[1:])) > EDGE_STEP * depth
    )


def _tables(value: Any) -> Iterator[dict[str, Any]]:
    """Every object in the document, with plain keys. A depth camera precedes a colour one."""
    if isinstance(value, dict):
        table = {re.sub(r"[\W_]", "", key.lower()): item for key, item in value.items()}
        yield table
        for key in sorted(table, key=lambda key: "depth" not in key):
            yield from _tables(table[key])
    elif isinstance(value, list) and value:
        yield from _tables(value[0])


def _lens(table: dict[str, Any]) -> list[float] | None:
    """fx, fy, cx, cy"""
    if "fx" in table:
        x, y = ("ppx", "ppy") if "ppx" in table else ("cx", "cy")
        return [float(v) for v in (table["fx"], table.get("fy", table["fx"]), table[x], table[y])]
    for key in _MATRIX_KEYS:
        if isinstance(table.get(key), list) and not any(isinstance(v, dict) for v in table[key]):
            matrix = np.array(table[key], float).reshape(3, 3)
            matrix = matrix.T if matrix[2, :2].any() else matrix  # Open3D lists columns
            return matrix[[0, 1, 0, 1], [0, 1, 2, 2]].tolist()
    return None


def _checked(lens: list[float], tables: list[dict[str, Any]]) -> Intrinsics:
    fx, fy, cx, cy = lens
    sizes = [(int(t["width"]), int(t["height"])) for t in tables if {"width", "height"} <= set(t)]
    units = [float(table[key]) for table in tables for key in _UNIT_KEYS if key in table]
    # RealSense states metres a step, Open3D steps a metre.
    unit = (1 / units[0] if units[0] > 1 else units[0]) if units else None
    sane = all(10 <= focal <= 1e6 for focal in (fx, fy)) and abs(cx) + abs(cy) < 1e6
    sane &= unit is None or 1e-6 <= unit <= 0.1
    if not sane or (sizes and not all(1 <= side <= 1e6 for side in sizes[0])):
        raise ValueError
    return Intrinsics((fx, fy), (cx, cy), sizes[0] if sizes else None, unit)
