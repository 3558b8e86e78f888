"""The output folder's memory: which clip has which name, and what is done."""

import itertools
import json
import os
import tempfile
from collections.abc import Collection, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from ..errors import HumorError
from ..formats.atomic import atomic_write
from .outcome import Clip, Row

_RECORDS = ".humor-batch"
_VERSION = 1
_LONGEST_NAME = 60  # letters, of up to four bytes each


@dataclass(frozen=True)
class Record:
    """Of a finished clip. Each has a file of its own, so that a killed run loses no other's."""

    source: str
    stamp: str
    settings: dict[str, Any]
    rows: list[Row]
    format_version: int = _VERSION


class Ledger:
    def __init__(self, folder: Path, settings: dict[str, Any]) -> None:
        self.folder = folder.absolute()
        self._settings = json.loads(json.dumps(settings))
        try:
            (self.folder / _RECORDS).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.folder).close()
        except OSError as error:
            raise HumorError(
                f"{folder}: cannot be written ({error.strerror}). Choose a writable folder."
            ) from error
        found = {path.stem: _read(path) for path in (self.folder / _RECORDS).glob("[!.]*.json")}
        self._records = {name: record for name, record in found.items() if record}

    def clips(self, sources: list[Path], suffixes: Collection[str]) -> list[Clip]:
        """A clip keeps its name from run to run. None gets another's, or that of an input."""
        stamps = {source: stamp_of(source) for source in sources}
        by_source = {record.source: name for name, record in self._records.items()}
        moved = {
            r.stamp: name for name, r in self._records.items() if not os.path.lexists(r.source)
        }
        names = {source: by_source.get(str(source)) for source in sources}
        moved = {stamp: name for stamp, name in moved.items() if name not in names.values()}
        # Some file systems ignore letter case.
        taken = {name.casefold() for name in self._records}
        here = [s for s in sources if os.path.realpath(s.parent) == os.path.realpath(self.folder)]
        taken |= {s.stem.casefold() for s in here if s.suffix.lower() in suffixes}
        clips = []
        for source in sources:
            free = (name for name in _names(source) if name.casefold() not in taken)
            name = names[source] or moved.pop(stamps[source], None) or next(free)
            taken.add(name.casefold())
            clips.append(Clip(source, self.folder / name, stamps[source]))
        return clips

    def is_done(self, clip: Clip) -> bool:
        record = self._records.get(clip.stem.name)
        same = record and (record.stamp, record.settings) == (clip.stamp, self._settings)
        return bool(record and same and self._has_files(record))

    def record(self, clip: Clip, rows: list[Row]) -> None:
        record = Record(str(clip.source), clip.stamp, self._settings, rows)
        with atomic_write(self.folder / _RECORDS / f"{clip.stem.name}.json") as temporary:
            temporary.write_text(json.dumps(asdict(record)), encoding="utf-8")
        self._records[clip.stem.name] = record

    def finished(self) -> dict[str, Record]:
        """By name; also those of earlier runs."""
        return {name: r for name, r in self._records.items() if self._has_files(r)}

    def _has_files(self, record: Record) -> bool:
        return all((self.folder / name).is_file() for row in record.rows for name in row["files"])


def stamp_of(source: Path) -> str:
    """From names, sizes and times, since reading a day's footage to skip it would take too long."""
    try:
        files = [path for path in source.rglob("[!.]*") if path.is_file()] or [source]
        states = [path.stat() for path in files]
    except OSError:
        return ""
    size, changed = sum(s.st_size for s in states), max(s.st_mtime_ns for s in states)
    return f"{source.name} {len(files)} {size} {changed}"


def _names(source: Path) -> Iterator[str]:
    is_folder = os.path.isdir(source)  # noqa: PTH112 (Path.is_dir raises where access is denied)
    name = (source.name if is_folder else source.stem)[:_LONGEST_NAME].lstrip(".") or "clip"
    yield name
    yield f"{source.parent.name}_{name}"[-_LONGEST_NAME:].lstrip("._")
    yield from (f"{name}_{number}" for number in itertools.count(2))


def _read(path: Path) -> Record | None:
    """None if it is damaged, and the clip is then made again."""
    try:
        fields = json.loads(path.read_text(encoding="utf-8"))
        if fields["format_version"] > _VERSION:
            raise HumorError(f"{path}: is from a newer HuMoR. Update, or choose another folder.")
        record = Record(**fields)
        texts = [record.source, record.stamp, *(n for row in record.rows for n in row["files"])]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return record if record.rows and all(isinstance(text, str) for text in texts) else None
