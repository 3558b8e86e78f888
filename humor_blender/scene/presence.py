"""When a take's person is there. While they are away nothing is keyed, and their body is hidden.

Only a take with absences has the `absent` curve. It moves with the other keys.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import bpy
import numpy as np

from ...backend.core.stored_names import ABSENT
from .actions import Channels
from .body import bound_meshes
from .changes import SceneChanges
from .keys import read_field, read_keys, write_keys
from .motion import keyed_frames

if TYPE_CHECKING:
    from jaxtyping import Int

_PATH = f'["{ABSENT}"]'


def present_frames(armature: bpy.types.Object) -> Int[np.ndarray, " T"]:
    """The frames from the pose's first key to its last, without those of an absence."""
    frames, curve = keyed_frames(armature), Channels(armature).find(_PATH)
    if not (curve and curve.keyframe_points):
        return frames
    at, absent = read_field(curve, "co").T
    present = absent[(np.searchsorted(at, frames, "right") - 1).clip(0)] < 0.5
    return frames[present] if present.any() else frames


def key_presence(
    changes: SceneChanges,
    armature: bpy.types.Object,
    frames: Int[np.ndarray, " T"],
    within: Int[np.ndarray, " N"] | None = None,
) -> None:
    """A person who comes after the start of `within`, or goes before its end, is absent then too.

    Without `within`, the two ends stay as they are.
    """
    channels, late, early = Channels(armature), False, False
    curve = channels.find(_PATH)
    if within is not None:
        late, early = frames[0] > within[0], frames[-1] < within[-1]
    elif curve and curve.keyframe_points:
        late, early = read_field(curve, "co")[[0, -1], 1] > 0.5
    span = np.arange(frames[0] - late, frames[-1] + early + 1)
    absent = ~np.isin(span, frames)
    if curve:
        old = read_keys(curve)
        changes.on_failure(lambda: write_keys(curve, old))
    elif absent.any():
        _hide_when_absent(armature)
    else:
        return
    switches = np.concatenate([[True], absent[1:] != absent[:-1]])
    values = absent[switches, None].astype(float)
    channels.key(_PATH, span[switches], values, "Observed", held=switches[switches])


def _hide_when_absent(armature: bpy.types.Object) -> None:
    armature[ABSENT] = 0.0
    for body in bound_meshes(armature):
        for switch in ("hide_viewport", "hide_render"):
            curve: Any = body.driver_add(switch)
            curve.driver.type = "MAX"  # which needs no script
            target = curve.driver.variables.new().targets[0]
            target.id, target.data_path = armature, _PATH
