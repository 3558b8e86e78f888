import gc
import json
import time
from types import FunctionType, MethodType

import bpy
import pytest
from environments import ROOT


def reconstruct(api, path, **arguments):
    """What the fake worker was asked, and its process id."""
    assert bpy.ops.humor.reconstruct(filepath=path, **arguments) == {"FINISHED"}
    return json.loads(api.stored_take(bpy.context.active_object).notes[0])


def wait_for_work(job):
    while job.stage != "Working":
        assert not job.poll()
        time.sleep(0.01)
    return job


def test_the_operator_blocks_and_passes_its_settings_on(api, fake_video):
    asked = reconstruct(api, fake_video("fine"), method="MOTIONET", height=1.5, frame_start=9)
    assert (asked["method"], asked["height"], asked["frame_start"]) == ("motionet", 1.5, 9)
    assert asked["focal_mm"] is asked["frame_end"] is None
    assert bpy.context.active_object.name == "fine"


def test_the_sidebar_gives_only_what_is_ticked(api, scene, fake_video):
    scene.humor.use_focal = True
    arguments = scene.humor.reconstruct_arguments()
    del arguments["filepath"]
    asked = reconstruct(api, fake_video("fine"), **arguments)
    assert (asked["focal_mm"], asked["height"], asked["frame_end"]) == (26, None, None)


def test_quality_and_rotation_reach_the_worker(api, scene, fake_video):
    asked = reconstruct(api, fake_video("fine"))
    assert (asked["quality"], asked["rotate"]) == ("best", None)
    scene.humor.person = 2
    scene.humor.quality, scene.humor.rotate = "FAST", "0"
    arguments = scene.humor.reconstruct_arguments()
    del arguments["filepath"]
    asked = reconstruct(api, fake_video("fine"), **arguments)
    assert (asked["quality"], asked["rotate"], asked["person"]) == ("fast", 0, None)


def test_other_inputs_get_seconds_pixels_a_rate_and_a_size(api, scene, fake_video, tmp_path):
    (folder := tmp_path / "dance").mkdir()
    (path := folder / "0001_keypoints.JSON").write_text("fine")
    settings = scene.humor
    settings.filepath, settings.start = str(path), 2
    settings.use_range = settings.use_focal = settings.use_fps = settings.use_size = True
    arguments = settings.reconstruct_arguments()
    asked = reconstruct(api, arguments.pop("filepath"), **arguments)
    given = [asked[name] for name in ("start", "end", "focal_px", "fps", "size", "frame_start")]
    assert given == [2, 10, 1400, 30, [1920, 1080], None]
    assert bpy.context.active_object.name == "dance"
    with pytest.raises(RuntimeError, match="in seconds"):
        bpy.ops.humor.reconstruct(filepath=str(folder), frame_start=3)


def test_a_path_may_start_from_the_blend(api, fake_video, tmp_path):
    fake_video("fine")
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "shot.blend"))
    assert reconstruct(api, "//fine.mp4")


@pytest.mark.parametrize(
    ("behaviour", "message", "stays_warm"),
    [("refuse", "shows nobody", True), ("bug", "unforeseen", True), ("crash", "code 3", False)],
)
def test_a_failure_is_reported_and_the_next_job_works(
    api, module, fake_video, snapshot, behaviour, message, stays_warm
):
    first = reconstruct(api, fake_video("fine"))
    before = snapshot()
    with pytest.raises(RuntimeError, match=message):
        bpy.ops.humor.reconstruct(filepath=fake_video(behaviour))
    assert message in module("humor_blender.session").last_error
    assert snapshot() == before
    assert (reconstruct(api, fake_video("fine"))["pid"] == first["pid"]) == stays_warm
    assert not module("humor_blender.session").last_error


@pytest.mark.parametrize(("behaviour", "stays_warm"), [("slow", True), ("stuck", False)])
def test_cancel_stops_even_a_job_that_does_not_listen(
    api, fake_video, snapshot, behaviour, stays_warm
):
    first = reconstruct(api, fake_video("fine"))
    before = snapshot()
    job = wait_for_work(api.start_reconstruct(fake_video(behaviour)))
    with pytest.raises(RuntimeError, match="Another job"):
        bpy.ops.humor.reconstruct(filepath=fake_video("fine"))
    bpy.ops.humor.cancel()
    with pytest.raises(api.Cancelled):
        job.finish()
    assert snapshot() == before
    assert (reconstruct(api, fake_video("fine"))["pid"] == first["pid"]) == stays_warm


def test_a_worker_killed_while_idle_is_replaced(api, module, fake_video):
    first = reconstruct(api, fake_video("fine"))
    process = module("humor_blender.session")._worker.process
    process.kill()
    process.wait()
    assert reconstruct(api, fake_video("fine"))["pid"] != first["pid"]


def traces(extension):
    """The extension's handlers and timers. Blender lists no timers, so each function is tried."""
    lists = (getattr(bpy.app.handlers, name) for name in dir(bpy.app.handlers))
    found = [each for handlers in lists if isinstance(handlers, list) for each in handlers]
    # isinstance would ask a removed operator for its class, and fail.
    functions = (each for each in gc.get_objects() if type(each) in (FunctionType, MethodType))
    found += [function for function in functions if bpy.app.timers.is_registered(function)]
    found += [each for kind in (bpy.types.Operator, bpy.types.Panel) for each in registered(kind)]
    return [each for each in found if each.__module__.startswith(extension)]


def registered(kind):
    for subclass in kind.__subclasses__():
        yield from [subclass] if subclass.is_registered else []
        yield from registered(subclass)


def test_disabling_leaves_no_timer_handler_or_process(api, module, fake_video):
    extension = module("humor_blender.preferences").EXTENSION
    holders = (bpy.types.Scene, bpy.types.Object, bpy.types.Armature, bpy.types.WindowManager)
    enabled = len(traces(extension))
    reconstruct(api, fake_video("fine"))
    bpy.app.timers.register(module("humor_blender.refits")._poll)  # as a slider does, in a window
    job = wait_for_work(api.start_reconstruct(fake_video("slow")))
    process = module("humor_blender.session")._worker.process
    bpy.ops.preferences.addon_disable(module=extension)
    try:
        assert job.closed
        assert process.poll() is not None
        assert not traces(extension)
        names = [name for holder in holders for name in holder.bl_rna.properties.keys()]  # noqa: SIM118
        assert not [name for name in names if name.startswith("humor")]
    finally:
        bpy.ops.preferences.addon_enable(module=extension)
    assert len(traces(extension)) == enabled > 0
    assert reconstruct(api, fake_video("fine"))


def test_diagnostics_need_no_backend(api, fake_video, monkeypatch, capsys):
    with pytest.raises(RuntimeError):
        bpy.ops.humor.reconstruct(filepath=fake_video("refuse"))
    monkeypatch.delenv("HUMOR_PYTHON", raising=False)
    capsys.readouterr()
    bpy.ops.humor.copy_diagnostics()
    copied = capsys.readouterr().out
    assert all(word in copied for word in (bpy.app.version_string, "not set up", "shows nobody"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"frame_start": 9, "frame_end": 3}, "empty"),
        ({"focal_mm": 26, "focal_px": 900}, "both"),
        ({"frame_end": 9, "end": 2}, "two ranges"),
    ],
)
def test_settings_that_contradict_each_other_are_refused(fake_video, arguments, message):
    with pytest.raises(RuntimeError, match=message):
        bpy.ops.humor.reconstruct(filepath=fake_video("fine"), **arguments)


def test_without_a_backend_the_message_says_what_to_do(api, monkeypatch, tmp_path):
    monkeypatch.delenv("HUMOR_PYTHON", raising=False)
    assert not api.is_set_up()
    with pytest.raises(RuntimeError, match="not set up"):
        bpy.ops.humor.reconstruct(filepath=__file__)
    monkeypatch.setenv("HUMOR_PYTHON", str(tmp_path / "python"))
    with pytest.raises(RuntimeError, match="cannot be started"):
        bpy.ops.humor.reconstruct(filepath=__file__)


def test_set_up_respects_online_access(module, monkeypatch):
    monkeypatch.delenv("HUMOR_PYTHON", raising=False)
    assert not bpy.app.online_access
    with pytest.raises(RuntimeError, match="online access is off"):
        bpy.ops.humor.set_up()
    assert not module("humor_blender.installation").environment_folder().exists()


def test_method_numbers_never_change(module):
    numbers = {
        item[0]: item[3] for item in module("humor_blender.settings.properties").METHOD_ITEMS
    }
    assert numbers["MOTIONET"] == 862044


def test_time_left_is_worded(module):
    progress_text = module("panels.widgets").progress_text
    assert progress_text(0.25, 11.2) == "25%, 12 s left"
    assert progress_text(0.5, 300) == "50%, 5 min left"
    assert progress_text(0.5, None) == "50%"


@pytest.mark.usefixtures("backend_python")
def test_the_real_backend_names_a_file_that_is_no_video(
    module, snapshot, tmp_path, capsys, monkeypatch
):
    # Suites that run side by side would share the record of the last error.
    monkeypatch.setenv("HUMOR_MODELS", str(module("humor_blender.installation").detector_folder()))
    monkeypatch.setenv("HUMOR_CACHE", str(tmp_path / "cache"))
    path, before = tmp_path / "notes.mp4", snapshot()
    path.write_text("no video")
    with pytest.raises(RuntimeError, match=r"notes\.mp4: is not a video"):
        bpy.ops.humor.reconstruct(filepath=str(path))
    assert snapshot() == before
    bpy.ops.humor.copy_diagnostics()
    copied = capsys.readouterr().out.rpartition("Blender ")[2]
    assert all(word in copied for word in ("torch", "cpu", "notes.mp4: is not a video"))


@pytest.mark.usefixtures("backend_python")
def test_the_real_backend_reconstructs_a_range_of_the_sample(api, scene):
    sample = str(ROOT / "samples" / "walk.mp4")
    bpy.ops.humor.reconstruct(
        filepath=sample, frame_start=16, frame_end=46, focal_mm=36, quality="FAST"
    )
    take = api.stored_take(bpy.context.active_object)
    assert take.camera.focal_px == pytest.approx(max(take.camera.image_size))
    (background,) = scene.camera.data.background_images
    for frame, offset in ((scene.frame_start, 15), (scene.frame_end, 45)):
        scene.frame_set(frame)
        assert background.image_user.frame_offset == pytest.approx(offset, abs=1)
