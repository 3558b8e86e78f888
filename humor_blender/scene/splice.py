"""Putting new motion into a part of an action. All keys outside that part stay."""

from __future__ import annotations

from typing import TYPE_CHECKING

import bpy
import numpy as np

from ...backend.core.rotations import continuous
from ...backend.take import Take
from .actions import Channels
from .changes import SceneChanges
from .keys import is_constant, linear_keys, nearest_frames, negated, read_keys, write_keys
from .motion import POSE, ROTATIONS, KeyedProperty, evaluate, track_values

if TYPE_CHECKING:
    from jaxtyping import Float, Int


def splice(
    changes: SceneChanges,
    armature: bpy.types.Object,
    frames: Int[np.ndarray, " T"],
    take: Take,
    *,
    rejoin: bool,
) -> None:
    """Key `take` on `frames`, of which the first keeps its pose.

    With `rejoin` the last keeps its pose too, and the old keys go on from there. Without, they go.
    """
    channels = Channels(armature)
    kept = [0, -1] if rejoin else [0]
    for track, values in track_values(armature, take).items():
        if track not in POSE and not channels.find(track.data_path):
            continue  # the animator has deleted it
        values = values.copy()
        values[kept] = ends = evaluate(armature, track, frames[kept])
        # A rotation the other way round arrives at the same pose with the other sign.
        values = continuous(values) if track in ROTATIONS else values
        flip = rejoin and track in ROTATIONS and values[-1] @ ends[-1] < 0
        curves = [channels.find(track.data_path, index) for index in range(track.parts)]
        if is_constant(values) and all(not c or len(c.keyframe_points) <= 1 for c in curves):
            continue
        for index, curve in enumerate(curves):
            curve = curve or _add_curve(changes, channels, track, index)
            old = read_keys(curve)
            changes.on_failure(lambda curve=curve, old=old: write_keys(curve, old))
            write_keys(curve, _spliced(old, frames, values[:, index], rejoin, flip))


def _spliced(
    old: np.ndarray,
    frames: Int[np.ndarray, " T"],
    values: Float[np.ndarray, " T"],
    rejoin: bool,
    flip: bool,
) -> np.ndarray:
    at = nearest_frames(old["co"])
    before, after = at <= frames[0], (at >= frames[-1]) & rejoin
    # An end that has no key gets one, which holds the pose there.
    free = ~np.isin(frames, at[before | after])
    new = linear_keys(frames[free], values[free])
    return np.concatenate([old[before], new, negated(old[after]) if flip else old[after]])


def _add_curve(
    changes: SceneChanges, channels: Channels, track: KeyedProperty, index: int
) -> bpy.types.FCurve:
    curve = channels.add(track.data_path, index, track.group)
    changes.on_failure(lambda: channels.remove(curve))
    return curve
