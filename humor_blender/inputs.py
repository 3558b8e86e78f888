"""What a path's name tells of an input, before the backend has read it."""

import os
from pathlib import Path

_ONE_FILE_A_FRAME = (".json", ".ply", ".png")
OTHER_SUFFIXES = (*_ONE_FILE_A_FRAME, ".trc", ".zip")  # than those of videos


def may_be_video(path: Path) -> bool:
    return path.suffix.lower() not in OTHER_SUFFIXES and not _is_folder(path)


def take_name(path: Path) -> str:
    if path.suffix.lower() in _ONE_FILE_A_FRAME:
        return path.parent.name or path.stem
    return path.name if _is_folder(path) else path.stem


def _is_folder(path: Path) -> bool:
    return os.path.isdir(path)  # noqa: PTH112 (Path.is_dir raises where access is denied)
