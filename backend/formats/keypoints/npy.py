"""A NumPy array of points: frames by points by their numbers, perhaps with an axis of people."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...core.errors import HumorError
from ..arrays import read_npy, read_npz
from ..zips import is_zip
from .detections import CONFIDENCE, Detections, Stated, channels_in, check_count, four_channels
from .layouts import POINT_COUNTS

_POINT_KEYS = ("keypoints", "joints", "landmarks", "points", "positions", "arr_0")
_SCORE_KEYS = ("keypoint_scores", "scores", "confidence")


def read_grid(path: Path) -> Detections:
    """From an .npy file, or from an .npz that holds such an array."""
    arrays = {_POINT_KEYS[0]: read_npy(path)} if not is_zip(path) else read_npz(path)
    key = next((key for key in _POINT_KEYS if key in arrays), None)
    if not key and len(arrays) != 1:
        raise HumorError("holds no array named 'keypoints'. Save the points under that name.")
    grid = arrays[key or next(iter(arrays))]
    scores = next((arrays[key] for key in _SCORE_KEYS if key in arrays), None)
    people = _people_first(grid)
    check_count(len(people) * people.shape[1], people.shape[2])
    values, is_bare = four_channels(people), people.shape[-1] == 3
    if scores is not None and scores.shape == grid.shape[:-1] and scores.dtype.kind in "fiub":
        values[..., CONFIDENCE] = _people_first(np.stack([scores] * 2, -1))[..., 0]
        is_bare = False
    rate = arrays.get("fps", np.zeros(0)).ravel()
    stated = Stated(float(rate[0]) if rate.size == 1 and rate.dtype.kind in "fiu" else None)
    listed = np.arange(people.shape[1], dtype=float)
    rows = values.reshape(-1, *values.shape[2:])
    return Detections(np.tile(listed, len(people)), rows, listed, is_bare=is_bare, stated=stated)


def _people_first(grid: np.ndarray) -> np.ndarray:
    """People by frames by points by numbers. There are taken to be more frames than people."""
    shape = grid.shape
    if grid.ndim == 2 and (channels := channels_in(shape[1])):
        grid = grid.reshape(len(grid), shape[1] // channels, channels)
    if grid.ndim in (3, 4) and grid.size and grid.dtype.kind in "fiu":
        grid = grid[None] if grid.ndim == 3 else grid
        if grid.shape[-1] > 5 and grid.shape[-2] <= 4 and grid.shape[-1] in POINT_COUNTS:
            grid = grid.swapaxes(-1, -2)
        if 2 <= grid.shape[-1] <= 5:
            return grid.swapaxes(0, 1) if len(grid) > grid.shape[1] else grid
    raise HumorError(
        f"holds an array of the shape {shape} and the type {grid.dtype.name}. "
        "Save numbers as frames by points by x, y and perhaps z and a confidence."
    )
