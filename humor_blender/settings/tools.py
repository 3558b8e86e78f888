"""The settings of the clean-up tools and of the overlay, which are saved with the scene."""

from typing import Any

import bpy
from bpy.props import BoolProperty, EnumProperty, FloatProperty, IntProperty

from .. import overlay, readings
from ..redraw import redraw_viewports
from .sliders import DETAIL_FIELD


def side_property(*options: Any) -> Any:
    items = [("LEFT", "Left foot", "", 0), ("RIGHT", "Right foot", "", 1)]
    return EnumProperty(name="Foot", items=items, options=set(options))


def mark_end_property(name: str, default: int, *options: Any) -> Any:
    description = "A frame of the scene. Both ends are marked too"
    return IntProperty(name=name, description=description, default=default, options=set(options))


def plant_feet_property(*options: Any) -> Any:
    return BoolProperty(
        name="Plant feet",
        description="Also put planted feet on the new floor, a little off the video if need be",
        default=True,
        options=set(options),
    )


class HumorTools(bpy.types.PropertyGroup):
    clean_detail: FloatProperty(
        name=DETAIL_FIELD[0], description=DETAIL_FIELD[1], default=1, min=0, max=1, options=set()
    )
    side: side_property()
    mark_frame_start: mark_end_property("From", 1)
    mark_frame_end: mark_end_property("To", 10)
    plant_feet: plant_feet_property()
    show_balance: BoolProperty(
        name="Show balance",
        description="Draw the centre of mass, the zero-moment point and the area of support",
        options=set(),
        update=lambda _tools, _context: redraw_viewports(),
    )


def tools_of(scene: Any) -> HumorTools:
    return scene.humor_tools


def register() -> None:
    bpy.types.Scene.humor_tools = bpy.props.PointerProperty(type=HumorTools)  # pyright: ignore
    readings.register()
    overlay.register()


def unregister() -> None:
    overlay.unregister()
    readings.unregister()
    del bpy.types.Scene.humor_tools  # pyright: ignore
