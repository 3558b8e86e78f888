"""What an action remembers of how we keyed it, since Blender's frames and lengths have no unit."""

from collections.abc import Mapping
from typing import Any

import bpy

from ...backend.core.stored_names import ACTION_RECORD
from .changes import SceneChanges


def action_record(action: bpy.types.Action | None) -> Mapping[str, Any]:
    """Empty for somebody else's action, or an earlier release's."""
    record: Any = action.get(ACTION_RECORD) if action else None
    return record.to_dict() if record else {}


def update_action_record(
    changes: SceneChanges, action: bpy.types.Action, entries: Mapping[str, Any]
) -> None:
    old = dict(action_record(action))

    def put(record: dict[str, Any]) -> None:
        action.pop(ACTION_RECORD, None)
        if record:
            action[ACTION_RECORD] = record

    changes.on_failure(lambda: put(old))
    put(old | dict(entries))
