"""How a phone's MP4 or MOV asks to be turned. Blender does not tell, and before 4.4 ignores it."""

import math
import os
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

_MAX_BOXES = 1000  # looked at, on each level


def read_turn(path: Path) -> tuple[int, bool]:
    """Clockwise quarter turns, and whether the stored image is first flipped upside down."""
    try:
        with path.open("rb") as file:
            for start in _find(file, 0, file.seek(0, os.SEEK_END), [b"moov", b"trak", b"tkhd"]):
                file.seek(start)
                header = file.read(96)
                matrix_at = 52 if header[:1] == b"\x01" else 40
                a, b, _, c, d, _, _, _, _, width = struct.unpack_from(">10i", header, matrix_at)
                if width:  # a sound track has none
                    return round(math.atan2(b, a) / (math.pi / 2)) % 4, a * d < b * c
    except (OSError, struct.error):
        pass
    return 0, False


def _find(file: BinaryIO, start: int, end: int, names: list[bytes]) -> Iterator[int]:
    """Where the content begins of each box that lies at this path of names."""
    for _ in range(_MAX_BOXES):
        if start + 8 > end:
            return
        file.seek(start)
        size, name = struct.unpack(">I4s", file.read(8))
        if size == 1:
            (size,) = struct.unpack(">Q", file.read(8))
        content, start = file.tell(), min(start + size, end) if size else end
        if name == names[0]:
            yield from _find(file, content, start, names[1:]) if names[1:] else [content]
