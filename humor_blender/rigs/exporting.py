"""An armature's present motion as FBX, glTF or BVH, written by Blender's own exporters."""

from __future__ import annotations

import json
import struct
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import bpy

from ...backend.core.atomic import atomic_write
from ...backend.core.errors import HumorError
from ..scene.armature import select_only
from ..scene.changes import SceneChanges
from ..scene.clock import keyed_rate
from ..scene.frames import frame_rate
from ..scene.units import scene_unit, unit_of
from .bvh_proxy import add_proxy
from .reading import check_armature
from .sampling import mend_applied_scale, required_frames
from .skeleton import is_rigify, meshes_of


def export_armature(armature: bpy.types.Object, path: Path, with_meshes: bool) -> None:
    """The suffix picks the format. The scene is left as it was, and no file is half written."""
    check_armature(armature)
    if not (write := _WRITERS.get(path.suffix.lower())):
        raise HumorError(f"{path}: has no format's suffix. End it in {', '.join(_WRITERS)}.")
    frames, scene = required_frames(armature), bpy.context.scene
    if armature not in bpy.context.view_layer.objects.values():
        raise HumorError(f"{armature.name}: is not in this view layer. Switch to one that has it.")
    if frames[0] < 0:
        raise HumorError(
            f"{armature.name}: has keys before frame 0, which Blender does not export. Move them."
        )
    with ExitStack() as undone:
        changes = SceneChanges(undone)
        undone.callback(scene.frame_set, scene.frame_current, subframe=scene.frame_subframe)
        # Each end pushes the other, so the start comes back last.
        changes.set(scene, frame_start=0, frame_end=frames[-1], frame_step=1)
        scene.frame_start = frames[0]
        _as_it_was_made(changes, armature, scene)
        _show(changes, armature)
        for mesh in meshes_of(armature) if with_meshes else ():
            if mesh.name in bpy.context.view_layer.objects and mesh.visible_get():
                changes.set(mesh, hide_select=False)
                mesh.select_set(True)
                changes.on_failure(lambda mesh=mesh: mesh.select_set(False))
        _write_whole(path, lambda file: write(changes, armature, str(file)))


def _as_it_was_made(changes: SceneChanges, armature: Any, scene: bpy.types.Scene) -> None:
    """The exporters take the speed and the size from the scene."""
    bpy.context.view_layer.update()
    if (rate := keyed_rate(armature)) != frame_rate(scene):
        changes.set(scene.render, fps=max(1, round(rate)), fps_base=max(1, round(rate)) / rate)
    if (unit := unit_of(armature)) != scene_unit(scene):
        units = scene.unit_settings
        if units.system == "NONE":
            changes.set(units, system="METRIC")
        changes.set(units, scale_length=unit)
    mend_applied_scale(changes, armature)


def _show(changes: SceneChanges, armature: bpy.types.Object) -> None:
    """Selects it alone."""
    changes.set(armature, hide_viewport=False, hide_select=False)
    changes.set(armature.data, pose_position="POSE")
    hidden = armature.hide_get()
    changes.on_failure(lambda: armature.hide_set(hidden))
    armature.hide_set(False)
    if not armature.visible_get():
        raise HumorError(f"{armature.name}: is in a hidden collection. Show that first.")
    selected = armature.select_get()
    changes.on_failure(lambda: armature.select_set(selected))
    select_only(changes, armature)


def _write_whole(path: Path, write: Callable[[Path], Any]) -> None:
    """A .gltf has files beside it that bear its name, so it is made in a folder of its own."""
    with atomic_write(path) as whole, tempfile.TemporaryDirectory("", ".", path.parent) as folder:
        made = Path(folder) / (path.stem + path.suffix.lower())
        try:
            write(made)
        except RuntimeError as error:
            cause = str(error).strip().splitlines()[-1:] or ["no cause given"]
            raise HumorError(f"{path}: Blender's exporter failed ({cause[0]}).") from error
        made.replace(whole)
        for other in Path(folder).iterdir():
            other.replace(path.parent / other.name)


def _exporter(area: str, name: str, label: str) -> Any:
    operators = getattr(bpy.ops, area)
    if name not in dir(operators):
        raise HumorError(f"Blender's {label} exporter is off. Enable it in Preferences > Add-ons.")
    return getattr(operators, name)


def _fbx(changes: SceneChanges, armature: bpy.types.Object, file: str) -> None:
    _exporter("export_scene", "fbx", "FBX")(
        filepath=file,
        use_selection=True,
        object_types={"ARMATURE", "MESH"},
        use_armature_deform_only=is_rigify(armature),
        add_leaf_bones=False,
        bake_anim_use_all_actions=False,
        bake_anim_use_nla_strips=False,
        bake_anim_simplify_factor=0.0,
        path_mode="COPY",
        embed_textures=True,
    )


def _gltf(changes: SceneChanges, armature: bpy.types.Object, file: str) -> None:
    scene = bpy.context.scene
    # This exporter multiplies by the rate's base, where Blender divides.
    changes.set(scene.render, fps_base=1 / scene.render.fps_base)
    _exporter("export_scene", "gltf", "glTF")(
        filepath=file,
        export_format="GLB" if file.endswith(".glb") else "GLTF_SEPARATE",
        use_selection=True,
        use_active_scene=True,
        export_def_bones=is_rigify(armature),
        export_animation_mode="SCENE",
        export_anim_scene_split_object=False,
        export_anim_slide_to_zero=True,
        export_optimize_animation_size=False,
    )
    if (unit := scene_unit(scene)) != 1:
        _scale_gltf(Path(file), unit)


def _scale_gltf(path: Path, scale: float) -> None:
    """glTF is in metres and its exporter ignores the scene's unit, so all gets a scaled parent."""
    data, is_binary = path.read_bytes(), path.suffix == ".glb"
    start, end = (20, 20 + struct.unpack_from("<I", data, 12)[0]) if is_binary else (0, len(data))
    tree = json.loads(data[start:end])
    for scene in tree["scenes"]:
        tree["nodes"].append({"name": "Units", "scale": [scale] * 3, "children": scene["nodes"]})
        scene["nodes"] = [len(tree["nodes"]) - 1]
    text = json.dumps(tree, separators=(",", ":")).encode()
    if is_binary:
        text += b" " * (-len(text) % 4)
        sizes = struct.pack("<II", start + len(text) + len(data) - end, len(text))
        text = data[:8] + sizes + data[16:start] + text + data[end:]
    path.write_bytes(text)


def _bvh(changes: SceneChanges, armature: bpy.types.Object, file: str) -> None:
    export, scene = _exporter("export_anim", "bvh", "BVH"), bpy.context.scene
    rigid = add_proxy(changes, armature, scene)
    export(
        filepath=file,
        frame_start=scene.frame_start,
        frame_end=scene.frame_end,
        global_scale=scene_unit(scene),
        rotate_mode="ZXY",
        root_transform_only=rigid,
    )


_WRITERS = {".fbx": _fbx, ".glb": _gltf, ".gltf": _gltf, ".bvh": _bvh}
