"""Reading C3D files of 3D markers, with ezc3d."""

import struct
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import HumorError
from ...core.options import FPS_RANGE, Options
from ...core.progress import Progress
from ...core.resampling import RATE
from ...environment.processes import NO_WINDOW
from ...observations import Observations
from ..arrays import Arrays, read_npz
from ..text import read_bytes
from .detections import MAX_FILE_BYTES, check_count
from .marker_files import people_with_markers
from .points_3d import NamedPoints
from .timestamps import ASSUMED_RATE

_BLOCK = 512
_BYTE_ORDERS = {84: "<", 85: "<", 86: ">"}  # Intel, DEC and MIPS
_BYTES_A_SECOND, _START_SECONDS = 10**5, 60  # far slower than any sound file is read
_DAMAGED = "is a damaged or cut-off C3D file. Copy or export it again."


def is_c3d(start: bytes) -> bool:
    return _byte_order(start) is not None


def read_c3d(path: Path, options: Options, progress: Progress) -> list[Observations]:
    data = read_bytes(path, MAX_FILE_BYTES)
    if not (order := _byte_order(data)):
        raise HumorError(_DAMAGED if data[1:2] == b"P" else "is no C3D file. Export it again.")
    markers, _, first, last = struct.unpack_from(f"{order}4H", data, 2)
    if not markers:
        raise HumorError("holds no markers. Export it again with labelled markers.")
    check_count(last - first + 1, markers)
    arrays = _read_in_subprocess(data, progress)
    points, names, rate = arrays["points"], arrays["names"].tolist(), float(arrays["rate"])
    # ezc3d returns what there is of a cut-off file. The header counts up to 65,535 frames.
    if len(points) < min(last - first + 1, 2**16 - 1) - 1 or len(names) < points.shape[1]:
        raise HumorError(_DAMAGED)
    check_count(*points.shape[:2])
    notes = []
    if not FPS_RANGE[0] <= rate <= FPS_RANGE[1]:
        rate, notes = options.fps or RATE, [] if options.fps else [ASSUMED_RATE]
    times, names = np.arange(len(points)) / rate, names[: points.shape[1]]
    file = NamedPoints(path, times, names, points, str(arrays["unit"]), notes)
    return people_with_markers(file, options, progress)


def _byte_order(data: bytes) -> str | None:
    """The header names the block of parameters, whose fourth byte names the processor."""
    if len(data) < _BLOCK or data[1] != 0x50 or data[0] < 2 or b"\0" not in data[:_BLOCK]:
        return None
    processor = data[(data[0] - 1) * _BLOCK + 3 :][:1]
    return _BYTE_ORDERS.get(processor[0]) if processor else None


def _read_in_subprocess(data: bytes, progress: Progress) -> Arrays:
    """In a process of its own, as a damaged file can crash ezc3d or keep it busy for good.

    It reads a copy, as it cannot open a path with accents on Windows.
    """
    script = Path(__file__).with_name("c3d_process.py")
    deadline = time.monotonic() + _START_SECONDS + len(data) / _BYTES_A_SECOND
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        (Path(name) / "markers.c3d").write_bytes(data)
        streams: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        command = [sys.executable, "-P", str(script), "markers.c3d", "markers.npz"]
        process = subprocess.Popen(command, cwd=name, creationflags=NO_WINDOW, **streams)
        try:
            while process.poll() is None and time.monotonic() < deadline:
                progress("Reading the markers", 0.0)
                with suppress(subprocess.TimeoutExpired):
                    process.wait(0.1)
        finally:
            process.kill()
            process.wait()
        if process.returncode:
            raise HumorError(_DAMAGED if find_spec("ezc3d") else "needs ezc3d. Run set-up again.")
        return read_npz(Path(name) / "markers.npz")
