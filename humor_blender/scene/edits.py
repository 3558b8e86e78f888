"""Telling the animator's keys from ours, by a fingerprint of the keys on each frame."""

import zlib
from collections.abc import Collection, Set

import bpy
import numpy as np

from ...backend.core.errors import HumorError
from ...backend.core.stored_names import KEY_FINGERPRINTS, KEY_FRAMES, ROOT_FINGERPRINT
from .actions import Channels
from .changes import SceneChanges
from .keys import nearest_frames, read_field
from .motion import LOCATION, TRACKS
from .stored_take import record_of, update_record

_PATHS = {track.data_path for track in TRACKS}
_ROOT_PATH = {LOCATION.data_path}
_ODD = np.uint64(0x9E3779B97F4A7C15)  # multiplying by it spreads each bit upwards
_LARGEST = 2**31 - 1  # that a custom property holds


class EditedKeys(HumorError):
    """Going on would replace keys that the animator has changed."""

    def __init__(self, armature: bpy.types.Object, frames: Collection[int], advice: str) -> None:
        self.where = frame_span(min(frames), max(frames))
        super().__init__(
            f"{armature.name}: has edited keys on {self.where}, which would be replaced. "
            f"{advice}, or pass overwrite=True."
        )

    @staticmethod
    def matches(armature: bpy.types.Object, message: str) -> bool:
        return message.startswith(f"{armature.name}: has edited keys on ")


def frame_span(first: int, last: int) -> str:
    return f"frame {first}" if first == last else f"frames {first} to {last}"


def fingerprints(armature: bpy.types.Object, paths: Set[str] = _PATHS) -> dict[int, int]:
    """One number for each frame that has keys: the sum of its keys' own."""
    curves = [c for c in Channels(armature).curves if c.data_path in paths and c.keyframe_points]
    if not curves:
        return {}
    points = [read_field(curve, "co") for curve in curves]
    modes = np.concatenate([read_field(curve, "interpolation") for curve in curves])
    salts = [zlib.crc32(f"{curve.data_path}{curve.array_index}".encode()) for curve in curves]
    hashes = np.repeat(np.array(salts, np.uint64), [len(keys) for keys in points])
    points = np.concatenate(points)
    for part in (points.view(np.uint64)[:, 0], modes):
        hashes = (hashes ^ part.astype(np.uint64)) * _ODD
        hashes ^= hashes >> np.uint64(32)
    frames = nearest_frames(points)
    first = frames.min()
    # Small enough for a frame's sum to be exact, and never 0.
    sums = np.bincount(frames - first, (hashes % np.uint64(_LARGEST)).astype(float) + 1)
    keyed = np.flatnonzero(sums)
    numbers = (sums[keyed] % _LARGEST).astype(int)
    return dict(zip((first + keyed).tolist(), numbers.tolist(), strict=True))


def edited_frames(armature: bpy.types.Object, *, emptied: bool = True) -> set[int]:
    """The frames that hold keys other than we left there, and those `emptied` of ours."""
    present, ours = fingerprints(armature).items(), _claimed(armature).items()
    return {frame for frame, _ in (present ^ ours if emptied else present - ours)}


def claim_keys(
    changes: SceneChanges, armature: bpy.types.Object, but: Set[int] = frozenset()
) -> None:
    """Remember the present keys as ours. The frames in `but` go on counting as edited."""
    ours = {frame: number for frame, number in fingerprints(armature).items() if frame not in but}
    if but:
        ours |= {frame: number for frame, number in _claimed(armature).items() if frame in but}
    _store(changes, armature, ours, None if but else root_fingerprints(armature))


def claimed_start(armature: bpy.types.Object) -> int | None:
    """The first frame on which we left keys."""
    return min(record_of(armature).get(KEY_FRAMES, ()), default=None)


def root_fingerprints(armature: bpy.types.Object) -> dict[int, int]:
    """Of the pelvis's location alone, which is all that a moving Shape slider rekeys."""
    return fingerprints(armature, _ROOT_PATH)


def is_our_root(armature: bpy.types.Object, hashes: dict[int, int]) -> bool:
    return record_of(armature).get(ROOT_FINGERPRINT) == _total(hashes)


def claim_root(changes: SceneChanges, armature: bpy.types.Object, old: dict[int, int]) -> None:
    """Remember a new root trajectory as ours. Edits on other curves still count as edits."""
    new, ours = root_fingerprints(armature), _claimed(armature)
    for frame in old.keys() | new.keys():
        ours[frame] = (ours.get(frame, 0) - old.get(frame, 0) + new.get(frame, 0)) % _LARGEST
    _store(changes, armature, ours, new)


def _store(
    changes: SceneChanges,
    armature: bpy.types.Object,
    ours: dict[int, int],
    root: dict[int, int] | None,
) -> None:
    entries = {KEY_FRAMES: list(ours), KEY_FINGERPRINTS: list(ours.values())}
    update_record(changes, armature, entries | {ROOT_FINGERPRINT: _total(root) if root else None})


def _total(hashes: dict[int, int]) -> int:
    return sum(hashes.values()) % _LARGEST


def _claimed(armature: bpy.types.Object) -> dict[int, int]:
    record = record_of(armature)
    return dict(zip(record.get(KEY_FRAMES, ()), record.get(KEY_FINGERPRINTS, ()), strict=False))
