"""The active take's centre of mass, zero-moment point and area of support, in the viewport."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import bpy
import gpu
import numpy as np
from gpu_extras.batch import batch_for_shader
from mathutils import Matrix

from ..backend.core.errors import HumorError
from ..backend.motion.balance import Balance, unit_directions
from .readings import readings_of
from .scene.space import world_from_take
from .scene.stored_take import take_armature

if TYPE_CHECKING:
    from jaxtyping import Float

Colour = tuple[float, float, float]
MASS, SUPPORT = (1.0, 0.8, 0.1), (0.2, 0.6, 1.0)
STABLE, UNSTABLE = (0.2, 0.9, 0.3), (1.0, 0.2, 0.15)
_RADIUS = 0.03  # metres
_FILL_OPACITY = 0.35
_RING = np.pad(unit_directions(24), ((0, 0), (0, 1))) * _RADIUS

_handle: Any = None


class Outline(NamedTuple):
    corners: Float[np.ndarray, "N 3"]  # of a convex polygon, or the two ends of a line
    colour: Colour


def outlines(balance: Balance, frame: int) -> list[Outline]:
    """In flight there is only the centre of mass."""
    centre, point = balance.centre_of_mass[frame], balance.zero_moment_point[frame]
    found = [Outline(centre + np.roll(_RING, axis, 1), MASS) for axis in range(3)]
    found.append(Outline(np.array([centre, [*centre[:2], balance.ground[frame]]]), MASS))
    if balance.grounded[frame]:
        if len(support := balance.support[frame]) > 1:
            found.append(Outline(support, SUPPORT))
        found.append(Outline(point + _RING, STABLE if balance.stable[frame] else UNSTABLE))
    return found


def _draw() -> None:
    context: Any = bpy.context
    if not (context.scene.humor_tools.show_balance and context.space_data.overlay.show_overlays):
        return
    armature = take_armature(context.active_object)
    found = armature and readings_of(armature, with_balance=True)
    if armature and found and found.balance and found.frames is not None:
        for frame in np.flatnonzero(found.frames == context.scene.frame_current).tolist():
            with suppress(HumorError):  # Measure says why
                _paint(outlines(found.balance, frame), Matrix(world_from_take(armature).tolist()))


def _paint(shapes: list[Outline], matrix: Any) -> None:
    lines = gpu.shader.from_builtin("POLYLINE_UNIFORM_COLOR")
    fill = gpu.shader.from_builtin("UNIFORM_COLOR")
    gpu.state.blend_set("ALPHA")
    with gpu.matrix.push_pop():  # pyright: ignore
        gpu.matrix.multiply_matrix(matrix)
        for corners, colour in shapes:
            points = corners.tolist()
            if fan := [(0, n - 1, n) for n in range(2, len(points))]:
                fill.bind()
                fill.uniform_float("color", (*colour, _FILL_OPACITY))
                batch_for_shader(fill, "TRIS", {"pos": points}, indices=fan).draw(fill)
            lines.bind()
            lines.uniform_float("viewportSize", gpu.state.viewport_get()[2:])
            lines.uniform_float("lineWidth", 2 * bpy.context.preferences.system.ui_scale)
            lines.uniform_float("color", (*colour, 1.0))
            batch_for_shader(lines, "LINE_STRIP", {"pos": [*points, points[0]]}).draw(lines)
    gpu.state.blend_set("NONE")


def register() -> None:
    global _handle
    _handle = bpy.types.SpaceView3D.draw_handler_add(_draw, (), "WINDOW", "POST_VIEW")


def unregister() -> None:
    bpy.types.SpaceView3D.draw_handler_remove(_handle, "WINDOW")
