"""The scene's unit of length, and that of a take which was made under another."""

import math
from collections.abc import Sequence
from typing import Any

import bpy
from mathutils import Matrix

from ...backend.core.stored_names import UNIT
from ...backend.motion.transform import scale_of
from .actions import Channels
from .changes import SceneChanges
from .handle import scene_of
from .keys import map_keys
from .space import find_space
from .stored_take import take_armature


def scene_unit(scene: bpy.types.Scene) -> float:
    """In metres."""
    units = scene.unit_settings
    return 1.0 if units.system == "NONE" else float(f"{units.scale_length:.7g}")


def stored_unit(part: bpy.types.Object) -> float:
    return part.get(UNIT, 1.0)


def store_unit(changes: SceneChanges, part: bpy.types.Object, unit: float) -> None:
    if (old := stored_unit(part)) != unit:
        changes.on_failure(lambda: part.__setitem__(UNIT, old))
        part[UNIT] = unit


def unit_of(armature: bpy.types.Object) -> float:
    """The scene's, unless this is a take that was made in another and has not been scaled to it."""
    present, made_in = scene_unit(scene_of(armature)), stored_unit(armature)
    if present == made_in or take_armature(armature) != armature:
        return present
    space = find_space(armature)
    metre = armature.matrix_world.median_scale * (1 / made_in if space is None else scale_of(space))
    return min(present, made_in, key=lambda unit: abs(math.log(max(metre * unit, 1e-30))))


def convert_unit(changes: SceneChanges, parts: Sequence[Any], old: float, new: float) -> None:
    """Scale these objects, with their keys, about the world's origin."""
    factor, scaled_curves = old / new, set()
    for part in parts:
        store_unit(changes, part, new)
        if any(part in other.children_recursive for other in parts):
            continue
        above = part.parent.matrix_world @ part.matrix_parent_inverse if part.parent else Matrix()
        offsets = {"location": (1 - factor) * above.inverted_safe().translation}
        offsets["delta_location"] = zero = 0 * part.location
        if part.type == "CAMERA":
            sizes = ("display_size", "clip_start", "clip_end")
            changes.set(part.data, **{name: factor * getattr(part.data, name) for name in sizes})
        else:
            offsets["scale"] = zero
        for path, offset in offsets.items():
            changes.set(part, **{path: factor * getattr(part, path) + offset})
        for curve in Channels(part).curves:
            if curve.data_path in offsets and curve not in scaled_curves:
                map_keys(changes, curve, 1, factor, offsets[curve.data_path][curve.array_index])
                scaled_curves.add(curve)
