"""Finding the scans of one recording in a folder, in order, and the file of their camera."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from jaxtyping import Int

from ..core.errors import HumorError
from ..core.options import Options
from .depth import MAX_JSON_BYTES, Intrinsics, depth_size, read_intrinsics


def is_ply(path: Path) -> bool:
    return path.suffix.lower() == ".ply"


def _listing(folder: Path) -> list[Path]:
    """In natural order: frame2 precedes frame10."""
    try:
        paths = [path for path in folder.iterdir() if not path.name.startswith(".")]
    except OSError as error:
        raise HumorError(f"{folder}: cannot be read ({error.strerror}). Check the path.") from error
    return sorted(paths, key=lambda path: (_pattern(path), _numbers(path), path.name))


def _pattern(path: Path) -> str:
    return re.sub(r"[0-9]+", "#", path.stem.lower())


def _numbers(path: Path) -> list[int]:
    return [int(digits) for digits in re.findall(r"[0-9]+", path.stem)]


def scans_in(folder: Path) -> list[Path]:
    files = [path for path in _listing(folder) if path.suffix.lower() in (".ply", ".png")]
    return [path for path in files if path.is_file() and (is_ply(path) or depth_size(path))]


def scan_series(folder: Path) -> list[Path]:
    """The longest series of like names, which leaves out other files such as room.ply."""
    scans = scans_in(folder)
    kinds = [(is_ply(path), _pattern(path)) for path in scans]
    if not scans:
        raise HumorError(f"{folder}: holds no PLY files or 16-bit depth PNGs. Choose another.")
    counts = Counter(kinds)
    best = max(counts, key=lambda kind: (counts[kind], "depth" in kind[1], kind[0]))
    if counts[best] < 2:
        raise HumorError(
            f"{folder}: holds no numbered series of scans. "
            "Save one file a frame, named like scan_0001.ply."
        )
    return [path for path, kind in zip(scans, kinds, strict=True) if kind == best]


def frame_numbers(files: list[Path]) -> Int[np.ndarray, " T"]:
    """From 0. Where the names count frames, a missing file leaves a gap."""
    for column in zip(*map(_numbers, files), strict=True):
        steps = np.diff([float(number - column[0]) for number in column])
        if steps.min() > 0 and np.median(steps) == 1 and steps.sum() < 10 * len(files):
            return np.array([number - column[0] for number in column])
    return np.arange(len(files))


def folder_intrinsics(folder: Path, options: Options) -> Intrinsics | None:
    files = [path for path in _listing(folder) if path.suffix.lower() == ".json" and path.is_file()]
    files = [path for path in files if path.stat().st_size <= MAX_JSON_BYTES]
    # One file of each series is enough; a depth camera's precedes a colour camera's.
    firsts = {_pattern(path): path for path in reversed(files)}
    names = sorted(firsts, key=lambda name: ("depth" not in name, name))
    stated = next(filter(None, (read_intrinsics(firsts[name]) for name in names)), None)
    if options.focal_px is None:
        return stated
    focal = (options.focal_px, options.focal_px)
    return replace(stated, focal=focal) if stated else Intrinsics(focal)
