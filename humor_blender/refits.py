"""Starts a take's refit once its sliders rest, and stops one that they have overtaken."""

import time
from typing import Any

import bpy

from ..backend.core.errors import HumorError
from . import installation, session
from .job import Job
from .redraw import redraw_viewports
from .scene.handle import find_block
from .scene.stored_take import stored_layers, take_armature

_SECONDS_OF_REST = 0.35
_POLL_SECONDS = 0.1
# A worker that is cancelled while it imports torch gets killed, and must import it again.
_UNSTOPPABLE = ("Starting", "Loading")

_due: dict[int, float] = {}  # when each take, by its session_uid, may be refitted
_stoppable: tuple[Job[Any], int] | None = None


def request(armature: bpy.types.Object, *, at_once: bool = False) -> None:
    if bpy.app.background:
        return
    _due[armature.session_uid] = time.monotonic() + (0 if at_once else _SECONDS_OF_REST)
    if not bpy.app.timers.is_registered(_poll):
        bpy.app.timers.register(_poll, first_interval=_POLL_SECONDS)


def is_requested(armature: bpy.types.Object) -> bool:
    return armature.session_uid in _due


def stop_when_overtaken(job: Job[Any], armature: bpy.types.Object) -> None:
    global _stoppable
    _stoppable = job, armature.session_uid


def _poll() -> float | None:
    if job := session.running_job():
        overtaken = _stoppable and _stoppable[0] is job and _stoppable[1] in _due
        if overtaken and job.stage not in _UNSTOPPABLE:
            job.cancel()
    elif rested := [uid for uid, due in _due.items() if due <= time.monotonic()]:
        del _due[rested[0]]
        _start(take_armature(find_block(rested[0])))
    return _POLL_SECONDS if _due else None


def _start(armature: bpy.types.Object | None) -> None:
    """As an operator, which brings the progress, Cancel and the undo step."""
    windows = bpy.context.window_manager.windows
    try:
        if armature and installation.has_environment() and not stored_layers(armature).is_complete:
            context: Any = bpy.context
            with context.temp_override(window=windows[0]):
                bpy.ops.humor.refit("INVOKE_DEFAULT", take=armature.name)  # pyright: ignore
    except (HumorError, RuntimeError):
        pass  # the panel shows why
    redraw_viewports()


@bpy.app.handlers.persistent
def _forget(*_: Any) -> None:
    """A refit that ended after an undo would add a step, and so take away the redo."""
    _due.clear()
    if (job := session.running_job()) and job.kind == "refit":
        job.cancel()


def _handler_lists() -> list[Any]:
    return [bpy.app.handlers.undo_pre, bpy.app.handlers.redo_pre, bpy.app.handlers.load_pre]


def register() -> None:
    for handlers in _handler_lists():
        handlers.append(_forget)


def unregister() -> None:
    for handlers in _handler_lists():
        handlers.remove(_forget)
    _due.clear()
    if bpy.app.timers.is_registered(_poll):
        bpy.app.timers.unregister(_poll)
