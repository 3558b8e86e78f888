"""A second take from one that is in the scene."""

from typing import Any

import bpy
from mathutils import Vector

from .actions import copy_action
from .armature import select_only
from .body import bound_meshes
from .changes import SceneChanges, all_or_nothing
from .handle import scene_of
from .markers import update_markers
from .units import unit_of

_ASIDE = Vector((1.0, 0.0, 0.0))  # metres, so that the two can be told apart


def duplicate(armature: bpy.types.Object) -> bpy.types.Object:
    """With its own bones, body, action and layers. The camera and the ground are shared."""
    scene = scene_of(armature)
    with all_or_nothing() as changes:
        collection = changes.made(bpy.data.collections.new(f"{armature.name} copy"))
        scene.collection.children.link(collection)
        copy = _copy(changes, collection, armature, collection.name)
        copy.delta_location += _ASIDE / unit_of(armature)  # also with keys on its location
        if copy.animation_data.action.users > 1:
            copy_action(changes, copy).name = copy.name
        for mesh in bound_meshes(armature):
            name = f"{copy.name} {mesh.name.removeprefix(armature.name).strip()}"
            body = _copy(changes, collection, mesh, name)
            _repoint(body, armature, copy)
        update_markers(changes, copy, anew=True)
        select_only(changes, copy)
    return copy


def _copy(changes: SceneChanges, collection: bpy.types.Collection, original: Any, name: str) -> Any:
    copy = changes.made(original.copy())
    copy.data = changes.made(original.data.copy())
    copy.name = copy.data.name = name
    collection.objects.link(copy)
    return copy


def _repoint(body: Any, old: bpy.types.Object, new: bpy.types.Object) -> None:
    inverse = body.matrix_parent_inverse.copy()
    body.parent, body.matrix_parent_inverse = new, inverse
    for modifier in body.modifiers:
        if modifier.type == "ARMATURE" and modifier.object == old:
            modifier.object = new
    for curve in body.animation_data.drivers if body.animation_data else ():
        for target in (t for variable in curve.driver.variables for t in variable.targets):
            if target.id == old:
                target.id = new
