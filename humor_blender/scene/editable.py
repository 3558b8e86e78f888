"""Whether a take's keys can be rewritten, and if not, why."""

from typing import Any

import bpy

from ...backend.body.skeleton import JOINT_NAMES
from ...backend.core.errors import HumorError
from .actions import Channels, players_of
from .motion import POSE, TRACKS
from .space import armature_from_take
from .stored_take import take_armature

_PATHS, _POSE_PATHS = ({track.data_path for track in tracks} for tracks in (TRACKS, POSE))


def chosen_take(chosen: bpy.types.Object | None) -> bpy.types.Object:
    if not (armature := take_armature(chosen)):
        raise HumorError("No take is chosen. Select a take's armature or body.")
    return armature


def readable_take(
    chosen: bpy.types.Object | None, *, allow_mirror: bool = False
) -> bpy.types.Object:
    """The take's armature, if its keys can be read as a take."""
    if obstacle := _unreadable(armature := chosen_take(chosen)):
        raise HumorError(f"{armature.name}: {obstacle}.")
    armature_from_take(armature, allow_mirror=allow_mirror)
    return armature


def editable_take(
    chosen: bpy.types.Object | None, *, allow_mirror: bool = False
) -> bpy.types.Object:
    if obstacle := _unwritable(armature := readable_take(chosen, allow_mirror=allow_mirror)):
        raise HumorError(f"{armature.name}: {obstacle}.")
    return armature


def _unreadable(armature: bpy.types.Object) -> str | None:
    if not any(c.data_path in _POSE_PATHS and c.keyframe_points for c in Channels(armature).curves):
        if players_of(armature) and not armature.animation_data.action:
            return "has no action, only NLA strips. Assign a strip's action to the armature"
        return "has no action with keys for its pose. Assign its action again"
    if armature.mode == "EDIT":
        return "is in Edit Mode. Leave that"
    for name in JOINT_NAMES:
        if not (bone := armature.pose.bones.get(name)):
            return f"has no bone {name}. Give that bone its name back"
        if bone.rotation_mode != "QUATERNION":
            return f"its bone {name} does not rotate by quaternions. Set its rotation mode back"
    return None


def _unwritable(armature: bpy.types.Object) -> str | None:
    animation: Any = armature.animation_data
    blocks: Any = (armature, armature.data, animation.action, bpy.context.scene)
    if any(block.library or block.override_library for block in blocks):
        return "is linked from another file. Make it local"
    if animation.use_tweak_mode:
        return "is being tweaked in the NLA editor. Stop tweaking, and assign the action"
    for curve in Channels(armature).curves:
        if (curve.lock or (curve.group and curve.group.lock)) and curve.data_path in _PATHS:
            return f"its curve {curve.data_path} is locked. Unlock it"
    return None
