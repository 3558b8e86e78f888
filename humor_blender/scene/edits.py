"""Telling the animator's keys from ours, by a fingerprint of the keys on each frame."""

import zlib
from collections.abc import Set

import bpy
import numpy as np

from .actions import Channels
from .changes import Changes
from .keys import nearest_frames, read_field
from .motion import TRACKS
from .stored_take import record_of, update_record

_PATHS = {track.data_path for track in TRACKS}
_ODD = np.uint64(0x9E3779B97F4A7C15)  # multiplying by it spreads each bit upwards
_LARGEST = 2**31 - 1  # that a custom property holds


def fingerprints(armature: bpy.types.Object) -> dict[int, int]:
    """One number for each frame that has keys."""
    curves = [c for c in Channels(armature).curves if c.data_path in _PATHS and c.keyframe_points]
    if not curves:
        return {}
    frames, hashes = (np.concatenate(part) for part in zip(*map(_hash_keys, curves), strict=True))
    first = frames.min()
    sums = np.bincount(frames - first, hashes)
    keyed = np.flatnonzero(sums)
    numbers = (sums[keyed] % _LARGEST).astype(int)
    return dict(zip((first + keyed).tolist(), numbers.tolist(), strict=True))


def edited_frames(armature: bpy.types.Object) -> set[int]:
    """The frames that hold keys other than we left there."""
    record = record_of(armature)
    ours = set(zip(record.get("key_frames", ()), record.get("key_prints", ()), strict=False))
    return {frame for frame, _ in fingerprints(armature).items() - ours}


def claim_keys(changes: Changes, armature: bpy.types.Object, but: Set[int] = frozenset()) -> None:
    """Remember the present keys as ours, but for those on some frames."""
    ours = {frame: number for frame, number in fingerprints(armature).items() if frame not in but}
    update_record(changes, armature, key_frames=list(ours), key_prints=list(ours.values()))


def _hash_keys(curve: bpy.types.FCurve) -> tuple[np.ndarray, np.ndarray]:
    points = read_field(curve, "co")
    salt = zlib.crc32(f"{curve.data_path}{curve.array_index}".encode())
    hashes = np.full(len(points), salt, np.uint64)
    for part in (points.view(np.uint64)[:, 0], read_field(curve, "interpolation")):
        hashes = (hashes ^ part.astype(np.uint64)) * _ODD
        hashes ^= hashes >> np.uint64(32)
    # Small enough for a frame's sum to be exact, and never 0.
    return nearest_frames(points), (hashes % np.uint64(_LARGEST)).astype(float) + 1
