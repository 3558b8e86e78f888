import bpy

from ..humor_blender.scene.stored_take import stored_camera, stored_notes, take_armature
from .widgets import SidebarPanel, draw_text


class HUMOR_PT_take(SidebarPanel):
    bl_label = "Take"

    @classmethod
    def poll(cls, context: bpy.types.Context) -> bool:
        return take_armature(context.active_object) is not None

    def draw(self, context: bpy.types.Context) -> None:
        armature = take_armature(context.active_object)
        assert armature
        layout = self.layout
        layout.label(text=armature.name, icon="OUTLINER_OB_ARMATURE", translate=False)
        if stored_camera(armature, context.scene):
            layout.operator("humor.view_take", icon="VIEW_CAMERA")
        for note in stored_notes(armature):
            draw_text(layout, note, "INFO")
