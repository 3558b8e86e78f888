"""The clips that a batch's inputs stand for."""

import glob
import os
from collections.abc import Collection, Iterable
from pathlib import Path

from ..formats.video.sequence import PICTURE_SUFFIXES

VIDEOS = (".mp4", ".mov", ".m4v", ".mkv", ".webm", ".avi", ".mts", ".m2ts", ".mpg", ".mpeg")
VIDEOS += (".mxf", ".wmv", ".ogv", ".flv", ".3gp")
# A .csv or a .zip beside the footage may be anything, so it counts only where it is named.
CLIP_SUFFIXES = (*VIDEOS, ".trc", ".c3d")
_FRAME_SUFFIXES = (".json", ".ply", *PICTURE_SUFFIXES)
# A clip may come with a few thumbnails and side files; a series of frames has many more.
_SIDE_FILES = 4


def find_clips(
    inputs: Iterable[Path], output: Path, suffixes: Collection[str] = CLIP_SUFFIXES
) -> list[Path]:
    """Each clip once. A path that leads to none is kept, so that its reader says what is wrong."""
    found: dict[str, Path] = {}
    for given in inputs:
        for path in _expanded(given):
            for clip in _clips_in(path, os.path.realpath(output), suffixes) or [path]:
                found.setdefault(os.path.realpath(clip), Path(os.path.abspath(clip)))  # noqa: PTH100
    return list(found.values())


def _expanded(path: Path) -> list[Path]:
    """The shells of Windows leave wildcards to the program."""
    matches = [] if os.path.lexists(path) else sorted(glob.glob(str(path)))  # noqa: PTH207
    return [Path(match) for match in matches] or [path]


def _is_frame(name: str) -> bool:
    return name.lower().endswith(_FRAME_SUFFIXES) and any(map(str.isdigit, name))


def _clips_in(folder: Path, output: str, suffixes: Collection[str]) -> list[Path]:
    clips = []
    for parent, folders, files in os.walk(folder):
        files = sorted(name for name in files if not name.startswith("."))
        own = [Path(parent, name) for name in files if Path(name).suffix.lower() in suffixes]
        frames = sum(map(_is_frame, files))
        if frames > _SIDE_FILES * max(len(own), 1):
            clips.append(Path(parent))
            folders.clear()
        else:
            clips += own
            folders[:] = sorted(
                name
                for name in folders
                if not name.startswith(".") and os.path.realpath(Path(parent, name)) != output
            )
    return clips
