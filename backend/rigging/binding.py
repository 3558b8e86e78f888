"""Our skeleton bound to a rig's, so that motion passes in both directions without loss."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..body.ik import two_bone_ik
from ..body.mesh import with_relaxed_hands
from ..body.shape import Shape, standing_height
from ..body.skeleton import BODY_JOINTS, CONTACT_NAMES, JOINT, JOINT_NAMES, PARENTS, SIDES
from ..core.annotations import Float
from ..core.options import HEIGHT_RANGE
from ..core.rotations import (
    Z,
    dot,
    inverse,
    length,
    matrix_to_rotvec,
    mean_rotation,
    rotvec_to_matrix,
)
from ..take import Take
from . import t_pose
from .bone_tree import line_to
from .limbs import ARMS, LEGS, Limb
from .loose_bones import body_parents
from .skeleton_motion import RestPose, SkeletonMotion
from .t_pose import middle, our_skeleton, slerp, with_world_rotations

Rotation = Float[np.ndarray, "3 3"]
Rotations = Float[np.ndarray, "T 3 3"]
Trajectory = Float[np.ndarray, "T 3"]

_SPINE = ("pelvis", "spine1", "spine2", "spine3")
# A floor lies less than this fraction of a leg under the foot's lowest joint.
_SOLE = 0.18


@dataclass(frozen=True, eq=False)
class PosedBones:
    """By the index of the bone: its world rotation from the rest pose, and its position."""

    rotations: dict[int, Rotations]
    heads: dict[int, Trajectory]


@dataclass(frozen=True, eq=False)
class Binding:
    """Lengths are the rig's world's."""

    rest: RestPose
    bones: Mapping[str, int]
    rotations: Mapping[str, Rotation]  # from the rest pose into the T-pose
    ankle_ratio: float | None = None  # its height in legs, where the rest pose does not show it
    hinges: Mapping[str, np.ndarray] = field(default_factory=dict)  # that IK is locked to, at rest

    @classmethod
    def at_rest(
        cls, rest: RestPose, bones: Mapping[str, int], hinges: Mapping[str, np.ndarray]
    ) -> Binding:
        return cls(rest, bones, t_pose.t_pose_rotations(rest, bones, hinges), hinges=hinges)

    @classmethod
    def in_motion(
        cls, rest: RestPose, bones: Mapping[str, int], motion: SkeletonMotion, take: Take
    ) -> Binding:
        """For a rest pose that is no human's. `take` is a fit to the motion's last frames."""
        theirs, ours = motion.rotations[-len(take.times) :], take.world_rotations
        rotations = {
            n: mean_rotation(inverse(ours[:, JOINT[n]]) @ theirs[:, b]) for n, b in bones.items()
        }
        ankle = middle(take.rest_joints, JOINT, "ankle")[2]
        return cls(rest, bones, rotations, ankle / _leg_length(take.rest_joints, JOINT))

    @cached_property
    def parents(self) -> list[int]:
        """The body's hierarchy, which the rig's may differ from."""
        return body_parents(self.rest.parents, self.bones)

    @cached_property
    def loose(self) -> list[int]:
        """The bones whose parents in the rig do not take them along."""
        return [bone for bone, own in enumerate(self.rest.parents) if own != self.parents[bone]]

    @cached_property
    def hips(self) -> int:
        """The bone that carries both legs and spine: the pelvis, unless that is a branch."""
        pelvis, chest = (self._line(name) for name in ("pelvis", "spine3"))
        return [bone for bone in pelvis if bone in chest][-1]

    @cached_property
    def driven(self) -> list[int]:
        """The bones that follow our joints. Those between them only follow their parents."""
        return sorted({self.hips, *self.bones.values(), *self._spine_weights, *self.loose})

    @cached_property
    def carriers(self) -> list[int]:
        """The driven bones and all above them, parents first."""
        lines = (line_to(bone, self.parents) for bone in self.driven)
        return list(dict.fromkeys(above for line in lines for above in line))

    @cached_property
    def joints(self) -> Float[np.ndarray, "52 3"]:
        """The rig in our T-pose on Z = 0. A joint that it lacks lies where ours would."""
        mapped = {name: rotation[None] for name, rotation in self.rotations.items()}
        heads = self._forward_kinematics(self._bone_rotations(mapped), np.zeros((1, 3))).heads
        ours, known = our_skeleton()[0], {n: heads[bone][0] for n, bone in self.bones.items()}
        size = self.scale_of(ours)
        # A rig's pelvis may be anywhere, even on the floor. Only its rotation matters.
        known["pelvis"] = size * (ours[0] - middle(ours, JOINT, "hip"))
        _fill_trunk(known)
        joints = np.zeros_like(ours)
        for joint, (name, parent) in enumerate(zip(JOINT_NAMES, PARENTS, strict=True)):
            bone = size * (ours[joint] - ours[parent])
            joints[joint] = known.get(name, joints[parent] + bone)
            if joint and length(joints[joint] - joints[parent]) < 1e-4 * size:
                joints[joint] += 0.01 * bone
        joints -= joints[0] * [1, 1, 0]
        joints += (self._ankle_height - middle(joints, JOINT, "ankle")[2]) * Z
        for ball in (f"{side}_foot" for side in SIDES if f"{side}_foot" not in self.bones):
            joints[JOINT[ball], 2] = size * ours[JOINT[ball], 2]
        return joints

    @cached_property
    def upright(self) -> Rotation:
        return t_pose.upright_rotation(self.rest, self.bones)

    @cached_property
    def ground(self) -> Float[np.ndarray, " 3"]:
        """The point of the floor under the hips, at rest."""
        up, hips = self.upright[2], middle(self.rest.heads, self.bones, "hip")
        floor = middle(self.rest.heads, self.bones, "ankle") @ up - self._ankle_height
        return hips + (floor - hips @ up) * up

    @cached_property
    def is_on_origin(self) -> bool:
        """Whether the feet stand on the level of the object's origin, as a modelled character's."""
        return bool(-0.02 < (self._lowest - self.rest.origin @ self.upright[2]) / self._leg < _SOLE)

    @cached_property
    def toe_length(self) -> float:
        """From the ball of the foot to its tip; 0 if no bone points that way."""
        if (ball := self.bones.get("left_foot")) is None:
            return 0.0
        ends = [self.rest.heads[n] for n, parent in enumerate(self.rest.parents) if parent == ball]
        reach = (np.array(ends or [self.rest.tails[ball]]) - self.rest.heads[ball]) @ self.upright.T
        return float(np.clip(-reach[:, 1].min(), 0, 0.5 * self._leg))

    def height_ratio(self, joints: Float[np.ndarray, "52 3"]) -> float:
        """How many times taller the rig is than this skeleton."""
        return float(
            middle(self.joints, JOINT, "shoulder")[2] / middle(joints, JOINT, "shoulder")[2]
        )

    def scale_of(self, joints: Float[np.ndarray, "52 3"]) -> float:
        """How many times longer the rig's legs are than this skeleton's."""
        return self._leg / _leg_length(joints, JOINT)

    def posed(self, take: Take, scale: float, floor: float) -> PosedBones:
        """The carriers under a take that has the rig's proportions, and `scale` times less size."""
        world = take.world_rotations
        mapped = {
            name: world[:, JOINT[name]] @ rotation for name, rotation in self.rotations.items()
        }
        for limb in (limb for limb in (*LEGS, *ARMS) if limb.middle in self.hinges):
            mapped[limb.upper], mapped[limb.middle] = self._on_hinge(limb, mapped)
        hips = scale * middle(take.joints, JOINT, "hip") + floor * Z
        return self._forward_kinematics(self._bone_rotations(mapped), hips)

    def take_of(self, motion: SkeletonMotion, shape: Shape, scale: float, floor: float) -> Take:
        """The inverse of `posed`, without contacts. `motion` is rotated from the same rest pose."""
        frames, joints = len(motion.times), self.joints / scale
        world = {
            name: motion.rotations[:, bone] @ self.rotations[name].T
            for name, bone in self.bones.items()
        }
        relaxed = with_relaxed_hands(np.tile(np.eye(3), (frames, BODY_JOINTS, 1, 1)))
        rotations = with_world_rotations(relaxed, world)
        hips = (middle(motion.positions, self.bones, "hip") - floor * Z) / scale
        return Take(
            times=motion.times,
            rotations=rotations,
            root=hips + rotations[:, 0] @ (joints[0] - middle(joints, JOINT, "hip")),
            contacts=np.zeros((frames, len(CONTACT_NAMES))),
            rest_joints=joints,
            shape=shape_on(shape, joints),
            source=motion.source,
            method="skeleton",
        )

    def _line(self, name: str) -> list[int]:
        return line_to(self.bones[name], self.parents)

    @cached_property
    def _leg(self) -> float:
        return _leg_length(self.rest.heads, self.bones)

    @cached_property
    def _lowest(self) -> float:
        feet = [bone for name, bone in self.bones.items() if name.endswith(("ankle", "foot"))]
        return float((self.rest.heads[feet] @ self.upright[2]).min())

    @cached_property
    def _ankle_height(self) -> float:
        if self.ankle_ratio:
            return self.ankle_ratio * self._leg
        ankles = middle(self.rest.heads, self.bones, "ankle") @ self.upright[2]
        if self.is_on_origin:
            return max(ankles - self.rest.origin @ self.upright[2], ankles - self._lowest)
        drop = ankles - self._lowest
        return drop + 0.015 * self._leg if drop > 0.01 * self._leg else 0.09 * self._leg

    @cached_property
    def _spine_weights(self) -> dict[int, tuple[str, str, float]]:
        """The spine's spare bones, each with the joints around it and its weight between them."""
        weights = {}
        for low, high in pairwise(name for name in _SPINE if name in self.bones):
            spare = [bone for bone in self._line(high)[:-1] if bone not in self._line(low)]
            weights |= {bone: (low, high, n / (len(spare) + 1)) for n, bone in enumerate(spare, 1)}
        return weights

    def _on_hinge(self, limb: Limb, mapped: Mapping[str, Rotations]) -> tuple[Rotations, Rotations]:
        """The same reach about the rig's own axis alone, which may be askew to its bones."""
        first, second, hinge = mapped[limb.upper], mapped[limb.middle], self.hinges[limb.middle]
        agreement = self.rotations[limb.upper] @ hinge @ limb.hinge
        if abs(agreement) < 0.9:
            return first, second
        heads = self.rest.heads[[self.bones[name] for name in (limb.upper, limb.middle, limb.end)]]
        (upper, lower), hinge = np.diff(heads, axis=0), np.sign(agreement) * hinge
        bent = first @ rotvec_to_matrix(
            dot(matrix_to_rotvec(inverse(first) @ second), hinge) * hinge
        )
        reach = two_bone_ik(
            first @ upper, bent @ lower, first @ hinge, first @ upper + second @ lower
        )
        return reach[0] @ first, reach[1] @ bent

    def _bone_rotations(self, mapped: Mapping[str, Rotations]) -> dict[int, Rotations]:
        # The pelvis comes last: in a rig without a spine it is the chest too.
        rotations = {
            self.bones[name]: mapped[name] for name in reversed(JOINT_NAMES) if name in mapped
        }
        for bone, (low, high, weight) in self._spine_weights.items():
            rotations[bone] = slerp(mapped[low], mapped[high], weight)
        return rotations | {self.hips: mapped["pelvis"]}

    def _forward_kinematics(self, rotations: dict[int, Rotations], hips: Trajectory) -> PosedBones:
        """With the hips' bone and all its carriers below it, about the middle of the hip joints."""
        rest, all_rotations, heads = self.rest, dict(rotations), {self.hips: np.zeros_like(hips)}
        for bone in self.carriers:
            if (parent := self.parents[bone]) in heads:
                offset = rest.heads[bone] - rest.heads[parent]
                heads[bone] = heads[parent] + all_rotations[parent] @ offset
                all_rotations.setdefault(bone, all_rotations[parent])
        shift = hips - np.mean([heads[self.bones[f"{side}_hip"]] for side in SIDES], 0)
        return PosedBones(all_rotations, {bone: head + shift for bone, head in heads.items()})


def shape_on(shape: Shape, joints: Float[np.ndarray, "52 3"]) -> Shape:
    """The same build, as tall as this skeleton."""
    return replace(shape, height=float(np.clip(standing_height(shape, joints), *HEIGHT_RANGE)))


def _leg_length(points: Float[np.ndarray, "N 3"], bones: Mapping[str, int]) -> float:
    legs = [[bones[f"{side}_{part}"] for part in ("hip", "knee", "ankle")] for side in SIDES]
    return float(length(np.diff(points[legs], axis=1)).sum() / 2)


def _fill_trunk(known: dict[str, np.ndarray]) -> None:
    """Adds the trunk's missing joints between those that there are."""
    shoulders = (known["left_shoulder"] + known["right_shoulder"]) / 2
    if known["spine3"][2] <= known["pelvis"][2]:
        known["spine3"] = (known["pelvis"] + shoulders) / 2
    known.setdefault("spine1", known["pelvis"] + (known["spine3"] - known["pelvis"]) / 3)
    known.setdefault("spine2", (known["spine1"] + known["spine3"]) / 2)
    known.setdefault("neck", (shoulders + known.get("head", 1.3 * shoulders)) / 2)
    for side in SIDES:
        known.setdefault(f"{side}_collar", 0.8 * shoulders + 0.2 * known[f"{side}_shoulder"])
