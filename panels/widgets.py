"""The pieces that several panels draw."""

import math

import blf
import bpy

from ..humor_blender import api, session

_TEXT_MARGIN = 70  # pixels that the tabs, the box and an icon take from the region's width
_LONGEST_LINE = 520


class SidebarPanel(bpy.types.Panel):
    bl_space_type = "VIEW_3D"
    bl_region_type = "UI"
    bl_category = "HuMoR"


def draw_text(layout: bpy.types.UILayout, text: str, icon: str = "NONE") -> None:
    """A label that wraps, which Blender's own does not."""
    preferences = bpy.context.preferences
    scale = preferences.system.ui_scale
    width = min(bpy.context.region.width - _TEXT_MARGIN * scale, _LONGEST_LINE * scale)
    blf.size(0, preferences.ui_styles[0].widget.points * scale)
    row = layout.row(align=True)
    if icon != "NONE":
        row.label(icon=icon)  # pyright: ignore[reportArgumentType]
    column = row.column(align=True)
    column.scale_y = 0.8
    line = ""
    for letter in text:
        line += letter
        if blf.dimensions(0, line)[0] > width - (0 if icon == "NONE" else 16 * scale):
            # A path, or a language without spaces, is broken anywhere.
            cut = line.rfind(" ") + 1 or len(line) - 1
            column.label(text=line[:cut], translate=False)
            line = line[cut:]
    column.label(text=line, translate=False)


def draw_progress(layout: bpy.types.UILayout) -> bool:
    """The running job with its Cancel button; False if there is none."""
    if not (job := session.running_job()):
        return False
    column = layout.column()
    column.label(text=job.stage, translate=False)
    column.progress(factor=job.fraction, text=progress_text(job.fraction, job.seconds_left))
    column.operator("humor.cancel", icon="CANCEL")
    return True


def progress_text(fraction: float, seconds_left: float | None) -> str:
    if seconds_left is None:
        return f"{fraction:.0%}" if fraction else "..."
    left = f"{math.ceil(seconds_left)} s" if seconds_left < 90 else f"{seconds_left / 60:.0f} min"
    return f"{fraction:.0%}, {left} left"


def draw_error(layout: bpy.types.UILayout) -> None:
    if session.last_error:
        draw_text(layout.box(), session.last_error, "ERROR")


def draw_set_up(layout: bpy.types.UILayout) -> None:
    if draw_progress(layout):
        return
    if api.is_set_up():
        draw_text(layout, "HuMoR is set up. Set up again to check and repair it.", "CHECKMARK")
    else:
        draw_text(layout, "HuMoR downloads its backend once. Your videos stay on this computer.")
        if not bpy.app.online_access:
            draw_text(layout, "Online access is off. Allow it, or choose a wheel folder.", "INFO")
            button = layout.operator("screen.userpref_show", text="Network preferences")
            button.section = "SYSTEM"
    row = layout.row()
    row.scale_y = 1.5
    row.operator("humor.set_up", icon="IMPORT")
