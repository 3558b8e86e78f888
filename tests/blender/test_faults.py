"""After each fault there is a clear message, the scene is intact, and the next job works.

The real worker does the jobs, but for those in which only Blender's side is at stake.
"""

import errno
import shutil
import sys
import tempfile
import time
from pathlib import Path

import bpy
import numpy as np
import pytest
from environments import ROOT
from made_inputs import write_keypoints

SAMPLE = ROOT / "samples" / "walk.mp4"


@pytest.fixture
def session(module):
    return module("humor_blender.session")


@pytest.fixture(scope="module")
def own_folders(module, tmp_path_factory):
    """A cache and a folder of weights to damage. The tests share one warm worker."""
    folder = tmp_path_factory.mktemp("faults")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HUMOR_MODELS", str(module("humor_blender.installation").detector_folder()))
        patch.setenv("HUMOR_CACHE", str(folder / "cache"))
        patch.setenv("HUMOR_WEIGHTS", str(folder))
        yield folder
    module("humor_blender.session").shut_down()


@pytest.fixture
def quick_job(api, module, backend_python, own_folders, tmp_path):
    """Starts a real reconstruction that needs no detector."""
    folder = write_keypoints(module("backend").__name__, tmp_path / "keypoints")
    return lambda: api.start_reconstruct(folder, method="motionet", size=(1280, 720))


@pytest.fixture
def fails(api, snapshot):
    def check(job, message):
        before = snapshot()
        with pytest.raises(api.HumorError, match=message) as raised:
            job().finish()
        assert "\n" not in str(raised.value)
        assert snapshot() == before

    return check


def at_each_stage(module, monkeypatch, act):
    """Calls `act` with the job whenever the worker reports a stage."""
    job_class = module("humor_blender.job").Job
    advance = job_class._advance

    def spy(job, message):
        advance(job, message)
        act(job, message.stage)

    monkeypatch.setattr(job_class, "_advance", spy)


def test_a_killed_worker_and_then_damaged_weights(
    module, session, quick_job, fails, own_folders, monkeypatch
):
    """In one test, since only a new worker reads the weights."""
    with monkeypatch.context() as patch:
        kill = lambda _, stage: stage == "Starting" or session._worker.process.kill()  # noqa: E731
        at_each_stage(module, patch, kill)
        fails(quick_job, "The backend stopped.*Try again")
    shipped = ROOT / "backend" / "weights" / "motionet.safetensors"
    (own_folders / shipped.name).write_bytes(shipped.read_bytes()[:-1000])
    fails(quick_job, r"motionet\.safetensors: .*damaged")
    shutil.copy(shipped, own_folders)
    assert quick_job().finish().type == "ARMATURE"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can limit another process")
def test_a_disk_that_is_full_for_the_worker(session, quick_job, fails):
    import resource

    quick_job().finish()
    pid, kind = session._worker.process.pid, resource.RLIMIT_FSIZE
    usual = resource.prlimit(pid, kind)
    resource.prlimit(pid, kind, (0, usual[1]))
    try:
        fails(quick_job, "cannot be written.*room")
    finally:
        resource.prlimit(pid, kind, usual)
    assert quick_job().finish().type == "ARMATURE"


def test_cancel_at_each_stage_then_the_same_take_with_any_cache(
    api, module, backend_python, own_folders, snapshot, monkeypatch
):
    """In one test, so that the detector runs as seldom as can be."""
    cancelled = []

    def cancel_if_new(job, stage):
        if stage not in cancelled and job.stage != "Cancelling":
            cancelled.append(stage)
            job.cancel()

    def reconstruct():
        job = api.start_reconstruct(SAMPLE, frame_end=12, quality="fast")
        try:
            return api.stored_take(job.finish()).joints
        except api.Cancelled:
            assert not Path(job._folder.name).exists()
            return None

    before = snapshot()
    with monkeypatch.context() as patch:
        at_each_stage(module, patch, cancel_if_new)
        while (cached := reconstruct()) is None:
            assert snapshot() == before
    assert len(cancelled) >= 5
    entries = list((own_folders / "cache").rglob("*.npz"))
    assert entries
    assert not list(own_folders.rglob("*.partial*"))
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:-200])
    np.testing.assert_array_equal(reconstruct(), cached)


def test_a_job_that_does_not_listen_has_stopped_a_second_after_cancel(api, fake_video, monkeypatch):
    job = api.start_reconstruct(fake_video("stuck"))
    while job.stage != "Working":
        assert not job.poll()
        time.sleep(0.01)
    now = time.monotonic
    job.cancel()
    with monkeypatch.context() as patch:
        patch.setattr(time, "monotonic", lambda: now() + 0.9)  # and 0.1 to the operator's poll
        assert job.poll()


def test_a_disk_that_is_full_for_blender(api, session, fake_video, fails, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    job = lambda: api.start_reconstruct(fake_video("fine"))  # noqa: E731
    session.stop_worker()
    for maker in ("TemporaryFile", "mkdtemp"):
        with monkeypatch.context() as patch:
            patch.setattr(tempfile, maker, full)
            fails(job, "No space left.*Make room")
    armature = job().finish()
    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", full)
        fails(lambda: api.start_extend_motion(armature, 1), "No space left.*room")
    assert api.start_extend_motion(armature, 1).finish() == armature


def test_a_take_from_a_newer_release(module, imported, make_take, snapshot, tmp_path):
    arrays = module("backend.formats.npz").take_to_arrays(make_take())
    np.savez(tmp_path / "new.npz", **arrays | {"format_version": np.array(99)})
    before = snapshot()
    with pytest.raises(RuntimeError, match=r"new\.npz: has format version 99.*Update HuMoR"):
        bpy.ops.humor.import_take(filepath=str(tmp_path / "new.npz"))
    assert snapshot() == before
    assert imported(make_take()).type == "ARMATURE"
