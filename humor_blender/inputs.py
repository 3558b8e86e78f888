"""What a path's name tells of an input, before the backend has read it."""

import os
import re
from pathlib import Path

from ..backend.formats.video.sequence import PICTURE_SUFFIXES

_ONE_FILE_A_FRAME = (".ply", *PICTURE_SUFFIXES)
_KEYPOINTS = (".json", ".jsonl", ".csv", ".tsv", ".txt", ".npy", ".npz", ".trc", ".c3d")
_PICKLES = (".pkl", ".pt", ".pth")
OTHER_SUFFIXES = (*_ONE_FILE_A_FRAME, *_KEYPOINTS, *_PICKLES, ".zip", ".gz")  # than those of videos
# A JSON file is a whole clip unless its name ends as a frame's does.
_FRAME_OF_KEYPOINTS = re.compile(r"(^\d+|\d{4}|\d_keypoints)\.json$", re.IGNORECASE)


def may_be_video(path: Path) -> bool:
    return path.suffix.lower() not in OTHER_SUFFIXES and not _is_folder(path)


def take_name(path: Path) -> str:
    if path.suffix.lower() in _ONE_FILE_A_FRAME or _FRAME_OF_KEYPOINTS.search(path.name):
        return path.parent.name or path.stem
    return path.name if _is_folder(path) else path.stem


def _is_folder(path: Path) -> bool:
    return os.path.isdir(path)  # noqa: PTH112 (Path.is_dir raises where access is denied)
