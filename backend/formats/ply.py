"""The vertices of a PLY file, ASCII or binary."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from jaxtyping import Float

from ..core.errors import HumorError
from .text import decode_text

MAX_BYTES = 256 * 2**20
MAX_HEADER_BYTES = 2**16

_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES |= {"float": "f4", "double": "f8"}
_TYPES |= {np.dtype(code).name: code for code in (*_TYPES.values(), "i8", "u8")}
_BYTE_ORDERS = {"binary_little_endian": "<", "binary_big_endian": ">"}
_BINARY_HEADER = re.compile(
    rb"^\s*format\s+binary.*?^[ \t]*end_header[ \t]*\r?\n", re.I | re.S | re.M
)


@dataclass
class _Element:
    name: str
    count: int
    properties: list[tuple[str, str]] = field(default_factory=list)  # name, type

    @property
    def axes(self) -> list[int]:
        names = [name for name, _ in self.properties]
        if not {"x", "y", "z"} <= set(names):
            raise ValueError("its vertices have no x, y and z")
        return [names.index(axis) for axis in "xyz"]

    def record(self, byte_order: str) -> np.dtype:
        for _, kind in self.properties:
            if kind not in _TYPES:
                raise ValueError(f"its {self.name} element has a property of type {kind[:20]!r}")
        return np.dtype([("", byte_order + _TYPES[kind]) for _, kind in self.properties])


def read_ply(path: Path) -> Float[np.ndarray, "N 3"]:
    """In the file's unit. Points that a sensor marks as missing, by NaN or zeros, are left out."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise HumorError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    if len(data) > MAX_BYTES:
        raise HumorError(f"{path}: is over {MAX_BYTES >> 20} MB, the limit. Thin the cloud.")
    try:
        with np.errstate(invalid="ignore"):
            points = _points(data).astype(float) if data else np.empty((0, 3))
    except ValueError as error:
        raise HumorError(f"{path}: {error}. Export it again as a PLY point cloud.") from error
    return points[(np.abs(points) < 1e9).all(1) & points.any(1)]


def _points(data: bytes) -> Float[np.ndarray, "N 3"]:
    if binary := _BINARY_HEADER.search(data[:MAX_HEADER_BYTES]):
        encoding, elements = _header(decode_text(data[: binary.end()]))
        if encoding not in _BYTE_ORDERS:
            raise ValueError(f"has the unknown format {encoding[:30]!r}")
        return _binary_points(data, binary.end(), elements, _BYTE_ORDERS[encoding])
    header, *body = re.split(r"(?im)^[ \t]*end_header\b", decode_text(data), maxsplit=1)
    if not body:
        raise ValueError("has no complete PLY header")
    return _text_points(body[0], _header(header)[1])


def _header(text: str) -> tuple[str, list[_Element]]:
    """The format, and the elements up to and including the vertices."""
    encoding, elements = "", []
    for line in text.lower().split("\n"):
        match line.split():
            case ["format", name, *_]:
                encoding = name
            case ["element", name, count] if count.isdecimal() and len(count) < 19:
                elements.append(_Element(name, int(count)))
            case ["property", kind, *_, name] if elements:
                elements[-1].properties.append((name, kind))
            case ["element" | "property", *_]:
                raise ValueError(f"its header has the faulty line {line.strip()[:40]!r}")
    names = [element.name for element in elements]
    if "vertex" not in names:
        raise ValueError("its header names no vertices")
    return encoding, elements[: names.index("vertex") + 1]


def _binary_points(
    data: bytes, start: int, elements: list[_Element], byte_order: str
) -> Float[np.ndarray, "N 3"]:
    *before, vertices = elements
    start += sum(e.count * e.record(byte_order).itemsize for e in before if e.count)
    axes, record = vertices.axes, vertices.record(byte_order)
    if start + vertices.count * record.itemsize > len(data):
        raise ValueError(f"is cut off before the last of its {vertices.count} points")
    table = np.frombuffer(data, record, vertices.count, start)
    return np.stack([table[f"f{axis}"] for axis in axes], -1)


def _text_points(body: str, elements: list[_Element]) -> Float[np.ndarray, "N 3"]:
    *before, vertices = elements
    axes, first = vertices.axes, sum(element.count for element in before)
    if any(kind == "list" for _, kind in vertices.properties[: max(axes)]):
        raise ValueError("its vertices have a list before x, y and z")
    # Values are parted by spaces, so a comma can only be a decimal one.
    lines = [line for line in body.replace(",", ".").split("\n") if line.strip()]
    lines = lines[first : first + vertices.count]
    if len(lines) < vertices.count:
        raise ValueError(f"is cut off after {len(lines)} of its {vertices.count} points")
    if not lines:
        return np.empty((0, 3))
    try:
        return np.loadtxt(lines, usecols=axes, ndmin=2, comments=None)
    except ValueError as error:
        raise ValueError("has a point whose x, y and z are not three numbers") from error
