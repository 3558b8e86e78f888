"""Applied transforms, another frame rate or unit, mirroring, duplicates and moved keys."""

import shutil
from dataclasses import asdict, replace

import bpy
import numpy as np
import pytest
from bpy_extras.object_utils import world_to_camera_view
from compatibility import RELEASED
from habits import (
    BACKEND,
    all_markers,
    apply_transforms,
    bvh_joints,
    choose,
    duplicate,
    gltf_seconds,
    move_keys,
    moved,
    push_down,
    world_joints,
    world_vertices,
)
from made_rigs import striding_take
from mathutils import Vector
from rig_checks import import_again, without_meshes
from take_tools import all_keys, edit_knee, markers, state

FRAMES = np.array([1, 16, 31])
LIMBS = [f"{side}_{part}" for side in ("left", "right") for part in ("knee", "ankle", "wrist")]
TRANSFORMS = {
    "rotation": {"rotation_euler": (0, 0, np.pi)},
    "location": {"location": (3, -2, 0.1)},
    "scale": {"scale": (2, 2, 2)},
    "all": {"rotation_euler": (0.3, -0.2, 1), "location": (1, 2, 3), "scale": (0.3, 0.3, 0.3)},
}


@pytest.fixture(scope="module")
def take(module):
    """One second of walking, under a camera that moves."""
    walk, cameras = striding_take(BACKEND, seconds=1), module("backend.core.camera")
    pose = np.array([[1.0, 0, 0, 1], [0, 0, 1, -4], [0, -1, 0, 1], [0, 0, 0, 1]])
    path = cameras.Camera((64, 32), 50.0, pose).along(walk.times)
    path.world_from_camera[:, 0, 3] += walk.times
    module("backend.formats.bvh")
    return replace(walk, camera=cameras.Camera.following((64, 32), path))


@pytest.fixture
def walker(imported, take, fake_video):
    return imported(take)


@pytest.fixture
def rig(imported, take):
    """Another take's armature, without its motion."""

    def add():
        made = imported(replace(take.select(slice(1)), camera=None), "rig", fit_scene=False)
        del made.data["humor_take"]
        made.animation_data_clear()
        return without_meshes(made)

    return add


def place(armature, values):
    for name, value in values.items():
        setattr(armature, name, value)


def gap(first, second):
    return np.abs(first - second).max()


def pixels(armature, frame):
    scene, points = bpy.context.scene, world_joints(armature, [frame])[0]
    return np.array([world_to_camera_view(scene, scene.camera, Vector(p))[:2] for p in points])


@pytest.mark.parametrize(
    ("kind", "with_body"), [*((kind, True) for kind in TRANSFORMS), ("all", False)]
)
def test_sliders_work_after_apply_transforms(api, walker, kind, with_body):
    place(walker, TRANSFORMS[kind])

    def seen():
        return np.vstack([*world_joints(walker, FRAMES), world_vertices(walker)])

    own = seen()
    api.reshape(walker, height=1.3, wait=False)
    small = seen()
    api.reshape(walker, "original")
    apply_transforms(walker, with_body=with_body)
    for height in (1.5, 1.3):
        walker.data.humor_sliders.height = height
    assert gap(seen(), small) < 1e-4
    api.reshape(walker, "original")
    assert gap(seen(), own) < 1e-4
    assert np.allclose(walker.matrix_world, np.eye(4))


def test_other_tools_work_after_apply_transforms(api, walker, take):
    place(walker, TRANSFORMS["all"])
    before = world_joints(walker, FRAMES)
    matrix = apply_transforms(walker)
    assert gap(api.played_take(walker).joints, take.joints) < 1e-4
    bpy.context.scene.frame_set(16)
    with pytest.raises(api.HumorError, match="has no limb to pin"):
        api.pin_pose(walker)
    api.start_extend_motion(walker, 0.5).finish()
    assert gap(world_joints(walker, FRAMES), before) < 1e-4
    assert gap(world_joints(walker, [46]), moved(matrix, take.joints[-1] + [1, 0, 0])) < 1e-3


@pytest.mark.parametrize("in_nla", [False, True])
def test_rig_and_export_get_the_motion_from_before_an_applied_scale(
    api, walker, rig, tmp_path, in_nla
):
    target = rig()
    place(walker, {"scale": (1.2, 1.2, 1.2), "location": (0, 1, 0.1)})
    api.apply_to_rig(walker, target, refit=False)
    before = world_joints(walker, FRAMES, LIMBS), world_joints(target, FRAMES)
    apply_transforms(walker)
    keys, action = all_keys(walker), walker.animation_data.action
    if in_nla:
        push_down(walker)
    api.apply_to_rig(walker, target, refit=False)
    assert gap(world_joints(target, FRAMES), before[1]) < 1e-3
    _, exported = bvh_joints(api.export(walker, tmp_path / "walk.bvh"), LIMBS)
    assert gap(exported[FRAMES - 1], before[0]) < 1e-3
    walker.animation_data.action = action
    assert all_keys(walker) == keys


def test_an_applied_mirror_is_refused_until_it_is_rekeyed(api, walker, tmp_path):
    place(walker, {"scale": (-2, 2, 2), "rotation_euler": (0, 0, 1)})
    edit_knee(16)
    before, mesh = world_joints(walker, FRAMES), world_vertices(walker)
    apply_transforms(walker)
    for tool in (api.measure_quality, lambda take: api.export(take, tmp_path / "walk.bvh")):
        with pytest.raises(api.HumorError, match=r"negative scale.*Rekey"):
            tool(walker)
    bpy.ops.humor.rekey()
    assert gap(world_joints(walker, FRAMES), before) < 1e-4
    api.keep_edits(walker)
    api.reshape(walker, height=1.3)
    api.reshape(walker, "original")
    assert gap(world_joints(walker, FRAMES), before) < 1e-4
    assert gap(world_vertices(walker), mesh) < 1e-4


def test_an_applied_uneven_scale_is_refused(api, walker):
    walker.scale.z = 1.1
    apply_transforms(walker)
    before = state()
    with pytest.raises(api.HumorError, match="scaled unevenly"):
        api.reshape(walker, height=1.3)
    assert state() == before


def test_a_bone_that_was_edited_does_not_hide_an_applied_transform(api, walker, take):
    bpy.ops.object.mode_set(mode="EDIT")
    for name in ("left_elbow", "left_wrist", "head"):
        walker.data.edit_bones[name].translate(Vector((0.05, 0, 0.05)))
    bpy.ops.object.mode_set(mode="OBJECT")
    place(walker, TRANSFORMS["all"])
    apply_transforms(walker)
    assert gap(api.played_take(walker).joints, take.joints) < 1e-4


def test_rig_and_export_keep_the_true_speed(module, api, scene, walker, rig, take, tmp_path):
    target = rig()
    api.apply_to_rig(walker, target, refit=False)
    before = world_joints(target, FRAMES)
    scene.render.fps = 24
    assert np.allclose(api.played_take(walker).times, take.times)
    for armature in (walker, target):
        assert bvh_joints(api.export(armature, tmp_path / "a.bvh"), LIMBS)[0][-1] == pytest.approx(
            1
        )
    assert scene.render.fps == 24
    for prepare in (lambda _: None, push_down):
        prepare(walker)
        api.apply_to_rig(walker, target, refit=False)
        assert target.animation_data.action.frame_range[:] == (1, 25)
        assert gap(world_joints(target, [1, 13, 25]), before) < 0.002
        assert "30 fps" in module("humor_blender.rigs.record").action_notes(target)[0]


def test_gltf_has_the_true_speed_at_a_fractional_rate(api, scene, imported, take, tmp_path):
    scene.render.fps_base = 1.001
    path = api.export(imported(take.select(slice(11))), tmp_path / "walk.glb", meshes=False)
    assert gltf_seconds(path) == pytest.approx(10 * 1.001 / 30, 1e-5)


def test_rekey_takes_everything_to_the_new_rate(api, scene, walker):
    api.reshape(walker, height=1.3)
    api.mark_contact(walker, "left", 11, 16)
    api.start_resolve(walker).finish()
    api.start_extend_motion(walker, 0.5).finish()
    edit_knee(16)
    for frame in (1, 46):
        walker.location.x = frame / 30
        walker.keyframe_insert("location", frame=frame)
    before, seen = world_joints(walker, [1, 16, 31, 46]), pixels(walker, 16)
    steps = markers("left lands", "right lands")
    scene.render.fps = 60
    assert "30 fps" in api.mismatches(walker)[0]
    bpy.ops.humor.rekey()
    assert gap(world_joints(walker, [1, 31, 61, 91]), before) < 1e-4
    assert gap(pixels(walker, 31), seen) < 1e-4
    assert gap(np.array(markers("left lands", "right lands")), 2 * np.array(steps) - 1) <= 1
    assert api.list_edits(walker) == [("planted", "left foot", 21, 31)]
    assert (scene.frame_end, api.mismatches(walker), api.needs_refit(walker)) == (91, [], False)
    api.start_extend_motion(walker, 0.25).finish()
    assert scene.frame_end == 76


def test_rekeying_there_and_back_loses_nothing(api, scene, walker):
    before = state(), all_markers()
    for scene.render.fps in (24, 30):
        api.rekey(walker)
    assert (state(), all_markers()) == before


def test_an_absence_lasts_through_rekeying(api, scene, imported, make_take, fake_video):
    armature = imported(make_take(times=np.r_[0:16, 45:61] / 30))
    api.reshape(armature, height=1.3)
    before = world_joints(armature, [16, 46, 61])
    scene.render.fps = 60
    api.rekey(armature)
    assert gap(world_joints(armature, [31, 91, 121]), before) < 1e-4
    hidden = []
    for frame in (31, 35, 87, 91):
        scene.frame_set(frame)
        hidden.append(armature.children[0].hide_render)
    assert hidden == [False, True, True, False]


def test_a_released_take_is_moved_applied_and_rekeyed(api, tmp_path):
    bpy.ops.wm.open_mainfile(filepath=str(shutil.copy(RELEASED / "walk.blend", tmp_path)))
    scene, armature = bpy.context.scene, bpy.data.objects["walk"]
    place(armature, TRANSFORMS["all"])
    before, marks = world_joints(armature, FRAMES), all_markers()
    apply_transforms(armature)
    move_keys(armature, 100)
    api.keep_edits(armature)
    assert all_markers() == [(frame + 100, name) for frame, name in marks]
    scene.render.fps *= 2
    assert len(api.mismatches(armature)) == 2
    api.rekey(armature)
    assert gap(world_joints(armature, 2 * (FRAMES + 100) - 1), before) < 1e-4
    assert not api.needs_refit(armature)


def test_keys_that_were_retimed_by_hand_are_at_the_scenes_rate(api, scene, walker, take):
    scene.render.fps = 60
    move_keys(walker, 0, factor=2)
    assert not api.mismatches(walker)
    api.keep_edits(walker)
    api.reshape(walker, height=1.3)
    api.reshape(walker, "original")
    assert gap(api.played_take(walker).joints[::2], take.joints) < 1e-4
    assert api.played_take(walker).times[-1] == pytest.approx(1)


def test_a_take_from_a_file_of_another_rate_and_unit(api, walker, take, tmp_path):
    seen = pixels(walker, 16)
    bpy.data.libraries.write(path := str(tmp_path / "other.blend"), set(walker.users_collection))
    bpy.ops.wm.read_homefile()
    scene = bpy.context.scene
    scene.render.fps, scene.unit_settings.scale_length = 24, 0.01
    with bpy.data.libraries.load(path) as (_, appended):
        appended.collections = ["take"]
    scene.collection.children.link(appended.collections[0])
    choose(armature := bpy.data.objects["take"])
    assert len(api.mismatches(armature)) == 2
    times, exported = bvh_joints(api.export(armature, tmp_path / "walk.bvh"), ["pelvis"])
    assert (times[-1], gap(exported[:, 0], take.root) < 1e-3) == (pytest.approx(1), True)
    bpy.ops.humor.rekey()
    bpy.ops.humor.view_take()
    assert gap(world_joints(armature, [1, 13, 25]), 100 * take.joints[FRAMES - 1]) < 0.01
    assert gap(pixels(armature, 13), seen) < 1e-4
    assert bpy.data.objects["take ground"].dimensions.x > 300
    assert not api.mismatches(armature)


@pytest.fixture
def centimetres(scene):
    scene.unit_settings.scale_length = 0.01


@pytest.mark.usefixtures("centimetres")
def test_a_take_is_built_and_changed_in_the_scenes_unit(module, api, scene, walker, take):
    assert gap(world_joints(walker, FRAMES), 100 * take.joints[FRAMES - 1]) < 0.01
    assert (walker.scale[:], api.mismatches(walker)) == ((1, 1, 1), [])
    expected = take.camera.at(0.5).project(take.joints[15]) / (64, 32)
    assert gap(pixels(walker, 16), expected * (1, -1) + (0, 1)) < 1e-4
    assert scene.camera.data.clip_end > 10_000
    camera = module("humor_blender.scene.camera").read_scene_camera(scene)
    assert gap(camera.path.world_from_camera, take.camera.path.world_from_camera) < 1e-4
    quality = asdict(module("backend.motion.metrics").measure(take))
    assert asdict(api.measure_quality(walker)) == pytest.approx(quality, rel=0.02, abs=0.01)

    before = state()
    walker.data.humor_sliders.height = 1.3
    assert np.ptp(world_vertices(walker)[:, 2]) == pytest.approx(130, abs=1)
    api.reshape(walker, "original")
    assert state() == before
    ground = bpy.data.objects["take ground"]
    ground.location.z = -10
    api.level_floor(walker, plant_feet=False)
    assert gap(api.played_take(walker).root, take.root + np.array([0, 0, 0.1])) < 1e-4
    assert abs(ground.location.z) < 1e-3
    api.start_extend_motion(walker, 2).finish()
    edge = max((ground.matrix_world @ corner.co).x for corner in ground.data.vertices)
    assert edge == pytest.approx(100 * (take.root[-1, 0] + 4 + 1.5), abs=1)
    assert api.duplicate_take(walker).delta_location.x == pytest.approx(100)


@pytest.mark.usefixtures("centimetres")
def test_a_rig_in_centimetres_stands_where_the_take_does(api, imported, take, rig, module):
    short = module("backend.motion.rescale").copied(take, replace(take.shape, height=1.5))
    source, target = imported(short), rig()
    api.apply_to_rig(source, target, refit=False)
    assert gap(world_joints(target, [1])[0, 0, :2], 100 * take.root[0, :2]) < 2


@pytest.mark.usefixtures("centimetres")
@pytest.mark.parametrize("suffix", [".fbx", ".glb", ".bvh"])
def test_exports_from_centimetres_have_the_true_size(api, scene, imported, take, tmp_path, suffix):
    armature = imported(take.select(slice(4)))
    api.export(armature, path := tmp_path / f"walk{suffix}")
    assert (armature.parent, armature.scale[:]) == (None, (1, 1, 1))
    scene.unit_settings.scale_length = 1
    again = import_again(path)
    start = again.animation_data.action.frame_range[0]
    assert gap(world_joints(again, [start + 3]), take.joints[3]) < 0.002


def test_a_mirrored_take_gives_the_mirrored_motion_on_a_rig(module, scene, take, api, walker, rig):
    target = rig()
    api.apply_to_rig(walker, target, refit=False)
    plain = world_joints(target, range(1, 32, 3), LIMBS)
    walker.scale.x = -1
    api.apply_to_rig(walker, target, refit=False)
    mirrored = world_joints(target, range(1, 32, 3), LIMBS[3:] + LIMBS[:3])
    read = module("humor_blender.rigs.reading").read_source(walker, scene).take
    assert gap(read.contacts[:, [1, 0, 3, 2]], take.contacts[:, :4]) < 1e-6
    assert gap(mirrored * (-1, 1, 1), plain) < 0.002


@pytest.mark.parametrize("tool", ["fill", "extend", "slider"])
def test_a_copy_that_shares_the_action_leaves_the_original_alone(api, walker, tool):
    before, marks = state(walker), set(all_markers())
    copy = duplicate(walker, own_action=False)
    if tool == "fill":
        api.start_fill_range(copy, 2, 30).finish()
    elif tool == "extend":
        api.start_extend_motion(copy, 0.5).finish()
    else:
        copy.data.humor_sliders.height = 1.3
    assert state(walker) == before != state(copy)
    assert marks <= set(all_markers())


@pytest.mark.parametrize("with_body", [True, False])
def test_linked_duplicates_change_together(api, walker, with_body):
    copy = duplicate(walker, linked=True, with_body=with_body)
    api.start_clean_up(copy).finish()
    api.reshape(copy, height=1.3)
    assert np.ptp(world_vertices(walker)[:, 2]) == pytest.approx(1.3, abs=0.01)
    assert all_keys(walker) == all_keys(copy)


def test_an_unparented_body_still_changes_shape(api, walker):
    (body,) = walker.children
    body.parent = None
    api.reshape(walker, height=1.3)
    assert body.dimensions.z < 1.35


@pytest.mark.parametrize("refit", [True, False])
def test_an_extension_on_another_body_comes_back_with_that_body(api, walker, refit):
    api.reshape(walker, height=1.3)
    api.start_extend_motion(walker, 1, seed=5).finish()
    before = world_joints(walker, [1, 31, 46, 61])
    for height in (1.9, 1.3):
        api.reshape(walker, height=height, wait=refit)
    assert gap(world_joints(walker, [1, 31, 46, 61]), before) < 1e-4


@pytest.mark.parametrize("case", ["alone", "with camera and markers", "of an earlier release"])
def test_markers_and_camera_follow_keys_that_were_moved(api, scene, walker, case):
    api.start_extend_motion(walker, 0.5).finish()
    seen, marks = pixels(walker, 16), all_markers()
    move_keys(walker, 100)
    if case == "of an earlier release":
        del walker.data["humor_take"]["markers"]
        for action in bpy.data.actions:
            del action["humor_keys"]
    elif case != "alone":
        move_keys(scene.camera, 100)
        for marker in scene.timeline_markers:
            marker.frame += 100
    api.keep_edits(walker)
    assert all_markers() == [(frame + 100, name) for frame, name in marks]
    assert gap(pixels(walker, 116), seen) < 1e-5
    played = api.played_take(walker)
    assert played.camera.path.times[0] == pytest.approx(played.times[0])
    api.start_extend_motion(walker, 0.2).finish()
    assert walker.animation_data.action.frame_range[:] == (101, 137)


def test_moved_keys_are_discarded_without_a_trace_and_take_no_pin(api, walker):
    before = state(), all_markers()
    move_keys(walker, 10)
    bpy.context.scene.frame_set(20)
    with pytest.raises(api.EditedKeys):
        api.pin_pose(walker, ["left_elbow"])
    api.discard_edits(walker)
    assert (state(), all_markers()) == before


def test_a_shared_camera_follows_once_all_its_takes_have_moved(api, walker):
    seen, copy = pixels(walker, 16), api.duplicate_take(walker)
    for armature, frame in ((copy, 16), (walker, 116)):
        move_keys(armature, 100)
        api.keep_edits(armature)
        assert gap(pixels(walker, frame), seen) < 1e-5


def test_a_dragged_marker_is_its_own_steps_beside_a_copy(module, scene, imported, make_take):
    armature = imported(make_take())
    duplicate(armature)
    next(m for m in scene.timeline_markers if (m.name, m.frame) == ("left lifts", 46)).frame = 43
    (move,) = module("humor_blender.scene.markers").moved_markers(armature, scene)
    assert move.old_frame == 46
