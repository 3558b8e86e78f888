"""Bones' transforms on every frame at once, without asking Blender frame by frame."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import bpy
import numpy as np

from ...backend.core.rotations import inverse, rotate, scale_rotation, swing

if TYPE_CHECKING:
    from jaxtyping import Float

    Rotations = Float[np.ndarray, "#T 3 3"]
    Positions = Float[np.ndarray, "#T 3"]


class BoneTransform(NamedTuple):
    """A bone's rigid motion from its rest, in the armature's space. A child at rest shares it."""

    rotation: Rotations
    translation: Positions

    @classmethod
    def mapping(cls, point: Any, position: Positions, rotation: Rotations) -> BoneTransform:
        return cls(rotation, position - rotate(rotation, np.asarray(point, float)))

    def at(self, point: Any) -> Positions:
        return rotate(self.rotation, np.asarray(point, float)) + self.translation

    def inverted(self) -> BoneTransform:
        return BoneTransform(back := inverse(self.rotation), -rotate(back, self.translation))

    def after(self, first: BoneTransform) -> BoneTransform:
        return BoneTransform(self.rotation @ first.rotation, self.at(first.translation))


IDENTITY = BoneTransform(np.eye(3)[None], np.zeros((1, 3)))


def rest_axes(bone: bpy.types.Bone) -> Float[np.ndarray, "3 3"]:
    return np.array(bone.matrix_local, float)[:3, :3]


class RigPose:
    """Some bones' transforms are given. The others follow their parents and their constraints.

    The constraints are those that Rigify puts above its controls, to switch and blend parents.
    """

    def __init__(self, armature: bpy.types.Object, transforms: Mapping[str, BoneTransform]) -> None:
        self._armature, self._transforms = armature, dict(transforms)
        # Of the bones that a Child Of or Armature constraint takes on to their transforms.
        self.before_constraints: dict[str, BoneTransform] = {}

    def transform(self, name: str) -> BoneTransform:
        if name not in self._transforms:
            bone = self._armature.pose.bones[name]
            self._transforms[name] = self.inherited(bone.bone)
            for constraint in bone.constraints:
                self._transforms[name] = self._constrained(
                    bone.bone, self._transforms[name], constraint
                )
        return self._transforms[name]

    def inherited(self, bone: bpy.types.Bone) -> BoneTransform:
        """The bone's transform if it has no pose of its own."""
        parent = self.transform(bone.parent.name) if bone.parent else IDENTITY
        if bone.use_inherit_rotation:
            return parent
        return BoneTransform.mapping(bone.head_local, parent.at(bone.head_local), IDENTITY.rotation)

    def basis(self, bone: bpy.types.Bone) -> tuple[Positions, Rotations]:
        """The location and the rotation that give the bone its transform."""
        transform = self.before_constraints.get(bone.name) or self.transform(bone.name)
        inherited = self.inherited(bone)
        axes = rest_axes(bone)
        parent = self.transform(bone.parent.name) if bone.parent else IDENTITY
        step = transform.at(bone.head_local) - inherited.at(bone.head_local)
        step = rotate(inverse(parent.rotation), step)
        if bone.use_local_location or bone.parent:
            step = step @ (axes if bone.use_local_location else rest_axes(bone.parent))
        return step, axes.T @ inverse(inherited.rotation) @ transform.rotation @ axes

    def _constrained(
        self, bone: bpy.types.Bone, transform: BoneTransform, constraint: Any
    ) -> BoneTransform:
        influence = 0 if constraint.mute else constraint.influence
        if constraint.type == "ARMATURE" and influence:
            parents = [t for t in constraint.targets if t.weight > 0.5 and self._is_own(t)]
            return self.transform(parents[0].subtarget) if parents else transform
        if not (influence and self._is_own(constraint) and constraint.owner_space == "WORLD"):
            return transform
        other = self._armature.pose.bones[constraint.subtarget].bone
        target, head = self.transform(other.name), transform.at(bone.head_local)
        offset = target.at(other.head_local) - head
        if constraint.type == "DAMPED_TRACK":
            rotation = (
                swing(transform.rotation @ rest_axes(bone)[:, 1], offset) @ transform.rotation
            )
        elif constraint.type in ("COPY_ROTATION", "COPY_TRANSFORMS"):
            rotation = target.rotation @ rest_axes(other) @ rest_axes(bone).T
        else:
            return transform
        if constraint.type == "COPY_TRANSFORMS" and not bone.use_connect:
            head = head + influence * offset
        if influence < 1:
            rotation = transform.rotation @ scale_rotation(
                inverse(transform.rotation) @ rotation, influence
            )
        return BoneTransform.mapping(bone.head_local, head, rotation)

    def _is_own(self, link: Any) -> bool:
        own = getattr(link, "target", None) == self._armature
        return own and getattr(link, "subtarget", "") in self._armature.pose.bones
