"""Timeline markers where each foot lands and lifts, and around each doubtful stretch."""

from collections import Counter
from collections.abc import Set
from itertools import product
from typing import NamedTuple

import bpy
import numpy as np

from ...backend.body.skeleton import SIDES
from ...backend.core.resampling import runs
from .changes import SceneChanges
from .confidence import doubtful_stretches
from .motion import CONTACTS, weights_of
from .presence import present_frames
from .stored_take import take_armature

Mark = tuple[int, str]  # a frame and a name


class MovedMarker(NamedTuple):
    side: str
    lands: bool  # or else it lifts
    old_frame: int
    marker: bpy.types.TimelineMarker


def marks_of(armature: bpy.types.Object) -> set[Mark]:
    """The markers that the armature's curves call for."""
    frames, marks = present_frames(armature), set[Mark]()
    for side in SIDES:
        toe, heel = (weights_of(armature, CONTACTS[f"{side}_{p}"], frames) for p in ("toe", "heel"))
        for first, end in runs(np.maximum(toe, heel) > 0.5):
            for event, index in (("lands", first), ("lifts", end)):
                # A foot that is down as a segment begins or ends was not seen to land or lift.
                if 0 < index < len(frames) and frames[index] - frames[index - 1] == 1:
                    marks.add((int(frames[index]), f"{side} {event}"))
    for span in doubtful_stretches(armature):
        marks.add((span.frame_start, "doubtful"))
        if span.frame_end < frames[-1]:
            marks.add((span.frame_end + 1, "seen again"))
    return marks


def moved_markers(armature: bpy.types.Object, scene: bpy.types.Scene) -> list[MovedMarker]:
    """The contact markers that the animator has dragged, short of the same foot's next step."""
    own = marks_of(armature)
    others = [o for o in scene.objects if o != armature and take_armature(o) == o]
    markers = [marker for marker in scene.timeline_markers if not marker.camera]
    surplus = Counter((marker.frame, marker.name) for marker in markers)
    surplus.subtract([*own, *(mark for other in others for mark in marks_of(other))])
    moved = []
    for side, event in product(SIDES, ("lands", "lifts")):
        name = f"{side} {event}"
        frames = [-np.inf, *sorted(frame for frame, text in own if text == name), np.inf]
        unmatched = {m.frame: m for m in markers if m.name == name and surplus[m.frame, name] > 0}
        for before, frame, after in zip(frames, frames[1:-1], frames[2:], strict=False):
            near = [other for other in unmatched if before < other < after]
            if near and surplus[frame, name] < 0:
                marker = unmatched.pop(near[np.abs(np.subtract(near, frame)).argmin()])
                moved.append(MovedMarker(side, event == "lands", int(frame), marker))
    return moved


def update_markers(
    changes: SceneChanges, scene: bpy.types.Scene, old: Set[Mark], new: Set[Mark]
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
