"""Doubtful stretches, Extend motion and Fill range."""

from dataclasses import replace

import bpy
import numpy as np
import pytest
from environments import ROOT
from take_tools import KNEE, joints


@pytest.fixture
def channels(module):
    return lambda: module("humor_blender.scene.actions").Channels(bpy.context.active_object)


@pytest.fixture
def keys(module, channels):
    """Everything about the active take's keys on some frames."""

    def read(first=-np.inf, last=np.inf, fields=("co", "interpolation", "type")):
        found = {}
        for curve in channels().curves:
            table = module("humor_blender.scene.keys").read_keys(curve)
            within = table[(table["co"][:, 0] >= first) & (table["co"][:, 0] <= last)]
            found[curve.data_path, curve.array_index] = [within[f].tolist() for f in fields]
        return found

    return read


def markers(*names):
    return sorted(m.frame for m in bpy.context.scene.timeline_markers if m.name in names)


def edit(channels, frame):
    (key,) = (k for k in channels().find(KNEE, 1).keyframe_points if k.co.x == frame)
    key.co.y += 0.2
    return key


def test_low_confidence_becomes_a_curve_markers_and_a_list(
    api, scene, imported, make_take, channels
):
    observed = np.ones(61)
    observed[[10, 11, 14]], observed[30:33], observed[55:] = 0.4, 0.7, 0
    armature = imported(replace(make_take(), observed=observed))
    ranges = api.doubtful_stretches(armature)
    assert ranges == [(11, 15, pytest.approx(0.64)), (56, 61, 0)]
    assert (markers("doubtful"), markers("seen again")) == ([11, 56], [16])
    bpy.ops.humor.go_to_doubt(frame_start=11, frame_end=15)
    assert (scene.frame_current, armature["observed"]) == (11, pytest.approx(0.4))
    assert (scene.humor.fill_frame_start, scene.humor.fill_frame_end) == (10, 16)
    for curve in channels().curves:
        for key in curve.keyframe_points:
            key.co.x += 100
    assert api.doubtful_stretches(armature)[0][:2] == (111, 115)


@pytest.mark.parametrize(("observed", "ranges"), [(None, []), (np.zeros(61), [(1, 61, 0)])])
def test_a_take_with_full_or_no_confidence(api, imported, make_take, observed, ranges):
    assert api.doubtful_stretches(imported(replace(make_take(), observed=observed))) == ranges


def test_uncertainty_is_listed_by_limb_and_lasts_through_edits(
    api, imported, make_take, channels, tmp_path
):
    uncertainty = np.full((61, 22), 0.03)
    uncertainty[5:10, 20], uncertainty[45:50, 5] = 0.22, 0.26  # the left wrist, the right knee
    armature = imported(replace(make_take(), uncertainty=uncertainty))

    def listed():
        spans = api.doubtful_stretches(bpy.context.active_object, worst_first=True)
        return [(*span[:2], span.limb) for span in spans]

    assert listed() == [(46, 50, "right leg"), (6, 10, "left arm")]
    assert api.doubtful_stretches(armature) == [(6, 10, 1), (46, 50, 1)]
    assert np.allclose(api.played_take(armature).uncertainty, uncertainty, atol=1e-5)
    bpy.ops.humor.fill_range(frame_start=20, frame_end=30, seed=1)
    api.reshape(armature, height=1.2)
    api.set_detail(armature, 0.5)
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "shot.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "shot.blend"))
    armature = bpy.context.active_object
    assert listed() == [(21, 29, "whole body"), (46, 50, "right leg"), (6, 10, "left arm")]
    assert (markers("doubtful"), markers("seen again")) == ([6, 21, 46], [11, 30, 51])
    assert api.played_take(armature).uncertainty[47, 5] == pytest.approx(0.26 * 1.2 / 1.8, 1e-3)

    for curve in channels().curves:  # half the speed
        for key in curve.keyframe_points:
            key.co.x = 2 * key.co.x - 1
        curve.update()
    slowed = listed()
    api.keep_edits(armature)
    api.reshape(armature, height=1.5)
    assert listed() == slowed and slowed[1][0] in (90, 91)


def test_the_keys_read_back_as_the_take(module, armature, make_take):
    take, frames = make_take(), np.arange(1, 62)
    keyed = module("humor_blender.scene.motion").keyed_take(armature, frames, take.times, take)
    assert np.abs(keyed.joints - take.joints).max() < 1e-5
    assert np.abs(keyed.contacts - take.contacts).max() < 1e-5


@pytest.mark.parametrize("fps", [24, 30, 60])
def test_extending_adds_frames_and_keeps_the_rest(
    api, scene, imported, make_take, fake_video, keys, fps
):
    scene.render.fps = fps
    armature, last = imported(make_take()), 2 * fps + 1
    before = joints(range(1, last + 1, 6))
    assert bpy.ops.humor.extend_motion(seconds=1.5) == {"FINISHED"}
    assert scene.frame_end == last + 1.5 * fps
    assert np.array_equal(joints(range(1, last + 1, 6)), before)
    walked = joints([scene.frame_end])[0] - before[-1]
    assert np.abs(walked - [3, 0, 0]).max() < 1e-3
    assert api.doubtful_stretches(armature) == [(last + 1, scene.frame_end, 0)]
    ground = bpy.data.objects["take ground"]
    assert max((ground.matrix_world @ v.co).x for v in ground.data.vertices) > 4.5


def test_another_seed_replaces_the_extension(module, scene, armature, keys, snapshot):
    bpy.ops.humor.extend_motion(seconds=1, seed=1)
    first, state, added = keys(), snapshot(), joints([76])
    bpy.ops.humor.extend_motion(seconds=2, seed=2)
    assert scene.frame_end == 121
    assert np.abs(joints([76]) - added).max() > 0.005
    bpy.ops.humor.extend_motion(seconds=1, seed=1)
    assert (keys(), snapshot()) == (first, state)
    notes = module("humor_blender.scene.stored_take").stored_notes(armature)
    assert notes == ["The height was assumed.", "Seed 1."]


def test_an_extension_can_be_kept_and_carried_on(scene, armature, keys, tmp_path):
    bpy.ops.humor.extend_motion(seconds=1)
    kept = keys()
    bpy.ops.humor.extend_motion(seconds=1, further=True)
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "shot.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "shot.blend"))
    bpy.ops.humor.extend_motion(seconds=1, seed=5)
    assert bpy.context.scene.frame_end == 121
    assert keys(last=91) == kept


def test_filling_changes_only_the_frames_between(api, scene, armature, keys):
    outside = [1, 15, 20, 40, 41, 61]
    before, inside, knee = joints(outside), joints([30]), keys(40)[KNEE, 0]
    scene.timeline_markers.new("mine", frame=31)
    bpy.ops.humor.fill_range(frame_start=20, frame_end=40, seed=1)
    assert np.array_equal(joints(outside), before)
    assert keys(40)[KNEE, 0] == knee
    assert np.abs(joints([30]) - inside).max() > 0.05
    assert api.doubtful_stretches(armature) == [(21, 39, 0)]
    assert (markers("left lands"), markers("mine"), markers("doubtful")) == ([40, 61], [31], [21])

    first = keys()
    bpy.ops.humor.fill_range(frame_start=20, frame_end=40, seed=2)
    assert keys() != first
    bpy.ops.humor.fill_range(frame_start=20, frame_end=40, seed=1)
    assert keys() == first


def test_a_fill_that_spins_keeps_quaternions_continuous(armature, keys):
    after = joints([30, 45])
    bpy.ops.humor.fill_range(frame_start=20, frame_end=30, seed=360)
    path = 'pose.bones["pelvis"].rotation_quaternion'
    values = np.array([keys()[path, index][0] for index in range(4)])[..., 1].T
    assert (values[1:] * values[:-1]).sum(-1).min() > 0.8
    assert np.abs(joints([30, 45]) - after).max() < 1e-6
    assert bpy.ops.humor.fill_range(frame_start=40, frame_end=50) == {"FINISHED"}


def test_new_motion_meets_the_edited_pose_and_edits_outside_stay(armature, channels, keys):
    edit(channels, 20)
    key = edit(channels, 5)
    key.interpolation, key.type, key.handle_right_type = "BEZIER", "EXTREME", "FREE"
    key.handle_right = (5.4, 3)
    everything = ("co", "interpolation", "type", "handle_right", "handle_right_type")
    before = keys(5, 5, everything)[KNEE, 1]
    bpy.ops.humor.fill_range(frame_start=20, frame_end=40)
    assert keys(5, 5, everything)[KNEE, 1] == before
    knee = channels().find(KNEE, 1)
    assert abs(knee.evaluate(21) - knee.evaluate(20)) < 0.05  # the edit is 0.2
    with pytest.raises(RuntimeError, match="edited keys on frames 5 to 20"):
        bpy.ops.humor.fill_range(frame_start=2, frame_end=30)


@pytest.mark.parametrize("change", ["value", "interpolation", "new key"])
def test_edited_keys_are_replaced_only_when_asked(armature, channels, keys, change):
    bpy.ops.humor.extend_motion(seconds=1)
    knee = channels().find(KNEE, 1)
    for frame in (30, 70):
        if change == "value":
            edit(channels, frame)
        elif change == "interpolation":
            knee.keyframe_points[frame - 1].interpolation = "CONSTANT"
        else:
            knee.keyframe_points.insert(frame + 0.25, 0.5)
    before = keys()
    for operator, arguments, frame in (
        (bpy.ops.humor.fill_range, {"frame_start": 20, "frame_end": 40}, 30),
        (bpy.ops.humor.extend_motion, {"seconds": 0.1}, 70),
    ):
        with pytest.raises(RuntimeError, match=f"edited keys on frame {frame},"):
            operator(**arguments)
        assert keys() == before
        operator(**arguments, overwrite=True)
        operator(**arguments, seed=1)
        before = keys()


def test_a_gap_that_the_animator_cut_is_filled(armature, channels, keys):
    for curve in channels().curves:
        for key in reversed([key for key in curve.keyframe_points if 18 < key.co.x < 40]):
            curve.keyframe_points.remove(key, fast=True)
        curve.update()
    channels().remove(channels().find(KNEE, 2))
    channels().remove(channels().find('["observed"]'))
    before = joints([10, 20, 40, 50])
    # The deleted curves make every frame with keys an edited one; the gap has none.
    bpy.ops.humor.fill_range(frame_start=20, frame_end=40)
    assert np.abs(joints([10, 20, 40, 50]) - before).max() < 1e-5
    assert len(keys(20, 40)[KNEE, 0][0]) == len(keys(20, 40)[KNEE, 2][0]) == 21


@pytest.mark.parametrize("meanwhile", ["edited", "removed"])
def test_what_happens_during_the_job_is_respected(api, armature, channels, keys, meanwhile):
    job = api.start_fill_range(armature, 20, 40)
    edit(channels, 30)
    before = keys()
    if meanwhile == "removed":
        bpy.data.objects.remove(armature)
    with pytest.raises(api.HumorError, match=f"{meanwhile} meanwhile"):
        job.finish()
    assert meanwhile == "removed" or keys() == before


@pytest.mark.parametrize("step", ["worker", "commit", "widen_ground"])
def test_a_failure_changes_nothing(module, api, armature, keys, snapshot, monkeypatch, step):
    def fail(*arguments, **keywords):
        raise api.HumorError("The prior finds no transition.")

    bpy.ops.humor.extend_motion(seconds=1)
    before = keys(), snapshot(), markers("doubtful", "left lands", "right lands")
    with monkeypatch.context() as patch:
        if step != "worker":
            patch.setattr(module("humor_blender.scene.revision"), step, fail)
        seed = 13 if step == "worker" else 1
        with pytest.raises(RuntimeError, match="no transition"):
            bpy.ops.humor.fill_range(frame_start=10, frame_end=50, seed=seed)
        with pytest.raises(RuntimeError, match="no transition"):
            bpy.ops.humor.extend_motion(seconds=2, seed=seed)
    assert (keys(), snapshot(), markers("doubtful", "left lands", "right lands")) == before
    assert not module("humor_blender.scene.edits").edited_frames(armature)


def test_one_undo_step_takes_it_back(armature, keys, snapshot):
    bpy.ops.ed.undo_push()
    before = keys(), snapshot()
    bpy.ops.humor.extend_motion("EXEC_DEFAULT", True, seconds=1)
    assert (keys(), snapshot()) != before
    bpy.ops.ed.undo()
    assert (keys(), snapshot()) == before


@pytest.mark.parametrize(("first", "last"), [(0, 9), (9, 62), (9, 10), (20, 9)])
def test_a_range_outside_the_take_is_refused(armature, first, last):
    with pytest.raises(RuntimeError, match="Choose two from 1 to 61"):
        bpy.ops.humor.fill_range(frame_start=first, frame_end=last)


@pytest.mark.parametrize("seconds", [0, -1, 1e9, float("nan")])
def test_an_impossible_length_is_refused(api, armature, seconds):
    with pytest.raises(api.HumorError, match="cannot be extended"):
        api.start_extend_motion(armature, seconds)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda a, _: setattr(a.animation_data, "action", None), "no action"),
        (lambda a, _: setattr(a.data.bones["neck"], "name", "Neck"), "no bone neck"),
        (lambda a, _: setattr(a.pose.bones["head"], "rotation_mode", "XYZ"), "quaternions"),
        (lambda _, channels: setattr(channels.find(KNEE), "lock", True), "locked"),
        (lambda *_: setattr(bpy.context.view_layer.objects, "active", None), "No take"),
    ],
)
def test_a_take_that_cannot_be_revised_says_why(armature, channels, spoil, message):
    spoil(armature, channels())
    with pytest.raises(RuntimeError, match=message):
        bpy.ops.humor.extend_motion()


def test_the_body_stands_for_its_armature(armature):
    bpy.context.view_layer.objects.active = armature.children[0]
    bpy.ops.humor.extend_motion(seconds=1)
    assert bpy.context.active_object == armature


@pytest.mark.usefixtures("backend_python")
def test_the_real_backend_fills_and_extends_without_a_jump(api, scene):
    scene.render.fps = 24
    bpy.ops.humor.reconstruct(
        filepath=str(ROOT / "samples" / "walk.mp4"), method="MOTIONET", quality="FAST"
    )
    last = scene.frame_end
    before = joints(range(1, last + 1))
    bpy.ops.humor.fill_range(frame_start=20, frame_end=40, seed=1)
    bpy.ops.humor.extend_motion(seconds=1, seed=1)
    after = joints(range(1, last + 25))
    changed = np.flatnonzero(np.abs(after[:last] - before).max((1, 2)) > 1e-6) + 1
    assert changed.tolist() == list(range(21, 40))
    steps = np.linalg.norm(np.diff(after, axis=0), axis=-1).max(1)
    usual = np.linalg.norm(np.diff(before, axis=0), axis=-1).max()
    assert steps[[19, 38, last - 1]].max() < 1.5 * usual
    assert steps[last - 1 : last + 3].min() > 0.01
    assert after[..., 2].min() > -0.03
    assert api.doubtful_stretches(bpy.context.active_object)[-1].frame_end == last + 24
