"""The take's skeleton at rest."""

from typing import Any

import bpy

from ...backend.body.shape import bone_tails
from ...backend.body.skeleton import BODY_JOINTS, JOINT_NAMES, PARENTS
from ...backend.take import Take
from .changes import Changes

_FORWARD, _BACK, _DOWN = (0, -1, 0), (0, 1, 0), (0, 0, -1)


def add_armature(
    changes: Changes, collection: bpy.types.Collection, take: Take
) -> bpy.types.Object:
    """Makes it the only selected object, and the active one."""
    data = changes.made(bpy.data.armatures.new(collection.name))
    armature = changes.new_object(collection.name, data, collection)
    armature.show_in_front = True
    data.display_type = "STICK"
    _select_only(changes, armature)
    bpy.ops.object.mode_set(mode="EDIT")
    try:
        _add_bones(data, take)
    finally:
        bpy.ops.object.mode_set(mode="OBJECT")
    return armature


def _add_bones(data: bpy.types.Armature, take: Take) -> None:
    body, fingers = data.collections.new("Body"), data.collections.new("Fingers")
    tails = bone_tails(take.shape, take.rest_joints)
    for joint, (name, parent) in enumerate(zip(JOINT_NAMES, PARENTS, strict=True)):
        bone = data.edit_bones.new(name)
        bone.head, bone.tail = take.rest_joints[joint].tolist(), tails[joint].tolist()
        bone.align_roll(_bend_direction(name) if joint < BODY_JOINTS else _DOWN)
        if parent >= 0:
            bone.parent = data.edit_bones[JOINT_NAMES[parent]]
        (body if joint < BODY_JOINTS else fingers).assign(bone)


def _bend_direction(name: str) -> tuple[int, int, int]:
    """Where a bone's Z axis points, so that turning about its X axis bends the joint."""
    if name.endswith(("hip", "knee")):
        return _BACK
    return _DOWN if name.endswith(("ankle", "foot", "wrist")) else _FORWARD


def _select_only(changes: Changes, armature: bpy.types.Object) -> None:
    objects = bpy.context.view_layer.objects
    if objects.active and objects.active.mode != "OBJECT":
        mode: Any = objects.active.mode
        bpy.ops.object.mode_set(mode="OBJECT")
        changes.on_failure(lambda: bpy.ops.object.mode_set(mode=mode))
    for selected in list(objects.selected):
        selected.select_set(False)
        changes.on_failure(lambda selected=selected: selected.select_set(True))
    changes.set(objects, active=armature)
    armature.select_set(True)
