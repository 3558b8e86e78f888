"""Takes and arrays as bytes, to be kept inside a .blend."""

import hashlib
import io
from typing import Any

import numpy as np

from ..formats.arrays import read_npz
from ..formats.npz import arrays_to_take, take_to_arrays
from ..take import Take


def pack(arrays: dict[str, Any], *, compress: bool = False) -> bytes:
    file = io.BytesIO()
    (np.savez_compressed if compress else np.savez)(file, **arrays)
    return file.getvalue()


def unpack(data: bytes) -> dict[str, np.ndarray]:
    return read_npz(io.BytesIO(data))


def pack_take(take: Take, *, compress: bool = False) -> bytes:
    return pack(take_to_arrays(take), compress=compress)


def unpack_take(data: bytes) -> Take:
    return arrays_to_take(unpack(data))


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
