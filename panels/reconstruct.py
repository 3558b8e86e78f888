import bpy

from ..humor_blender import api
from ..humor_blender.scene.stored_take import take_armature
from ..humor_blender.settings.sidebar import HumorSettings, settings_of
from .widgets import SidebarPanel, draw_error, draw_progress, draw_set_up, idle_column


class HUMOR_PT_reconstruct(SidebarPanel):
    bl_label = "Reconstruct"

    def draw(self, context: bpy.types.Context) -> None:
        layout = self.layout
        if not api.is_set_up():
            draw_set_up(layout)
        else:
            _draw_settings(idle_column(layout), settings_of(context.scene))
            # Cancel stays within reach when the panel that started a job is gone.
            hidden = () if take_armature(context.active_object) else ("extend", "fill")
            if not draw_progress(layout, "reconstruct", "set_up", *hidden):
                row = idle_column(layout)
                row.scale_y = 1.5
                row.operator("humor.reconstruct", icon="ARMATURE_DATA")
        draw_error(layout, "set_up", "reconstruct", "import_take")
        layout.operator("humor.import_take", icon="FILE")


def _draw_settings(layout: bpy.types.UILayout, settings: HumorSettings) -> None:
    layout.prop(settings, "filepath", text="", placeholder="Video")
    layout.prop(settings, "method")
    layout.separator()
    for switch, text, fields in settings.optional_rows():
        row = layout.split(factor=0.52)
        row.prop(settings, switch, text=text)
        values = row.row(align=True)
        values.enabled = getattr(settings, switch)
        for field in fields:
            values.prop(settings, field, text="")
    layout.prop(settings, "fit_scene")
