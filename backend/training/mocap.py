"""The training set: a folder of BVH files, fitted to our skeleton and split by subject."""

import csv
import hashlib
import io
import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from ..body.skeleton import JOINT
from ..core.errors import HumorError
from ..core.filters import frame_rate
from ..core.resampling import RATE, even_times
from ..environment.folders import cache_folder
from ..formats.bvh import read_bvh
from ..formats.npz import read_take, write_take
from ..formats.text import read_text
from ..rigging.from_skeleton import takes_from_skeleton
from ..rigging.skeleton_motion import SkeletonMotion
from ..take import Take

Split = Literal["train", "validation", "test"]

FIT_VERSION = 1  # raise it whenever the fit, the labels or the body change
_SUFFIXES = (".bvh", ".bvh.gz")
_VALIDATION_FRACTION = 0.06
_RAISED = 0.07  # a planted foot higher than this stands on something else than the floor


@dataclass(frozen=True, eq=False)
class MocapClip:
    name: str
    subject: str
    family: str  # of the source's skeleton; empty without an index
    description: str
    take: Take  # at 30 frames a second, from time 0
    on_level_floor: bool  # false for climbs, stairs and uneven ground


@dataclass(frozen=True)
class MocapFile:
    path: Path
    name: str
    subject: str
    family: str = ""
    description: str = ""
    split: str = "train"
    size: int = 0  # in frames if the index gives them, or else in bytes


def load_clips(data: Path, split: Split) -> list[MocapClip]:
    """`data` holds BVH files, with or without an index.csv, or a folder 'mocap' that does."""
    subjects = defaultdict(list)
    for entry in list_clips(data, split):
        subjects[entry.subject].append(entry)
    return [
        MocapClip(entry.name, entry.subject, entry.family, entry.description, take, _is_level(take))
        for entries in subjects.values()
        for entry, take in zip(entries, _cached_takes(entries), strict=True)
    ]


def list_clips(data: Path, split: Split) -> list[MocapFile]:
    if (data / "mocap" / "index.csv").is_file():
        data = data / "mocap"
    entries = _indexed(data) if (data / "index.csv").is_file() else _unindexed(data)
    if not entries:
        raise HumorError(f"{data}: holds no BVH files. Choose a folder of motion capture.")
    held_out = _validation_subjects([entry for entry in entries if entry.split == "train"])
    return [e for e in entries if split == ("validation" if e.subject in held_out else e.split)]


def by_skeleton(motions: list[SkeletonMotion]) -> list[list[int]]:
    """The indices of the motions that share each skeleton."""
    groups = defaultdict(list)
    for index, motion in enumerate(motions):
        groups[motion.names, motion.parents, motion.offsets[1:].tobytes()].append(index)
    return list(groups.values())


def _unindexed(data: Path) -> list[MocapFile]:
    """A file's subject is its subfolder; files at the top are each a subject of their own."""
    entries = []
    for path in sorted(data.rglob("*")):
        relative = path.relative_to(data)
        hidden = any(part.startswith(".") for part in relative.parts)
        if path.name.lower().endswith(_SUFFIXES) and path.is_file() and not hidden:
            name = relative.as_posix()[: relative.as_posix().lower().rindex(".bvh")]
            entries.append(MocapFile(path, name, name.rsplit("/", 1)[0], size=path.stat().st_size))
    return entries


def _indexed(data: Path) -> list[MocapFile]:
    index = data / "index.csv"
    files = {entry.name: entry for entry in _unindexed(data)}
    entries: dict[str, MocapFile] = {}
    for row in _index_rows(index):
        name, split = row["clip"], row.get("split", "").lower() or "train"
        if name not in files:
            raise HumorError(f"{index}: lists {name!r}, which has no BVH file. Add or unlist it.")
        if split not in ("train", "validation", "test"):
            raise HumorError(f"{index}: {name!r} has the split {split!r}. Write train or test.")
        # A spreadsheet may write 1087 as 1,087 or 1 087.0.
        frames = re.sub(r"[.,]0{1,2}$|[.,'\s]", "", row.get("frames", ""))
        entry = replace(
            files[name],
            subject=row.get("subject") or name,
            family=row.get("skeleton", ""),
            description=row.get("description", ""),
            split=split,
            size=int(frames) if frames.isdecimal() else files[name].size,
        )
        if entries.setdefault(name, entry) != entry:
            raise HumorError(f"{index}: lists {name!r} twice, differently. Remove one row.")
    splits: dict[str, str] = {}
    for entry in entries.values():
        if splits.setdefault(entry.subject, entry.split) != entry.split:
            raise HumorError(
                f"{index}: the subject {entry.subject!r} is in both {entry.split} and "
                f"{splits[entry.subject]}. Give all of a subject's clips one split."
            )
    return list(entries.values())


def _index_rows(index: Path) -> list[dict[str, str]]:
    text = read_text(index)
    for delimiter in ",;\t|":
        with suppress(csv.Error):
            table = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
            rows = iter([[cell.strip() for cell in row] for row in table])
            for row in rows:
                if "clip" in (header := [cell.lower() for cell in row]):
                    named = (dict(zip(header, cells, strict=False)) for cells in rows)
                    return [row for row in named if row.get("clip", "").lower() not in ("", "clip")]
    raise HumorError(f"{index}: has no column named 'clip'. Add it, or remove the file.")


def _validation_subjects(entries: list[MocapFile]) -> set[str]:
    """Subjects in the order of their hashes while they fit; none may fill most of the budget."""
    sizes: dict[str, int] = defaultdict(int)
    for entry in entries:
        sizes[entry.subject] += entry.size
    budget = _VALIDATION_FRACTION * sum(sizes.values())
    chosen, remaining = set(), budget
    for subject in sorted(sizes, key=lambda s: hashlib.sha256(s.encode()).digest()):
        if sizes[subject] <= min(remaining, 0.55 * budget):
            chosen.add(subject)
            remaining -= sizes[subject]
    if not chosen and len(sizes) > 1:
        chosen.add(min(sizes, key=lambda subject: sizes[subject]))
    return chosen


def _cached_takes(entries: list[MocapFile]) -> list[Take]:
    """One subject's takes. They are calibrated together, so one key covers all their files."""
    key = hashlib.sha256()
    for entry in entries:
        try:
            with entry.path.open("rb") as file:
                key.update(hashlib.file_digest(file, "sha256").digest())
        except OSError as error:
            raise HumorError(
                f"{entry.path}: cannot be read ({error.strerror}). Check its permissions."
            ) from error
    folder = cache_folder() / "mocap" / f"{FIT_VERSION}-{key.hexdigest()[:24]}"
    paths = [folder / f"{number}.npz" for number in range(len(entries))]
    try:
        takes = [read_take(path) for path in paths]
    except HumorError:
        takes = _fitted(entries)
        # A cache that cannot be written only costs time.
        with suppress(OSError, HumorError):
            folder.mkdir(parents=True, exist_ok=True)
            for take, path in zip(takes, paths, strict=True):
                write_take(take, path)
            takes = [read_take(path) for path in paths]  # rounded as every later load will be
    return [replace(t, source=str(e.path)) for t, e in zip(takes, entries, strict=True)]


def _fitted(entries: list[MocapFile]) -> list[Take]:
    motions = [read_bvh(entry.path) for entry in entries]
    takes: dict[int, Take] = {}
    for group in by_skeleton(motions):
        takes.update(zip(group, takes_from_skeleton([motions[n] for n in group]), strict=True))
    return [_at_training_rate(takes[n]) for n in range(len(entries))]


def _at_training_rate(take: Take) -> Take:
    take = replace(take, times=take.times - take.times[0])
    if abs(frame_rate(take.times) - RATE) < 1e-3:
        return take
    take = take.resampled(even_times(0, take.times[-1]))
    return replace(take, contacts=np.round(take.contacts))


def _is_level(take: Take) -> bool:
    balls = [JOINT["left_foot"], JOINT["right_foot"]]
    # A copy is posed, so that a loaded clip does not hold its world rotations too.
    heights = replace(take).joints[:, balls, 2] - take.rest_joints[balls, 2]
    planted = take.contacts[:, :2] > 0.5
    raised, grounded = planted & (heights > _RAISED), planted & (heights <= _RAISED)
    # A foot may rest on a rung or in the air while the other one stands on the floor.
    return bool((raised.any(1) & ~grounded.any(1)).sum() < 0.2 * RATE)
