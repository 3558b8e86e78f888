import math
import random
import subprocess

import bpy
import numpy as np
import pytest

WRITE_VIDEO = """
import sys, av, numpy as np
with av.open(sys.argv[1], "w") as file:
    stream = file.add_stream("mpeg4", rate=int(sys.argv[2]), width=64, height=32)
    stream.set_display_rotation(-int(sys.argv[3]))
    for _ in range(200):
        file.mux(stream.encode(av.VideoFrame.from_ndarray(np.zeros((32, 64, 3), np.uint8))))
    file.mux(stream.encode())
"""


@pytest.fixture
def video(backend_python, tmp_path):
    def write(rate=30, clockwise=0):
        path = tmp_path / "clip.MP4"
        subprocess.check_call([backend_python, "-c", WRITE_VIDEO, path, str(rate), str(clockwise)])
        return path

    return write


@pytest.mark.parametrize(("video_rate", "scene_rate"), [(60, 24), (10, 30)])
def test_the_video_keeps_step(scene, imported, make_take, video, video_rate, scene_rate):
    scene.render.fps = scene_rate
    imported(make_take(times=1 + np.arange(61) / 30, source=video(video_rate), image_size=(64, 32)))
    (background,) = scene.camera.data.background_images
    assert background.image.source == "MOVIE"
    assert not bpy.data.movieclips
    for second in (1, 1.5, 3):
        scene.frame_set(1 + int(second * scene_rate))
        assert background.image_user.frame_offset == second * video_rate


@pytest.mark.parametrize("clockwise", [0, 90, 180, 270])
def test_a_phone_video_stands_upright(module, scene, imported, make_take, video, clockwise):
    path = video(clockwise=clockwise)
    assert module("humor_blender.scene.video_turn").read_turn(path) == (clockwise // 90, False)
    imported(make_take(source=path, image_size=(32, 64) if clockwise % 180 else (64, 32)))
    (background,) = scene.camera.data.background_images
    ours = clockwise if bpy.app.version < (4, 4) else 0
    assert math.degrees(background.rotation) == pytest.approx(ours)
    assert background.scale == (2 if ours % 180 else 1)
    assert tuple(background.image.display_aspect) == (1, 1)


def test_damaged_headers_are_read_without_failing(module, video):
    path, chance = video(clockwise=90), random.Random(0)
    intact = path.read_bytes()
    for _ in range(300):
        data = bytearray(intact[: chance.choice([len(intact), chance.randrange(1, len(intact))])])
        for _ in range(30):
            data[chance.randrange(len(data))] = chance.choice([0, 1, 255])
        path.write_bytes(data)
        assert module("humor_blender.scene.video_turn").read_turn(path)[0] in range(4)


def test_a_lost_video_is_noted(module, scene, imported, make_take, tmp_path):
    armature = imported(make_take(source=tmp_path / "gone.mp4"))
    assert not scene.camera.data.background_images
    notes = module("humor_blender.scene.stored_take").stored_notes(armature)
    assert notes[0] == "The height was assumed."
    assert "gone.mp4" in notes[1]
