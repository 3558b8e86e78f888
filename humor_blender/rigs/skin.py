"""Which bones of an armature its meshes are skinned to."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import bpy
import numpy as np

from ...backend.rigging.skeleton_motion import RestPose
from .skeleton import meshes_of, placement_of

if TYPE_CHECKING:
    from jaxtyping import Float

_MOST_VERTICES = 30_000  # that are read of one mesh
_LEAST_WEIGHT = 0.02


def skin_of(armature: bpy.types.Object, rest: RestPose) -> dict[int, Float[np.ndarray, " 3"]]:
    """For each bone that moves a mesh, the centroid of its vertices at rest, in the world."""
    index, bones = {name: n for n, name in enumerate(rest.names)}, armature.pose.bones
    sums, carriers = np.zeros((len(index), 4)), set()
    for mesh in meshes_of(armature):
        if mesh.parent == armature and mesh.parent_type == "BONE":
            carriers.add(index.get(mesh.parent_bone))
        elif mesh.find_armature() == armature:
            groups = [index.get(g.name, -1) if g.name in bones else -1 for g in mesh.vertex_groups]
            groups = [n if n >= 0 and bones[rest.names[n]].bone.use_deform else -1 for n in groups]
            _add_vertices(sums, mesh, groups, _relative_matrix(mesh, armature))
    placement = placement_of(armature)
    skin = {
        int(n): placement.to_world(sums[n, :3] / sums[n, 3]) for n in np.flatnonzero(sums[:, 3])
    }
    # An object on a bone may be anywhere, and is not at rest.
    return {n: rest.heads[n] for n in carriers if n is not None} | skin


def _relative_matrix(mesh: Any, armature: bpy.types.Object) -> Float[np.ndarray, "4 4"]:
    """From its own transform, since Blender does not update the world matrix of a hidden one."""
    matrix = np.eye(4)
    while mesh and mesh != armature:
        offset = np.array(mesh.matrix_parent_inverse) if mesh.parent else np.eye(4)
        matrix, mesh = offset @ np.array(mesh.matrix_basis) @ matrix, mesh.parent
    return matrix if mesh else np.linalg.pinv(np.array(armature.matrix_world)) @ matrix


def _add_vertices(
    sums: Float[np.ndarray, "N 4"],
    mesh: bpy.types.Object,
    bone_of_group: list[int],
    matrix: Float[np.ndarray, "4 4"],
) -> None:
    data: Any = mesh.data
    vertices, known = data.vertices, {g: n for g, n in enumerate(bone_of_group) if n >= 0}
    links = [
        (vertex, known[link.group], link.weight)
        for vertex in range(0, len(vertices), 1 + len(vertices) // _MOST_VERTICES)
        for link in vertices[vertex].groups
        if link.weight > _LEAST_WEIGHT and link.group in known
    ]
    if links:
        vertices.foreach_get("co", local := np.empty(3 * len(vertices), np.float32))
        rows, bones, weights = map(np.array, zip(*links, strict=True))
        points = np.column_stack([local.reshape(-1, 3)[rows], np.ones(len(rows))])
        np.add.at(sums, bones, weights[:, None] * points @ matrix.T)
