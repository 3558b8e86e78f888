"""The bones of an armature that make up its body, at rest in the world."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import bpy
import numpy as np

from ...backend.core.errors import HumorError
from ...backend.rigging.skeleton_motion import RestPose

if TYPE_CHECKING:
    from jaxtyping import Float

WIDEST_STANCE = np.radians(50)  # of a character's legs at rest


@dataclass(frozen=True, eq=False)
class Placement:
    """An object's transform with its scale made uniform, since bones cannot rotate under shear."""

    axes: Float[np.ndarray, "3 3"]  # a rotation, or a mirrored one
    scale: float
    origin: Float[np.ndarray, " 3"]

    @property
    def is_mirrored(self) -> bool:
        return bool(np.linalg.det(self.axes) < 0)

    def to_world(self, points: Float[np.ndarray, "*batch 3"]) -> Float[np.ndarray, "*batch 3"]:
        return self.scale * points @ self.axes.T + self.origin

    def from_world(self, points: Float[np.ndarray, "*batch 3"]) -> Float[np.ndarray, "*batch 3"]:
        return (points - self.origin) @ self.axes / self.scale


def placement_of(armature: bpy.types.Object, matrix: Any = None) -> Placement:
    """`matrix` replaces the present one."""
    matrix = np.array(armature.matrix_world if matrix is None else matrix, float)
    left, scales, right = np.linalg.svd(np.nan_to_num(matrix[:3, :3]))
    if scales.min() < 1e-8:
        raise HumorError(f"{armature.name}: has a scale of 0. Give it another.")
    return Placement(left @ right, float(np.cbrt(scales.prod())), matrix[:3, 3])


def is_rigify(armature: bpy.types.Object) -> bool:
    """Whether Rigify generated it. An imported copy keeps the mark, but has no constraints."""
    data: Any = armature.data
    return "rig_id" in data and any(bone.constraints for bone in armature.pose.bones)


def rest_pose(armature: bpy.types.Object, placement: Placement) -> RestPose:
    data: Any = armature.data
    parent_of = _deforming_tree(data) if is_rigify(armature) else {b: b.parent for b in data.bones}
    children: dict[Any, list[Any]] = {}
    for bone, parent in parent_of.items():
        children.setdefault(parent, []).append(bone)
    bones = list(children.get(None, []))
    for bone in bones:
        bones += children.get(bone, [])
    index = {bone: n for n, bone in enumerate(bones)}
    return RestPose(
        names=tuple(bone.name for bone in bones),
        parents=tuple(index.get(parent_of[bone], -1) for bone in bones),
        heads=placement.to_world(np.array([bone.head_local for bone in bones]).reshape(-1, 3)),
        tails=placement.to_world(np.array([bone.tail_local for bone in bones]).reshape(-1, 3)),
        origin=placement.origin,
    )


def deforms(armature: bpy.types.Object, rest: RestPose) -> list[bool]:
    return [armature.pose.bones[name].bone.use_deform for name in rest.names]


def meshes_of(armature: bpy.types.Object) -> list[bpy.types.Object]:
    """Those that it deforms or carries."""
    carried = set(armature.children_recursive)
    return [
        mesh
        for mesh in bpy.data.objects
        if mesh.type == "MESH"
        and (mesh in carried or any(getattr(m, "object", None) == armature for m in mesh.modifiers))
    ]


def _deforming_tree(data: bpy.types.Armature) -> dict[Any, Any]:
    """Rigify hangs a deforming bone from its mechanism's copy of the true parent."""

    def ends(bone: bpy.types.Bone) -> tuple[float, ...]:
        return tuple(round(value, 4) for value in (*bone.head_local, *bone.tail_local))

    twins = {ends(bone): bone for bone in data.bones if bone.use_deform}
    tree: dict[Any, Any] = {}
    for bone in (bone for bone in data.bones if bone.use_deform):
        above = bone.parent_recursive
        found = (b if b.use_deform else twins.get(ends(b)) for b in above)
        tree[bone] = next((b for b in found if b and ends(b) != ends(bone)), None)
        if tree[bone] is None and above:
            tree[bone], tree[above[-1]] = above[-1], None
    return tree
