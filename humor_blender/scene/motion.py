"""The take's motion and contacts as keys on its armature."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import bpy
import numpy as np

from ...backend.body.rotations import continuous, matrix_to_quaternion
from ...backend.body.skeleton import CONTACT_NAMES, JOINT_NAMES
from ...backend.take import Take
from .actions import Channels

if TYPE_CHECKING:
    from jaxtyping import Float, Int


def key_motion(
    armature: bpy.types.Object, action: bpy.types.Action, frames: Int[np.ndarray, " T"], take: Take
) -> None:
    """`take` has one sample for each of `frames`."""
    channels = Channels(armature, action)
    location, quaternions = pose_channels(armature, take)
    bones = [armature.pose.bones[name] for name in JOINT_NAMES]
    channels.key(bones[0].path_from_id("location"), frames, location, bones[0].name)
    for joint, bone in enumerate(bones):
        bone.rotation_mode = "QUATERNION"
        path = bone.path_from_id("rotation_quaternion")
        channels.key(path, frames, quaternions[:, joint], bone.name)
    for name, contact in zip(CONTACT_NAMES, take.contacts.T, strict=True):
        key = f"contact_{name}"
        armature[key] = float(contact[0])
        limits: Any = armature.id_properties_ui(key)
        limits.update(min=0.0, max=1.0, description="1 while this part bears weight")
        channels.key(f'["{key}"]', frames, contact[:, None], "Contacts")


def pose_channels(
    armature: bpy.types.Object, take: Take
) -> tuple[Float[np.ndarray, "T 3"], Float[np.ndarray, "T 52 4"]]:
    """The pelvis's location and each bone's (w, x, y, z), in the bones' own axes."""
    rest = [armature.pose.bones[name].bone.matrix_local for name in JOINT_NAMES]
    # At rest a joint's frame is the world's, and its bone's is this.
    joint_from_bone = np.array(rest)[:, :3, :3]
    quaternions = continuous(matrix_to_quaternion(take.rotations))
    axes = (quaternions[..., :3].swapaxes(0, 1) @ joint_from_bone).swapaxes(0, 1)
    location = (take.root - take.rest_joints[0]) @ joint_from_bone[0]
    return location, np.concatenate([quaternions[..., 3:], axes], -1)
