"""A take's seconds as the scene's frames."""

from __future__ import annotations

from typing import TYPE_CHECKING

import bpy
import numpy as np

from ...backend.core.errors import HumorError
from ...backend.edits.source import on_frames
from ...backend.take import Take

if TYPE_CHECKING:
    from jaxtyping import Int

# The video's first frame, whatever part of it the take covers, so that takes and sound line up.
FIRST_FRAME = 1
MAX_FRAME = 1_048_574  # Blender's


def frame_rate(scene: bpy.types.Scene) -> float:
    return scene.render.fps / scene.render.fps_base


def on_scene_frames(take: Take, scene: bpy.types.Scene) -> tuple[Int[np.ndarray, " T"], Take]:
    """The scene's whole frames at which the person is there, and the take at just those times."""
    rate = frame_rate(scene)
    if np.abs(take.times).max() * rate + FIRST_FRAME >= MAX_FRAME:
        raise HumorError(
            f"The take runs to {take.times[-1]:g} s, past Blender's last frame at {rate:g} frames "
            "a second. Lower the scene's frame rate, or use a shorter video."
        )
    sampled = on_frames(take, rate)
    return FIRST_FRAME + np.round(sampled.times * rate).astype(int), sampled
