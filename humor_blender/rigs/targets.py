"""Where the targets of a rig's constraints must be, for its bones to play as they are keyed.

Blender's IK starts from the keyed pose. With the target at the chain's tip and the pole in its
plane, the solver has nothing left to do, so the motion is the same with IK on and off.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import bpy
import numpy as np

from ...backend.core.rotations import length, perpendicular_part, unit
from .transforms import BoneTransform, RigPose, rest_axes

if TYPE_CHECKING:
    from jaxtyping import Float

_COPYING = ("COPY_ROTATION", "COPY_TRANSFORMS")
_FOLLOWING = ("COPY_LOCATION", "DAMPED_TRACK", "LOCKED_TRACK", "STRETCH_TO", "TRACK_TO")
_POLE_DISTANCE = 0.6  # of the chain's length
_LOCKED = np.radians(1)  # an IK limit with less play than this is a lock


def is_active(constraint: Any) -> bool:
    return bool(constraint.influence and not constraint.mute and constraint.is_valid)


def ik_chain(bone: Any, constraint: Any) -> list[Any]:
    """The pose bones that the solver rotates, from the tip up."""
    line = [bone, *bone.parent_recursive][0 if constraint.use_tail else 1 :]
    return line[: constraint.chain_count or None]


def solvers(armature: bpy.types.Object) -> Iterator[tuple[Any, list[Any]]]:
    """Each IK constraint with its chain. Those that are off too: a slider may turn them on."""
    bones: Any = armature.pose.bones
    for bone in bones:
        for constraint in bone.constraints:
            if constraint.type == "IK" and constraint.target and ik_chain(bone, constraint):
                yield constraint, ik_chain(bone, constraint)


def hinge_axis(bone: Any) -> Float[np.ndarray, " 3"] | None:
    """In the armature's space, if IK may rotate the bone about one axis only."""

    def is_free(axis: str) -> bool:
        play = getattr(bone, f"ik_max_{axis}") - getattr(bone, f"ik_min_{axis}")
        limited = getattr(bone, f"use_ik_limit_{axis}") and play < _LOCKED
        return not (limited or getattr(bone, f"lock_ik_{axis}"))

    free = [is_free(axis) for axis in "xyz"]
    return rest_axes(bone.bone)[:, free.index(True)] if sum(free) == 1 else None


class Targets:
    """`bones` and `empties` get the transforms of the targets. An empty rests at the origin."""

    def __init__(
        self, armature: bpy.types.Object, body: Mapping[str, BoneTransform], hips: str
    ) -> None:
        self.bones: dict[str, BoneTransform] = {}
        self.empties: dict[bpy.types.Object, BoneTransform] = {}
        self._armature, self._body = armature, body
        all_bones = armature.pose.bones
        self._above_hips = {above.name for above in all_bones[hips].parent_recursive}
        # A target may have targets of its own, as where deforming bones copy an IK chain.
        for _ in range(len(all_bones)):
            count = len(self.bones) + len(self.empties)
            for name, transform in (dict(body) | self.bones).items():
                for constraint in all_bones[name].constraints:
                    self._follow(all_bones[name].bone, transform, constraint)
            for constraint, chain in solvers(armature):
                self._solve(constraint, chain)
            if len(self.bones) + len(self.empties) == count:
                break
        self._move_controls()

    def _follow(self, bone: bpy.types.Bone, transform: BoneTransform, constraint: Any) -> None:
        if constraint.type not in (*_COPYING, *_FOLLOWING) or _is_added(constraint):
            return
        target = self._target(constraint.target, constraint.subtarget)
        copies = constraint.type in _COPYING and _is_plain(constraint)
        if isinstance(target, str):
            self.bones.setdefault(target, transform)
        elif target not in self.empties:
            return  # the head may track a camera, which is not the rig's to move
        if copies and target is not None:
            position = transform.at(bone.head_local)
            whole = constraint.type == "COPY_TRANSFORMS" and not constraint.head_tail
            axes = transform.rotation @ rest_axes(bone)
            self._place(target, transform, position if whole else None, axes)

    def _solve(self, constraint: Any, chain: list[Any]) -> None:
        given = dict(self._body) | self.bones
        target = self._target(constraint.target, constraint.subtarget)
        # The chain of a tie or a plait is not keyed, but must not be held back by its target.
        if not any(bone.name in given for bone in chain) and not (
            isinstance(target, str) and self._moves(chain[-1].name) and not self._moves(target)
        ):
            return
        pose, tip, root = RigPose(self._armature, given), chain[0].bone, chain[-1].bone
        last, first = pose.transform(tip.name), pose.transform(root.name)
        start, end = first.at(root.head_local), last.at(tip.tail_local)
        if target is not None:
            axes = last.rotation @ rest_axes(tip) if constraint.use_rotation else None
            self._place(target, self._end_of(tip, given) or last, end, axes)
        if (pole := self._target(constraint.pole_target, constraint.pole_subtarget)) is not None:
            # The solver rotates the chain until this axis of its first bone faces the pole.
            angle = constraint.pole_angle
            axis = first.rotation @ rest_axes(root) @ [np.cos(angle), 0, np.sin(angle)]
            out = unit(perpendicular_part(axis, unit(end - start)))
            reach = _POLE_DISTANCE * sum(bone.bone.length for bone in chain)
            self._place(pole, first, (start + end) / 2 + reach * out, None)

    def _end_of(
        self, tip: bpy.types.Bone, given: Mapping[str, BoneTransform]
    ) -> BoneTransform | None:
        """Of the hand or foot at the chain's end, which a target is meant to rotate with."""
        ends = [self._armature.pose.bones[name].bone for name in given if name != tip.name]
        gaps = length(np.array([bone.head_local - tip.tail_local for bone in ends]))
        return given[ends[gaps.argmin()].name] if gaps.min() < 0.2 * tip.length else None

    def _moves(self, name: str) -> bool:
        bone = self._armature.pose.bones[name]
        return any(
            b.name in self._body or b.name in self.bones for b in (bone, *bone.parent_recursive)
        )

    def _target(self, holder: Any, name: str) -> Any:
        """A bone's name or an empty; None if there is none that may be keyed."""
        if holder == self._armature:
            taken = name in self._body or name in self._above_hips
            return name if name in holder.pose.bones and not taken else None
        free = holder and holder.type == "EMPTY" and not (holder.library or holder.constraints)
        return holder if free and holder != self._armature.parent else None

    def _place(
        self,
        target: Any,
        default: BoneTransform,
        position: Float[np.ndarray, "T 3"] | None,
        axes: Float[np.ndarray, "T 3 3"] | None,
    ) -> None:
        """What is not given stays as another constraint wants it, or else follows `default`."""
        found: dict[Any, BoneTransform]
        if isinstance(target, str):
            bone = self._armature.pose.bones[target].bone
            found, head, rest = self.bones, bone.head_local, rest_axes(bone)
        else:
            found, head, rest = self.empties, np.zeros(3), np.eye(3)
        old = found.get(target, default)
        rotation = old.rotation if axes is None else axes @ rest.T
        position = old.at(head) if position is None else position
        found[target] = BoneTransform.mapping(head, position, rotation)

    def _move_controls(self) -> None:
        """A target may be part of a mechanism, under the control that an animator grabs."""
        for constraint, _ in solvers(self._armature):
            if constraint.target == self._armature and constraint.subtarget in self.bones:
                line = self._armature.pose.bones[constraint.subtarget].parent_recursive
                controls = (b.name for b in line[::-1] if b.custom_shape and self._holds_one(b))
                if control := next(controls, None):
                    self.bones.setdefault(control, self.bones[constraint.subtarget])

    def _holds_one(self, control: Any) -> bool:
        """Whether it carries the targets of one limb, and nothing of the trunk."""
        below = {bone.name for bone in control.children_recursive}
        limbs = [
            c for c, chain in solvers(self._armature) if len(chain) > 1 and c.subtarget in below
        ]
        return len(limbs) == 1 and control.name not in (*self._body, *self._above_hips)


def _is_added(constraint: Any) -> bool:
    """Whether the target's pose comes on top of the bone's own, so that it must stay at rest."""
    mix = getattr(constraint, "mix_mode", "REPLACE")
    return mix != "REPLACE" or bool(getattr(constraint, "use_offset", False))


def _is_plain(constraint: Any) -> bool:
    """Whether the bone gets its target's very axes."""
    spaces = {constraint.owner_space, constraint.target_space}
    return spaces <= {"WORLD", "POSE"} and all(
        getattr(constraint, f"use_{axis}", True)
        and not getattr(constraint, f"invert_{axis}", False)
        for axis in "xyz"
    )
