import bpy

from ..humor_blender import api
from ..humor_blender.scene.stored_take import has_camera, stored_notes
from .widgets import TakePanel, draw_button, draw_error, draw_text

_MOST_ROWS = 7


class HUMOR_PT_take(TakePanel):
    bl_label = "Take"
    bl_order = 10

    def draw_take(self, armature: bpy.types.Object, scene: bpy.types.Scene) -> None:
        layout = self.layout
        layout.label(text=armature.name, icon="OUTLINER_OB_ARMATURE", translate=False)
        if has_camera(armature, scene):
            layout.operator("humor.view_take", icon="VIEW_CAMERA")
        draw_error(layout, "view_take")
        for note in stored_notes(armature):
            draw_text(layout, note, "INFO")


class HUMOR_PT_doubts(TakePanel):
    bl_label = "Low-confidence ranges"
    bl_order = 20

    def draw_take(self, armature: bpy.types.Object, scene: bpy.types.Scene) -> None:
        ranges, now = api.doubtful_stretches(armature), scene.frame_current
        column = self.layout.column(align=True)
        if not ranges:
            column.label(text="None", icon="CHECKMARK")
        # A long list shows the rows around the playhead, so a click on its last brings up more.
        passed = sum(span.frame_end < now for span in ranges)
        first = max(0, min(passed - _MOST_ROWS // 2, len(ranges) - _MOST_ROWS))
        if first:
            column.label(text=f"{first} earlier")
        for start, end, observed in ranges[first : first + _MOST_ROWS]:
            frames = f"Frame {start}" if start == end else f"Frames {start} to {end}"
            confidence = f"{observed:.0%} confidence" if observed >= 0.01 else "generated"
            text = f"{frames}: {confidence}"
            span = {"frame_start": start, "frame_end": end}
            draw_button(column, "humor.go_to_doubt", span, text=text, depress=start <= now <= end)
        if (later := len(ranges) - first - _MOST_ROWS) > 0:
            column.label(text=f"{later} later")
