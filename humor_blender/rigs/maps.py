"""An armature's bone map: the mapper's, unless the user has edited the list on the object."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import bpy

from ...backend.body.skeleton import JOINT, JOINT_NAMES
from ...backend.core.errors import HumorError
from ...backend.formats.bone_preset import ROOT, SUFFIX
from ...backend.rigging.bone_map import QUADRUPED, check_map, map_bones
from ...backend.rigging.bone_tree import BoneTree, line_to
from ...backend.rigging.map_doubts import (
    doubt_notes,
    is_quadruped,
    rest_pose_doubts,
    skeleton_doubts,
    skin_doubts,
)
from ...backend.rigging.skeleton_motion import RestPose, SkeletonMotion
from ...backend.rigging.source_motion import mapped_bones
from ...backend.rigging.t_pose import stands
from .skeleton import WIDEST_STANCE, deforms, placement_of, rest_pose
from .skin import skin_of

Value = TypeVar("Value")

_BODY_ROWS = (
    *("pelvis", "spine1", "spine2", "spine3", "neck", "head"),
    *(
        f"{side}_{part}"
        for limb in (("collar", "shoulder", "elbow", "wrist"), ("hip", "knee", "ankle", "foot"))
        for side in ("left", "right")
        for part in limb
    ),
)
ROWS = (ROOT, *_BODY_ROWS, *(name for name in JOINT_NAMES if name not in _BODY_ROWS))
_filling: set[bpy.types.Object] = set()  # whose rows are not to be checked one by one


def presets_folder(create: bool = False) -> Path:
    """Among Blender's own presets, where it outlasts the extension's updates."""
    return Path(bpy.utils.user_resource("SCRIPTS", path="presets/humor_bone_maps", create=create))


def presets() -> list[Path]:
    return sorted(presets_folder().glob(f"*{SUFFIX}"))


def rows_of(armature: bpy.types.Object) -> Any:
    return armature.humor_bones  # pyright: ignore[reportAttributeAccessIssue]


def is_edited(armature: bpy.types.Object) -> bool:
    """A list that is as it was found is only a display, and so cannot go stale."""
    return any(row.bone != row.found for row in rows_of(armature))


def bone_map(armature: bpy.types.Object) -> dict[str, str]:
    """The bone's name for each joint that has one, and for "root"."""
    rest = rest_pose(armature, placement_of(armature))
    return {joint: rest.names[bone] for joint, bone in bones_of(armature, rest).items()}


def bones_of(
    armature: bpy.types.Object, rest: RestPose, motion: SkeletonMotion | None = None
) -> dict[str, int]:
    """`motion` helps where unnamed bones rest in no human pose."""
    try:
        if is_edited(armature):
            return _checked({row.name: row.bone for row in rows_of(armature) if row.bone}, rest)
        return _found(armature, rest)
    except HumorError as error:
        if motion and not is_edited(armature):
            return mapped_bones(motion)
        raise HumorError(f"{armature.name}: {error}") from error


def body_bones(bones: Mapping[str, Value], mirrored: bool) -> dict[str, Value]:
    """Our joints alone. A negative scale puts the bone called left on the body's right."""
    other = {"left": "right", "right": "left"} if mirrored else {}
    split = ((name.partition("_"), bone) for name, bone in bones.items() if name in JOINT)
    return {other.get(side, side) + link + part: bone for (side, link, part), bone in split}


def show_found_map(armature: bpy.types.Object) -> None:
    """Fills the list anew. For a skeleton that is no humanoid it raises and changes nothing."""
    rest = rest_pose(armature, placement_of(armature))
    try:
        found = {joint: rest.names[bone] for joint, bone in _found(armature, rest).items()}
    except HumorError as error:
        raise HumorError(f"{armature.name}: {error}") from error
    fill_rows(armature, found, found)


def set_bone_map(armature: bpy.types.Object, names: Mapping[str, str]) -> list[str]:
    """Returns the bones that the armature lacks; it can do without them."""
    rest = rest_pose(armature, placement_of(armature))
    matched = {joint: _matching(name, rest.names) for joint, name in names.items() if name}
    kept = {joint: name for joint, name in matched.items() if name}
    lacking = [names[joint] for joint in matched if joint not in kept]
    try:
        _checked(kept, rest)
    except HumorError as error:
        detail = f" It has no bone named {', '.join(lacking[:3])}." if lacking else ""
        raise HumorError(f"{armature.name}: {error}{detail}") from error
    fill_rows(armature, kept, {})
    return lacking


def fill_rows(
    armature: bpy.types.Object, names: Mapping[str, str], found: Mapping[str, str]
) -> None:
    rows = rows_of(armature)
    _filling.add(armature)
    try:
        for joint in ROWS:
            # A library override cannot remove the rows that it inherits.
            row = rows.get(joint) or rows.add()
            row.name, row.bone, row.found = joint, names.get(joint, ""), found.get(joint, "")
    finally:
        _filling.discard(armature)
    show_doubts(armature)


def show_doubts(armature: bpy.types.Object) -> None:
    """Marks the rows of the list as it is now. One that is not yet a whole map has no marks."""
    if armature in _filling:
        return
    rows, doubts = rows_of(armature), {}
    with suppress(HumorError):
        placement = placement_of(armature)
        rest = rest_pose(armature, placement)
        bones = _checked({row.name: row.bone for row in rows if row.bone}, rest)
        doubts = _doubts(armature, body_bones(bones, placement.is_mirrored))
        doubts = body_bones(doubts, placement.is_mirrored)
    for row in rows:
        row.doubt = doubts.get(row.name, "")


def doubt_notes_of(
    armature: bpy.types.Object, rest: RestPose, bones: Mapping[str, int]
) -> list[str]:
    """`bones` are the body's, as `body_bones` gives them."""
    return doubt_notes(_doubts(armature, bones), bones, rest.names)


def _doubts(armature: bpy.types.Object, bones: Mapping[str, int]) -> dict[str, str]:
    rest = rest_pose(armature, placement_of(armature))
    tree = BoneTree(rest.names, rest.parents, rest.heads, rest.tails, deforms(armature, rest))
    doubts = skin_doubts(tree, bones, skin_of(armature, rest))
    if stands(rest, bones, WIDEST_STANCE):
        doubts |= rest_pose_doubts(tree, bones)
    return doubts | skeleton_doubts(tree, bones)


def _found(armature: bpy.types.Object, rest: RestPose) -> dict[str, int]:
    bones = map_bones(rest.names, rest.parents, rest.heads, rest.tails, deforms(armature, rest))
    if is_quadruped(rest.heads, bones):
        raise HumorError(QUADRUPED)
    lines = [line_to(bones[joint], rest.parents) for joint in ("pelvis", "spine3")]
    trunk = [bone for bone in lines[0] if bone in lines[1]]
    return bones | ({ROOT: trunk[0]} if len(trunk) > 1 else {})


def _checked(names: Mapping[str, str], rest: RestPose) -> dict[str, int]:
    for joint, name in names.items():
        if joint not in ROWS:
            raise HumorError(
                f"cannot map {joint}, which is no joint. See the list for their names."
            )
        if name not in rest.names:
            raise HumorError(
                f"has {name} as its {joint}, which is no bone of its body. Choose another (on a "
                "Rigify rig, a deforming one), or press Find bones."
            )
    bones = {joint: rest.names.index(name) for joint, name in names.items()}
    check_map(bones, rest.names, rest.parents)
    lines = [line_to(bones[joint], rest.parents) for joint in ("pelvis", "spine3")]
    if ROOT in bones and bones[ROOT] not in [bone for bone in lines[0] if bone in lines[1]][:-1]:
        raise HumorError(f"has {names[ROOT]} as its root, which is not above its hips. Clear it.")
    return bones


def _matching(name: str, bones: tuple[str, ...]) -> str | None:
    """The bone of that name, or the only one that differs in case or in a prefix like 'rig:'."""
    if name in bones:
        return name
    plain = name.rpartition(":")[2].casefold()
    alike = [bone for bone in bones if bone.rpartition(":")[2].casefold() == plain]
    return alike[0] if len(alike) == 1 else None
