"""An armature's motion as Blender plays it: actions, NLA strips, constraints and parents."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import bpy
import numpy as np

from ...backend.core.errors import HumorError
from ...backend.core.rotations import inverse, perpendicular_part, unit
from ...backend.rigging.skeleton_motion import RestPose, SkeletonMotion
from ..scene.frames import FIRST_FRAME, frame_rate
from .skeleton import Placement, placement_of, rest_pose

if TYPE_CHECKING:
    from jaxtyping import Float

MAX_FRAMES = 100_000
_TOLERANCE = 0.05  # of a frame, for the rounded times of imported keys


def played_frames(armature: bpy.types.Object) -> range:
    """The whole frames that its action and its NLA strips cover; none if it has neither."""
    animation, ends = armature.animation_data, []
    if animation and animation.action and not animation.use_tweak_mode:
        ends += animation.action.frame_range[:]
    if animation and animation.use_nla:
        strips = [s for track in animation.nla_tracks if not track.mute for s in track.strips]
        ends += [end for s in strips if not s.mute for end in (s.frame_start, s.frame_end)]
    if not ends:
        return range(0)
    first = math.ceil(min(ends) - _TOLERANCE)
    return range(first, max(first, math.floor(max(ends) + _TOLERANCE)) + 1)


def required_frames(armature: bpy.types.Object) -> range:
    frames = played_frames(armature)
    if not frames:
        raise HumorError(f"{armature.name}: has no action. Choose an armature that is animated.")
    if len(frames) > MAX_FRAMES:
        raise HumorError(
            f"{armature.name}: plays {len(frames):,} frames, and the limit is {MAX_FRAMES:,}. "
            "Set a shorter manual frame range on its action."
        )
    return frames


def sample(armature: bpy.types.Object, scene: bpy.types.Scene) -> tuple[RestPose, SkeletonMotion]:
    """The rest pose where the object is on the first frame, and the bones' rotations from it."""
    frames, bones = required_frames(armature), armature.pose.bones
    names = rest_pose(armature, Placement(np.eye(3), 1, np.zeros(3))).names
    kept = [bones.find(name) for name in names]
    objects = np.empty((len(frames), 4, 4))
    poses = np.empty((len(frames), len(kept), 4, 4), np.float32)
    pose = np.empty((len(bones), 4, 4), np.float32)
    with alone(armature, scene) as stage:
        for row, frame in enumerate(frames):
            stage.frame_set(frame)
            played: Any = armature.evaluated_get(stage.view_layers[0].depsgraph)
            played.pose.bones.foreach_get("matrix", pose.reshape(-1))
            objects[row], poses[row] = played.matrix_world, pose[kept]
    # Blender stores a matrix column by column.
    world = objects[:, None] @ poses.swapaxes(-1, -2)
    if not np.isfinite(world).all():
        raise HumorError(f"{armature.name}: has keys that are no numbers. Remove them.")
    rest = rest_pose(armature, placement_of(armature, objects[0]))
    at_rest = objects[0] @ np.array([bones[n].bone.matrix_local for n in names]).reshape(-1, 4, 4)
    parents = np.array(rest.parents, int)
    return rest, SkeletonMotion(
        names=rest.names,
        parents=rest.parents,
        offsets=rest.heads - rest.heads[parents] * (parents >= 0)[:, None],
        positions=world[..., :3, 3],
        rotations=_rotations(world) @ inverse(_rotations(at_rest)),
        times=(np.array(frames) - FIRST_FRAME) / frame_rate(scene),
        source=armature.name,
    )


@contextmanager
def alone(armature: bpy.types.Object, scene: bpy.types.Scene) -> Iterator[bpy.types.Scene]:
    """A scene with nothing else to evaluate, which leaves the user's frame and poses alone."""
    data: Any = armature.data
    stage = bpy.data.scenes.new(armature.name)
    hidden, position = armature.hide_viewport, data.pose_position
    try:
        stage.render.fps, stage.render.fps_base = scene.render.fps, scene.render.fps_base
        stage.collection.objects.link(armature)
        armature.hide_viewport, data.pose_position = False, "POSE"
        yield stage
    finally:
        armature.hide_viewport, data.pose_position = hidden, position
        bpy.data.scenes.remove(stage)


def _rotations(matrices: Float[np.ndarray, "*batch 4 4"]) -> Float[np.ndarray, "*batch 3 3"]:
    """Without scale, shear or mirroring, and with the bone's own axis exact."""
    along = unit(matrices[..., :3, 1])
    side = unit(perpendicular_part(matrices[..., :3, 0], along))
    return np.stack([side, along, np.cross(side, along)], -1)
