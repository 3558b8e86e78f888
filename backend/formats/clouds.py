"""A folder of scans, one file a frame: PLY point clouds, or 16-bit depth PNGs."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..clouds.person import coarse, survey
from ..errors import HumorError
from ..observations import Observations
from ..progress import Progress, silent
from ..reconstruct.options import Options
from ..timeline import RATE
from .depth import MAX_JSON_BYTES, Intrinsics, depth_size, read_depth, read_intrinsics
from .ply import read_ply

if TYPE_CHECKING:
    from jaxtyping import Float, Int

    Reader = Callable[[Path], Float[np.ndarray, "N 3"]]

MAX_FRAMES = 20_000
SURVEYED_FRAMES = 16
# Each unit holds for clouds up to this many of it across.
_UNITS = (("metres", 1.0, 40), ("centimetres", 0.01, 500), ("millimetres", 0.001, np.inf))


def cloud_folder(path: Path) -> Path | None:
    """The folder of scans that `path` is, or that it is a scan in."""
    if path.is_dir():
        return path if _scans(path) else None
    return path.parent if path.is_file() and (_is_ply(path) or depth_size(path)) else None


def read_clouds(folder: Path, options: Options, progress: Progress = silent) -> Observations:
    """The person's points in the frames from options.start to options.end."""
    files = _sequence(folder)
    notes = [] if options.fps else [f"The scans state no frame rate: {RATE} a second was assumed."]
    times = _frame_numbers(files) / (options.fps or RATE)
    wanted = (times >= (options.start or 0) - 1e-6) & (times <= (options.end or np.inf) + 1e-6)
    if not wanted.any():
        raise HumorError(f"{folder}: its scans end at {times[-1]:.2f} s. Choose an earlier range.")
    if wanted.sum() > MAX_FRAMES:
        raise HumorError(f"{folder}: holds over {MAX_FRAMES} scans, the limit. Choose a range.")

    # The whole recording shows best what is furniture, whatever range is wanted.
    spread = np.unique(np.linspace(0, len(files) - 1, SURVEYED_FRAMES).astype(int))
    samples = [files[index] for index in spread]
    if _is_ply(files[0]):
        read = _ply_reader(samples, notes)
    else:
        read = _depth_reader(folder, options, notes)
    scans = []
    for done, file in enumerate(samples):
        progress("Surveying the room", done / len(samples))
        scans.append(coarse(read(file)))
    room = survey(scans)

    clouds, last_seen = [], None
    for index in np.flatnonzero(wanted):
        progress("Reading the scans", len(clouds) / wanted.sum())
        clouds.append(room.person_in(read(files[index]), last_seen))
        last_seen = clouds[-1] if len(clouds[-1]) else last_seen
    if last_seen is None:
        raise HumorError(
            f"{folder}: nothing of a person's size was found in its scans. "
            "Check their unit, or cut the person out of them."
        )
    return Observations(
        times[wanted],
        source=str(folder.absolute()),
        notes=tuple(notes),
        clouds=tuple(clouds),
        floor=room.floor,
    )


def _is_ply(path: Path) -> bool:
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


def _scans(folder: Path) -> list[Path]:
    files = [path for path in _listing(folder) if path.suffix.lower() in (".ply", ".png")]
    return [path for path in files if path.is_file() and (_is_ply(path) or depth_size(path))]


def _sequence(folder: Path) -> list[Path]:
    """The longest series of like names, which leaves out strays such as room.ply."""
    scans = _scans(folder)
    kinds = [(_is_ply(path), _pattern(path)) for path in scans]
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


def _frame_numbers(files: list[Path]) -> Int[np.ndarray, " T"]:
    """From 0. Where the names count frames, a missing file leaves a gap."""
    for column in zip(*map(_numbers, files), strict=True):
        steps = np.diff([float(number - column[0]) for number in column])
        if steps.min() > 0 and np.median(steps) == 1 and steps.sum() < 10 * len(files):
            return np.array([number - column[0] for number in column])
    return np.arange(len(files))


def _ply_reader(samples: list[Path], notes: list[str]) -> Reader:
    clouds = (read_ply(file) for file in samples[:: max(len(samples) // 4, 1)])
    boxes = [np.ptp(np.quantile(c, [0.03, 0.97], axis=0), axis=0) for c in clouds if len(c)]
    across = np.median(np.linalg.norm(boxes, axis=-1)) if boxes else 0
    name, metres = next((name, metres) for name, metres, most in _UNITS if across < most)
    if metres != 1:
        notes.append(f"From their size, the clouds were taken to be in {name}.")
    return lambda file: read_ply(file) * metres


def _depth_reader(folder: Path, options: Options, notes: list[str]) -> Reader:
    intrinsics = _intrinsics(folder, options)
    if intrinsics is None:
        raise HumorError(
            f"{folder}: states no camera for its depth images. "
            "Add a JSON file with fx, fy, cx and cy, or give the focal length in pixels."
        )
    if intrinsics.depth_unit is None:
        notes.append("No depth_scale is stated: the depths were taken to be in millimetres.")
    return lambda file: read_depth(file, intrinsics)


def _intrinsics(folder: Path, options: Options) -> Intrinsics | None:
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
