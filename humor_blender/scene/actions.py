"""Actions in every Blender from 4.2: 4.4 added slots, and 5.0 removed `Action.fcurves`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import bpy
import numpy as np

if TYPE_CHECKING:
    from jaxtyping import Float

_HAS_SLOTS = bpy.app.version >= (4, 4)


class Channels:
    """The curves by which an empty action animates its owner, to whom it is assigned."""

    def __init__(self, owner: Any, action: Any) -> None:
        animation = owner.animation_data_create()
        animation.action = action
        self._holder = action
        if _HAS_SLOTS:
            animation.action_slot = slot = action.slots.new(owner.id_type, owner.name)
            strip = action.layers.new(action.name).strips.new(type="KEYFRAME")
            self._holder = strip.channelbags.new(slot)

    def key(
        self,
        data_path: str,
        frames: Float[np.ndarray, " T"],
        values: Float[np.ndarray, "T parts"],
        group: str,
        interpolation: str = "LINEAR",
    ) -> None:
        """Key a property on all frames at once. One that never changes gets a single key."""
        count = 1 if np.ptp(values, axis=0).max() < 1e-7 else len(frames)
        points = np.empty((count, 2), np.float32)
        points[:, 0] = frames[:count]
        kinds: Any = bpy.types.Keyframe.bl_rna.properties["interpolation"]
        modes = np.full(count, kinds.enum_items[interpolation].value, np.int32)
        groups = self._holder.groups
        for index in range(values.shape[1]):
            curve = self._holder.fcurves.new(data_path, index=index)
            curve.group = groups.get(group) or groups.new(group)
            points[:, 1] = values[:count, index]
            curve.keyframe_points.add(count)
            curve.keyframe_points.foreach_set("co", points.ravel())
            curve.keyframe_points.foreach_set("interpolation", modes)
            curve.update()


def curves_of(owner: Any) -> list[bpy.types.FCurve]:
    """The curves of the action that animates an object or other data-block."""
    animation = owner.animation_data
    if not (animation and animation.action):
        return []
    if not _HAS_SLOTS:
        return list(animation.action.fcurves)
    strips = [strip for layer in animation.action.layers for strip in layer.strips]
    bags = [strip.channelbag(animation.action_slot) for strip in strips if animation.action_slot]
    return [curve for bag in bags if bag for curve in bag.fcurves]
