"""A take's live sliders. They hold nothing themselves: they read and change its layers."""

from contextlib import suppress
from typing import Any

import bpy
from bpy.props import FloatProperty

from ...backend.body.shape import Shape
from ...backend.core.errors import HumorError
from ...backend.core.options import HEIGHT_RANGE
from .. import refits, session
from ..api.cleanup import set_detail
from ..api.shape import reshape
from ..scene.stored_take import stored_layers

# Each one's label and description, in the panel's order.
SHAPE_FIELDS = {
    "height": ("Height", "In metres, from 0.5 to 2.5"),
    "weight": ("Weight", "From 0, thin, to 1, heavy"),
    "muscle": ("Muscle", "From 0, slight, to 1, muscular"),
    "gender": ("Gender", "From 0, male, to 1, female"),
    "age": ("Age", "0 is a baby, 0.33 a child, 0.67 a young adult and 1 old"),
    "proportions": ("Proportions", "From 0, idealised, to 1, uncommon"),
}
DETAIL_FIELD = ("Detail", "From 0, the coarse motion, to 1, every small movement")


def _slider(name: str, low: float = 0.0, high: float = 1.0) -> Any:
    is_detail = name == "detail"
    label, description = DETAIL_FIELD if is_detail else SHAPE_FIELDS[name]

    def read(sliders: Any) -> float:
        if armature := _armature_of(sliders):
            with suppress(HumorError):
                settings = stored_layers(armature).settings
                return getattr(settings if is_detail else settings.shape, name)
        return getattr(Shape(), name, high)

    def write(sliders: Any, value: float) -> None:
        # Blender sets the value once more as the mouse lets go.
        if abs(value - read(sliders)) < 1e-6:
            return
        session.last_error, armature = "", _armature_of(sliders)
        try:
            if is_detail:
                set_detail(armature, value, wait=False)
            else:
                reshape(armature, wait=False, **{name: value})  # pyright: ignore
        except HumorError as error:
            session.note_failure(f"HUMOR_OT_{'set_detail' if is_detail else 'reshape'}", error)

    limits: Any = {"min": low, "max": high, "step": 1, "options": set()}
    return FloatProperty(name=label, description=description, get=read, set=write, **limits)


def _armature_of(sliders: Any) -> bpy.types.Object | None:
    candidates = (bpy.context.view_layer.objects.active, *bpy.data.objects)
    return next((c for c in candidates if c and c.data == sliders.id_data), None)


class HumorSliders(bpy.types.PropertyGroup):
    height: _slider("height", *HEIGHT_RANGE)
    weight: _slider("weight")
    muscle: _slider("muscle")
    gender: _slider("gender")
    age: _slider("age")
    proportions: _slider("proportions")
    detail: _slider("detail")


def sliders_of(armature: Any) -> HumorSliders:
    return armature.data.humor_sliders


def register() -> None:
    bpy.types.Armature.humor_sliders = bpy.props.PointerProperty(type=HumorSliders)  # pyright: ignore
    refits.register()


def unregister() -> None:
    refits.unregister()
    del bpy.types.Armature.humor_sliders  # pyright: ignore
