"""Arrays cached on disk by the content of their video. Any failure here is only a miss."""

import hashlib
import os
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..core.atomic import atomic_write
from ..core.errors import HumorError
from ..environment.detector_files import read_detector_model
from ..environment.folders import cache_folder
from ..formats.arrays import Arrays, read_npz
from ..formats.video.sequence import find_sequence

MAX_BYTES = 512 * 2**20  # about eight hours of video
_COARSEST_CLOCK_SECONDS = 2

# Several stages of a job ask, and a file may be many gigabytes.
_digests: dict[tuple[Path, int, int, int], bytes] = {}


def entry_path(
    folder: str,
    video: Path,
    key: str,
    tick: Callable[[], None],
    model_files: Iterable[str] = (),
    inputs: Iterable[np.ndarray] = (),
) -> Path | None:
    """`key` holds all else that the result depends on, such as the code's version and the range."""
    if not (content := content_digest(video, tick)):
        return None
    digest = hashlib.sha256(f"{content} {key}".encode())
    for part in (*map(read_detector_model, model_files), *(array.tobytes() for array in inputs)):
        digest.update(part)
    return cache_folder() / folder / f"{digest.hexdigest()}.npz"


def content_digest(video: Path, tick: Callable[[], None]) -> str | None:
    """A hash of a video or an image sequence; None if it cannot be read."""
    sequence = find_sequence(video)
    digest = hashlib.sha256(str(sequence and sequence.frames).encode())
    try:
        for file in sequence.files if sequence else [video]:
            digest.update(_file_digest(file, tick))
    except OSError:
        return None
    return digest.hexdigest()


def _file_digest(path: Path, tick: Callable[[], None]) -> bytes:
    status = path.stat()
    state = (path.absolute(), status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    if known := _digests.get(state):
        return known
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(2**22):
            digest.update(block)
            tick()
    # A file that is written again within one tick of its disk's clock keeps its dates.
    if time.time() - status.st_mtime > _COARSEST_CLOCK_SECONDS:
        _digests[state] = digest.digest()
    return digest.digest()


def cached(
    entry: Path | None, compute: Callable[[], Arrays], is_valid: Callable[[Arrays], bool]
) -> Arrays:
    """The entry's arrays if they are finite and valid. Otherwise they are computed and stored."""
    if entry is None:
        return compute()
    with suppress(Exception):  # damaged zip headers raise errors of nearly any kind
        arrays = read_npz(entry)
        if all(np.isfinite(array).all() for array in arrays.values()) and is_valid(arrays):
            with suppress(OSError):
                os.utime(entry)  # the least recently used entries go first
            return arrays
    write_entry(entry, arrays := compute())
    return arrays


def write_entry(entry: Path, arrays: Arrays) -> None:
    with suppress(OSError, HumorError):
        entry.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(entry) as temporary, temporary.open("wb") as file:
            np.savez(file, **arrays)  # pyright: ignore[reportArgumentType]
        trim(entry.parent)


def trim(folder: Path) -> None:
    entries = [(path.stat(), path) for path in folder.glob("*.npz")]
    total = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime_ns):
        total += status.st_size
        if total > MAX_BYTES:
            path.unlink(missing_ok=True)
