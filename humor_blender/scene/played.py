"""What a take's armature now plays, read from its keys."""

from collections.abc import Set
from dataclasses import replace

import bpy
import numpy as np

from ...backend.edits.stack import EditStack
from ...backend.motion.delta import corrected, difference
from ...backend.motion.transform import transformed
from ...backend.take import Take
from .editable import readable_take
from .edits import edited_frames
from .frames import FIRST_FRAME, frame_rate
from .motion import keyed_take
from .presence import present_frames
from .stored_take import has_layers, stored_layers


def played_take(chosen: bpy.types.Object | None) -> Take:
    """The take as it now is, with its shape and every edit, on the scene's frames.

    It is in the armature's own space. Constraints, drivers and NLA strips are not in it.
    """
    armature = readable_take(chosen)
    frames, stack = present_frames(armature), stored_layers(armature)
    body = transformed(stack.body, stack.settings.floor.matrix)  # for its camera
    times = (frames - FIRST_FRAME) / frame_rate(bpy.context.scene)
    return replace(keyed_take(armature, frames, times, body), notes=body.notes)


def current_layers(armature: bpy.types.Object) -> EditStack:
    """An earlier release kept its fills and extensions in the keys alone. This takes them in."""
    stack = stored_layers(armature)
    return stack if has_layers(armature) else with_keys(stack, armature, edited_frames(armature))


def with_keys(
    stack: EditStack, armature: bpy.types.Object, but: Set[int] = frozenset()
) -> EditStack:
    """A stack that plays what the armature does, `but` on some frames."""
    frames, own = present_frames(armature), stack.frames
    if len(frames) == len(own):  # perhaps moved along the timeline as a whole
        stack = replace(stack, origin=stack.origin + int(frames[0] - own[0]))
    times = stack.times_of(frames)
    keyed = keyed_take(armature, frames, times, stack.body)
    left_out = stack.times_of(np.array(list(but), int))
    correction = difference(stack.played.resampled(times), keyed, left_out)
    if not len(correction.times) and np.array_equal(frames, stack.frames):
        return stack
    return stack.revised(lambda take: corrected(take.resampled(times), correction))
