"""A clip with one file a frame, as OpenPose and YOLO write it, in a folder or a zip."""

import math
import re
import zipfile
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import NamedTuple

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
from .json_people import JsonPerson, parse_document
from .timestamps import counted_times
from .yolo import is_labels, people_in_labels

MAX_FILES = 500_000
MAX_FILE_BYTES = 4 * 2**20
MAX_UNZIPPED_BYTES = 2 * 2**30
# A second series of files with this fraction of the first one's count is a clip, not a few copies.
_SECOND_CLIP_FRACTION = 0.1
_LAST_NUMBER = re.compile(r"(.*\D|)(\d{1,15})(\D*\.(?:json|txt))", re.IGNORECASE | re.ASCII)

FileNames = dict[int, str]  # the files' names by frame number


class FrameFormat(NamedTuple):
    suffix: str
    fits: Callable[[str], bool]  # whether a file's text is of this format
    people: Callable[[str], list[JsonPerson]]
    missing_note: str


JSON_FRAMES = FrameFormat(
    ".json",
    mentions_people,
    lambda text: people_of_frame(parse_document(text)),
    "The files of {} of {} frames are missing.",
)
# YOLO writes no file for a frame with nobody in it.
YOLO_LABELS = FrameFormat(".txt", is_labels, people_in_labels, "{} of {} frames have no labels.")
Formats = tuple[FrameFormat, ...]  # the best first


class NoClip(HumorError):
    """The folder or zip holds something else."""


@dataclass(frozen=True)
class FileSeries:
    path: Path  # the folder or the zip
    names: FileNames
    read: Callable[[str], str]
    format: FrameFormat = JSON_FRAMES


def read_series(path: Path, options: Options, progress: Progress) -> Detections:
    """Only the files in the options' range are read."""
    with open_clip(path) as clip, naming(clip.path):
        listed = np.array(sorted(clip.names), float)
        numbers, times = counted_times(listed, options.fps)
        wanted = [int(number) for number in numbers[frames_in_range(clip.path, times, options)]]
        detections = as_detections(_frames(clip, wanted, progress), Metadata())
    detections.listed, notes = listed, detections.metadata.notes
    if missing := sum(number not in clip.names for number in wanted):
        notes.append(clip.format.missing_note.format(missing, len(wanted)))
    return detections


def has_siblings(path: Path) -> bool:
    pattern = _split(path.name)[0]
    return bool(pattern) and sum(_split(name)[0] == pattern for name in _names_in(path.parent)) > 1


@contextmanager
def open_clip(path: Path, formats: Formats = (JSON_FRAMES, YOLO_LABELS)) -> Iterator[FileSeries]:
    """`path` is a folder, a zip, or one of a folder's files, which then picks its series."""
    if path.is_dir():
        yield _clip(
            path, _names_in(path), lambda name: read_text(path / name, MAX_FILE_BYTES), formats
        )
    elif not is_zip(path):
        folder, (pattern, _) = path.parent, _split(path.name)
        if not pattern:
            raise HumorError(
                f"{path}: holds one frame, but is not named like clip_0001{path.suffix}. "
                "Save a numbered file for each frame."
            )
        names = [name for name in _names_in(folder) if _split(name)[0] == pattern]
        yield _clip(folder, names, lambda name: read_text(folder / name, MAX_FILE_BYTES), formats)
    else:
        with ExitStack() as stack, naming(path):
            try:
                archive = stack.enter_context(open_zip(path))
            except (OSError, *ZIP_ERRORS) as error:
                raise HumorError("is a damaged or cut-off zip. Copy it again.") from error
            clip = _clip(
                path, archive.namelist(), lambda name: _unzip(path, archive, name), formats
            )
            if sum(archive.getinfo(n).file_size for n in clip.names.values()) > MAX_UNZIPPED_BYTES:
                raise HumorError("unpacks to over 2 GB of keypoints, the limit. Split the clip.")
            yield clip


def _frames(clip: FileSeries, numbers: list[int], progress: Progress) -> Iterator[JsonFrame]:
    for done, number in enumerate(numbers):
        progress("Reading the keypoints", done / len(numbers))
        if name := clip.names.get(number):
            text = clip.read(name)
            try:
                people = clip.format.people(text)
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
        if max(Counter(filter(None, (_split(name)[0] for name in names))).values(), default=0) < 2:
            inner = (
                entry for entry in folder.glob("*/*") if _split(entry.name)[0] and entry.is_file()
            )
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
    return f"{folder}{slash}{match[1]}*{match[3]}".lower(), int(match[2])


def _clip(
    path: Path, names: Iterable[str], read: Callable[[str], str], formats: Formats
) -> FileSeries:
    found: dict[str, list[tuple[int, str]]] = defaultdict(list)
    for count, name in enumerate(names):
        if count == MAX_FILES:
            raise HumorError(f"{path}: holds over {MAX_FILES:,} files, the limit. Split the clip.")
        pattern, number = _split(name)
        if pattern:
            found[pattern].append((number, name))
    choices = ((kind, _clips(found, read, kind)) for kind in formats)
    kind, clips = next((choice for choice in choices if choice[1]), (JSON_FRAMES, []))
    if not clips:
        raise NoClip(
            f"{path}: holds no numbered files of keypoints. "
            "Choose the folder that OpenPose or YOLO wrote, or a zip of it."
        )
    if len(clips) > 1:
        raise HumorError(
            f"{path}: holds several clips ({clips[0]!r}, {clips[1]!r}). "
            "Choose one file of the clip that you want; unpack a zip first."
        )
    series: FileNames = {}
    for number, name in sorted(found[clips[0]]):
        if number in series:
            both = " and ".join(repr(PurePosixPath(n).name) for n in (series[number], name))
            raise HumorError(f"{path}: {both} are both frame {number}. Remove one.")
        series[number] = name
    return FileSeries(path, series, read, kind)


def _clips(
    found: dict[str, list[tuple[int, str]]], read: Callable[[str], str], kind: FrameFormat
) -> list[str]:
    """The patterns of the series in this format, the longest first."""
    clips: list[str] = []
    for pattern, files in sorted(found.items(), key=lambda item: (-len(item[1]), item[0])):
        if clips and len(files) < max(_SECOND_CLIP_FRACTION * len(found[clips[0]]), 2):
            break
        # A labelling tool leaves an empty file for each frame with nobody in it.
        texts = filter(str.strip, (read(name) for _, name in sorted(files)))
        if pattern.endswith(kind.suffix) and any(map(kind.fits, islice(texts, 3))):
            clips.append(pattern)
    return clips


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
