"""Timeline markers where each foot lands and lifts."""

from __future__ import annotations

from typing import TYPE_CHECKING

import bpy
import numpy as np

from ...backend.body.skeleton import CONTACT, SIDES
from ...backend.take import Take
from ...backend.timeline import stretches
from .changes import Changes

if TYPE_CHECKING:
    from jaxtyping import Int


def add_markers(
    changes: Changes, scene: bpy.types.Scene, frames: Int[np.ndarray, " T"], take: Take
) -> None:
    markers = scene.timeline_markers
    for side in SIDES:
        planted = take.contacts[:, [CONTACT[f"{side}_toe"], CONTACT[f"{side}_heel"]]].max(1) > 0.5
        for first, end in stretches(planted):
            for event, index in (("lands", first), ("lifts", end)):
                # A foot that is down as the take begins or ends has not been seen to land or lift.
                if 0 < index < len(frames):
                    marker = markers.new(f"{side} {event}", frame=int(frames[index]))
                    changes.on_failure(lambda marker=marker: markers.remove(marker))
                    marker.select = False
