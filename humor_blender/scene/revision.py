"""Extend motion and Fill range: what the prior is asked, and how its answer enters the scene.

Both start from the keys as they now are, so the new motion meets the animator's own poses.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import bpy
import numpy as np

from ...backend.body.skeleton import JOINT_NAMES
from ...backend.errors import HumorError
from ...backend.take import Take
from .actions import Channels
from .changes import all_or_nothing
from .edits import claim_keys, edited_frames, fingerprints
from .frames import MAX_FRAME, frame_rate
from .ground import widen_ground
from .markers import marks_of, update_markers
from .motion import TRACKS, keyed_frames, keyed_take
from .splice import splice
from .stored_take import record_of, stored_object, stored_take, take_armature, update_record

if TYPE_CHECKING:
    from jaxtyping import Float, Int

_CONTEXT_SECONDS = 2.0  # of motion that the prior is shown beyond each end


class EditedKeys(HumorError):
    """Going on would replace keys that the animator has changed."""

    def __init__(self, armature: bpy.types.Object, frames: list[int]) -> None:
        first, last = min(frames), max(frames)
        self.where = f"frame {first}" if first == last else f"frames {first} to {last}"
        super().__init__(
            f"{armature.name}: has edited keys on {self.where}, which would be replaced. "
            "Choose other frames, or pass overwrite=True."
        )


class Revision:
    """New motion from frame `first`, whose pose stays, to `last`. With `rejoin` that stays too."""

    def __init__(
        self, armature: bpy.types.Object, first: int, last: int, *, rejoin: bool, overwrite: bool
    ) -> None:
        self._first, self._last, self._rejoin = first, last, rejoin
        if not overwrite and (edited := list(filter(self._replaces, edited_frames(armature)))):
            raise EditedKeys(armature, edited)
        # Undo invalidates every Python reference to Blender's data, but keeps these numbers.
        self._armature_id, self._name = armature.session_uid, armature.name
        self._scene_id, self._rate = bpy.context.scene.session_uid, frame_rate(bpy.context.scene)
        self._keys_at_start = self._keys_that_matter(armature)
        context = math.ceil(_CONTEXT_SECONDS * self._rate)
        frames = keyed_frames(armature)
        shown = frames[
            (frames >= first - context) & (frames <= (last + context if rejoin else first))
        ]
        self._origin = shown[0]
        self.given = keyed_take(armature, shown, self._times(shown), stored_take(armature))
        self.seconds = (last - first) / self._rate
        # In the given take's times: the first and last of the frames between the two ends.
        self.start, self.end = self._times(np.array([first + 1, last - 1])).tolist()

    def apply(self, answer: Take) -> bpy.types.Object:
        """Key the prior's answer. A failure leaves the scene as it was."""
        armature, scene = self._find_again()
        frames = np.arange(self._first, self._last + 1)
        take = answer.resampled(self._times(frames))
        old_marks, old_end = marks_of(armature), int(keyed_frames(armature)[-1])
        still_edited = {frame for frame in edited_frames(armature) if not self._replaces(frame)}
        with all_or_nothing() as changes:
            splice(changes, armature, frames, take, rejoin=self._rejoin)
            claim_keys(changes, armature, but=still_edited)
            update_markers(changes, scene, old_marks, marks_of(armature))
            update_record(changes, armature, revision_notes="\n".join(answer.notes))
            if ground := stored_object(armature, "ground", scene):
                widen_ground(changes, ground, armature, take)
            if not self._rejoin:
                update_record(changes, armature, extended_from=self._first)
                if old_end <= scene.frame_end <= max(old_end, self._last):
                    changes.set(scene, frame_end=self._last)
        objects = bpy.context.view_layer.objects
        if bpy.context.mode == "OBJECT" and take_armature(objects.active) == armature:
            objects.active = armature  # in its body's place
        armature.update_tag(refresh={"OBJECT", "DATA", "TIME"})
        scene.frame_set(scene.frame_current)
        return armature

    def _times(self, frames: Int[np.ndarray, " T"]) -> Float[np.ndarray, " T"]:
        return (frames - self._origin) / self._rate

    def _replaces(self, frame: int) -> bool:
        return frame > self._first and not (self._rejoin and frame >= self._last)

    def _keys_that_matter(self, armature: bpy.types.Object) -> dict[int, int]:
        last = self._last if self._rejoin else math.inf
        return {
            f: number for f, number in fingerprints(armature).items() if self._first <= f <= last
        }

    def _find_again(self) -> tuple[bpy.types.Object, bpy.types.Scene]:
        armature = next((o for o in bpy.data.objects if o.session_uid == self._armature_id), None)
        scene = next((s for s in bpy.data.scenes if s.session_uid == self._scene_id), None)
        if not (armature and scene):
            raise HumorError(f"{self._name}: was removed meanwhile, so nothing has been changed.")
        _revisable(armature)
        if self._keys_that_matter(armature) != self._keys_at_start:
            raise HumorError(f"{armature.name}: these keys were edited meanwhile. Try again.")
        return armature, scene


def extension(
    chosen: bpy.types.Object | None, seconds: float, *, further: bool, overwrite: bool
) -> Revision:
    armature, frames = _revisable(chosen)
    first = int(frames[-1])
    if not further and (earlier := extended_from(armature)) is not None:
        first = earlier
    count = seconds * frame_rate(bpy.context.scene)
    if not 0.5 < count < MAX_FRAME - first:
        raise HumorError(
            f"{armature.name}: cannot be extended by {seconds:g} s. "
            "Give a time of one frame or more that ends within Blender's timeline."
        )
    return Revision(armature, first, first + round(count), rejoin=False, overwrite=overwrite)


def filling(chosen: bpy.types.Object | None, first: int, last: int, *, overwrite: bool) -> Revision:
    armature, frames = _revisable(chosen)
    if not frames[0] <= first < last - 1 < frames[-1]:
        raise HumorError(
            f"{armature.name}: frames {first} to {last} cannot be filled. Choose two from "
            f"{frames[0]} to {frames[-1]}, in that order, with at least one frame between them."
        )
    return Revision(armature, first, last, rejoin=True, overwrite=overwrite)


def extended_from(armature: bpy.types.Object) -> int | None:
    """The frame at which the last extension began, while the action still has one."""
    frame, frames = record_of(armature).get("extended_from"), keyed_frames(armature)
    return frame if frame is not None and frame in frames[:-1] else None


def _revisable(chosen: bpy.types.Object | None) -> tuple[bpy.types.Object, Int[np.ndarray, " T"]]:
    if not (armature := take_armature(chosen)):
        raise HumorError("No take is chosen. Select a take's armature or body.")
    if obstacle := _obstacle(armature):
        raise HumorError(f"{armature.name}: {obstacle}.")
    return armature, keyed_frames(armature)


def _obstacle(armature: bpy.types.Object) -> str | None:
    animation: Any = armature.animation_data
    if not len(keyed_frames(armature)):
        return "has no action with keys for its pose. Assign its action again"
    blocks: Any = (armature, armature.data, animation.action, bpy.context.scene)
    if any(block.library or block.override_library for block in blocks):
        return "is linked from another file. Make it local"
    if animation.use_tweak_mode:
        return "is being tweaked in the NLA editor. Stop tweaking, and assign the action"
    for name in JOINT_NAMES:
        if not (bone := armature.pose.bones.get(name)):
            return f"has no bone {name}. Give that bone its name back"
        if bone.rotation_mode != "QUATERNION":
            return f"its bone {name} does not turn by quaternions. Set its rotation mode back"
    paths = {track.data_path for track in TRACKS}
    for curve in Channels(armature).curves:
        if curve.data_path in paths and (curve.lock or (curve.group and curve.group.lock)):
            return f"its curve {curve.data_path} is locked. Unlock it"
    return None
