import bpy
from bpy.props import BoolProperty, FloatProperty, IntProperty, StringProperty

from ..humor_blender import api, session
from ..humor_blender.job import Job
from ..humor_blender.settings import PATH_OPTIONS, fit_scene_property, method_property, settings_of
from .base import JobOperator, Status


class HUMOR_OT_reconstruct(JobOperator):
    """Turn the person in a video into an animated body, with contacts, ground and camera"""

    bl_idname = "humor.reconstruct"
    bl_label = "Reconstruct from video"
    bl_options = {"UNDO"}

    filepath: StringProperty(subtype="FILE_PATH", options={"SKIP_SAVE", *PATH_OPTIONS})
    method: method_property()
    frame_start: IntProperty(name="First frame", description="Of the video; 0 for its first", min=0)
    frame_end: IntProperty(name="Last frame", description="Of the video; 0 for its last", min=0)
    height: FloatProperty(name="Height", description="In metres; 0 if unknown")
    focal_mm: FloatProperty(name="Focal length", description="35 mm-equivalent; 0 if unknown")
    focal_px: FloatProperty(description="In the video's pixels; 0 if unknown", options={"HIDDEN"})
    fit_scene: fit_scene_property()
    filter_movie: BoolProperty(default=True, options={"HIDDEN"})
    filter_folder: BoolProperty(default=True, options={"HIDDEN"})

    def invoke(self, context: bpy.types.Context, event: bpy.types.Event) -> Status:
        if not self.filepath:
            for name, value in settings_of(context.scene).reconstruct_arguments().items():
                setattr(self, name, value)
        if self.filepath:
            return super().invoke(context, event)
        self.clicked = True
        session.warm_up()
        context.window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}

    def start(self) -> Job[bpy.types.Object]:
        if self.clicked:
            settings_of(bpy.context.scene).filepath = self.filepath
        return api.start_reconstruct(
            self.filepath,
            method=self.method,
            frame_start=self.frame_start or None,
            frame_end=self.frame_end or None,
            height=self.height or None,
            focal_mm=self.focal_mm or None,
            focal_px=self.focal_px or None,
            fit_scene=self.fit_scene,
        )
