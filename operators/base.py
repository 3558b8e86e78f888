"""What the operators share: reporting failures, and running the worker's jobs."""

from collections.abc import Callable
from typing import Any

import bpy

from ..humor_blender import session
from ..humor_blender.api import Cancelled, HumorError
from ..humor_blender.job import Job

Status = set[Any]
_SECONDS_BETWEEN_POLLS = 0.1


def attempt(operator: bpy.types.Operator, action: Callable[[], Any]) -> Status:
    """Blender turns the reported error into a RuntimeError for a script."""
    session.last_error = ""
    try:
        action()
    except Cancelled:
        operator.report({"INFO"}, "Cancelled")
        return {"CANCELLED"}
    except HumorError as error:
        session.last_error = str(error)
        operator.report({"ERROR"}, str(error))
        return {"CANCELLED"}
    return {"FINISHED"}


class JobOperator(bpy.types.Operator):
    """Blocks when a script calls it, and runs in the background when clicked.

    A subclass supplies `start`. The operator ends only with its job, so that makes one undo step.
    """

    clicked = False

    def start(self) -> Job[Any]:
        raise NotImplementedError

    def invoke(self, context: bpy.types.Context, event: bpy.types.Event) -> Status:
        self.clicked = True
        return self.execute(context)

    def execute(self, context: bpy.types.Context) -> Status:
        if bpy.app.background or not self.clicked:
            return attempt(self, lambda: self.start().finish())
        status = attempt(self, lambda: self._start_in_background(context))
        return {"RUNNING_MODAL"} if "FINISHED" in status else status

    def modal(self, context: bpy.types.Context, event: bpy.types.Event) -> Status:
        if event.type != "TIMER":
            return {"PASS_THROUGH"}
        _redraw_progress(context)
        if not self._job.poll() or _user_is_dragging(context):
            return {"PASS_THROUGH"}
        context.window_manager.event_timer_remove(self._timer)
        return attempt(self, self._job.finish)

    def cancel(self, context: bpy.types.Context) -> None:
        """Blender calls this when the window closes or another file is opened."""
        if hasattr(self, "_timer"):
            context.window_manager.event_timer_remove(self._timer)
            self._job.close()

    def _start_in_background(self, context: bpy.types.Context) -> None:
        self._job = self.start()
        manager = context.window_manager
        self._timer = manager.event_timer_add(_SECONDS_BETWEEN_POLLS, window=context.window)
        manager.modal_handler_add(self)


def _user_is_dragging(context: bpy.types.Context) -> bool:
    """Changing the scene under a running transform or brush stroke would corrupt it."""
    windows: Any = context.window_manager.windows
    running = [operator for window in windows for operator in window.modal_operators if operator]
    return any({"BLOCKING", "MACRO"} & operator.bl_options for operator in running)


def _redraw_progress(context: bpy.types.Context) -> None:
    for window in context.window_manager.windows:
        for area in window.screen.areas:
            for region in area.regions:
                if (area.type, region.type) in (("VIEW_3D", "UI"), ("PREFERENCES", "WINDOW")):
                    region.tag_redraw()
