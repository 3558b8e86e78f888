"""NumPy's files as users bring them: never unpickled, and measured before they are unpacked."""

import math
import tokenize
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import IO

import numpy as np

from ..core.errors import HumorError
from .file_kinds import unread_kind
from .text import peek
from .zips import ZIP_ERRORS, is_zip, open_zip

MAX_UNPACKED_BYTES = 2**30
MAX_VALUE = 1e10
NPY_MAGIC = b"\x93NUMPY"
_DAMAGE = (*ZIP_ERRORS, TypeError, SyntaxError, tokenize.TokenError, OverflowError)

Arrays = dict[str, np.ndarray]


def npz_keys(path: Path) -> set[str]:
    """Empty for a file that is no .npz."""
    try:
        with open_zip(path) as archive:
            return {name[:-4] for name in archive.namelist() if name.endswith(".npy")}
    except (OSError, HumorError, *_DAMAGE):
        return set()


def read_npz(file: Path | IO[bytes], keys: Collection[str] | None = None) -> Arrays:
    """Those of `keys` that the file holds, but for Python objects. Errors do not name the file."""
    if isinstance(file, Path) and peek(file) and (not is_zip(file) or unread_kind(file)):
        raise HumorError(unread_kind(file) or "is no NumPy archive. Choose an .npz file.")
    with _explained(), open_zip(file) as archive:
        entries = {e.filename[:-4]: e for e in archive.infolist() if e.filename.endswith(".npy")}
        entries = {key: entry for key, entry in entries.items() if keys is None or key in keys}
        _check_size(sum(entry.file_size for entry in entries.values()))
        arrays = {}
        for key, entry in entries.items():
            with archive.open(entry) as stream:
                if (array := _read_array(stream, entry.file_size)) is not None:
                    arrays[key] = array
        return arrays


def npy_shape(path: Path) -> tuple[int, ...]:
    """Empty for a file that is no .npy."""
    try:
        return _read_header(BytesIO(peek(path) or b""))[0]
    except _DAMAGE:
        return ()


def read_npy(path: Path) -> np.ndarray:
    """Errors do not name the file."""
    with _explained(), path.open("rb") as stream:
        _check_size(size := path.stat().st_size)
        array = _read_array(stream, size)
    if array is None:
        raise HumorError(
            "holds pickled Python objects, which are not read. Save an array of numbers."
        )
    return array


def numbers(arrays: Arrays, key: str, *shape: int | None) -> np.ndarray:
    """The entry as finite floats. None in `shape` stands for any length."""
    values = arrays.get(key)
    if values is None:
        raise HumorError(f"lacks an array '{key}'. Choose a complete file.")
    fits = values.ndim == len(shape) and values.dtype.kind in "fiub"
    fits = fits and all(want in (None, got) for want, got in zip(shape, values.shape, strict=True))
    if not fits:
        raise HumorError(f"its '{key}' has the shape {values.shape} or no numbers. Save it again.")
    if not (np.abs(values := values.astype(np.float64)) < MAX_VALUE).all():
        raise HumorError(f"its '{key}' holds NaN or huge values. Remove those, and save it again.")
    return values


def _read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    npy = np.lib.format
    is_old = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0)(stream)
    return shape, dtype


def _read_array(stream: IO[bytes], size: int) -> np.ndarray | None:
    shape, dtype = _read_header(stream)
    if dtype.hasobject:
        return None
    # An empty array may claim any length along its other axes.
    if math.prod(shape) * dtype.itemsize > size or max(shape, default=0) > MAX_UNPACKED_BYTES:
        raise EOFError
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def _check_size(size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise HumorError("unpacks to over 1 GB, the limit for arrays. Use a shorter recording.")


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise HumorError(f"cannot be read ({error.strerror or error}). Check the path.") from error
    except _DAMAGE as error:
        raise HumorError("is damaged, or is no NumPy file. Check it, or save it again.") from error
