"""Ordinary things that an animator does to a take, and measures that ask Blender alone."""

import json
import struct
import sys

import bpy
import numpy as np
from take_tools import channels, vertices

BACKEND = "bl_ext.user_default.humor_blender.backend"


def choose(*objects):
    """Selects these alone. The first is active."""
    for each in bpy.context.view_layer.objects:
        each.select_set(each in objects)
    bpy.context.view_layer.objects.active = objects[0]


def apply_transforms(armature, *, with_body=True, **parts):
    """Ctrl-A. Returns the matrix that has gone into the bones."""
    bpy.context.view_layer.update()
    before = np.array(armature.matrix_world)
    choose(armature, *(armature.children if with_body else ()))
    bpy.ops.object.transform_apply(**{"location": True, "rotation": True, "scale": True} | parts)
    bpy.context.view_layer.update()
    return np.linalg.inv(armature.matrix_world) @ before


def duplicate(armature, *, own_action=True, linked=False, with_body=True):
    """Shift-D, or Alt-D."""
    choose(armature, *(armature.children if with_body else ()))
    preferences = bpy.context.preferences.edit
    old, preferences.use_duplicate_action = preferences.use_duplicate_action, own_action
    bpy.ops.object.duplicate(linked=linked)
    preferences.use_duplicate_action = old
    return bpy.context.active_object


def move_keys(owner, frames, factor=1):
    for curve in channels(owner).curves:
        for field in ("co", "handle_left", "handle_right"):
            points = np.empty((len(curve.keyframe_points), 2), np.float32)
            curve.keyframe_points.foreach_get(field, points.ravel())
            points[:, 0] = 1 + (points[:, 0] - 1) * factor + frames
            curve.keyframe_points.foreach_set(field, points.ravel())
        curve.update()
    owner.animation_data.action.update_tag()


def push_down(armature):
    animation = armature.animation_data
    action = animation.action
    animation.nla_tracks.new().strips.new(action.name, round(action.frame_range[0]), action)
    animation.action = None


def moved(matrix, points):
    matrix = np.array(matrix)
    return points @ matrix[:3, :3].T + matrix[:3, 3]


def world_joints(armature, frames, names=None):
    names, found = names or sys.modules[f"{BACKEND}.body.skeleton"].JOINT_NAMES, []
    for frame in np.asarray(frames, float).tolist():
        bpy.context.scene.frame_set(int(frame // 1), subframe=frame % 1)
        heads = np.array([armature.pose.bones[name].head for name in names])
        found.append(moved(armature.matrix_world, heads))
    return np.array(found)


def world_vertices(armature):
    """At rest."""
    bpy.context.view_layer.update()
    return moved(armature.children[0].matrix_world, vertices(armature))


def all_markers():
    return sorted((marker.frame, marker.name) for marker in bpy.context.scene.timeline_markers)


def bvh_joints(path, names):
    """The file's seconds, and these joints with Z up."""
    motion = sys.modules[f"{BACKEND}.formats.bvh"].read_bvh(path)
    x, y, z = np.moveaxis(motion.positions[:, [motion.names.index(n) for n in names]], -1, 0)
    return motion.times, np.stack([x, -z, y], -1)


def gltf_seconds(path):
    data = path.read_bytes()
    tree = json.loads(data[20 : 20 + struct.unpack_from("<I", data, 12)[0]])
    samplers = tree["animations"][0]["samplers"]
    return max(tree["accessors"][sampler["input"]]["max"][0] for sampler in samplers)
