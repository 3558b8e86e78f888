"""The floor under the take."""

from collections.abc import Sequence
from typing import Any

import bpy
import numpy as np

from ...backend.take import Take
from .changes import SceneChanges

_MARGIN = 1.5  # metres around the root trajectory


def add_ground(
    changes: SceneChanges, collection: bpy.types.Collection, takes: Sequence[Take]
) -> bpy.types.Object:
    name = f"{collection.name} ground"
    trajectory = np.concatenate([take.root[:, :2] for take in takes])
    low, high = trajectory.min(0), trajectory.max(0)
    x, y = np.ceil((high - low) / 2 + _MARGIN).tolist()
    mesh = changes.made(bpy.data.meshes.new(name))
    mesh.from_pydata([(-x, -y, 0), (x, -y, 0), (x, y, 0), (-x, y, 0)], [], [(0, 1, 2, 3)])
    ground = changes.new_object(name, mesh, collection)
    ground.location = (*((low + high) / 2).tolist(), 0)
    ground.display_type = "WIRE"  # a solid one would hide the video
    return ground


def widen_ground(
    changes: SceneChanges, ground: bpy.types.Object, armature: bpy.types.Object, take: Take
) -> None:
    """Push the edges out to lie around more motion, unless the animator has remodelled it."""
    mesh: Any = ground.data
    corners = mesh.vertices
    if len(corners) != 4 or ground.mode != "OBJECT":
        return
    ground_from_take = np.array(ground.matrix_world.inverted_safe() @ armature.matrix_world)
    trajectory = (take.root @ ground_from_take[:3, :3].T + ground_from_take[:3, 3])[:, :2]
    for corner in corners:
        position = np.array(corner.co[:2])
        low, high = (
            np.minimum(position, trajectory.min(0) - _MARGIN),
            np.maximum(position, trajectory.max(0) + _MARGIN),
        )
        old = corner.co[:]
        changes.on_failure(lambda corner=corner, old=old: setattr(corner, "co", old))
        corner.co = (*np.where(position < 0, low, high).tolist(), corner.co.z)
    mesh.update()
