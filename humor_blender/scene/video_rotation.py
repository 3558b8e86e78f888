"""The rotation metadata of an MP4 or MOV. Blender does not tell, and before 4.4 ignores it."""

import math
import struct
from pathlib import Path

from ...backend.formats.video.mp4_boxes import find_boxes, read_box


def read_rotation(path: Path) -> tuple[int, bool]:
    """Clockwise steps of 90°, and whether the stored image is first flipped upside down."""
    try:
        with path.open("rb") as file:
            for span in find_boxes(file, b"moov", b"trak", b"tkhd"):
                header = read_box(file, span, 96)
                matrix_at = 52 if header[:1] == b"\x01" else 40
                a, b, _, c, d, _, _, _, _, width = struct.unpack_from(">10i", header, matrix_at)
                if width:  # a sound track has none
                    return round(math.atan2(b, a) / (math.pi / 2)) % 4, a * d < b * c
    except (OSError, struct.error):
        pass
    return 0, False
