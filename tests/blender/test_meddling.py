"""What a user may do while a job runs: undo, delete its armature, open another file."""

import bpy
import numpy as np
import pytest

JOBS = ["extend", "fill", "clean", "refit", "apply"]


@pytest.fixture
def start(module, fake_video):
    """Starts a kind of job on the take of that name."""

    def start_job(kind):
        take, rig = (bpy.data.objects[name] for name in ("take", "rig"))
        if kind == "extend":
            return module("humor_blender.api").start_extend_motion(take, 0.5)
        if kind == "fill":
            return module("humor_blender.api").start_fill_range(take, 4, 9)
        if kind == "clean":
            return module("humor_blender.api.cleanup").start_clean_up(take)
        if kind == "apply":
            return module("humor_blender.api.rigs").start_apply_to_rig(rig, take)
        module("humor_blender.api.shape").reshape(take, height=1.5, wait=False)
        return module("humor_blender.api.layers").start_refit(take)

    return start_job


@pytest.fixture(scope="module")
def saved():
    return {}


@pytest.fixture(autouse=True)
def reopen(scene, saved, imported, make_take, tmp_path):
    """Opens a file with two takes, which is built once."""
    if not saved:
        for name in ("rig", "take"):
            imported(make_take(times=np.arange(12) / 30), name=name)
        saved["path"] = str(tmp_path / "shot.blend")
        bpy.ops.wm.save_as_mainfile(filepath=saved["path"])

    def open_file():
        bpy.ops.wm.open_mainfile(filepath=saved["path"])

    open_file()
    return open_file


def poses():
    scene, found = bpy.context.scene, []
    for frame in (1, 6, 20):
        scene.frame_set(frame)
        armatures = (each for each in scene.objects if each.type == "ARMATURE")
        found += [bone.head[:] for each in armatures for bone in each.pose.bones]
    return found


def delete_take():
    bpy.context.view_layer.objects.active = bpy.data.objects["rig"]
    bpy.data.objects.remove(bpy.data.objects["take"])
    bpy.context.view_layer.update()


@pytest.mark.parametrize("kind", JOBS)
def test_a_job_whose_take_has_gone_changes_nothing(module, start, reopen, snapshot, kind):
    api = module("humor_blender.api")
    # The file that is opened has a take of the same name, which is not the job's.
    for meddle in (delete_take, reopen):
        job = start(kind)
        meddle()
        before = snapshot(), poses()
        with pytest.raises((api.HumorError, api.Cancelled)) as raised:
            job.finish()
        assert "meanwhile" in str(raised.value) or (kind, meddle) == ("refit", reopen)
        assert (snapshot(), poses()) == before
        reopen()
    assert start(kind).finish()


@pytest.mark.parametrize("kind", JOBS)
def test_an_undo_of_something_else_does_no_harm(module, start, snapshot, kind):
    """Undo frees all of Blender's data, so a job that held any would crash."""
    bpy.ops.ed.undo_push()
    bpy.data.objects["rig"]["note"] = 1
    bpy.ops.ed.undo_push()
    job = start(kind)
    bpy.ops.ed.undo()
    if kind == "refit":  # which would take the redo away
        before = snapshot(), poses()
        with pytest.raises(module("humor_blender.api").Cancelled):
            job.finish()
        assert (snapshot(), poses()) == before
        job = start(kind)
    assert job.finish()
    assert "note" not in bpy.data.objects["rig"]


def test_a_reconstruction_lands_in_the_scene_as_it_then_is(module, fake_video):
    bpy.ops.ed.undo_push()
    delete_take()
    bpy.ops.ed.undo_push()
    job = module("humor_blender.api").start_reconstruct(fake_video("fine"))
    bpy.ops.ed.undo()
    assert job.finish() == bpy.context.active_object == bpy.context.scene.objects["fine"]
    assert "take" in bpy.context.scene.objects
