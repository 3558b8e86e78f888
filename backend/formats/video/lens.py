"""The focal length that a camera wrote into its file, in 35 mm-equivalent millimetres.

A lens's true focal length is passed over: without the sensor's size it tells nothing.
"""

import re
import struct
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from .mp4_boxes import Span, boxes_in, find_boxes, read_box

FOCAL_MM_RANGE = (5, 1200)  # cameras write 0 for unknown
_KEY = re.compile(r"focal.*35|35.*focal", re.IGNORECASE)
_VALUE = re.compile(r"\s*(\d{1,4}(?:[.,]\d+)?)\s*(?:mm)?\s*", re.IGNORECASE)
_LONGEST_TEXT = 200
_TEXT, _SIGNED, _UNSIGNED, _FLOAT = 1, 21, 22, 23  # QuickTime's types of value


def stated_focal_mm(tags: Iterable[tuple[str, str]]) -> float | None:
    for key, value in tags:
        if _KEY.search(key[:_LONGEST_TEXT]) and (number := _VALUE.fullmatch(value.strip("\0"))):
            focal = float(number[1].replace(",", "."))
            if FOCAL_MM_RANGE[0] <= focal <= FOCAL_MM_RANGE[1]:
                return focal
    return None


def track_tags(path: Path) -> Iterator[tuple[str, str]]:
    """The tags of a QuickTime file's tracks. An iPhone's lens is there, and FFmpeg omits them."""
    with suppress(OSError, struct.error), path.open("rb") as file:
        for meta in find_boxes(file, b"moov", b"trak", b"meta"):
            yield from _tags(file, meta)


def _tags(file: BinaryIO, meta: Span) -> Iterator[tuple[str, str]]:
    if read_box(file, meta, 4) == bytes(4):  # MP4 puts a version first, and MOV does not
        meta = (meta[0] + 4, meta[1])
    parts = dict(boxes_in(file, meta))
    if b"keys" not in parts or b"ilst" not in parts:
        return
    entries = boxes_in(file, (parts[b"keys"][0] + 8, parts[b"keys"][1]))
    keys = {n: read_box(file, span, _LONGEST_TEXT) for n, (_, span) in enumerate(entries, 1)}
    for number, item in boxes_in(file, parts[b"ilst"]):
        key = keys.get(int.from_bytes(number, "big"))
        if key and (data := next(find_boxes(file, b"data", within=item), None)):
            yield key.decode(errors="replace"), _text(read_box(file, data, _LONGEST_TEXT))


def _text(data: bytes) -> str:
    kind, value = int.from_bytes(data[:4], "big"), data[8:]
    if kind in (_SIGNED, _UNSIGNED):
        return str(int.from_bytes(value, "big"))
    if kind == _FLOAT:
        return f"{struct.unpack('>f', value)[0]:.3f}"
    return value.decode(errors="replace") if kind == _TEXT else ""
