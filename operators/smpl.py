"""The two operators that connect the active take with SMPL."""

from pathlib import Path

import bpy
from bpy.props import BoolProperty, StringProperty

from ..humor_blender.api import smpl as api
from ..humor_blender.job import Job
from ..humor_blender.scene.stored_take import take_armature
from ..humor_blender.settings.properties import PATH_OPTIONS
from .base import JobOperator, Status, attempt


class HUMOR_OT_use_smpl_body(JobOperator):
    """Add a copy of the take with the body of your own SMPL, SMPL-H or SMPL-X model file"""

    bl_idname = "humor.use_smpl_body"
    bl_label = "Use SMPL body"
    bl_options = {"UNDO"}

    filepath: StringProperty(subtype="FILE_PATH", options={"SKIP_SAVE", *PATH_OPTIONS})
    filter_glob: StringProperty(default="*.pkl;*.npz", options={"HIDDEN"})

    def invoke(self, context: bpy.types.Context, event: bpy.types.Event) -> Status:
        self.clicked = True
        if self.filepath:
            return self.execute(context)
        context.window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}

    def start_job(self) -> Job[bpy.types.Object]:
        return api.start_smpl_body(bpy.context.active_object, self.filepath)


class HUMOR_OT_export_smpl(bpy.types.Operator):
    """Save the take as AMASS-style poses. End the name in .smpl.npz, .smplh.npz or .smplx.npz"""

    bl_idname = "humor.export_smpl"
    bl_label = "Export SMPL poses"

    filepath: StringProperty(subtype="FILE_PATH", options={"SKIP_SAVE", *PATH_OPTIONS})
    check_existing: BoolProperty(default=True, options={"HIDDEN"})
    filter_glob: StringProperty(default="*.npz", options={"HIDDEN"})

    def invoke(self, context: bpy.types.Context, event: bpy.types.Event) -> Status:
        armature = take_armature(context.active_object)
        if self.filepath or not armature:
            return self.execute(context)
        self.filepath = f"{bpy.path.clean_name(armature.name)}.amass.npz"
        context.window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}

    def check(self, context: bpy.types.Context) -> bool:
        """The file browser completes the name, so that it can warn of overwriting."""
        if not Path(self.filepath).name or self.filepath.lower().endswith(".npz"):
            return False
        self.filepath += ".npz"
        return True

    def execute(self, context: bpy.types.Context) -> Status:
        def export() -> None:
            self.report({"INFO"}, f"Saved {api.export_smpl(context.active_object, self.filepath)}")

        return attempt(self, export)
