import bpy
from bpy.props import BoolProperty, FloatProperty, IntProperty, IntVectorProperty, StringProperty

from ..humor_blender import api, session
from ..humor_blender.inputs import OTHER_SUFFIXES
from ..humor_blender.job import Job
from ..humor_blender.settings.sidebar import (
    PATH_OPTIONS,
    fit_scene_property,
    method_property,
    settings_of,
)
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
    start: FloatProperty(description="In seconds, in place of frame_start", options={"HIDDEN"})
    end: FloatProperty(description="In seconds, in place of frame_end", options={"HIDDEN"})
    fps: FloatProperty(description="Of an input that states none; 0 if unknown", options={"HIDDEN"})
    size: IntVectorProperty(
        description="Of an image that the input does not state; 0 if unknown",
        size=2,
        options={"HIDDEN"},
    )
    fit_scene: fit_scene_property()
    filter_movie: BoolProperty(default=True, options={"HIDDEN"})
    filter_glob: StringProperty(
        default=";".join(f"*{s}" for s in OTHER_SUFFIXES), options={"HIDDEN"}
    )
    filter_folder: BoolProperty(default=True, options={"HIDDEN"})

    def invoke(self, context: bpy.types.Context, event: bpy.types.Event) -> Status:
        if not self.filepath:
            # Blender would otherwise use the last click's values for those that are not given.
            for name in list(self.properties.keys()):
                self.properties.property_unset(name)
            for name, value in settings_of(context.scene).reconstruct_arguments().items():
                setattr(self, name, value)
        if self.filepath:
            return super().invoke(context, event)
        self.clicked = True
        session.warm_up()
        context.window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}

    def start_job(self) -> Job[bpy.types.Object]:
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
            start=self.start or None,
            end=self.end or None,
            fps=self.fps or None,
            size=self.size[:] if any(self.size) else None,
            fit_scene=self.fit_scene,
        )
