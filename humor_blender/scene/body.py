"""The skinned mesh."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING, Any

import bpy
import numpy as np

from ...backend.body.skeleton import JOINT_NAMES
from ...backend.body.smpl_body import BodyMesh
from ...backend.core.errors import HumorError
from ...backend.take import Take, body_mesh
from .changes import SceneChanges

if TYPE_CHECKING:
    from jaxtyping import Float

_SCULPTED = 1e-5  # metres; another machine's arithmetic moves a vertex by less

# A slider's step asks for the mesh of the step before it.
_mesh_of = lru_cache(3)(body_mesh)


def add_body(
    changes: SceneChanges, collection: bpy.types.Collection, armature: bpy.types.Object, take: Take
) -> None:
    name = f"{armature.name} body"
    body = changes.new_object(name, changes.made(bpy.data.meshes.new(name)), collection)
    _fill(body, _mesh_of(take))
    body.parent = armature
    modifier: Any = body.modifiers.new("Armature", "ARMATURE")
    modifier.object = armature


def bound_meshes(armature: bpy.types.Object) -> list[Any]:
    """The body, and whatever else the animator has parented to the armature and skinned."""
    children: Any = [child for child in armature.children if child.type == "MESH"]
    return [c for c in children if any(m.type == "ARMATURE" for m in c.modifiers)]


def bodies_of(armature: bpy.types.Object, take: Take) -> list[Any]:
    """The meshes that are the take's body, sculpted or not. There are none if it was deleted."""
    meshes, count = bound_meshes(armature), len(_mesh_of(take).vertices)
    bodies = [mesh for mesh in meshes if len(mesh.data.vertices) == count]
    if meshes and not bodies:
        raise HumorError(
            f"{meshes[0].name}: has been remodelled, so it cannot change shape. "
            "Unparent it, or import the take again."
        )
    for body in bodies:
        if body.library or body.data.library:
            raise HumorError(f"{body.name}: is linked from another file. Make it local.")
    return bodies


def fit_bodies(bodies: list[Any], old: Take, new: Take) -> None:
    """What the animator has sculpted, and their shape keys, stay as offsets from the body."""
    before, after = _mesh_of(old), _mesh_of(new)
    for body in bodies:
        mesh = body.data
        if len(before.vertices) != len(after.vertices):  # between an SMPL mesh and ours
            body.shape_key_clear()
            mesh.clear_geometry()
            _fill(body, after)
            continue
        _move(mesh.attributes["position"].data, "vector", before.vertices, after.vertices)
        for key in mesh.shape_keys.key_blocks if mesh.shape_keys else ():
            _move(key.points, "co", before.vertices, after.vertices)
        mesh.update()


def _fill(body: Any, surface: BodyMesh) -> None:
    body.data.from_pydata(surface.vertices.tolist(), [], surface.faces.tolist())
    body.data.shade_smooth()
    for name, weights in zip(JOINT_NAMES, surface.weights.T, strict=True):
        group = body.vertex_groups.get(name) or body.vertex_groups.new(name=name)
        moved = np.flatnonzero(weights)
        for vertex, weight in zip(moved.tolist(), weights[moved].tolist(), strict=True):
            group.add([vertex], weight, "REPLACE")


def _move(
    points: Any, field: str, old: Float[np.ndarray, "V 3"], new: Float[np.ndarray, "V 3"]
) -> None:
    present = np.empty(old.size, np.float32)
    points.foreach_get(field, present)
    offsets = present - old.astype(np.float32).ravel()
    points.foreach_set(field, new.astype(np.float32).ravel() + offsets * (abs(offsets) > _SCULPTED))
