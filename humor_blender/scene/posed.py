"""The pose that the animator has made on the current frame, keyed or not."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import bpy
import numpy as np

from ...backend.body.ik import two_bone_ik
from ...backend.body.kinematics import world_to_local
from ...backend.body.skeleton import BODY_JOINTS, JOINT, JOINT_NAMES, PARENTS
from ...backend.core.errors import HumorError
from ...backend.core.rotations import X, Z, inverse, length, matrix_to_rotvec, rotate
from ...backend.motion.transform import scale_of, transform_points
from ...backend.take import Take
from .actions import Channels
from .motion import bone_axes
from .space import armature_from_take, missing_scale

if TYPE_CHECKING:
    from jaxtyping import Float

_MOVED, _ROTATED = 0.001, 0.002  # metres and radians
# Each limb's end, and the axis that its middle joint bends about.
_HINGES = {"left_ankle": X, "right_ankle": X, "left_wrist": -Z, "right_wrist": Z}


class ViewportPose(NamedTuple):
    rotations: Float[np.ndarray, "52 3 3"]
    root: Float[np.ndarray, " 3"]
    dragged: list[str]  # the hands and feet that were moved off their limbs


def read_pose(armature: Any, body: Take) -> ViewportPose:
    """With constraints. A limb reaches for a hand or foot that was dragged away from it."""
    posed = armature.evaluated_get(bpy.context.evaluated_depsgraph_get()).pose.bones
    space, rest, dragged = armature_from_take(armature, body), body.rest_joints, []
    heads = transform_points(np.linalg.inv(space), np.array([posed[n].head for n in JOINT_NAMES]))
    heads += (heads[0] - rest[0]) * (missing_scale(armature, space) - 1)
    axes = np.array([posed[name].matrix.to_quaternion().to_matrix() for name in JOINT_NAMES])
    rotations = space[:3, :3].T / scale_of(space) @ axes @ inverse(bone_axes(armature, body))
    for joint, name in list(enumerate(JOINT_NAMES))[1:BODY_JOINTS]:
        middle, top = PARENTS[joint], PARENTS[PARENTS[joint]]
        lower = rotate(rotations[middle], rest[joint] - rest[middle])
        if length(heads[middle] + lower - heads[joint]) < _MOVED:
            continue
        keyed = Channels(armature).find(armature.pose.bones[name].path_from_id("location"))
        if name not in _HINGES or keyed:
            raise HumorError(
                f"{armature.name}: its bone {name} is off its joint. Clear the location and scale "
                "of that limb's bones, with their keys, and rotate them instead."
            )
        upper, line = heads[middle] - heads[top], heads[joint] - heads[top]
        first, second = two_bone_ik(upper, lower, rotations[top] @ _HINGES[name], line)
        rotations[top], rotations[middle] = first @ rotations[top], second @ rotations[middle]
        dragged.append(name)
    return ViewportPose(world_to_local(rotations), heads[0], dragged)


def posed_joints(pose: ViewportPose, played: Take, frame: int) -> set[int]:
    """Those that are not as the take has them."""
    rotated = length(matrix_to_rotvec(inverse(played.rotations[frame]) @ pose.rotations)) > _ROTATED
    rotated[0] |= length(pose.root - played.root[frame]) > _MOVED
    return set(np.flatnonzero(rotated).tolist())


def with_descendants(joints: set[int]) -> set[int]:
    """Of the body's joints, these and their descendants."""
    found = {joint for joint in joints if joint < BODY_JOINTS}
    for joint in range(BODY_JOINTS):
        if PARENTS[joint] in found:
            found.add(joint)
    return found


def selected_joints(armature: bpy.types.Object) -> set[int]:
    bones: Any = getattr(bpy.context, "selected_pose_bones", None) or ()
    return {JOINT[bone.name] for bone in bones if bone.id_data == armature and bone.name in JOINT}
