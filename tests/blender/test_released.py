"""What the release saved still opens, and its operators and API can be called the same way."""

import shutil

import bpy
import numpy as np
import pytest
from compatibility import RELEASED, breaks, describe, literal, snapshot_of

JOINTS = snapshot_of("take")["joint_names"]
BODY = JOINTS[:22]
EDITS = [("planted", "left foot", 4, 8), ("pin", "right_elbow", 25, 25)]
EXACT = 1e-4  # metres, for motion that the file holds
REFITTED = 0.02  # metres on average, for motion that the backend works out again


def describe_property(prop):
    entry = {"type": prop.type, "length": getattr(prop, "array_length", 0)}
    if prop.type == "ENUM":
        entry["choices"] = [item.identifier for item in prop.enum_items]
    return entry


def own_properties(struct):
    return [prop for prop in struct.properties if prop.is_runtime or prop.identifier == "name"]


def describe_operators():
    described = {}
    for name in dir(bpy.ops.humor):
        described[name] = {}
        for prop in own_properties(getattr(bpy.ops.humor, name).get_rna_type()):
            entry = described[name][prop.identifier] = describe_property(prop)
            # The file browser's filter grows with each new format.
            if hasattr(prop, "default") and prop.identifier != "filter_glob":
                default = list(prop.default_array) if entry["length"] else prop.default
                entry["default"] = literal(default)
    return described


def describe_saved(prop):
    entry = describe_property(prop)
    if prop.type == "ENUM":  # a .blend stores the number
        entry["numbers"] = {item.identifier: item.value for item in prop.enum_items}
    elif prop.type in ("POINTER", "COLLECTION"):
        if prop.fixed_type.base.identifier == "PropertyGroup":
            entry["properties"] = describe_group(prop.fixed_type)
        else:
            entry["points_to"] = prop.fixed_type.identifier
    return entry


def describe_group(struct, prefix=""):
    found = (prop for prop in own_properties(struct) if prop.identifier.startswith(prefix))
    return {
        prop.identifier: describe_saved(prop) for prop in found if prop.identifier != "bl_idname"
    }


def describe_properties():
    owners = ("Scene", "Object", "Armature")
    described = {name: describe_group(getattr(bpy.types, name).bl_rna, "humor") for name in owners}
    addon = bpy.context.preferences.addons["bl_ext.user_default.humor_blender"]
    return described | {"preferences": describe_group(addon.preferences.bl_rna)}


def describe_api(api):
    return {name: describe(getattr(api, name)) for name in api.__all__}


def played(armature, bones=BODY):
    scene, joints = bpy.context.scene, []
    for frame in range(scene.frame_start, scene.frame_end + 1):
        scene.frame_set(frame)
        joints.append([armature.matrix_world @ armature.pose.bones[name].head for name in bones])
    return np.array(joints)


def distances(armature, name):
    """From the joints that the release played, for each frame and joint."""
    with np.load(RELEASED / "played_joints.npz") as stored:
        return np.linalg.norm(played(armature) - stored[name], axis=-1)


@pytest.fixture
def shot(api, tmp_path):
    """The armature of the released .blend."""
    bpy.ops.wm.open_mainfile(filepath=str(shutil.copy(RELEASED / "walk.blend", tmp_path)))
    return bpy.data.objects["walk"]


def test_the_operators_are_compatible():
    assert breaks(snapshot_of("operators"), describe_operators()) == []


def test_the_saved_properties_are_compatible():
    assert breaks(snapshot_of("properties"), describe_properties()) == []


def test_the_api_is_compatible(api):
    assert breaks(snapshot_of("api"), describe_api(api)) == []


def test_the_released_take_is_imported(api):
    with np.load(RELEASED / "walk.npz") as stored:
        joints = played(api.import_take(RELEASED / "walk.npz"), JOINTS)
        np.testing.assert_allclose(joints, stored["joints"], atol=EXACT)


def test_the_released_bone_map_drives_a_rig(api, scene):
    source = api.import_take(RELEASED / "walk.npz")
    rig = bpy.data.objects.new("Hero", bpy.data.armatures.new("Hero"))
    scene.collection.objects.link(rig)
    bpy.context.view_layer.objects.active = rig
    bpy.ops.object.mode_set(mode="EDIT")
    names = {joint: f"bone{n}" for n, joint in enumerate(JOINTS)}
    for joint, name in names.items():
        ours, bone = source.data.bones[joint], rig.data.edit_bones.new(name)
        bone.head, bone.tail = ours.head_local, ours.tail_local
        bone.parent = ours.parent and rig.data.edit_bones[names[ours.parent.name]]
    bpy.ops.object.mode_set(mode="OBJECT")

    assert api.load_bone_map(rig, RELEASED / "hero.bonemap") == []
    assert api.bone_map(rig) == {joint: names[joint] for joint in BODY if joint != "spine2"}
    api.apply_to_rig(source, rig, refit=False)
    offsets = played(rig, [names[joint] for joint in BODY]) - played(source)
    assert np.linalg.norm(offsets, axis=-1).max() < 0.03


def test_the_released_blend_plays_and_lists_its_edits(api, shot):
    assert distances(shot, "saved").max() < EXACT
    with np.load(RELEASED / "played_joints.npz") as stored:
        assert np.abs(api.played_take(shot).joints[:, :22] - stored["saved"]).max() < EXACT
    with np.load(RELEASED / "walk.npz") as stored:
        assert np.abs(api.stored_take(shot).joints - stored["joints"]).max() < EXACT
    assert not api.needs_refit(shot)
    assert api.list_edits(shot) == EDITS
    assert api.doubtful_stretches(shot) == [(13, 19, 0), (38, 52, 0)]
    shape = api.current_shape(shot)
    assert (shape.height, shape.weight) == (1.6, 0.8)
    assert shot.data.humor_sliders.detail == pytest.approx(0.6)


@pytest.mark.parametrize(("slider", "value"), [("height", 1.9), ("weight", 0.1), ("detail", 0.1)])
def test_a_slider_moved_away_and_back_gives_the_saved_motion(api, shot, slider, value):
    saved = getattr(shot.data.humor_sliders, slider)
    setattr(shot.data.humor_sliders, slider, value)
    assert distances(shot, "saved").max() > 10 * EXACT
    setattr(shot.data.humor_sliders, slider, saved)
    assert distances(shot, "saved").max() < EXACT
    assert not api.needs_refit(shot)


def test_resetting_leaves_the_fill_and_the_extension(api, shot, backend_python):
    bpy.ops.humor.reshape(preset="ORIGINAL")
    assert api.current_shape(shot) == api.stored_take(shot).shape
    assert distances(shot, "own_shape").mean() < REFITTED
    bpy.ops.humor.remove_edit(index=1)
    bpy.ops.humor.remove_edit(index=0)
    bpy.ops.humor.set_detail(detail=1)
    bpy.ops.humor.level_floor(reset=True)
    assert api.list_edits(shot) == []
    assert distances(shot, "reset").max() < EXACT


def test_a_further_edit_is_solved_saved_and_reopened(api, shot, backend_python, tmp_path):
    bpy.ops.humor.mark_contact(side="RIGHT", frame_start=28, frame_end=32, planted=True)
    assert api.needs_refit(shot)
    bpy.ops.humor.resolve()
    solved = played(shot)
    assert np.ptp(solved[27:32, BODY.index("right_foot")], axis=0).max() < 0.01
    assert distances(shot, "saved").max() > 10 * EXACT
    assert distances(shot, "saved")[:10].mean() < REFITTED

    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "again.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "again.blend"))
    reopened = bpy.data.objects["walk"]
    assert api.list_edits(reopened) == [EDITS[0], ("planted", "right foot", 28, 32), EDITS[1]]
    assert not api.needs_refit(reopened)
    np.testing.assert_allclose(played(reopened), solved, atol=EXACT)
