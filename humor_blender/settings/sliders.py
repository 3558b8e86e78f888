"""A take's live sliders. They hold nothing themselves: they read and change its layers."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import bpy
from bpy.props import BoolProperty, FloatProperty

from ...backend.body.shape import RANGES, YEARS_RANGE, Shape, age_to_years, body_mass, years_to_age
from ...backend.core.stored_names import FITTED_STAGE, TIMING
from ...backend.edits.layer import with_revised
from ...backend.edits.sliders import adaptation_of
from ...backend.edits.stack import EditStack
from ...backend.motion.rescale import TIMINGS
from ...backend.take import Take
from .. import refits
from ..api.cleanup import set_detail
from ..api.shape import PRESETS, reshape
from ..scene.stored_take import stored_layers
from .accessors import accessors

# Each one's label and description.
DETAIL_FIELD = ("Detail", "From 0, the coarse motion, to 1, every small movement")
SLIDERS = {
    "height": ("Height", "In metres, from 0.5 to 2.5"),
    "weight": ("Weight", "0 is thin, 0.5 average, 1 stocky, and 2 a body mass index of 40"),
    "muscle": ("Muscle", "From 0, slight, to 1, muscular"),
    "gender": ("Gender", "From 0, male, to 1, female"),
    "age": ("Age", "0 is a baby, 0.33 a child, 0.67 a young adult and 1 old"),
    "years": ("Age", "In years. It changes the build, and leaves the height as it is"),
    "proportions": ("Proportions", "From 0, idealised, to 1, uncommon"),
    "adaptation": (
        "Adaptation",
        "How much weight and age show in the motion: from 0, as performed, to 1, the full effect",
    ),
    "natural_timing": (
        "Natural timing",
        "Short legs step faster and long ones more slowly, so that gravity looks right. "
        "Without it, every pose stays on its frame",
    ),
    "detail": DETAIL_FIELD,
}
TIMING_ITEMS = [(name.upper(), name.title(), text) for name, text in TIMINGS.items()]


def describe_preset(preset: str) -> str:
    values = ", ".join(
        f"age {age_to_years(value):.0f}" if name == "age" else f"{name} {value:g}"
        for name, value in PRESETS[preset.lower()].items()
    )
    return f"The performer's own shape{values and ', but with '}{values}"


@lru_cache(2)
def shown_mass(body: Take) -> float:
    """In kilograms. The panel asks at every redraw."""
    return body_mass(body.shape, body.rest_joints)


def sidebar_adaptation(stack: EditStack) -> float:
    """Full until the user says otherwise, but a take that has been refitted without stays so."""
    is_new = not (stack.is_reshaped or stack.stages.keys() & with_revised(FITTED_STAGE))
    return adaptation_of(stack.settings, float(is_new))


def _reshape(armature: Any, **values: Any) -> None:
    adaptation: Any = (
        {"adaptation": sidebar_adaptation(stored_layers(armature))} if armature else {}
    )
    reshape(armature, wait=False, **adaptation | values)


def _property(
    kind: Callable[..., Any],
    name: str,
    value_of: Callable[[EditStack], float],
    change: Callable[[Any, Any], None],
    **style: Any,
) -> Any:
    live = accessors(
        lambda armature: value_of(stored_layers(armature)),
        change,
        "set_detail" if name == "detail" else "reshape",
        getattr(Shape(), name, style.get("max", False)),
    )
    label, description = SLIDERS[name]
    return kind(name=label, description=description, **live, **style)


_slider = partial(_property, FloatProperty, min=0.0, max=1.0, step=1)


def _shape_slider(name: str) -> Any:
    return _slider(
        name,
        lambda stack: getattr(stack.settings.shape, name),
        lambda armature, value: _reshape(armature, **{name: value}),
        min=RANGES[name][0],
        max=RANGES[name][1],
    )


class HumorSliders(bpy.types.PropertyGroup):
    height: _shape_slider("height")
    weight: _shape_slider("weight")
    muscle: _shape_slider("muscle")
    gender: _shape_slider("gender")
    age: _shape_slider("age")
    proportions: _shape_slider("proportions")
    detail: _slider("detail", lambda stack: stack.settings.detail, partial(set_detail, wait=False))
    years: _slider(
        "years",
        lambda stack: age_to_years(stack.settings.shape.age),
        lambda armature, value: _reshape(armature, age=years_to_age(value)),
        min=YEARS_RANGE[0],
        max=YEARS_RANGE[1],
        step=100,
        precision=0,
    )
    adaptation: _slider(
        "adaptation",
        sidebar_adaptation,
        lambda armature, value: _reshape(armature, adaptation=value),
    )
    natural_timing: _property(
        BoolProperty,
        "natural_timing",
        lambda stack: stack.settings.extra.get(TIMING) == "natural",
        lambda armature, is_on: _reshape(armature, timing="natural" if is_on else "keep"),
    )


def sliders_of(armature: Any) -> HumorSliders:
    return armature.data.humor_sliders


def register() -> None:
    bpy.types.Armature.humor_sliders = bpy.props.PointerProperty(type=HumorSliders)  # pyright: ignore
    refits.register()


def unregister() -> None:
    refits.unregister()
    del bpy.types.Armature.humor_sliders  # pyright: ignore
