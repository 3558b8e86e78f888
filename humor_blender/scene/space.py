"""Where a take's own space, in metres, lies among its bones.

The scene's unit and Apply Transforms both go into the bones, so the bones are asked. Blender leaves
location keys as they are when it applies a scale, so those have a scale of their own.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import bpy
import numpy as np

from ...backend.body.skeleton import BODY_JOINTS, JOINT_NAMES
from ...backend.core.errors import HumorError
from ...backend.core.rotations import length
from ...backend.core.stored_names import KEYED_SCALE, SPACE
from ...backend.motion.transform import scale_of, similarity, transform_points
from ...backend.take import Take
from .action_record import action_record, update_action_record
from .actions import Channels
from .changes import SceneChanges
from .keys import map_keys
from .stored_take import record_of, stored_layers, take_armature, update_record

if TYPE_CHECKING:
    from jaxtyping import Float

_ON_JOINT = 1e-4  # metres
_ROUNDING = 1e-6  # of a coordinate, over a chain of Blender's single-precision bones
_SAME_SCALE = 1e-4
_TRIMMED_FITS = 4


def find_space(armature: Any, body: Take | None = None) -> Float[np.ndarray, "4 4"] | None:
    """armature_from_take: a similarity, perhaps mirrored. None if most bones fit none.

    `body` has the skeleton that the bones were given, by default the stored one.
    """
    if take_armature(armature) != armature:
        return np.eye(4)
    bones, rest = armature.data.bones, (body or stored_layers(armature).body).rest_joints
    joints = [joint for joint in range(BODY_JOINTS) if JOINT_NAMES[joint] in bones]
    if len(joints) < BODY_JOINTS / 2:
        return None
    rest, heads = rest[joints], np.array([bones[JOINT_NAMES[joint]].head_local for joint in joints])
    space, kept = _stored_space(armature), slice(None)
    for _ in range(_TRIMMED_FITS + 1):
        errors = length(transform_points(space, rest) - heads)
        on_joint = errors < _ON_JOINT * scale_of(space) + _ROUNDING * np.abs(heads).max()
        if on_joint.mean() > 0.6:
            return space
        space = similarity(rest[kept], heads[kept])
        # The next fit leaves out the bones that the animator may have edited.
        kept = np.argsort(length(transform_points(space, rest) - heads))[: 2 * len(joints) // 3]
    return None


def armature_from_take(
    armature: bpy.types.Object, body: Take | None = None, *, allow_mirror: bool = False
) -> Float[np.ndarray, "4 4"]:
    if (space := find_space(armature, body)) is None:
        raise HumorError(
            f"{armature.name}: its bones were scaled unevenly, or given another rest pose. "
            "Undo that, or import the take again."
        )
    if is_mirrored(space) and not allow_mirror:
        raise HumorError(
            f"{armature.name}: has a negative scale applied, which twists its bones. Click Rekey."
        )
    return space


def world_from_take(armature: bpy.types.Object) -> Float[np.ndarray, "4 4"]:
    return np.array(armature.matrix_world) @ armature_from_take(armature)


def is_mirrored(space: Float[np.ndarray, "4 4"]) -> bool:
    return bool(np.linalg.det(space) < 0)


def store_space(
    changes: SceneChanges, armature: bpy.types.Object, space: Float[np.ndarray, "4 4"]
) -> None:
    """So that the bones are given the very same one next time, and no rounding adds up."""
    update_record(changes, armature, {SPACE: space.ravel().tolist()})


def key_scale(armature: bpy.types.Object, player: Any = None) -> float:
    """A metre in the location keys of the armature's action, or of one of its NLA strips."""
    player = player or armature.animation_data
    stored = action_record(player and player.action).get(KEYED_SCALE)
    return stored or scale_of(_stored_space(armature))


def missing_scale(
    armature: bpy.types.Object, space: Float[np.ndarray, "4 4"], player: Any = None
) -> float:
    """The scale that was applied to the bones and not to the keys."""
    factor = scale_of(space) / key_scale(armature, player)
    return factor if abs(factor - 1) > _SAME_SCALE else 1.0


def scale_keys_to_bones(
    changes: SceneChanges, armature: Any, space: Float[np.ndarray, "4 4"], players: Iterable[Any]
) -> None:
    for player in players:
        if (factor := missing_scale(armature, space, player)) == 1:
            continue
        for curve in Channels(armature, player).curves:
            if curve.data_path.startswith("pose.bones[") and curve.data_path.endswith(".location"):
                map_keys(changes, curve, 1, factor)
        update_action_record(changes, player.action, {KEYED_SCALE: scale_of(space)})


def _stored_space(armature: bpy.types.Object) -> Float[np.ndarray, "4 4"]:
    stored = record_of(armature).get(SPACE) if take_armature(armature) else None
    return np.reshape(stored.to_list(), (4, 4)) if stored else np.eye(4)
