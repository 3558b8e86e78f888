"""Making a take's bones, mesh, keys and markers those of its layers."""

from typing import Any

import bpy

from ...backend.core.stored_names import REFIT_NOTES
from ...backend.edits.stack import EditStack
from ...backend.take import Take
from .actions import copy_action
from .armature import fit_bones
from .body import bodies_of, fit_bodies
from .changes import all_or_nothing
from .editable import editable_take
from .edits import EditedKeys, claim_keys, claim_root, edited_frames, is_our_root, root_fingerprints
from .markers import marks_of, update_markers
from .motion import rekey_motion, rekey_root
from .played import current_layers, with_keys
from .presence import key_presence, present_frames
from .stored_take import store_layers, stored_layers, update_record


def open_layers(
    chosen: bpy.types.Object | None, *, overwrite: bool
) -> tuple[bpy.types.Object, EditStack]:
    """The take's armature and layers, if all its keys may be replaced."""
    armature = editable_take(chosen)
    if not overwrite and (edited := edited_frames(armature)):
        raise EditedKeys(armature, edited, "Keep them with Keep edits")
    return armature, current_layers(armature)


def show(armature: bpy.types.Object, stack: EditStack) -> None:
    """For an armature from `open_layers`. What can fail comes before any change."""
    take, frames, marks = stack.played, stack.frames, marks_of(armature)
    _fit_body(armature, stored_layers(armature), stack)
    with all_or_nothing() as changes:
        if _shares_action(armature):
            copy_action(changes, armature)
        rekey_motion(armature, frames, take)
        key_presence(changes, armature, frames)
        store_layers(changes, armature, stack)
        update_record(changes, armature, {REFIT_NOTES: "\n".join(stack.notes)})
        claim_keys(changes, armature)
        update_markers(changes, scene_of(armature), marks, marks_of(armature))


def show_resized(armature: bpy.types.Object, old: EditStack, stack: EditStack) -> bool:
    """A slider's quick step, if it can be taken: only bones, mesh and the root trajectory change.

    No other key is replaced, so none need be checked for edits.
    """
    root = root_fingerprints(armature)
    if not (stack.resizes(old) and is_our_root(armature, root)) or _shares_action(armature):
        return False
    take = stack.played
    _fit_body(armature, old, stack)
    with all_or_nothing() as changes:
        rekey_root(armature, stack.frames, take)
        store_layers(changes, armature, stack)
        claim_root(changes, armature, root)
    return True


def show_in_new_action(armature: Any, take: Take, name: str) -> bpy.types.Action:
    """`take` has the armature's frames and body, and becomes its performance. The old keys stay."""
    stack, frames, marks = current_layers(armature), present_frames(armature), marks_of(armature)
    with all_or_nothing() as changes:
        changes.set(armature.animation_data.action, use_fake_user=True)
        action = copy_action(changes, armature)
        action.name = name
        rekey_motion(armature, frames, take)
        store_layers(changes, armature, with_keys(stack, armature))
        claim_keys(changes, armature)
        update_markers(changes, scene_of(armature), marks, marks_of(armature))
    refresh(armature, scene_of(armature))
    return action


def refresh(armature: bpy.types.Object, scene: bpy.types.Scene) -> None:
    """So that a script can read the new pose at once."""
    armature.update_tag(refresh={"OBJECT", "DATA", "TIME"})
    scene.frame_set(scene.frame_current, subframe=scene.frame_subframe)


def scene_of(armature: bpy.types.Object) -> bpy.types.Scene:
    scenes, current = armature.users_scene, bpy.context.scene
    return current if current in scenes or not scenes else scenes[0]


def _fit_body(armature: bpy.types.Object, old: EditStack, new: EditStack) -> None:
    if old.settings.shape != new.settings.shape:
        bodies = bodies_of(armature, old.body)
        fit_bones(armature, new.body, new.own_body)
        fit_bodies(bodies, old.body, new.body)


def _shares_action(armature: Any) -> bool:
    """With a copy of the take or an NLA strip. Linked duplicates share the bones too."""
    action = armature.animation_data.action
    return action.users - action.use_fake_user > armature.data.users - armature.data.use_fake_user
