"""What an action that we made remembers, as a plain custom property."""

from collections.abc import Sequence
from typing import Any

import bpy

from ...backend.core.stored_names import FROM_REST, NOTES, RIG_RECORD


def store_record(action: bpy.types.Action, notes: Sequence[str], from_rest: bool) -> None:
    action[RIG_RECORD] = {NOTES: "\n".join(notes), FROM_REST: from_rest}


def action_notes(armature: bpy.types.Object) -> list[str]:
    """What the user should know of how the armature's action was made."""
    return _record(armature).get(NOTES, "").splitlines()


def was_keyed_from_rest(armature: bpy.types.Object) -> bool:
    return bool(_record(armature).get(FROM_REST))


def has_foreign_animation(armature: bpy.types.Object) -> bool:
    animation = armature.animation_data
    return bool(
        animation and (animation.nla_tracks or (animation.action and not _record(armature)))
    )


def _record(armature: bpy.types.Object) -> Any:
    action = armature.animation_data and armature.animation_data.action
    return action.get(RIG_RECORD, {}) if action else {}
