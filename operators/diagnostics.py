import bpy

from ..humor_blender import diagnostics, installation, session
from ..humor_blender.job import Job
from .base import JobOperator, Status


class HUMOR_OT_copy_diagnostics(JobOperator):
    """Copy the versions, the device and the last error, for a bug report"""

    bl_idname = "humor.copy_diagnostics"
    bl_label = "Copy diagnostics"

    def execute(self, context: bpy.types.Context) -> Status:
        diagnostics.copy_without_backend()
        if installation.has_environment() and not session.running_job():
            return super().execute(context)
        self.report({"INFO"}, "Copied")
        return {"FINISHED"}

    def modal(self, context: bpy.types.Context, event: bpy.types.Event) -> Status:
        if "FINISHED" in (status := super().modal(context, event)):
            self.report({"INFO"}, "Copied")
        return status

    def start_job(self) -> Job[None]:
        return diagnostics.start_copy_with_backend()
