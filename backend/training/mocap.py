"""The training set: a folder of BVH files, fitted to our skeleton and split by subject."""

import csv
import hashlib
import io
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from ..body.mesh import with_relaxed_hands
from ..body.shape import Shape
from ..body.skeleton import BODY_JOINTS, JOINT
from ..core.errors import HumorError
from ..core.filters import frame_rate
from ..core.resampling import RATE, even_times, runs
from ..core.rotations import matrix_to_quaternion, quaternion_to_matrix
from ..formats.bvh import read_bvh
from ..formats.text import read_text
from ..rigging.from_skeleton import takes_from_skeleton
from ..rigging.skeleton_motion import SkeletonMotion
from ..take import Take
from .array_cache import cached_arrays
from .build import is_retargeted, with_corrected_build
from .screening import repaired, sound_ranges

Split = Literal["train", "validation", "test"]

FIT_VERSION = 2  # raise it whenever the fit or the body changes
_SUFFIXES = (".bvh", ".bvh.gz")
_VALIDATION_FRACTION = 0.06
_SMOOTH_RATE = 20
# Validation gets a subject of each of these kinds of motion, found by the clips' descriptions.
_RARE_KINDS = (r"flip|cartwheel", r"\b(lie|lying|lay down|crawl)")
_RAISED = 0.07  # a planted foot higher than this stands on something else than the floor
_ALOFT, _LONGEST_FLIGHT = 0.15, 1.2 * RATE  # a body that stays so high for longer hangs or swims


@dataclass(frozen=True, eq=False)
class MocapClip:
    name: str
    subject: str
    family: str  # of the source's skeleton; empty without an index
    description: str
    take: Take  # at 30 frames a second, from time 0
    on_level_floor: bool  # false for climbs, stairs and uneven ground
    smooth: bool = True  # false if it was captured at a rate too low for accelerations
    own_build: bool = True  # false on a stock skeleton, where the feet may also creep


@dataclass(frozen=True)
class MocapFile:
    path: Path
    name: str
    subject: str
    family: str = ""
    description: str = ""
    split: str = "train"
    size: int = 0  # in frames if the index gives them, or else in bytes
    rate: float = RATE  # samples a second, before any interpolation


def load_clips(data: Path, split: Split) -> list[MocapClip]:
    """`data` holds BVH files, with or without an index.csv, or a folder 'mocap' that does."""
    return [
        replace(clip, take=replace(clip.take, rotations=with_relaxed_hands(clip.take.rotations)))
        for clip in body_clips(data, split)
    ]


def body_clips(data: Path, split: Split) -> Iterator[MocapClip]:
    """The clips without fingers, one subject in memory at a time. Test clips are never cut."""
    subjects = defaultdict(list)
    for entry in list_clips(data, split):
        subjects[entry.subject].append(entry)
    for entries in subjects.values():
        fitted = _cached_takes(entries)
        takes = map(repaired, with_corrected_build(fitted))
        for entry, source, take in zip(entries, fitted, takes, strict=True):
            whole = slice(0, len(take.times))
            for frames in [whole] if split == "test" else sound_ranges(take):
                part = take
                if frames != whole:
                    part = replace(
                        take.select(frames), times=take.times[: frames.stop - frames.start]
                    )
                yield MocapClip(
                    entry.name if frames == whole else f"{entry.name}@{frames.start}",
                    entry.subject,
                    entry.family,
                    entry.description,
                    part,
                    _is_level(part),
                    smooth=entry.rate >= _SMOOTH_RATE,
                    own_build=not is_retargeted(source),
                )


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
        rate = re.match(r"\d+", row.get("rate", ""))
        entry = replace(
            files[name],
            subject=row.get("subject") or name,
            family=row.get("skeleton", ""),
            description=row.get("description", ""),
            split=split,
            size=int(frames) if frames.isdecimal() else files[name].size,
            rate=int(rate[0]) if rate else RATE,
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
    """The rare kinds' subjects, then others in the order of their hashes, while they fit."""
    sizes: dict[str, int] = defaultdict(int)
    for entry in entries:
        sizes[entry.subject] += entry.size
    budget = _VALIDATION_FRACTION * sum(sizes.values())
    chosen, remaining = set(), budget
    rare = set()
    for kind in _RARE_KINDS:
        counts = Counter(e.subject for e in entries if re.search(kind, e.description.lower()))
        # Enough to measure on, while most stays for training.
        fitting = [subject for subject, n in counts.items() if 3 <= n < counts.total() / 2]
        rare.update(sorted(fitting, key=lambda subject: sizes[subject])[:1])
    for subject in sorted(
        sizes, key=lambda s: (s not in rare, hashlib.sha256(s.encode()).digest())
    ):
        if sizes[subject] <= min(remaining, 0.55 * budget):
            chosen.add(subject)
            remaining -= sizes[subject]
    if not chosen and len(sizes) > 1:
        chosen.add(min(sizes, key=lambda subject: sizes[subject]))
    return chosen


def fingerprint(entries: list[MocapFile]) -> str:
    """Names what is cached of these files: it changes with their contents and with the fit."""
    key = hashlib.sha256()
    for entry in entries:
        try:
            with entry.path.open("rb") as file:
                key.update(hashlib.file_digest(file, "sha256").digest())
        except OSError as error:
            raise HumorError(
                f"{entry.path}: cannot be read ({error.strerror}). Check its permissions."
            ) from error
    return f"{FIT_VERSION}-{key.hexdigest()[:24]}"


def _cached_takes(entries: list[MocapFile]) -> list[Take]:
    """One subject's takes, without fingers. They are calibrated together, and so cached."""
    arrays = cached_arrays(f"mocap/{fingerprint(entries)}", lambda: _packed(_fitted(entries)))
    ends = arrays["lengths"].cumsum()
    return [
        Take(
            times=np.arange(end - first) / RATE,
            rotations=quaternion_to_matrix(arrays["quaternions"][first:end]),
            root=arrays["roots"][first:end].astype(float),
            contacts=arrays["contacts"][first:end].astype(float),
            rest_joints=arrays["rest_joints"][number],
            shape=Shape(height=float(arrays["heights"][number])),
            source=str(entries[number].path),
            method="skeleton",
        )
        for number, (first, end) in enumerate(zip(ends - arrays["lengths"], ends, strict=True))
    ]


def _packed(takes: list[Take]) -> dict[str, np.ndarray]:
    quaternions = [matrix_to_quaternion(take.rotations[:, :BODY_JOINTS]) for take in takes]
    return {
        "lengths": np.array([len(take.times) for take in takes]),
        "quaternions": np.concatenate(quaternions, dtype=np.float32),
        "roots": np.concatenate([take.root for take in takes], dtype=np.float32),
        "contacts": np.concatenate([take.contacts > 0.5 for take in takes]),
        "rest_joints": np.array([take.rest_joints for take in takes]),
        "heights": np.array([take.shape.height for take in takes]),
    }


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
    heights = take.joints[:, balls, 2] - take.rest_joints[balls, 2]
    planted = take.contacts[:, :2] > 0.5
    raised, grounded = planted & (heights > _RAISED), planted & (heights <= _RAISED)
    # A foot may rest on a rung or in the air while the other one stands on the floor.
    stands_raised = (raised.any(1) & ~grounded.any(1)).sum() >= 0.2 * RATE
    aloft = runs(take.joints[..., 2].min(1) > _ALOFT)
    return not stands_raised and all(end - first <= _LONGEST_FLIGHT for first, end in aloft)
