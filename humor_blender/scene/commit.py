"""What comes before and after every change to a take's keys."""

from collections.abc import Set
from typing import Any

import bpy

from ...backend.core.stored_names import CAMERA, EXTENDED_FROM, KEYED_SCALE
from ...backend.edits.stack import EditStack
from ...backend.motion.transform import scale_of
from .action_record import update_action_record
from .actions import copy_action, linked_duplicates, shares_action
from .background import rekey_background
from .changes import SceneChanges, all_or_nothing
from .clock import Clock, action_clock, retime, store_clock
from .edits import claim_keys
from .frames import frame_rate
from .handle import scene_of
from .markers import remember_markers, update_markers
from .space import armature_from_take, find_space, key_scale, scale_keys_to_bones
from .stored_take import (
    record_of,
    store_layers,
    stored_layers,
    stored_object,
    stored_take,
    take_armature,
    takes_in,
    update_record,
)


def prepare_keys(changes: SceneChanges, armature: bpy.types.Object) -> None:
    """The take gets an action of its own, whose keys have the scale of its bones."""
    remember_markers(changes, armature)
    if shares_action(armature):
        copy_action(changes, *linked_duplicates(armature))
    scale_keys_to_bones(changes, armature, armature_from_take(armature), [armature.animation_data])


def commit(
    changes: SceneChanges, armature: Any, stack: EditStack, but: Set[int] = frozenset()
) -> None:
    """The keys are the stack's, `but` on some frames. The markers and the camera follow them."""
    old, new = Clock.of(stored_layers(armature)), Clock.of(stack)
    store_clock(changes, armature, new)
    update_action_record(
        changes, armature.animation_data.action, {KEYED_SCALE: key_scale(armature)}
    )
    store_layers(changes, armature, stack)
    update_markers(changes, armature)
    claim_keys(changes, armature, but)
    if old != new:
        _move_camera(changes, armature, old, new)
        if (frame := record_of(armature).get(EXTENDED_FROM)) is not None:
            update_record(changes, armature, {EXTENDED_FROM: round(old.frame_on(new, frame))})


def stamp_action(armature: Any, scene: bpy.types.Scene) -> None:
    """Have any armature's new action remember the rate and the scale at which it was keyed."""
    with all_or_nothing() as changes:
        store_clock(changes, armature, Clock(frame_rate(scene)))
        if take_armature(armature) == armature and (space := find_space(armature)) is not None:
            scale = {KEYED_SCALE: scale_of(space)}
            update_action_record(changes, armature.animation_data.action, scale)


def _move_camera(changes: SceneChanges, armature: bpy.types.Object, old: Clock, new: Clock) -> None:
    """One that several takes share moves in time once they all have."""
    scene = scene_of(armature)
    camera: Any = stored_object(armature, CAMERA, scene)
    if not camera:
        return
    seen = [take for take in takes_in(scene) if record_of(take).get(CAMERA) == camera.data]
    clocks = {Clock.of(stored_layers(take)).at_rate(new.rate) for take in seen}
    moves = old.at_rate(new.rate) != new and clocks == {new}
    for owner in (camera, camera.data):
        action = owner.animation_data and owner.animation_data.action
        if not action or action.library:
            continue
        present = action_clock(action, scene) or old
        wanted = (new if moves else present).at_rate(
            present.rate if old.rate == new.rate else new.rate
        )
        if shares_action(owner):
            copy_action(changes, owner)
        retime(changes, owner, present, wanted)
        if owner == camera.data and wanted.rate != present.rate:
            rekey_background(owner, stored_take(armature), wanted)
            store_clock(changes, owner, wanted)
