"""Timeline markers where each foot lands and lifts, and around each doubtful stretch."""

from collections.abc import Set

import bpy
import numpy as np

from ...backend.body.skeleton import SIDES
from ...backend.timeline import stretches
from .changes import Changes
from .doubt import doubtful_stretches
from .motion import CONTACTS, keyed_frames, shares

Mark = tuple[int, str]  # a frame and a name


def marks_of(armature: bpy.types.Object) -> set[Mark]:
    """The markers that the armature's curves call for."""
    frames, marks = keyed_frames(armature), set[Mark]()
    for side in SIDES:
        toe, heel = (shares(armature, CONTACTS[f"{side}_{p}"], frames) for p in ("toe", "heel"))
        for first, end in stretches(np.maximum(toe, heel) > 0.5):
            for event, index in (("lands", first), ("lifts", end)):
                # A foot that is down as the take begins or ends has not been seen to land or lift.
                if 0 < index < len(frames):
                    marks.add((int(frames[index]), f"{side} {event}"))
    for doubt in doubtful_stretches(armature):
        marks.add((doubt.frame_start, "doubtful"))
        if doubt.frame_end < frames[-1]:
            marks.add((doubt.frame_end + 1, "seen again"))
    return marks


def update_markers(
    changes: Changes, scene: bpy.types.Scene, old: Set[Mark], new: Set[Mark]
) -> None:
    """Any other marker stays: another take's, the animator's, or one that they have moved."""
    ours = {(m.frame, m.name): m for m in scene.timeline_markers if not m.camera}
    for mark in (old - new) & ours.keys():
        scene.timeline_markers.remove(ours[mark])
        changes.on_failure(lambda mark=mark: _add(scene, mark))
    for mark in sorted(new - old):
        marker = _add(scene, mark)
        changes.on_failure(lambda marker=marker: scene.timeline_markers.remove(marker))


def _add(scene: bpy.types.Scene, mark: Mark) -> bpy.types.TimelineMarker:
    marker = scene.timeline_markers.new(mark[1], frame=mark[0])
    marker.select = False
    return marker
