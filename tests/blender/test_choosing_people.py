"""The choice of people and the other options in the sidebar, and dropping a video."""

import json

import bpy
import numpy as np
import pytest


@pytest.fixture
def found(module, scene, tmp_path):
    """The sidebar as Find people leaves it, with two people."""
    (video := tmp_path / "fine.mp4").write_text("fine")
    scene.humor.filepath = str(video)
    portraits = np.zeros((2, 8, 8, 3), np.uint8)
    portraits[:, 0] = 255
    np.savez(tmp_path / "people.npz", portraits=portraits, spans=[[0, 3], [1, 2]])
    api = module("humor_blender.api.reconstruct")
    question = scene.humor.input_arguments()
    del question["filepath"]
    question["source"] = str(video)
    module("humor_blender.thumbnails").load_people(tmp_path / "people.npz", question)
    return lambda: api.found_people(**scene.humor.input_arguments())


def asked(module, scene):
    assert bpy.ops.humor.reconstruct(**scene.humor.reconstruct_arguments()) == {"FINISHED"}
    return json.loads(module("humor_blender.api").stored_take(bpy.context.active_object).notes[0])


def test_the_sidebars_choices_reach_the_worker(module, scene, fake_video):
    settings = scene.humor
    settings.filepath = fake_video("fine")
    names = ("person", "camera", "hands", "layout")
    assert [*map(asked(module, scene).get, names)] == [None, "auto", False, None]
    bpy.ops.humor.choose_person(person=2)
    settings.camera, settings.hands = "STATIC", True
    assert [*map(asked(module, scene).get, names)] == [2, "static", True, None]
    settings.all_people = True
    assert asked(module, scene)["person"] == "all"


def test_numbers_hold_for_one_file_and_range(scene, found):
    settings = scene.humor
    assert [(p.number, p.start, p.end) for p in found()] == [(1, 0, 3), (2, 1, 2)]
    bpy.ops.humor.choose_person(person=2)
    settings.use_height = True
    settings.choose_file(settings.filepath)
    assert len(found()) == settings.person == 2
    settings.use_range = True
    assert not found() and not settings.person
    settings.use_range = False
    assert found()
    settings.person, settings.filepath = 2, "other.mp4"
    assert not found() and not settings.person


def test_a_video_can_be_dropped_on_the_viewport(module):
    handler = module("operators.reconstruct").HUMOR_FH_video
    assert handler.is_registered
    assert {".mp4", ".mov", ".mkv", ".webm", ".avi"} <= set(handler.bl_file_extensions.split(";"))
    for area in bpy.context.window_manager.windows[0].screen.areas:
        with bpy.context.temp_override(area=area):
            assert handler.poll_drop(bpy.context) == (area.type == "VIEW_3D")
