from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import bpy
import numpy as np

from ...backend.body.shape import Shape, stored_shape
from ...backend.core.errors import HumorError
from ...backend.formats.bone_preset import read_preset, write_preset
from ...backend.formats.npz import read_take, write_take
from ...backend.motion.foot_lock import lock_feet
from ...backend.motion.rescale import copied
from ...backend.rigging.binding import shape_on
from ...backend.take import Take
from .. import installation, session
from ..job import Job
from ..preferences import absolute_path
from ..rigs import maps
from ..rigs.exporting import export_armature
from ..rigs.posing import check_root_motion, key_rig
from ..rigs.reading import check_armature, check_editable, read_rig, read_source
from ..scene.armature import select_only
from ..scene.changes import all_or_nothing
from ..scene.handle import Handle
from ..scene.rekeying import mismatches
from ..scene.units import unit_of
from .paths import existing_path

# Beyond this ratio of sizes, a character is in a world of another unit.
_SAME_WORLD = 2.0
_NOT_SET_UP = (
    "HuMoR is not set up, so the rotations were copied and the feet locked, without the refit to "
    "the rig's proportions."
)


def apply_to_rig(
    source: bpy.types.Object,
    target: bpy.types.Object,
    *,
    root_motion: str = "HIPS",
    refit: bool = True,
) -> bpy.types.Object:
    """Put the source's motion on the target as a new action, and wait for it.

    Without `refit`, or without the backend, the rotations are copied and the feet are locked.
    """
    if refit and can_refit():
        return start_apply_to_rig(source, target, root_motion=root_motion).finish()
    plan = _plan(source, target, root_motion)
    moved = lock_feet(copied(plan.take, plan.shape, plan.joints))
    return plan.apply(moved, *([_NOT_SET_UP] if refit else []))


def start_apply_to_rig(
    source: bpy.types.Object, target: bpy.types.Object, *, root_motion: str = "HIPS"
) -> Job[bpy.types.Object]:
    """`apply_to_rig` with the refit, which needs the backend."""
    plan = _plan(source, target, root_motion)

    def arguments(output: Path) -> dict[str, Any]:
        write_take(plan.take, given := output.with_name("given.npz"))
        body = {"shape": stored_shape(plan.shape), "joints": plan.joints.tolist()}
        return {"source": str(given), "output": str(output), **body}

    return session.start_job("retarget", arguments, lambda output: plan.apply(read_take(output)))


def can_refit() -> bool:
    return installation.has_environment()


def bone_map(armature: bpy.types.Object) -> dict[str, str]:
    """The bone's name for each of our joints that the armature has, and for "root"."""
    check_armature(armature)
    return maps.bone_map(armature)


def set_bone_map(armature: bpy.types.Object, bones: Mapping[str, str] | None) -> list[str]:
    """Use this map, or with None the automatic one. Returns the bones that it had to leave out."""
    check_editable(armature)
    if bones is not None:
        return maps.set_bone_map(armature, bones)
    maps.show_found_map(armature)
    return []


def save_bone_map(armature: bpy.types.Object, filepath: str | Path) -> None:
    write_preset(bone_map(armature), _new_path(filepath))


def load_bone_map(armature: bpy.types.Object, filepath: str | Path) -> list[str]:
    """Returns the preset's bones that the armature lacks and can do without."""
    return set_bone_map(armature, read_preset(existing_path(filepath)))


def export(armature: bpy.types.Object, filepath: str | Path, *, meshes: bool = True) -> Path:
    """Write the motion that it plays now as .fbx, .glb, .gltf or .bvh."""
    export_armature(armature, path := _new_path(filepath), meshes)
    return path


def made_up_for(armature: bpy.types.Object) -> list[str]:
    """Notes on how what is applied or exported differs from what the armature plays."""
    return [f"{mismatch} The result makes up for that." for mismatch in mismatches(armature)]


def _new_path(filepath: str | Path) -> Path:
    if not str(filepath):
        raise HumorError("No file is given. Choose one.")
    return absolute_path(filepath)


@dataclass(frozen=True, eq=False)
class _Plan:
    take: Take
    shape: Shape
    joints: np.ndarray  # the rig's, as tall as the take's
    target: Handle
    name: str
    root_motion: str

    def apply(self, refitted: Take, *notes: str) -> bpy.types.Object:
        target: bpy.types.Object = self.target.find()
        objects: Any = bpy.context.view_layer.objects
        with all_or_nothing() as changes:
            if objects.active != target and target in objects.values():
                select_only(changes, target)
            options: dict[str, Any] = {"name": self.name, "root_motion": self.root_motion}
            key_rig(
                refitted, target, bpy.context.scene, **options, notes=(*self.take.notes, *notes)
            )
        if not maps.is_edited(target):
            maps.show_found_map(target)
        bpy.context.view_layer.update()
        return target


def _plan(source: bpy.types.Object, target: bpy.types.Object, root_motion: str) -> _Plan:
    if source == target:
        raise HumorError(f"{target.name}: is both the motion and the rig. Choose two armatures.")
    scene = bpy.context.scene
    rig = read_rig(target, scene)
    check_root_motion(rig, root_motion)
    played = read_source(source, scene)
    take, size = played.take, rig.binding.height_ratio(played.take.rest_joints)
    # The rig starts where the source does, so that it lines up with the footage.
    sizes = played.scale * unit_of(source), size * unit_of(target)
    theirs, ours = (s if 1 / _SAME_WORLD < s < _SAME_WORLD else 1 for s in sizes)
    take = replace(take, root=take.root + take.root[0] * [1, 1, 0] * (theirs / ours - 1))
    take = replace(take, notes=(*take.notes, *made_up_for(source)))
    joints, action = rig.binding.joints / size, source.animation_data.action
    name = f"{action.name if action else source.name} on {target.name}"
    return _Plan(take, shape_on(take.shape, joints), joints, Handle(target), name, root_motion)
