import bpy

from ..humor_blender import api, session
from ..humor_blender.settings import HumorSettings, settings_of
from .widgets import SidebarPanel, draw_error, draw_progress, draw_set_up


class HUMOR_PT_reconstruct(SidebarPanel):
    bl_label = "Reconstruct"

    def draw(self, context: bpy.types.Context) -> None:
        layout = self.layout
        if not api.is_set_up():
            draw_set_up(layout)
        else:
            column = layout.column()
            column.enabled = not session.running_job()
            _draw_settings(column, settings_of(context.scene))
            if not draw_progress(layout):
                row = layout.row()
                row.scale_y = 1.5
                row.operator("humor.reconstruct", icon="ARMATURE_DATA")
        draw_error(layout)
        layout.operator("humor.import_take", icon="FILE")


def _draw_settings(layout: bpy.types.UILayout, settings: HumorSettings) -> None:
    layout.prop(settings, "filepath", text="", placeholder="Video")
    layout.prop(settings, "method")
    layout.separator()
    for switch, text, fields in (
        ("use_range", "Frames", ("frame_start", "frame_end")),
        ("use_height", "Height (m)", ("height",)),
        ("use_focal", "Focal length", ("focal_mm",)),
    ):
        row = layout.split(factor=0.52)
        row.prop(settings, switch, text=text)
        values = row.row(align=True)
        values.enabled = getattr(settings, switch)
        for field in fields:
            values.prop(settings, field, text="")
    layout.prop(settings, "fit_scene")
