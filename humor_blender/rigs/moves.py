"""Where bones go on every frame at once, without asking Blender frame by frame."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import bpy
import numpy as np

from ...backend.body.ik import inverse, part_of
from ...backend.body.kinematics import rotate
from ...backend.core.rotations import swing

if TYPE_CHECKING:
    from jaxtyping import Float

    Turns = Float[np.ndarray, "#T 3 3"]
    Path = Float[np.ndarray, "#T 3"]


class Move(NamedTuple):
    """A bone's rigid motion from its rest, in the armature's space. A child at rest shares it."""

    turn: Turns
    shift: Path

    @classmethod
    def taking(cls, point: Any, place: Path, turn: Turns) -> Move:
        return cls(turn, place - rotate(turn, np.asarray(point, float)))

    def at(self, point: Any) -> Path:
        return rotate(self.turn, np.asarray(point, float)) + self.shift


STILL = Move(np.eye(3)[None], np.zeros((1, 3)))


def rest_axes(bone: bpy.types.Bone) -> Float[np.ndarray, "3 3"]:
    return np.array(bone.matrix_local, float)[:3, :3]


class Pose:
    """Some bones' moves are given. The others follow their parents and their constraints.

    The constraints are those that Rigify puts above its controls, to switch and blend parents.
    """

    def __init__(self, armature: bpy.types.Object, moves: Mapping[str, Move]) -> None:
        self._armature, self._moves = armature, dict(moves)

    def move(self, name: str) -> Move:
        if name not in self._moves:
            bone = self._armature.pose.bones[name]
            self._moves[name] = self.inherited(bone.bone)
            for constraint in bone.constraints:
                self._moves[name] = self._constrained(bone.bone, self._moves[name], constraint)
        return self._moves[name]

    def inherited(self, bone: bpy.types.Bone) -> Move:
        """The bone's move if it has no pose of its own."""
        parent = self.move(bone.parent.name) if bone.parent else STILL
        if bone.use_inherit_rotation:
            return parent
        return Move.taking(bone.head_local, parent.at(bone.head_local), STILL.turn)

    def basis(self, bone: bpy.types.Bone) -> tuple[Path, Turns]:
        """The location and the rotation that give the bone its move."""
        move, inherited, axes = self.move(bone.name), self.inherited(bone), rest_axes(bone)
        parent = self.move(bone.parent.name) if bone.parent else STILL
        step = move.at(bone.head_local) - inherited.at(bone.head_local)
        step = rotate(inverse(parent.turn), step)
        if bone.use_local_location or bone.parent:
            step = step @ (axes if bone.use_local_location else rest_axes(bone.parent))
        return step, axes.T @ inverse(inherited.turn) @ move.turn @ axes

    def _constrained(self, bone: bpy.types.Bone, move: Move, constraint: Any) -> Move:
        share = 0 if constraint.mute else constraint.influence
        if constraint.type == "ARMATURE" and share:
            parents = [t for t in constraint.targets if t.weight > 0.5 and self._is_own(t)]
            return self.move(parents[0].subtarget) if parents else move
        if not (share and self._is_own(constraint) and constraint.owner_space == "WORLD"):
            return move
        other = self._armature.pose.bones[constraint.subtarget].bone
        target, head = self.move(other.name), move.at(bone.head_local)
        offset = target.at(other.head_local) - head
        if constraint.type == "DAMPED_TRACK":
            turn = swing(move.turn @ rest_axes(bone)[:, 1], offset) @ move.turn
        elif constraint.type in ("COPY_ROTATION", "COPY_TRANSFORMS"):
            turn = target.turn @ rest_axes(other) @ rest_axes(bone).T
        else:
            return move
        if constraint.type == "COPY_TRANSFORMS" and not bone.use_connect:
            head = head + share * offset
        if share < 1:
            turn = move.turn @ part_of(inverse(move.turn) @ turn, share)
        return Move.taking(bone.head_local, head, turn)

    def _is_own(self, link: Any) -> bool:
        own = getattr(link, "target", None) == self._armature
        return own and getattr(link, "subtarget", "") in self._armature.pose.bones
