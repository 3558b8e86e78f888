"""The Shape panel's sliders and operators, and the Quality panel's metrics."""

from dataclasses import asdict, replace

import bpy
import numpy as np
import pytest
from environments import ROOT
from take_tools import KNEE, all_keys, channels, edit_knee, joints, reopen, state, vertices

FRAMES = [1, 20, 30, 61]


@pytest.fixture
def not_set_up(monkeypatch):
    monkeypatch.delenv("HUMOR_PYTHON", raising=False)


def test_a_slider_moves_mesh_bones_and_path_without_the_backend(
    module, api, imported, make_take, not_set_up
):
    armature = imported(take := make_take())
    before, sliders = state(), armature.data.humor_sliders
    assert sliders.height == pytest.approx(1.8)
    sliders.weight, sliders.height = 0.9, 1.2
    shape = api.current_shape(armature)
    assert shape == replace(take.shape, height=1.2, weight=0.9)
    assert np.ptp(vertices()[:, 2]) == pytest.approx(1.2, abs=0.01)
    expected = module("backend.motion.rescale").rescaled(take, shape).joints[20]
    bpy.context.scene.frame_set(21)
    names = module("backend.body.skeleton").JOINT_NAMES
    offsets = np.array([armature.pose.bones[name].head for name in names]) - expected
    assert np.abs(offsets - [0, 0, offsets[0, 2]]).max() < 1e-4
    assert abs(offsets[0, 2]) < 0.03
    assert api.needs_refit(armature)
    assert not module("humor_blender.scene.edits").edited_frames(armature)

    previewed = state()
    with pytest.raises(RuntimeError, match="not set up"):
        bpy.ops.humor.reshape(height=2)
    assert state() == previewed
    bpy.ops.humor.reshape(preset="ORIGINAL")
    assert state() == before


def test_shapes_never_add_up_and_reset_is_exact_after_reopening(api, armature, tmp_path):
    before = state()
    assert bpy.ops.humor.reshape(height=1.3, weight=0.8) == {"FINISHED"}
    first = state()
    assert not api.needs_refit(armature)
    bpy.ops.humor.reshape(preset="TALL", age=1)
    assert (api.current_shape(armature).height, api.current_shape(armature).weight) == (2, 0.4)
    (tmp_path / "take.npz").unlink()
    armature = reopen(tmp_path)
    assert not api.needs_refit(armature)
    bpy.ops.humor.reshape(height=1.3, age=2 / 3)
    bpy.ops.humor.reshape(weight=0.8)
    assert state() == first
    bpy.ops.humor.reshape(**asdict(api.stored_take(armature).shape))
    assert state() == before


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"height": 17}, "height 17 is out of range. Give one from 0.5 to 2.5"),
        ({"height": 0}, "height 0 is out of range"),
        ({"weight": -0.1}, "weight -0.1 is out of range"),
        ({"age": float("nan")}, "age nan is out of range"),
        ({"muscle": 0.13}, "No fit is found"),
    ],
)
def test_a_shape_that_fails_changes_nothing(armature, values, message):
    before = state()
    with pytest.raises(RuntimeError, match=message):
        bpy.ops.humor.reshape(**values)
    assert state() == before


def test_a_refit_that_a_slider_has_overtaken_leaves_the_newer_shape(api, armature):
    sliders = armature.data.humor_sliders
    sliders.height = 1.4
    job = api.start_refit(armature)
    sliders.height = 2.0
    preview = joints(FRAMES)
    job.finish()
    assert np.abs(joints(FRAMES) - preview).max() < 1e-5
    assert api.needs_refit(armature)
    bpy.ops.humor.refit()
    assert not api.needs_refit(armature)
    assert np.abs(joints(FRAMES) - preview).max() > 0.005


@pytest.mark.parametrize("edit", ["knee", "path", "emptied frame"])
def test_edited_keys_are_never_replaced_unasked(module, api, armature, edit):
    before = state()
    if edit == "knee":
        edit_knee(30)
    elif edit == "path":
        channels().find('pose.bones["pelvis"].location').keyframe_points[29].co.y += 0.1
    else:
        for curve in (c for c in channels().curves if len(c.keyframe_points) > 1):
            curve.keyframe_points.remove(curve.keyframe_points[29])
    edited = all_keys()
    with pytest.raises(RuntimeError, match="edited keys on frame 30,"):
        bpy.ops.humor.reshape(height=1.3)
    armature.data.humor_sliders.height = 1.3
    if edit == "knee":  # the slider may move, as it replaces only the path
        assert all_keys()[KNEE, 1] == edited[KNEE, 1]
        with pytest.raises(RuntimeError, match="edited keys on frame 30,"):
            bpy.ops.humor.refit()
    else:
        assert all_keys() == edited
        assert "edited keys" in module("humor_blender.session").last_error
    bpy.ops.humor.reshape(preset="ORIGINAL", overwrite=True)
    assert state() == before


def test_edits_can_be_discarded_or_kept_for_every_shape(armature):
    bpy.ops.humor.reshape(height=1.3)
    before = all_keys()
    edit_knee(30)
    bpy.ops.humor.discard_edits()
    assert all_keys() == before
    edit_knee(30)
    edited = joints(FRAMES)
    bpy.ops.humor.keep_edits()
    bpy.ops.humor.reshape(preset="ORIGINAL")
    knee = channels().find(KNEE, 1)
    assert knee.evaluate(30) - (knee.evaluate(29) + knee.evaluate(31)) / 2 > 0.15
    bpy.ops.humor.reshape(height=1.3)
    assert np.abs(joints(FRAMES) - edited).max() < 2e-3


def test_keys_that_were_moved_in_time_stay_there(armature):
    before = joints(FRAMES)
    for curve in channels().curves:
        for key in curve.keyframe_points:
            key.co.x += 100
    bpy.ops.humor.keep_edits()
    bpy.ops.humor.reshape(height=1.3)
    bpy.ops.humor.reshape(preset="ORIGINAL")
    assert np.abs(joints([frame + 100 for frame in FRAMES]) - before).max() < 1e-5


@pytest.mark.parametrize("has_layers", [True, False])
def test_fills_and_extensions_last_through_reshaping(api, armature, has_layers):
    bpy.ops.humor.fill_range(frame_start=20, frame_end=40, seed=3)
    bpy.ops.humor.extend_motion(seconds=1)
    if not has_layers:  # as an earlier release saved it
        for key in ("layers", "source_stage", "path_print"):
            del armature.data["humor_take"][key]
    before = joints([*FRAMES, 91])
    armature.data.humor_sliders.height = 1.2
    assert joints([91])[0, 0, 0] == pytest.approx(before[-1, 0, 0] * 2 / 3, abs=0.2)
    bpy.ops.humor.reshape(preset="ORIGINAL")
    assert np.abs(joints([*FRAMES, 91]) - before).max() < 1e-5
    assert api.doubtful_stretches(armature) == [(21, 39, 0), (62, 91, 0)]


def test_a_fill_on_another_body_touches_no_other_frame_of_any(api, armature):
    own = joints([1, 20, 30, 40, 61])
    bpy.ops.humor.reshape(height=1.2)
    child = joints([1, 20, 40, 61])
    bpy.ops.humor.fill_range(frame_start=20, frame_end=40, seed=3)
    assert np.array_equal(joints([1, 20, 40, 61]), child)
    assert not api.needs_refit(armature)
    bpy.ops.humor.reshape(preset="ORIGINAL")
    moved = np.abs(joints([1, 20, 30, 40, 61]) - own).max((1, 2))
    assert (moved > 1e-5).tolist() == [False, False, True, False, False]


def test_a_duplicate_is_a_take_of_its_own(api, armature):
    bpy.ops.humor.reshape(preset="CHILD")
    child = state()
    bpy.ops.humor.duplicate_take()
    copy = bpy.context.active_object
    assert (copy != armature, state(copy)) == (True, child)
    assert copy.children[0].modifiers[0].object == copy
    bpy.ops.humor.reshape(preset="HEAVY")
    assert state(armature) == child != state(copy)
    assert api.current_shape(armature).height == 1.25


def test_the_animators_mode_sculpting_and_other_curves_stay(imported, make_take):
    armature = imported(make_take())
    (body,) = armature.children
    plain = vertices()
    body.data.vertices[7].co.x += 0.05
    body.shape_key_add()
    armature.keyframe_insert("location")
    armature.data.use_mirror_x = True
    bpy.ops.object.mode_set(mode="POSE")
    armature.data.humor_sliders.height = 1.3
    assert bpy.context.mode == "POSE"
    assert body.data.shape_keys.key_blocks[0].data[7].co == body.data.vertices[7].co
    bpy.ops.object.mode_set(mode="OBJECT")
    bpy.context.view_layer.objects.active = body
    armature.hide_set(True)
    armature.data.humor_sliders.height = 1.8
    assert (bpy.context.active_object, armature.hide_get()) == (body, True)
    assert np.flatnonzero((vertices(armature) != plain).any(1)).tolist() == [7]
    assert channels(armature).find("location")
    assert armature.data.use_mirror_x


def test_a_remodelled_body_is_refused(api, imported, make_take):
    armature = imported(make_take())
    armature.children[0].data.vertices.add(1)
    before = state()
    with pytest.raises(api.HumorError, match="remodelled"):
        api.reshape(armature, height=1.3, wait=False)
    assert state() == before


def test_one_undo_step_takes_a_shape_back(api, armature):
    bpy.ops.ed.undo_push()
    before = state()
    bpy.ops.humor.reshape("EXEC_DEFAULT", True, height=1.3)
    reshaped = state()
    bpy.ops.ed.undo()
    assert state() == before
    assert bpy.context.active_object.data.humor_sliders.height == pytest.approx(1.8)
    bpy.ops.ed.redo()
    assert state() == reshaped


def test_quality_is_measured_on_the_keys_as_they_are(module, api, imported, make_take):
    armature, readings = imported(take := make_take()), module("humor_blender.readings")
    expected = module("backend.motion.metrics").measure(take)
    bpy.ops.humor.measure_quality()
    found = readings.readings_of(armature).quality
    assert asdict(found) == pytest.approx(asdict(expected), rel=0.02, abs=0.01)
    edit_knee(30)
    bpy.context.view_layer.update()
    assert readings.readings_of(armature) is None
    bpy.ops.humor.measure_quality()
    assert readings.earlier_quality(armature) == found
    assert readings.readings_of(armature).quality.jitter > found.jitter


@pytest.mark.usefixtures("backend_python")
def test_the_real_backend_reshapes_and_resolves(module, api, scene):
    scene.render.fps = 24
    bpy.ops.humor.reconstruct(
        filepath=str(ROOT / "samples" / "walk.mp4"), method="MOTIONET", quality="FAST"
    )
    armature, frames = bpy.context.active_object, range(1, scene.frame_end + 1)
    bpy.ops.humor.reshape(height=1.25, age=0.33)
    bpy.ops.humor.set_detail(detail=0.5)
    quality = api.measure_quality(armature)
    assert (quality.penetration_cm < 0.5, quality.skate_percent < 10) == (True, True)
    before = joints(frames)
    scene.frame_set(20)
    armature.pose.bones["left_elbow"].rotation_quaternion = (0.8, 0.6, 0, 0)
    bpy.context.view_layer.update()
    posed = np.array([bone.head[:] for bone in armature.pose.bones])
    bpy.ops.humor.pin_pose()
    bpy.ops.humor.resolve()
    after = joints(frames)
    assert np.abs(after[19] - posed).max() < 0.02 < np.abs(after[20] - before[20]).max()
    assert np.abs(after[45:] - before[45:]).max() < 0.005
    module("humor_blender.session").shut_down()
