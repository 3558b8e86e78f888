"""A NumPy array of points: frames by points by their numbers, perhaps with an axis of people."""

from pathlib import Path

import numpy as np

from ...core.errors import HumorError
from ..arrays import read_npy, read_npz
from ..zips import is_zip
from .detections import CONFIDENCE, Detections, Metadata, channels_in, check_count, four_channels
from .layouts import LAYOUTS, POINT_COUNTS
from .names import first_key

_POINT_KEYS = ("keypoints", "joints", "landmarks", "points", "positions", "arr_0")
_SCORE_KEYS = ("keypoint_scores", "scores", "confidence")


def read_array_points(path: Path, camera: str | None = None) -> Detections:
    """From an .npy file, or from an .npz that holds such an array."""
    arrays = {_POINT_KEYS[0]: read_npy(path)} if not is_zip(path) else read_npz(path)
    key = first_key(arrays, _POINT_KEYS)
    if not key and len(arrays) != 1:
        raise HumorError("holds no array named 'keypoints'. Save the points under that name.")
    array = arrays[key or next(iter(arrays))]
    scores = next((arrays[key] for key in _SCORE_KEYS if key in arrays), None)
    notes = []
    if (
        array.ndim == 4
        and array.shape[2] == len(LAYOUTS["freemocap"].names)
        and _has_numbers(array)
    ):
        array = _one_camera(array, camera, notes)
    people = _people_first(array)
    check_count(len(people) * people.shape[1], people.shape[2])
    values, is_bare = four_channels(people), people.shape[-1] == 3
    if scores is not None and scores.shape == array.shape[:-1] and scores.dtype.kind in "fiub":
        values[..., CONFIDENCE] = _people_first(np.stack([scores] * 2, -1))[..., 0]
        is_bare = False
    rate = arrays.get("fps", np.zeros(0)).ravel()
    metadata = Metadata(float(rate[0]) if rate.size == 1 and rate.dtype.kind in "fiu" else None)
    metadata.notes = notes
    listed = np.arange(people.shape[1], dtype=float)
    frames, rows = np.tile(listed, len(people)), values.reshape(-1, *values.shape[2:])
    return Detections(frames, rows, listed, is_bare=is_bare, metadata=metadata)


def _has_numbers(array: np.ndarray) -> bool:
    return bool(array.size) and array.dtype.kind in "fiu"


def _one_camera(array: np.ndarray, wanted: str | None, notes: list[str]) -> np.ndarray:
    """FreeMoCap's 2D array has an axis of cameras, not of people."""
    cameras = [str(number) for number in range(len(array))]
    if wanted is not None:
        if wanted not in cameras:
            raise HumorError(f"has no camera {wanted}. Choose one from 0 to {cameras[-1]}.")
        return array[int(wanted)]
    best = int(np.isfinite(array[:, :, : len(LAYOUTS["mediapipe"].names), 0]).sum((1, 2)).argmax())
    if len(array) > 1:
        notes.append(
            f"Of the file's {len(array)} cameras, camera {best} sees most and was read. "
            "The layout camera=N chooses another."
        )
    return array[best]


def _people_first(array: np.ndarray) -> np.ndarray:
    """People by frames by points by numbers. There are taken to be more frames than people."""
    shape = array.shape
    if array.ndim == 2 and (channels := channels_in(shape[1])):
        array = array.reshape(len(array), shape[1] // channels, channels)
    if array.ndim in (3, 4) and _has_numbers(array):
        array = array[None] if array.ndim == 3 else array
        if array.shape[-1] > 5 and array.shape[-2] <= 4 and array.shape[-1] in POINT_COUNTS:
            array = array.swapaxes(-1, -2)
        if 2 <= array.shape[-1] <= 5:
            return array.swapaxes(0, 1) if len(array) > array.shape[1] else array
    raise HumorError(
        f"holds an array of the shape {shape} and the type {array.dtype.name}. "
        "Save numbers as frames by points by x, y and perhaps z and a confidence."
    )
