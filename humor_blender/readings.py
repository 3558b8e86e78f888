"""What has been measured on the takes, for the Quality panel and the overlay. It is not saved."""

from __future__ import annotations

import time
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import bpy
import numpy as np

from ..backend.core.errors import HumorError
from ..backend.motion.balance import Balance, balance_of
from ..backend.motion.metrics import Quality
from .redraw import redraw_viewports
from .scene.edits import fingerprints
from .scene.handle import find_block
from .scene.played import played_take
from .scene.presence import present_frames
from .scene.stored_take import take_armature

if TYPE_CHECKING:
    from jaxtyping import Int

_SECONDS_OF_REST = 0.5  # so that a slider or a dragged key is not slowed


@dataclass
class Readings:
    """Of one state of a take's keys."""

    keys: dict[int, int]
    quality: Quality | None = None
    balance: Balance | None = None
    frames: Int[np.ndarray, " T"] | None = None  # the balance's
    action: int = 0
    checked_at: float = 0.0


_readings: dict[int, Readings] = {}  # by the armature's session_uid
_earlier: dict[int, Quality] = {}
_wanted: dict[int, bool] = {}  # the takes to check again, and whether for their balance
_changed_at = 0.0  # when any action last did


def readings_of(armature: bpy.types.Object, *, with_balance: bool = False) -> Readings | None:
    """Quick enough for a redraw. If the keys may have changed, it checks again soon."""
    uid = armature.session_uid
    found = _readings.get(uid)
    is_current = found and found.checked_at > _changed_at and found.action == _action_of(armature)
    if (found and not is_current) or (with_balance and not (found and found.frames is not None)):
        _wanted[uid] = with_balance or _wanted.get(uid, False)
        if not bpy.app.timers.is_registered(_poll):
            bpy.app.timers.register(_poll)
    return found if is_current else None


def earlier_quality(armature: bpy.types.Object) -> Quality | None:
    """The last metrics from before the keys changed."""
    return _earlier.get(armature.session_uid)


def note_quality(armature: bpy.types.Object, quality: Quality) -> None:
    _checked(armature).quality = quality


def _checked(armature: bpy.types.Object) -> Readings:
    uid, keys = armature.session_uid, fingerprints(armature)
    found = _readings.get(uid)
    if not found or found.keys != keys:
        if found and found.quality:
            _earlier[uid] = found.quality
        found = _readings[uid] = Readings(keys)
    found.action, found.checked_at = _action_of(armature), time.perf_counter()
    return found


def _poll() -> float | None:
    if time.perf_counter() - _changed_at < _SECONDS_OF_REST:
        return _SECONDS_OF_REST / 2
    while _wanted:
        uid, with_balance = _wanted.popitem()
        if not (armature := take_armature(find_block(uid))):
            continue
        found = _checked(armature)
        if with_balance and found.frames is None:
            found.frames = present_frames(armature)
            with suppress(HumorError):  # Measure says why
                found.balance = balance_of(played_take(armature))
    redraw_viewports()
    return None


def _action_of(armature: bpy.types.Object) -> int:
    action = armature.animation_data and armature.animation_data.action
    return action.session_uid if action else 0


@bpy.app.handlers.persistent
def _on_update(_scene: Any, depsgraph: Any) -> None:
    if depsgraph.id_type_updated("ACTION"):
        _on_change()


@bpy.app.handlers.persistent
def _on_change(*_: Any) -> None:
    global _changed_at
    _changed_at = time.perf_counter()


@bpy.app.handlers.persistent
def _forget(*_: Any) -> None:
    for table in (_readings, _earlier, _wanted):
        table.clear()


def _handlers() -> list[tuple[Any, Any]]:
    lists = bpy.app.handlers
    return [
        (lists.depsgraph_update_post, _on_update),
        (lists.undo_post, _on_change),
        (lists.redo_post, _on_change),
        (lists.load_pre, _forget),
    ]


def register() -> None:
    for handlers, handler in _handlers():
        handlers.append(handler)


def unregister() -> None:
    for handlers, handler in _handlers():
        handlers.remove(handler)
    _forget()
    if bpy.app.timers.is_registered(_poll):
        bpy.app.timers.unregister(_poll)
