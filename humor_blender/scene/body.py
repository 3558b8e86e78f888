"""The skinned mesh."""

from typing import Any

import bpy
import numpy as np

from ...backend.body.mesh import load_mesh
from ...backend.body.shape import rest_vertices
from ...backend.body.skeleton import JOINT_NAMES
from ...backend.take import Take
from .changes import Changes


def add_body(
    changes: Changes, collection: bpy.types.Collection, armature: bpy.types.Object, take: Take
) -> None:
    name = f"{collection.name} body"
    surface = load_mesh()
    mesh = changes.made(bpy.data.meshes.new(name))
    vertices = rest_vertices(take.shape, take.rest_joints)
    mesh.from_pydata(vertices.tolist(), [], surface.quads.tolist())
    mesh.shade_smooth()
    body = changes.new_object(name, mesh, collection)
    for joint_name, weights in zip(JOINT_NAMES, surface.dense_weights.T, strict=True):
        group = body.vertex_groups.new(name=joint_name)
        moved = np.flatnonzero(weights)
        for vertex, weight in zip(moved.tolist(), weights[moved].tolist(), strict=True):
            group.add([vertex], weight, "REPLACE")
    body.parent = armature
    modifier: Any = body.modifiers.new("Armature", "ARMATURE")
    modifier.object = armature
