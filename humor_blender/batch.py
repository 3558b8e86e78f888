"""Many clips in a Blender without a window: each becomes a .blend, or an exported character."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import bpy

from ..backend.batch.inputs import CLIP_SUFFIXES, find_clips
from ..backend.batch.ledger import Ledger, stamp_of
from ..backend.batch.outcome import Clip, Row, outcome_of, take_row
from ..backend.batch.run import Outcomes, run_batch
from ..backend.core.atomic import atomic_write
from ..backend.core.errors import HumorError
from ..backend.core.options import METHODS, QUALITIES, Options, parse_rotate
from ..backend.core.resampling import RATE
from ..backend.formats.arrays import npz_keys
from .api.paths import existing_path
from .api.reconstruct import import_take, start_reconstruct
from .api.rigs import apply_to_rig, export
from .installation import has_best_quality
from .rigs.posing import check_root_motion
from .rigs.reading import read_rig
from .scene.played import played_take

_FORMATS = ("blend", "fbx", "glb", "gltf", "bvh")
_IMPORTERS = {".fbx": "fbx", ".glb": "gltf", ".gltf": "gltf"}
_RECONSTRUCT_OPTIONS = ("method", "height", "camera", "hands", "quality", "rotate")
_BAD_INPUT = 2


def main(arguments: Sequence[str]) -> int:
    """The exit code, as that of `humor batch`."""
    given = _parser().parse_args(arguments)
    try:
        return _run(given)
    except HumorError as error:
        print(f"humor: {error}", file=sys.stderr)
        return _BAD_INPUT


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="blender -b -P batch.py --", description=__doc__)
    add = parser.add_argument
    add("inputs", metavar="INPUT", nargs="+", type=Path, help="clips, takes, and folders of them")
    add("-o", "--output", metavar="DIR", type=Path, required=True)
    add("--format", type=str.lower, choices=_FORMATS, action="append", help="repeat it for more")
    add("--character", metavar="FILE", type=Path, help="a .blend, .fbx, .glb or .gltf")
    add("--rig", metavar="NAME", help="the character's armature, if the file has several")
    add("--root-motion", type=str.upper, default="HIPS", help="as in Apply to rig")
    add("--scene-fps", type=int, help=f"default: that of the character's .blend, or {RATE}")
    add("--method", type=str.lower, choices=list(METHODS), default=Options.method)
    add("--height", metavar="METRES", type=float)
    add("--camera", type=str.lower, default=Options.camera, help="auto, static or moving")
    add("--hands", action="store_true")
    add("--quality", type=str.lower, choices=list(QUALITIES), default=Options.quality)
    add("--rotate", default="auto", help="auto, 0, 90, 180 or 270 degrees clockwise")
    add("--redo", action="store_true", help="also do the clips that are done")
    return parser


def _run(given: argparse.Namespace) -> int:
    given.rotate = parse_rotate(given.rotate)
    Options(**_options(given))
    if given.scene_fps is not None and not 1 <= given.scene_fps <= 240:
        raise HumorError(f"The scene's rate is {given.scene_fps}. Give one from 1 to 240.")
    if given.rig and not given.character:
        raise HumorError("--rig names an armature in the character's file. Give --character too.")
    given.character = given.character and existing_path(given.character)
    _prepare_scene(given)  # a wrong character should not cost a reconstruction first
    suffixes = [f".{name}" for name in _FORMATS if name in (given.format or _FORMATS[:1])]
    settings = _options(given) | {
        "suffixes": suffixes,
        "character": given.character and [stamp_of(given.character), given.rig, given.root_motion],
        "scene_fps": given.scene_fps,
    }
    for name in ("quality", "rotate"):  # so that records from before these options stay valid
        if settings[name] == getattr(Options, name):
            del settings[name]
    ledger = Ledger(given.output, settings, has_best_quality())
    sources = find_clips(given.inputs, given.output, (*CLIP_SUFFIXES, ".npz"))

    def work(waiting: list[Clip]) -> Outcomes:
        for clip in waiting:
            yield clip, outcome_of(_process, clip, suffixes, given)

    return run_batch(ledger, ledger.clips(sources, suffixes), work, given.redo)


def _options(given: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(given, name) for name in _RECONSTRUCT_OPTIONS}


def _process(clip: Clip, suffixes: list[str], given: argparse.Namespace) -> list[Row]:
    rig = _prepare_scene(given)
    if _is_take(clip.source):
        armature = import_take(clip.source)
    else:
        armature = start_reconstruct(clip.source, **_options(given)).finish()
    files = [Path(f"{clip.stem}{suffix}") for suffix in suffixes]
    row = take_row(played_take(armature), files)
    if rig:
        armature = apply_to_rig(armature, rig, root_motion=given.root_motion)
    for path in files:
        if path.suffix == ".blend":
            _save_blend(path)
        else:
            export(armature, path)
    return [row]


def _is_take(path: Path) -> bool:
    """An .npz may also hold keypoints. A damaged one counts, so that its reader says so."""
    if path.suffix.lower() != ".npz":
        return False
    keys = npz_keys(path)
    return not keys or bool({"rotations", "poses"} & keys)


def _prepare_scene(given: argparse.Namespace) -> bpy.types.Object | None:
    """A fresh file that holds the character, and its armature. No clip sees another's remains."""
    character: Path | None = given.character
    is_blend = bool(character and character.suffix.lower() == ".blend")
    if not is_blend:
        bpy.ops.wm.read_homefile(use_empty=True)
    if character:
        _load(character)
    render = bpy.context.scene.render
    if given.scene_fps or not is_blend:
        render.fps, render.fps_base = given.scene_fps or RATE, 1
    if not character:
        return None
    rig = _find_rig(character, given.rig)
    check_root_motion(read_rig(rig, bpy.context.scene), given.root_motion)
    return rig


def _load(character: Path) -> None:
    suffix = character.suffix.lower()
    try:
        if suffix == ".blend":
            bpy.ops.wm.open_mainfile(filepath=str(character), load_ui=False)
        elif suffix in _IMPORTERS:
            getattr(bpy.ops.import_scene, _IMPORTERS[suffix])(filepath=str(character))
        else:
            raise HumorError(f"{character}: is no character. Give a .blend, .fbx, .glb or .gltf.")
    except (RuntimeError, AttributeError) as error:
        cause = str(error).strip().rpartition("\n")[2]
        raise HumorError(f"{character}: Blender cannot open it ({cause}). Check it.") from error


def _find_rig(character: Path, name: str | None) -> bpy.types.Object:
    armatures = [each for each in bpy.context.scene.objects if each.type == "ARMATURE"]
    if name:
        found = [armature for armature in armatures if armature.name == name]
    else:  # a metarig moves no mesh
        meshes = (each for each in bpy.context.scene.objects if each.type == "MESH")
        skinned = {mesh.find_armature() for mesh in meshes}
        found = [armature for armature in armatures if armature in skinned] or armatures
    if not armatures:
        raise HumorError(f"{character}: holds no armature. Choose a rigged character.")
    if len(found) != 1:
        names = ", ".join(repr(armature.name) for armature in armatures)
        raise HumorError(f"{character}: has the armatures {names}. Name one with --rig.")
    return found[0]


def _save_blend(path: Path) -> None:
    with atomic_write(path) as temporary:
        try:
            bpy.ops.wm.save_as_mainfile(filepath=str(temporary), copy=True)
        except RuntimeError as error:
            raise OSError(str(error).strip()) from error
