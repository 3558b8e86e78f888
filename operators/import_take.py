import bpy
from bpy.props import StringProperty

from ..humor_blender import api
from ..humor_blender.settings.properties import PATH_OPTIONS, fit_scene_property
from .base import Status, attempt


class HUMOR_OT_import_take(bpy.types.Operator):
    """Add a take's .npz file, or SMPL poses from AMASS, GVHMR or WHAM"""

    bl_idname = "humor.import_take"
    bl_label = "Import take"
    bl_options = {"UNDO"}

    filepath: StringProperty(subtype="FILE_PATH", options={"SKIP_SAVE", *PATH_OPTIONS})
    fit_scene: fit_scene_property()
    filter_glob: StringProperty(default="*.npz;*.pkl;*.pt;*.pth", options={"HIDDEN"})

    def invoke(self, context: bpy.types.Context, event: bpy.types.Event) -> Status:
        if self.filepath:
            return self.execute(context)
        context.window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}

    def execute(self, context: bpy.types.Context) -> Status:
        return attempt(self, lambda: api.import_take(self.filepath, fit_scene=self.fit_scene))
