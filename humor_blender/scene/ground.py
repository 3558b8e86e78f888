"""The floor under the take."""

from collections.abc import Sequence
from typing import Any

import bpy
import numpy as np

from ...backend.core.rotations import length, unit
from ...backend.motion.transform import scale_of, transform_points
from ...backend.take import Take
from .changes import SceneChanges
from .space import world_from_take

_MARGIN = 1.5  # metres around the root trajectory


def add_ground(
    changes: SceneChanges,
    collection: bpy.types.Collection,
    takes: Sequence[Take],
    metres_per_unit: float,
) -> bpy.types.Object:
    name = f"{collection.name} ground"
    trajectory = np.concatenate([take.root[:, :2] for take in takes])
    low, high = trajectory.min(0), trajectory.max(0)
    x, y = (np.ceil((high - low) / 2 + _MARGIN) / metres_per_unit).tolist()
    mesh = changes.made(bpy.data.meshes.new(name))
    mesh.from_pydata([(-x, -y, 0), (x, -y, 0), (x, y, 0), (-x, y, 0)], [], [(0, 1, 2, 3)])
    ground = changes.new_object(name, mesh, collection)
    ground.location = (*((low + high) / 2 / metres_per_unit).tolist(), 0)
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
    ground_from_take = np.array(ground.matrix_world.inverted_safe()) @ world_from_take(armature)
    old = np.array([corner.co for corner in corners])
    # Along its own edges, which Apply Transforms takes off the mesh's axes.
    centre, edges = old.mean(0), old[[1, 3]] - old[0]
    if length(edges).min() == 0:
        return
    axes, margin = unit(edges), _MARGIN * scale_of(ground_from_take)
    trajectory = (transform_points(ground_from_take, take.root) - centre) @ axes.T
    positions = (old - centre) @ axes.T
    low = np.minimum(positions, trajectory.min(0) - margin)
    high = np.maximum(positions, trajectory.max(0) + margin)
    new = old + (np.where(positions < 0, low, high) - positions) @ axes
    for corner, position in zip(corners, new.tolist(), strict=True):
        changes.set(corner, co=position)
    mesh.update()
