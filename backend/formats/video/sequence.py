"""Which numbered pictures make up an image sequence. Blender imports this too."""

import os
import re
from bisect import bisect_right
from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from statistics import median_low

PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".webp", ".exr", ".dpx")
_NUMBERED = re.compile(r"(.*?)([0-9]{1,18})([^0-9]*)", re.DOTALL)  # the last number, as in Blender
_SPARSEST = 10  # frames for each picture; numbers further apart are no count of frames


@dataclass(frozen=True)
class ImageSequence:
    files: list[Path]
    numbers: list[int]  # in the files' names
    frames: list[int]  # from 0; a missing picture leaves a gap

    def number_at(self, frame: int) -> int:
        """Of the picture that shows at a frame."""
        return self.numbers[max(bisect_right(self.frames, frame) - 1, 0)]


def is_sequence(path: Path) -> bool:
    return find_sequence(path) is not None


def find_sequence(path: Path) -> ImageSequence | None:
    """The series that a picture belongs to, or a folder's longest. It has two pictures or more."""
    try:
        is_folder = path.is_dir()
        if not (is_folder or (path.suffix.lower() in PICTURE_SUFFIXES and path.is_file())):
            return None
        folder = path if is_folder else path.parent
        with os.scandir(folder) as entries:
            names = sorted(entry.name for entry in entries if entry.is_file())
    except (OSError, ValueError):
        return None
    series: dict[tuple[str, ...], dict[int, str]] = defaultdict(dict)
    for name in names:
        if parts := _parts(name):
            series[parts[0]][parts[1]] = name
    if is_folder:
        chosen = max(series.values(), key=len, default={})
    else:
        chosen = series[parts[0]] if (parts := _parts(path.name)) else {}
    if len(chosen) < 2:
        return None
    numbers = sorted(chosen)
    return ImageSequence([folder / chosen[n] for n in numbers], numbers, _frames(numbers))


def _parts(name: str) -> tuple[tuple[str, ...], int] | None:
    """What a picture's name shares with the rest of its series, and its number."""
    stem, dot, suffix = name.lower().rpartition(".")
    match = _NUMBERED.fullmatch(stem)
    if name.startswith(".") or dot + suffix not in PICTURE_SUFFIXES or not match:
        return None
    return (match[1], match[3], suffix), int(match[2])


def _frames(numbers: list[int]) -> list[int]:
    steps = [later - earlier for earlier, later in pairwise(numbers)]
    usual = median_low(steps)
    if any(step % usual for step in steps) or sum(steps) > _SPARSEST * usual * len(numbers):
        return list(range(len(numbers)))
    return [(number - numbers[0]) // usual for number in numbers]
