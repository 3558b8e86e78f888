"""Contact edits and pins: the animator's constraints, which Re-solve meets."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import bpy
import numpy as np

from ...backend.body.skeleton import BODY_JOINTS, JOINT, JOINT_NAMES, PARENTS
from ...backend.cleanup.edits import ContactEdit, Edits, Pin
from ...backend.core.errors import HumorError
from ...backend.edits.stack import EditStack
from .. import installation, session
from ..job import Job
from ..scene.changes import all_or_nothing
from ..scene.editable import chosen_take
from ..scene.edits import EditedKeys, claim_keys, edited_frames
from ..scene.handle import scene_of
from ..scene.markers import MovedMarker, moved_markers
from ..scene.played import on_keyed_clock
from ..scene.posed import posed_joints, read_pose, selected_joints, with_descendants
from ..scene.presence import present_frames
from ..scene.showing import open_layers, refresh, show
from ..scene.stored_take import store_layers, stored_layers
from .layers import start_refit


class ListedEdit(NamedTuple):
    kind: str  # planted, free or pin
    part: str  # left foot or right foot, or the pinned bones whose parents are not pinned
    frame_start: int
    frame_end: int


def list_edits(armature: bpy.types.Object | None) -> list[ListedEdit]:
    """The contact edits, then the pins, each in the order of their making."""
    stack = stored_layers(chosen_take(armature))
    edits, frame = stack.settings.edits, stack.frame_at
    contacts = [
        ListedEdit(
            "planted" if e.planted else "free", f"{e.side} foot", frame(e.start), frame(e.end)
        )
        for e in edits.contacts
    ]
    return contacts + [
        ListedEdit("pin", _tops(p), frame(p.time), frame(p.time)) for p in edits.pins
    ]


def mark_contact(
    armature: bpy.types.Object | None,
    side: str,
    frame_start: int,
    frame_end: int,
    *,
    planted: bool = True,
    overwrite: bool = False,
) -> None:
    """Mark the left or right foot as planted, or free, on these frames of the scene."""
    armature, stack = open_layers(armature, overwrite=overwrite)
    frames = stack.frames
    if not frames[0] <= frame_start <= frame_end <= frames[-1]:
        raise HumorError(
            f"{armature.name}: frames {frame_start} to {frame_end} cannot be marked. "
            f"Choose two from {frames[0]} to {frames[-1]}, in that order."
        )
    _show(armature, _marked(stack, side.lower(), frame_start, frame_end, planted))


def pin_pose(armature: bpy.types.Object | None, bones: Iterable[str] | None = None) -> None:
    """Pin bones as they are posed on the current frame.

    By default those that the animator has rotated, or else the selected ones, with descendants.
    """
    armature, stack = open_layers(armature, overwrite=True)
    if on_keyed_clock(stack, armature) is not stack:
        raise EditedKeys(armature, present_frames(armature), "Keep them with Keep edits")
    frame = scene_of(armature).frame_current
    if frame not in stack.frames:
        raise HumorError(f"{armature.name}: has no frame {frame}. Go to one within the take.")
    pose, at = read_pose(armature, stack.body), int(np.searchsorted(stack.frames, frame))
    posed = posed_joints(pose, stack.played, at)
    if bones is None:
        joints = with_descendants(posed) or with_descendants(selected_joints(armature))
    else:
        joints = {_body_joint(armature, name) for name in bones}
    if not joints:
        raise HumorError(f"{armature.name}: has no limb to pin. Pose or select one in Pose Mode.")
    names = tuple(JOINT_NAMES[joint] for joint in sorted(joints))
    pin = Pin(stack.source_times(np.array([frame])).item(), names, pose.rotations, pose.root)
    edits = stack.settings.edits
    kept = [p for p in edits.pins if stack.frame_at(p.time) != frame or {*p.joints} - {*names}]
    pins = (*kept, stack.stored_pin(pin))
    stack = stack.with_edits(replace(edits, pins=pins))
    for name in pose.dragged:
        armature.pose.bones[name].location = (0, 0, 0)
    # A pose that was keyed is safe in its pin. Other edited keys stay, and wait for their own.
    if edited := edited_frames(armature) - ({frame} if posed <= joints else set()):
        with all_or_nothing() as changes:
            store_layers(changes, armature, stack)
            claim_keys(changes, armature, but=edited)
    else:
        _show(armature, stack)


def remove_edit(armature: bpy.types.Object | None, index: int, *, overwrite: bool = False) -> None:
    """By its index in `list_edits`. While other edits remain, its effect goes with Re-solve."""
    armature, stack = open_layers(armature, overwrite=overwrite)
    edits = stack.settings.edits
    if not 0 <= index < len(edits.contacts) + len(edits.pins):
        raise HumorError(
            f"{armature.name}: has no edit {index}. Give an index in its list, from 0."
        )
    contacts = tuple(edit for n, edit in enumerate(edits.contacts) if n != index)
    pins = tuple(pin for n, pin in enumerate(edits.pins, len(edits.contacts)) if n != index)
    _show(armature, stack.with_edits(Edits(contacts, pins)))


def start_resolve(armature: bpy.types.Object | None) -> Job[bpy.types.Object]:
    """Make the motion honour the edits. Contact markers that were moved become edits first."""
    armature, stack = open_layers(armature, overwrite=False)
    scene = scene_of(armature)
    moved = moved_markers(armature, scene)
    if not (moved or stack.settings.edits):
        raise HumorError(
            f"{armature.name}: has no edits to solve. Mark a foot, move a marker or pin a pose."
        )
    # The markers stay as they are unless the job can start.
    installation.backend_launch()
    if moved and not session.running_job():
        for move in moved:
            stack = _marked(stack, move.side, *_between(move))
            move.marker.frame = move.old_frame
        _show(armature, stack)
    return start_refit(armature)


def _between(move: MovedMarker) -> tuple[int, int, bool]:
    """The frames that a marker has passed over, and whether the foot is now planted on them."""
    old, new = move.old_frame, move.marker.frame
    return min(old, new), max(old, new) - 1, (new < old) == move.lands


def _marked(stack: EditStack, side: str, first: int, last: int, planted: bool) -> EditStack:
    start, end = stack.source_times(np.array([first, last])).tolist()
    edits, new = stack.settings.edits, ContactEdit(side, start, end, bool(planted))
    kept = [e for e in edits.contacts if e.side != side or e.start < start or e.end > end]
    return stack.with_edits(replace(edits, contacts=(*kept, new)))


def _show(armature: bpy.types.Object, stack: EditStack) -> None:
    show(armature, stack)
    refresh(armature, scene_of(armature))


def _body_joint(armature: bpy.types.Object, name: str) -> int:
    if JOINT.get(name, BODY_JOINTS) >= BODY_JOINTS:
        raise HumorError(
            f"{armature.name}: {name!r} cannot be pinned. Name bones of the trunk, arms or legs."
        )
    return JOINT[name]


def _tops(pin: Pin) -> str:
    joints = [JOINT[name] for name in pin.joints]
    return ", ".join(JOINT_NAMES[joint] for joint in joints if PARENTS[joint] not in joints)
