"""A clip with one JSON file a frame, as OpenPose writes it, in a folder or a zip."""

import math
import re
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import numpy as np

from ...core.errors import HumorError, naming
from ...core.options import Options
from ...core.progress import Progress
from ..json_text import BadJson
from ..span import frames_in_range
from ..text import decode_text, read_text
from ..zips import ZIP_ERRORS, is_zip, open_zip
from .detections import Detections, Metadata
from .documents import mentions_people, people_of_frame
from .json_frames import JsonFrame, as_detections
from .json_people import parse_document
from .timestamps import counted_times

MAX_FILES = 500_000
MAX_FILE_BYTES = 4 * 2**20
MAX_UNZIPPED_BYTES = 2 * 2**30
# A second series of files with this fraction of the first one's count is a clip, not a few copies.
_SECOND_CLIP_FRACTION = 0.1
_LAST_NUMBER = re.compile(r"(.*\D|)(\d{1,15})(\D*)\.json", re.IGNORECASE | re.ASCII)

FileNames = dict[int, str]  # the files' names by frame number


class NoClip(HumorError):
    """The folder or zip holds something else."""


@dataclass(frozen=True)
class FileSeries:
    path: Path  # the folder or the zip
    names: FileNames
    read: Callable[[str], str]


def read_series(path: Path, options: Options, progress: Progress) -> Detections:
    """Only the files in the options' range are read."""
    with open_clip(path) as clip, naming(clip.path):
        listed = np.array(sorted(clip.names), float)
        numbers, times = counted_times(listed, options.fps)
        wanted = [int(number) for number in numbers[frames_in_range(clip.path, times, options)]]
        detections = as_detections(_frames(clip, wanted, progress), Metadata())
    detections.listed, notes = listed, detections.metadata.notes
    if missing := sum(number not in clip.names for number in wanted):
        notes.append(f"The files of {missing} of {len(wanted)} frames are missing.")
    return detections


def has_siblings(path: Path) -> bool:
    pattern = _split(path.name)[0]
    return bool(pattern) and sum(_split(name)[0] == pattern for name in _names_in(path.parent)) > 1


@contextmanager
def open_clip(path: Path) -> Iterator[FileSeries]:
    """`path` is a folder, a zip, or one of a folder's files, which then picks its series."""
    if path.is_dir():
        yield _clip(path, _names_in(path), lambda name: read_text(path / name, MAX_FILE_BYTES))
    elif not is_zip(path):
        folder, (pattern, _) = path.parent, _split(path.name)
        if not pattern:
            raise HumorError(
                f"{path}: holds one frame, but is not named like clip_0001.json. Number the files."
            )
        names = [name for name in _names_in(folder) if _split(name)[0] == pattern]
        yield _clip(folder, names, lambda name: read_text(folder / name, MAX_FILE_BYTES))
    else:
        with ExitStack() as stack, naming(path):
            try:
                archive = stack.enter_context(open_zip(path))
            except (OSError, *ZIP_ERRORS) as error:
                raise HumorError("is a damaged or cut-off zip. Copy it again.") from error
            clip = _clip(path, archive.namelist(), lambda name: _unzip(path, archive, name))
            if sum(archive.getinfo(n).file_size for n in clip.names.values()) > MAX_UNZIPPED_BYTES:
                raise HumorError("unpacks to over 2 GB of keypoints, the limit. Split the clip.")
            yield clip


def _frames(clip: FileSeries, numbers: list[int], progress: Progress) -> Iterator[JsonFrame]:
    for done, number in enumerate(numbers):
        progress("Reading the keypoints", done / len(numbers))
        if name := clip.names.get(number):
            text = clip.read(name)
            try:
                people = people_of_frame(parse_document(text))
            except BadJson as error:
                raise HumorError(
                    f"{name!r} is cut off or is not valid JSON. Remove it, or run the tool again."
                ) from error
            except HumorError as error:
                raise HumorError(f"{name!r} {error}") from error
            yield JsonFrame(number, math.nan, people)


def _names_in(folder: Path) -> list[str]:
    """Unzipping often adds a folder, so those one level down count if the top has no series."""
    try:
        names = [entry.name for entry in folder.iterdir() if entry.is_file()]
        if sum(bool(_LAST_NUMBER.fullmatch(name)) for name in names) < 2:
            inner = (entry for entry in folder.glob("*/*.[jJ][sS][oO][nN]") if entry.is_file())
            names += [entry.relative_to(folder).as_posix() for entry in inner]
    except OSError as error:
        raise HumorError(f"{folder}: cannot be read ({error.strerror}). Check the path.") from error
    return names


def _split(name: str) -> tuple[str | None, int]:
    """A pattern that a file shares with the rest of its series, and its frame number."""
    folder, slash, base = name.replace("\\", "/").rpartition("/")
    match = _LAST_NUMBER.fullmatch(base)
    if not match or base.startswith("."):
        return None, 0
    return f"{folder}{slash}{match[1]}*{match[3]}.json".lower(), int(match[2])


def _clip(path: Path, names: Iterable[str], read: Callable[[str], str]) -> FileSeries:
    found: dict[str, list[tuple[int, str]]] = defaultdict(list)
    for count, name in enumerate(names):
        if count == MAX_FILES:
            raise HumorError(f"{path}: holds over {MAX_FILES:,} files, the limit. Split the clip.")
        pattern, number = _split(name)
        if pattern:
            found[pattern].append((number, name))
    clips: list[str] = []
    for pattern, files in sorted(found.items(), key=lambda item: (-len(item[1]), item[0])):
        if clips and len(files) < max(_SECOND_CLIP_FRACTION * len(found[clips[0]]), 2):
            break
        if any(mentions_people(read(name)) for _, name in sorted(files)[:3]):
            clips.append(pattern)
    if not clips:
        raise NoClip(
            f"{path}: holds no numbered JSON files of keypoints. "
            "Choose the folder that OpenPose's --write_json made, or a zip of it."
        )
    if len(clips) > 1:
        raise HumorError(
            f"{path}: holds several clips ({clips[0]!r}, {clips[1]!r}). "
            "Choose one JSON file of the clip that you want; unpack a zip first."
        )
    series: FileNames = {}
    for number, name in sorted(found[clips[0]]):
        if number in series:
            both = " and ".join(repr(PurePosixPath(n).name) for n in (series[number], name))
            raise HumorError(f"{path}: {both} are both frame {number}. Remove one.")
        series[number] = name
    return FileSeries(path, series, read)


def _unzip(path: Path, archive: zipfile.ZipFile, name: str) -> str:
    try:
        with archive.open(name) as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except (OSError, *ZIP_ERRORS) as error:
        raise HumorError(
            f"{path}: {name!r} is damaged or needs a password. Unpack the zip, or copy it again."
        ) from error
    if len(data) > MAX_FILE_BYTES:
        raise HumorError(
            f"{path}: {name!r} holds over {MAX_FILE_BYTES // 2**20} MB, the limit for a frame. "
            "Choose OpenPose's own output."
        )
    return decode_text(data)
