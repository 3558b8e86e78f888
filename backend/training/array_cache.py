"""Arrays that are slow to compute, kept in the user's cache folder."""

import zipfile
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..core.atomic import atomic_write
from ..core.errors import HumorError
from ..environment.folders import cache_folder


def cached_arrays(name: str, compute: Callable[[], dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """A missing or damaged file is computed anew. An unwritable cache only costs time."""
    path = cache_folder() / f"{name}.npz"
    damaged = (OSError, ValueError, EOFError, zipfile.BadZipFile)
    with suppress(*damaged), path.open("rb") as file:
        return dict(np.load(file, allow_pickle=False))
    arrays = compute()
    with suppress(OSError, HumorError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path) as temporary, temporary.open("wb") as file:
            np.savez(file, **arrays)  # pyright: ignore[reportArgumentType]
    return arrays
