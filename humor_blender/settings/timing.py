"""The Edit step's fields. A take's own hold nothing themselves: they read and change its layers."""

from collections.abc import Callable
from typing import Any

import bpy
from bpy.props import BoolProperty, EnumProperty, FloatProperty, IntProperty, StringProperty

from ...backend.edits.arrange import untrimmed
from ...backend.motion.retime import FASTEST, SLOWEST
from ..api import timing
from ..scene.stored_take import stored_layers, takes_in
from .accessors import accessors
from .properties import seed_property


def _texts(name: str, description: str) -> dict[str, Any]:
    return {"name": name, "description": description}


START = _texts("Start frame", "The frame of the scene on which the take begins")
SPEED = _texts("Speed", "1 is as filmed, 2 twice as fast and 0.5 half as fast")
MIRROR = _texts("Mirror", "Swap left and right. The camera and the video flip too")
FIRST = _texts("In", "The first frame that is played. Lower it to get frames back")
LAST = _texts("Out", "The last frame that is played. Raise it to get frames back")
LOOP_FIRST = _texts("From", "The first frame of the cycle, or of the search for one")
LOOP_LAST = _texts("To", "The last frame of the cycle, or of the search for one")


def _field(field: str, operator: str, change: Callable[[Any, Any], None], default: Any) -> Any:
    """The keywords of a property that shows a field of `time_edits`, and fails as `operator`."""
    return accessors(
        lambda take: getattr(timing.time_edits(take), field), change, operator, default
    )


def _drag_end(armature: bpy.types.Object, frame: int, end: int) -> None:
    """A dragged end stops at the take's own end, and short of the other one."""
    whole = untrimmed(stored_layers(armature)).frames
    first, last = timing.time_edits(armature)[:2]
    if end == 0:
        first = max(whole[0], min(frame, last - 1))
    else:
        last = min(whole[-1], max(frame, first + 1))
    timing.trim(armature, int(first), int(last))


_START = _field("frame_start", "set_start_frame", timing.set_start_frame, 1)
_FIRST = _field("frame_start", "trim", lambda take, frame: _drag_end(take, frame, 0), 1)
_LAST = _field("frame_end", "trim", lambda take, frame: _drag_end(take, frame, -1), 1)
_SPEED = _field("speed", "set_speed", lambda take, to: timing.set_speed(take, to, wait=False), 1.0)
_MIRROR = _field("mirrored", "set_mirror", timing.set_mirror, False)


class HumorTiming(bpy.types.PropertyGroup):
    start_frame: IntProperty(**START, **_START)
    first_frame: IntProperty(**FIRST, **_FIRST)
    last_frame: IntProperty(**LAST, **_LAST)
    speed: FloatProperty(
        **SPEED, min=SLOWEST, max=FASTEST, soft_min=0.25, soft_max=4, step=5, **_SPEED
    )
    mirror: BoolProperty(**MIRROR, **_MIRROR)


def _take_names(_tools: Any, context: bpy.types.Context, _typed: str) -> list[str]:
    return sorted(take.name for take in takes_in(context.scene))


class HumorEditTools(bpy.types.PropertyGroup):
    loop_range: EnumProperty(
        name="Cycle",
        description="Which frames become the loop",
        items=[
            ("TAKE", "Best in take", "Find the best cycle in all the frames that are played", 0),
            ("RANGE", "Best in range", "Find the best cycle between two frames", 1),
            ("EXACT", "Exact range", "Loop from one frame to another that has the same pose", 2),
        ],
        options=set(),
    )
    loop_frame_start: IntProperty(**LOOP_FIRST, default=1, options=set())
    loop_frame_end: IntProperty(**LOOP_LAST, default=60, options=set())
    # A name, since a pointer would keep a deleted take in the file.
    join_take: StringProperty(
        name="Append", description="The take to go on with", search=_take_names, options=set()
    )
    join_seed: seed_property()


def timing_of(armature: Any) -> HumorTiming:
    return armature.data.humor_timing


def edit_tools_of(scene: Any) -> HumorEditTools:
    return scene.humor_edit_tools


def register() -> None:
    pointer: Any = bpy.props.PointerProperty
    bpy.types.Armature.humor_timing = pointer(type=HumorTiming)  # pyright: ignore
    bpy.types.Scene.humor_edit_tools = pointer(type=HumorEditTools)  # pyright: ignore


def unregister() -> None:
    del bpy.types.Scene.humor_edit_tools  # pyright: ignore
    del bpy.types.Armature.humor_timing  # pyright: ignore
