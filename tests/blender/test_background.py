import math
import random
import subprocess
from dataclasses import replace

import bpy
import numpy as np
import pytest
from habits import move_keys

WRITE_VIDEO = """
import sys, av, numpy as np
with av.open(sys.argv[1], "w") as file:
    stream = file.add_stream("mpeg4", rate=int(sys.argv[2]), width=64, height=32)
    stream.set_display_rotation(-int(sys.argv[3]))
    for _ in range(200):
        file.mux(stream.encode(av.VideoFrame.from_ndarray(np.zeros((32, 64, 3), np.uint8))))
    file.mux(stream.encode())
"""

# Two seconds of footage of each kind, whose brightness tells the time.
WRITE_CLOCKS = """
import sys, av, cv2, numpy as np
from fractions import Fraction

def picture(time):
    return np.full((32, 64, 3), round(20 + 100 * time), np.uint8)

def write(name, times, codec="libx264", pixels="yuv420p", rate=60, late=0):
    with av.open(f"{sys.argv[1]}/{name}", "w") as file:
        sound = late and file.add_stream("aac", 8000, layout="mono")
        stream = file.add_stream(codec, rate, width=64, height=32, pix_fmt=pixels)
        stream.codec_context.gop_size = 12
        if sound:
            silence = av.AudioFrame.from_ndarray(np.zeros((1, 24000), "f4"), "fltp", "mono")
            silence.sample_rate, silence.pts = 8000, 0
            file.mux([*sound.encode(silence), *sound.encode()])
        for time in times:
            frame = av.VideoFrame.from_ndarray(picture(time))
            frame.pts, frame.time_base = round((time + late) * rate), Fraction(1, rate)
            file.mux(stream.encode(frame))
        file.mux(stream.encode())

even, uneven = np.arange(120) / 60, np.r_[0:60, 60:120:2] / 60
write("even.mp4", even)
write("fast.mov", np.arange(480) / 240, rate=240)
write("uneven.mp4", uneven)
write("uneven.mkv", uneven)
write("slow_first.mp4", np.r_[0:60:2, 60:120] / 60)
write("sound_first.mp4", even, late=0.5)
write("sound_first.mkv", even, late=0.5)
write("even.webm", even, "libvpx-vp9")
write("even.avi", even, "mpeg4")
write("even.gif", np.arange(50) / 25, "gif", "gray", rate=25)
for number in range(50):
    cv2.imwrite(f"{sys.argv[1]}/still_{number + 7}.png", picture(number / 25))
"""
CLOCKS = ["even.mp4", "fast.mov", "uneven.mp4", "uneven.mkv", "slow_first.mp4", "sound_first.mp4"]
CLOCKS += ["sound_first.mkv", "even.webm", "even.avi", "even.gif", "still_7.png"]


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


def test_the_video_follows_moved_keys_and_a_new_rate(api, scene, imported, make_take, video):
    scene.render.fps = 12
    armature = imported(make_take(source=video(60), image_size=(64, 32)))
    move_keys(armature, 12)
    api.keep_edits(armature)
    scene.render.fps = 25
    api.rekey(armature)
    for frame in range(26, 77, 3):
        scene.frame_set(frame)
        shown = scene.camera.data.background_images[0].image_user.frame_offset
        assert shown == round((frame - 26) / 25 * 60)


def time_shown(background):
    """By the pixels that Blender decodes for the background's frame."""
    image, user = background.image, background.image_user
    image.colorspace_settings.is_data = True
    texture = bpy.data.textures.new("clock", "IMAGE")
    texture.image = image
    texture.image_user.frame_current = 1 + user.frame_offset
    return (255 * texture.evaluate((0, 0, 0))[0] - 20) / 100


def test_every_kind_of_footage_shows_the_bodys_moment(
    scene, imported, make_take, backend_python, tmp_path
):
    subprocess.check_call([backend_python, "-c", WRITE_CLOCKS, tmp_path])
    scene.render.fps, errors = 24, {}
    for name in CLOCKS:
        take = make_take(times=np.arange(58) / 30, source=tmp_path / name, image_size=(64, 32))
        imported(replace(take, source_fps=25))
        assert scene.camera.data.background_images, name
        (background,) = scene.camera.data.background_images
        for frame in (1, 10, 25, 45):
            scene.frame_set(frame)
            errors[name, frame] = time_shown(background) - (frame - 1) / 24
    assert not {key: round(error, 3) for key, error in errors.items() if abs(error) > 1 / 24}


def test_footage_that_cannot_be_rotated_is_noted(module, scene, imported, make_take, video):
    armature = imported(make_take(source=video(), image_size=(32, 64)))
    assert not scene.camera.data.background_images
    assert "upright" in module("humor_blender.scene.stored_take").stored_notes(armature)[1]


@pytest.mark.parametrize("clockwise", [0, 90, 180, 270])
def test_a_phone_video_stands_upright(module, scene, imported, make_take, video, clockwise):
    path = video(clockwise=clockwise)
    assert module("humor_blender.scene.video_rotation").read_rotation(path) == (
        clockwise // 90,
        False,
    )
    imported(make_take(source=path, image_size=(32, 64) if clockwise % 180 else (64, 32)))
    (background,) = scene.camera.data.background_images
    ours = clockwise if bpy.app.version < (4, 4) else 0
    assert math.degrees(background.rotation) == pytest.approx(ours)
    assert background.scale == (2 if ours % 180 else 1)
    assert tuple(background.image.display_aspect) == (1, 1)


@pytest.mark.parametrize(("flag", "further"), [(0, 90), (0, 180), (90, 270), (180, 90)])
def test_a_video_that_was_turned_is_shown_turned(scene, imported, make_take, video, flag, further):
    size = (32, 64) if (flag + further) % 180 else (64, 32)
    take = make_take(source=video(clockwise=flag), image_size=size)
    imported(replace(take, source_rotation=further))
    (background,) = scene.camera.data.background_images
    ours = (further + (flag if bpy.app.version < (4, 4) else 0)) % 360
    assert math.degrees(background.rotation) == pytest.approx(ours)
    assert background.scale == (2 if ours % 180 else 1)
    assert tuple(background.image.display_aspect) == (1, 1)


def test_damaged_headers_are_read_without_failing(module, video):
    path, rng = video(clockwise=90), random.Random(0)
    intact = path.read_bytes()
    for _ in range(300):
        data = bytearray(intact[: rng.choice([len(intact), rng.randrange(1, len(intact))])])
        for _ in range(30):
            data[rng.randrange(len(data))] = rng.choice([0, 1, 255])
        path.write_bytes(data)
        assert module("humor_blender.scene.video_rotation").read_rotation(path)[0] in range(4)


def test_a_lost_video_is_noted(module, scene, imported, make_take, tmp_path):
    armature = imported(make_take(source=tmp_path / "gone.mp4"))
    assert not scene.camera.data.background_images
    notes = module("humor_blender.scene.stored_take").stored_notes(armature)
    assert notes[0] == "The height was assumed."
    assert "gone.mp4" in notes[1]
