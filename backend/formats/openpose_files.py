"""Finding the JSON files of one OpenPose clip, in a folder or a zip."""

import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from ..errors import HumorError
from .text import decode_text, peek, read_text

MAX_FILES = 500_000
MAX_FILE_BYTES = 4 * 2**20
# A second series of files with this share of the first one's count is a clip, not a few copies.
_RIVAL_SHARE = 0.1
_LAST_NUMBER = re.compile(r"(.*\D|)(\d{1,18})(\D*)\.json", re.IGNORECASE | re.ASCII)
_PEOPLE = re.compile(r'"people"\s*:', re.IGNORECASE)
# Raised for damage, passwords and unknown kinds of compression.
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)

Series = dict[int, str]  # the files' names by frame number


class NoClip(HumorError):
    """The folder or zip holds something else."""


@dataclass(frozen=True)
class Clip:
    path: Path  # the folder or the zip
    names: Series
    read: Callable[[str], str]


def is_frame(text: str) -> bool:
    return bool(_PEOPLE.search(text))


def is_zip(path: Path) -> bool:
    """By its start, so that a cut-off zip counts too."""
    return (peek(path) or b"").startswith((b"PK\3\4", b"PK\5\6"))


@contextmanager
def open_clip(path: Path) -> Iterator[Clip]:
    """`path` is a folder, a zip, or one of a folder's files, which then picks its series."""
    if path.is_dir():
        yield _clip(path, _names_in(path), lambda name: read_text(path / name, MAX_FILE_BYTES))
    elif not is_zip(path):
        folder, (pattern, _) = path.parent, _split(path.name)
        if not pattern:
            raise HumorError(f"{path}: is not named like clip_0001.json. Keep OpenPose's names.")
        names = [name for name in _names_in(folder) if _split(name)[0] == pattern]
        yield _clip(folder, names, lambda name: read_text(folder / name, MAX_FILE_BYTES))
    else:
        try:
            archive = zipfile.ZipFile(path)
        except _ZIP_ERRORS as error:
            raise HumorError(f"{path}: is a damaged or cut-off zip. Copy it again.") from error
        with archive:
            yield _clip(path, archive.namelist(), lambda name: _unzip(path, archive, name))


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


def _clip(path: Path, names: Iterable[str], read: Callable[[str], str]) -> Clip:
    found: dict[str, list[tuple[int, str]]] = defaultdict(list)
    for count, name in enumerate(names):
        if count == MAX_FILES:
            raise HumorError(f"{path}: holds over {MAX_FILES:,} files, the limit. Split the clip.")
        pattern, number = _split(name)
        if pattern:
            found[pattern].append((number, name))
    clips: list[str] = []
    for pattern, files in sorted(found.items(), key=lambda item: (-len(item[1]), item[0])):
        if clips and len(files) < max(_RIVAL_SHARE * len(found[clips[0]]), 2):
            break
        if any(is_frame(read(name)) for _, name in sorted(files)[:3]):
            clips.append(pattern)
    if not clips:
        raise NoClip(
            f"{path}: holds no numbered OpenPose JSON files. "
            "Choose the folder that OpenPose's --write_json made, or a zip of it."
        )
    if len(clips) > 1:
        raise HumorError(
            f"{path}: holds several clips ({clips[0]!r}, {clips[1]!r}). "
            "Choose one JSON file of the clip that you want; unpack a zip first."
        )
    series: Series = {}
    for number, name in sorted(found[clips[0]]):
        if number in series:
            both = " and ".join(repr(PurePosixPath(n).name) for n in (series[number], name))
            raise HumorError(f"{path}: {both} are both frame {number}. Remove one.")
        series[number] = name
    return Clip(path, series, read)


def _unzip(path: Path, archive: zipfile.ZipFile, name: str) -> str:
    try:
        with archive.open(name) as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except _ZIP_ERRORS as error:
        raise HumorError(
            f"{path}: {name!r} is damaged or needs a password. Unpack the zip, or copy it again."
        ) from error
    if len(data) > MAX_FILE_BYTES:
        raise HumorError(
            f"{path}: {name!r} holds over {MAX_FILE_BYTES // 2**20} MB, the limit for a frame. "
            "Choose OpenPose's own output."
        )
    return decode_text(data)
