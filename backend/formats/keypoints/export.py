"""Our own detections as a CSV file that a spreadsheet can correct and tables.py reads back."""

import csv
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from ...body.skeleton import KEYPOINT_NAMES
from ...core.atomic import atomic_write
from ...core.errors import HumorError
from ...observations import Observations
from .names import HAND_NAMES

_ABOUT = ("frame", "time", "person", "cut")
_BARS = ("bar_left", "bar_top", "bar_right", "bar_bottom")
_RECORDING = ("image_width", "image_height", "focal_px", "video", "video_rotation", *_BARS)
_COLUMNS_2D, _COLUMNS_3D = ("x", "y", "confidence"), ("hint_x", "hint_y", "hint_z")


def write_detections(people: Sequence[Observations], path: Path, video: Path | None) -> None:
    """A row for each person and frame. What people correct comes first, the 3D estimates last."""
    if not (keypoints := people[0].keypoints):
        raise HumorError(f"{people[0].source}: holds no points in an image. Choose a video.")
    has_hands = any(person.hands for person in people)
    names = (*KEYPOINT_NAMES, *HAND_NAMES) if has_hands else KEYPOINT_NAMES
    tables = [_table(person, len(names)) for person in people]
    has_3d = np.any([np.isfinite(table[..., 3:]).any((0, 2)) for table in tables], 0)
    header = [*_ABOUT, *(f"{name}_{part}" for name in names for part in _COLUMNS_2D), *_RECORDING]
    header += [f"{name}_{part}" for name in np.array(names)[has_3d] for part in _COLUMNS_3D]
    recording = [*keypoints.image_size, keypoints.focal_px or "", _relative(video, path)]
    recording += [keypoints.rotation, *keypoints.framing.bars] if keypoints.framing else [""] * 5
    times = np.unique(np.concatenate([person.times for person in people]))
    # With a byte order mark, by which spreadsheets know UTF-8.
    with (
        atomic_write(path) as temporary,
        temporary.open("w", encoding="utf-8-sig", errors="replace", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(header)
        for number, (person, table) in enumerate(zip(people, tables, strict=True), 1):
            cuts = {int(np.abs(person.times - cut).argmin()) for cut in person.cuts}
            for index, (time, row) in enumerate(zip(person.times, table, strict=True)):
                about = [np.searchsorted(times, time), f"{time:.6f}", number, int(index in cuts)]
                writer.writerow([*about, *_cells(row[:, :3]), *recording, *_cells(row[has_3d, 3:])])


def _table(person: Observations, count: int) -> Float[np.ndarray, "T K 6"]:
    assert person.keypoints
    frames, body, hands = len(person.times), len(KEYPOINT_NAMES), person.hands
    table = np.full((frames, count, 6), np.nan)
    table[:, :body, :2], table[:, :body, 2] = person.keypoints.pixels, person.keypoints.confidence
    if person.keypoints.hint is not None:
        table[:, :body, 3:] = person.keypoints.hint
    if hands and hands.pixels is not None:
        table[:, body:, :2] = hands.pixels.reshape(frames, -1, 2)
        table[:, body:, 2] = hands.confidence.reshape(frames, -1)
        if hands.points is not None:
            table[:, body:, 3:] = hands.points.reshape(frames, -1, 3)
    table[~(table[..., 2] > 0), :3] = np.nan
    table[np.isnan(table[..., 2]).all(1)] = np.nan
    return table


def _cells(values: np.ndarray) -> list[str]:
    return ["" if value != value else f"{value:.4f}" for value in values.ravel().tolist()]


def _relative(video: Path | None, table: Path) -> str:
    """Starting with a dot, so that no spreadsheet takes it for a formula."""
    if not video:
        return ""
    try:
        relative = Path(os.path.relpath(video, table.absolute().parent)).as_posix()
    except ValueError:  # on another drive
        return video.absolute().as_posix()
    return relative if relative.startswith("../") else f"./{relative}"
