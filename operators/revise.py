"""The two operators that generate motion for the active take."""

import bpy
from bpy.props import BoolProperty

from ..humor_blender import api
from ..humor_blender.job import Job
from ..humor_blender.settings.properties import fill_end_property, seconds_property, seed_property
from ..humor_blender.settings.sidebar import settings_of
from .base import JobOperator, Status, overwrite_property


class SharedFields:
    """Blender takes properties from a base class only if that is none of its own types."""

    seed: seed_property("SKIP_SAVE")
    overwrite: overwrite_property()


class ReviseOperator(JobOperator):
    """When clicked, it takes its values from the sidebar, and asks before it replaces edits."""

    bl_options = {"UNDO"}
    sidebar_fields: dict[str, str]

    def invoke(self, context: bpy.types.Context, event: bpy.types.Event) -> Status:
        for name, field in self.sidebar_fields.items():
            if not self.properties.is_property_set(name):
                setattr(self, name, getattr(settings_of(context.scene), field))
        self.clicked = True
        try:
            return self.run(context, but=(api.EditedKeys,))
        except api.EditedKeys as edited:
            self.overwrite = True
            return context.window_manager.invoke_confirm(
                self,
                event,
                title="Replace your edits?",
                message=f"You have edited keyframes on {edited.where}.",
                confirm_text="Replace",
                icon="WARNING",
            )


class HUMOR_OT_extend_motion(SharedFields, ReviseOperator):
    """Generate motion after the take's end. Done again, it replaces the last extension"""

    bl_idname = "humor.extend_motion"
    bl_label = "Extend motion"
    sidebar_fields = {"seconds": "extend_seconds", "seed": "extend_seed"}

    seconds: seconds_property("SKIP_SAVE")
    further: BoolProperty(
        name="Further", description="Keep the last extension, and go on", options={"SKIP_SAVE"}
    )

    @classmethod
    def description(
        cls, context: bpy.types.Context, properties: bpy.types.OperatorProperties
    ) -> str:
        further = getattr(properties, "further", False)
        return "Keep the last extension, and generate more motion after it" if further else ""

    def start_job(self) -> Job[bpy.types.Object]:
        return api.start_extend_motion(
            bpy.context.active_object,
            self.seconds,
            seed=self.seed,
            further=self.further,
            overwrite=self.overwrite,
        )


class HUMOR_OT_fill_range(SharedFields, ReviseOperator):
    """Replace the motion between two frames by a transition that meets both"""

    bl_idname = "humor.fill_range"
    bl_label = "Fill range"
    sidebar_fields = {
        "frame_start": "fill_frame_start",
        "frame_end": "fill_frame_end",
        "seed": "fill_seed",
    }

    frame_start: fill_end_property("From", 0, "SKIP_SAVE")
    frame_end: fill_end_property("To", 0, "SKIP_SAVE")

    def start_job(self) -> Job[bpy.types.Object]:
        return api.start_fill_range(
            bpy.context.active_object,
            self.frame_start,
            self.frame_end,
            seed=self.seed,
            overwrite=self.overwrite,
        )
