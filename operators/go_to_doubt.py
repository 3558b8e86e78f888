import bpy
from bpy.props import IntProperty

from ..humor_blender.scene.motion import keyed_frames
from ..humor_blender.scene.stored_take import take_armature
from ..humor_blender.settings.sidebar import settings_of
from .base import Status


class HUMOR_OT_go_to_doubt(bpy.types.Operator):
    """Jump to this stretch, and put its frames into Fill range"""

    bl_idname = "humor.go_to_doubt"
    bl_label = "Go to doubtful stretch"
    bl_options = {"UNDO", "INTERNAL"}

    frame_start: IntProperty()
    frame_end: IntProperty()

    def execute(self, context: bpy.types.Context) -> Status:
        armature = take_armature(context.active_object)
        if not (armature and len(frames := keyed_frames(armature))):
            return {"CANCELLED"}
        context.scene.frame_set(self.frame_start)
        settings = settings_of(context.scene)
        # A fill keeps its two ends, so they are the good frames around the range.
        settings.fill_frame_start = max(self.frame_start - 1, int(frames[0]))
        settings.fill_frame_end = min(self.frame_end + 1, int(frames[-1]))
        return {"FINISHED"}
