"""Blender's BVH exporter ignores an object's transform and writes Z up, so it gets a copy."""

from __future__ import annotations

from typing import Any

import bpy
import numpy as np

from ...backend.body.ik import length
from ...backend.rigging.skeleton_motion import RestPose
from ..scene.armature import select_only
from ..scene.changes import Changes
from .keying import key_bones, new_action
from .moves import Move, Pose
from .sampling import played_frames, sample

_Y_UP = np.array([[1.0, 0, 0], [0, 0, 1], [0, -1, 0]])
_STILL = 1e-4  # of the skeleton's size


def add_stand_in(changes: Changes, armature: bpy.types.Object, scene: bpy.types.Scene) -> bool:
    """Adds the body's bones with their motion in the world, Y up, and makes that object active.

    Returns whether they keep their offsets, so that only the root needs a position.
    """
    rest, motion = sample(armature, scene)
    data = changes.made(bpy.data.armatures.new(armature.name))
    stand_in = changes.new_object(armature.name, data, scene.collection)
    select_only(changes, stand_in)
    names, heads = _add_bones(data, rest), rest.heads @ _Y_UP.T
    places, turns = motion.positions @ _Y_UP.T, _Y_UP @ motion.rotations @ _Y_UP.T
    moves = [Move.taking(heads[n], places[:, n], turns[:, n]) for n in range(len(names))]
    pose = Pose(stand_in, dict(zip(names, moves, strict=True)))
    channels, frames = new_action(changes, stand_in, armature.name), played_frames(armature)
    key_bones(channels, stand_in.pose.bones, pose, np.array(frames), every_channel=False)
    slips = [
        length(moves[parent].at(heads[bone]) - places[:, bone]).max() if parent >= 0 else 0
        for bone, parent in enumerate(rest.parents)
    ]
    return rest.parents.count(-1) == 1 and bool(max(slips) < _STILL * np.ptp(heads, axis=0).max())


def _add_bones(data: bpy.types.Armature, rest: RestPose) -> list[str]:
    bpy.ops.object.mode_set(mode="EDIT")
    try:
        bones: list[Any] = []
        for n, (name, parent) in enumerate(zip(rest.names, rest.parents, strict=True)):
            # Most readers end a name at its first space.
            bones.append(bone := data.edit_bones.new("_".join(name.split())))
            bone.head, bone.tail = (
                (_Y_UP @ rest.heads[n]).tolist(),
                (_Y_UP @ rest.tails[n]).tolist(),
            )
            bone.parent = bones[parent] if parent >= 0 else None
        return [bone.name for bone in bones]
    finally:
        bpy.ops.object.mode_set(mode="OBJECT")
