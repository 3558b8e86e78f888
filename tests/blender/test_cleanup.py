"""Detail, Clean up motion, contact edits, pins and Level floor."""

from dataclasses import replace

import bpy
import numpy as np
import pytest
from bpy_extras.object_utils import world_to_camera_view
from mathutils import Vector
from take_tools import all_keys, channels, edit_knee, joints, markers, reopen, state

FRAMES = [1, 20, 30, 61]


def pose_elbow(frame):
    """Returns where that puts the wrist."""
    bpy.context.scene.frame_set(frame)
    bpy.context.active_object.pose.bones["left_elbow"].rotation_quaternion = (0.8, 0.6, 0, 0)
    return head("left_wrist")


def head(bone, frame=None):
    if frame:
        bpy.context.scene.frame_set(frame)
    bpy.context.view_layer.update()
    return bpy.context.active_object.pose.bones[bone].head.copy()


def test_detail_is_live_once_the_coarse_motion_is_there(module, api, armature, tmp_path):
    before, full = state(), joints(FRAMES)
    bpy.ops.humor.set_detail(detail=0)
    coarse = joints(FRAMES)
    module("humor_blender.session").shut_down()
    armature = reopen(tmp_path)
    armature.data.humor_sliders.detail = 0.5
    assert not api.needs_refit(armature)
    assert min(np.abs(joints(FRAMES) - end).max() for end in (full, coarse)) > 0.01
    armature.data.humor_sliders.detail = 1
    assert state() == before
    with pytest.raises(RuntimeError, match=r"The detail is 2\. Give one from 0 to 1"):
        bpy.ops.humor.set_detail(detail=2)


@pytest.mark.parametrize("is_take", [True, False])
def test_cleaning_makes_a_new_action_and_keeps_the_old(api, armature, is_take):
    if not is_take:
        del armature.data["humor_take"]
    old, keys, before = armature.animation_data.action, all_keys(), joints(FRAMES)
    bpy.ops.humor.clean_up()
    cleaned = joints(FRAMES)
    assert armature.animation_data.action.name == f"{old.name} clean"
    assert np.abs(cleaned - before).max() > 0.01
    assert np.abs(cleaned - before)[:, 0].max() < 0.02
    assert old.use_fake_user
    if is_take:
        bpy.ops.humor.reshape(height=1.3)
        bpy.ops.humor.reshape(preset="ORIGINAL")
        assert np.abs(joints(FRAMES) - cleaned).max() < 1e-4
    armature.animation_data.action = old
    assert all_keys() == keys


def test_only_an_animated_humanoid_is_cleaned(fake_video):
    with pytest.raises(RuntimeError, match="is no armature"):
        bpy.ops.humor.clean_up()
    bpy.ops.object.armature_add()
    with pytest.raises(RuntimeError, match=bpy.context.active_object.name):
        bpy.ops.humor.clean_up()


def test_contact_edits_are_listed_saved_and_removable(api, armature, tmp_path):
    before = state()
    with pytest.raises(RuntimeError, match="no edits to solve"):
        bpy.ops.humor.resolve()
    with pytest.raises(RuntimeError, match="Choose two from 1 to 61"):
        bpy.ops.humor.mark_contact(frame_start=50, frame_end=70)
    bpy.ops.humor.mark_contact(side="LEFT", frame_start=14, frame_end=19)
    bpy.ops.humor.mark_contact(side="RIGHT", frame_start=16, frame_end=20, planted=False)
    assert (markers("left lifts"), markers("right lands")) == ([20, 46], [21, 46])
    armature = reopen(tmp_path)
    assert api.list_edits(armature) == [
        ("planted", "left foot", 14, 19),
        ("free", "right foot", 16, 20),
    ]
    assert api.needs_refit(armature)
    bpy.ops.humor.resolve()
    assert not api.needs_refit(armature)
    assert (markers("left lifts"), markers("right lands")) == ([20, 46], [21, 46])
    bpy.ops.humor.remove_edit(index=0)
    assert (markers("left lifts"), markers("right lands")) == ([16, 46], [21, 46])
    bpy.ops.humor.remove_edit(index=0)
    assert state() == before


def test_moved_markers_become_edits(api, scene, armature):
    moves = {("left lands", 31): 28, ("left lifts", 46): 42, ("right lifts", 31): 34}
    for marker in scene.timeline_markers:
        marker.frame = moves.get((marker.name, marker.frame), marker.frame)
    bpy.ops.humor.resolve()
    assert api.list_edits(armature) == [
        ("planted", "left foot", 28, 30),
        ("free", "left foot", 42, 45),
        ("planted", "right foot", 31, 33),
    ]
    found = [markers(name) for name in ("left lands", "left lifts", "right lifts")]
    assert found == [[28, 61], [16, 42], [34, 61]]


@pytest.mark.parametrize("method", ["rotated", "keyed", "dragged"])
def test_a_pinned_pose_is_what_is_solved_for(api, armature, method):
    bpy.ops.humor.reshape(height=1.3)
    far = joints([1, 50])
    if method == "dragged":
        wrist = head("left_wrist", 20).lerp(head("left_shoulder"), 0.3)
        bone = armature.pose.bones["left_wrist"]
        matrix = bone.matrix.copy()
        matrix.translation = wrist
        bone.matrix = matrix
    else:
        wrist = pose_elbow(20)
    if method == "keyed":
        armature.pose.bones["left_elbow"].keyframe_insert("rotation_quaternion")
    bpy.ops.humor.pin_pose()
    top = "left_shoulder" if method == "dragged" else "left_elbow"
    assert api.list_edits(armature) == [("pin", top, 20, 20)]
    assert (head("left_wrist", 20) - wrist).length < 1e-4
    beside = head("left_wrist", 21)
    bpy.ops.humor.resolve()
    assert (head("left_wrist", 20) - wrist).length < 1e-4
    assert (head("left_wrist", 21) - beside).length > 0.02
    assert np.abs(joints([1, 50]) - far).max() < 1e-5


def test_a_pin_spares_the_keys_that_are_edited_elsewhere(module, armature):
    with pytest.raises(RuntimeError, match="no limb to pin"):
        bpy.ops.humor.pin_pose()
    edit_knee(40)
    before = all_keys()
    pose_elbow(20)
    bpy.ops.humor.pin_pose()
    assert all_keys() == before
    with pytest.raises(RuntimeError, match="edited keys on frame 40,"):
        bpy.ops.humor.resolve()


def test_reset_is_exact_with_solved_edits_and_needs_no_backend(api, armature):
    pose_elbow(20)
    bpy.ops.humor.pin_pose()
    bpy.ops.humor.resolve()
    before = state()
    bpy.ops.humor.reshape(preset="CHILD")
    assert armature.pose.bones["left_elbow"].rotation_quaternion.x == pytest.approx(0.6, abs=1e-4)
    api.reshape(armature, "original", wait=False)
    assert (state(), api.needs_refit(armature)) == (before, False)


@pytest.mark.parametrize("moving", [False, True])
def test_levelling_keeps_every_body_over_its_video(module, api, scene, make_take, moving):
    take = make_take()
    if moving:
        cameras = module("backend.core.camera")
        path = take.camera.along(take.times)
        path.world_from_camera[:, 0, 3] += take.times
        take = replace(take, camera=cameras.Camera.following(take.camera.image_size, path))
    other = replace(take, root=take.root + np.array([1, 1, 0]))
    armatures = module("humor_blender.scene.build").build_takes([take, other], "pair")
    ground = module("humor_blender.scene.stored_take").stored_object(armatures[0], "ground", scene)

    def look():
        scene.frame_set(40)
        heads = [a.matrix_world @ bone.head for a in armatures for bone in a.pose.bones]
        pixels = [world_to_camera_view(scene, scene.camera, point) for point in heads]
        return np.array(pixels), np.array([ground.matrix_world.inverted() @ p for p in heads])

    before = state()
    with pytest.raises(RuntimeError, match="is the floor already"):
        bpy.ops.humor.level_floor()
    ground.rotation_euler, ground.location.z = (0.1, -0.05, 0.7), -0.2
    pixels, over_ground = look()
    bpy.context.view_layer.objects.active = ground
    bpy.ops.humor.level_floor(plant_feet=False)
    assert np.abs(look()[0] - pixels).max() < 1e-4
    assert np.abs(look()[1] - over_ground).max() < 1e-4
    assert max(abs((ground.matrix_world @ v.co).z) for v in ground.data.vertices) < 1e-5
    played = api.played_take(armatures[0])
    seen = played.camera.at(played.times[39]).project(played.joints[39])
    assert np.abs(seen - take.camera.at(take.times[39]).project(take.joints[39])).max() < 0.01

    bpy.ops.humor.level_floor(reset=True)
    assert state(armatures[0]) == before
    assert np.abs(look()[0] - pixels).max() < 1e-4


def test_levelling_puts_planted_feet_on_the_new_floor(module, api, scene, imported, make_take):
    take = make_take()
    still = np.broadcast_to(np.eye(3), take.rotations.shape)
    root, contacts = 0 * take.root + take.rest_joints[0], 0 * take.contacts + np.repeat([1, 0], 4)
    armature = imported(replace(take, rotations=still, root=root, contacts=contacts))
    ground = module("humor_blender.scene.stored_take").stored_object(armature, "ground", scene)
    ground.rotation_euler.x = 1.4
    with pytest.raises(RuntimeError, match="tilted by over 60"):
        bpy.ops.humor.level_floor()
    ground.rotation_euler.x, ground.location.z = 0.1, -0.04
    bpy.ops.humor.level_floor()
    played = api.played_take(armature)
    assert np.abs(module("backend.motion.support").sole_heights(played)).max() < 1e-3
    assert (Vector(played.world_rotations[0, 0, :, 2]).angle((0, 0, 1))) == pytest.approx(0.1, 1e-3)


def test_an_absence_has_no_keys_and_no_body_whatever_is_done(
    api, scene, imported, make_take, fake_video
):
    armature = imported(make_take(times=np.r_[0:20, 50:70] / 30))

    def hidden():
        found = []
        for frame in (20, 21, 50, 51):
            scene.frame_set(frame)
            found.append(bpy.context.active_object.children[0].hide_render)
        return found

    bpy.ops.humor.set_detail(detail=0.5)
    bpy.ops.humor.reshape(height=1.3)
    bpy.ops.humor.duplicate_take()
    assert hidden() == [False, True, True, False]
    assert np.array_equal(joints([20]), joints([45]))
    assert len(channels().find('pose.bones["pelvis"].location').keyframe_points) == 40
    assert len(api.played_take(armature).segments) == 2
    bpy.ops.humor.fill_range(frame_start=20, frame_end=51)
    bpy.ops.humor.reshape(height=1.4)
    assert hidden() == [False] * 4
    assert len(api.played_take(bpy.context.active_object).times) == 70
