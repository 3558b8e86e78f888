"""The floor under the take."""

import bpy
import numpy as np

from ...backend.take import Take
from .changes import Changes

_MARGIN = 1.5  # metres around the path


def add_ground(changes: Changes, collection: bpy.types.Collection, take: Take) -> None:
    name = f"{collection.name} ground"
    low, high = take.root[:, :2].min(0), take.root[:, :2].max(0)
    x, y = np.ceil((high - low) / 2 + _MARGIN).tolist()
    mesh = changes.made(bpy.data.meshes.new(name))
    mesh.from_pydata([(-x, -y, 0), (x, -y, 0), (x, y, 0), (-x, y, 0)], [], [(0, 1, 2, 3)])
    ground = changes.new_object(name, mesh, collection)
    ground.location = (*((low + high) / 2).tolist(), 0)
    ground.display_type = "WIRE"  # a solid one would hide the video
