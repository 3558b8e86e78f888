"""A closing hand, all the way from a take's file to a rig's export."""

from dataclasses import replace

import bpy
import numpy as np
import pytest

FRAMES = 6
CURL = np.linspace(5, 85, FRAMES)  # degrees at each joint of the left hand; the right one opens


@pytest.fixture
def armature(module, make_take, imported):
    take = make_take(times=np.arange(FRAMES) / 30)
    rotvecs = np.zeros((FRAMES, 52, 3))
    rotvecs[:, 22:34, 1], rotvecs[:, 37:49, 1] = CURL[:, None], -CURL[::-1, None]
    rotations = module("backend.core.rotations").rotvec_to_matrix(np.radians(rotvecs))
    return imported(replace(take, rotations=rotations))


def assert_curls(module, armature, within):
    """By the places of each index finger's joints, whatever the bones' axes."""
    bones, scene = module("humor_blender.api").bone_map(armature), bpy.context.scene
    first = round(armature.animation_data.action.frame_range[0])
    for frame, *curls in zip(range(first, first + FRAMES), CURL, CURL[::-1], strict=True):
        scene.frame_set(frame)
        for side, curl in zip(("left", "right"), curls, strict=True):
            a, b, c = (armature.pose.bones[bones[f"{side}_index{n}"]].head for n in (1, 2, 3))
            assert np.degrees((b - a).angle(c - b)) == pytest.approx(curl, abs=within)


def opened(path):
    before, suffix = set(bpy.data.objects), path.suffix
    if suffix == ".bvh":
        bpy.ops.import_anim.bvh(filepath=str(path))
    else:
        importer = bpy.ops.import_scene.fbx if suffix == ".fbx" else bpy.ops.import_scene.gltf
        importer(filepath=str(path))
    return next(new for new in set(bpy.data.objects) - before if new.type == "ARMATURE")


def test_the_keys_hold_the_fingers(module, armature):
    assert_curls(module, armature, 3)


@pytest.mark.parametrize("suffix", [".glb", ".fbx", ".bvh"])
def test_exports_hold_the_fingers(module, armature, tmp_path, suffix):
    path = module("humor_blender.api").export(armature, tmp_path / f"hand{suffix}", meshes=False)
    assert_curls(module, opened(path), 3)


@pytest.mark.parametrize("name", ["unreal_names.glb", "metarig_names.glb"])
def test_a_rig_gets_the_fingers(module, armature, shared_data, name):
    rig = opened(shared_data / "rigs" / name)
    module("humor_blender.api").apply_to_rig(armature, rig, refit=False)
    assert_curls(module, rig, 8)
