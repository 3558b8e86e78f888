"""The zip as users get it, in the real Blender that HUMOR_BLENDER names."""

import os
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from environments import EXTENSION_FILES, EXTENSION_PARTS, ROOT
from humor_backend.formats.npz import write_take
from made_takes import swaying_take

# Run without the extension, and with scripts in the file disabled.
CHECK_BLEND = """
import bpy
scene, armature = bpy.context.scene, bpy.context.active_object
assert armature.type == "ARMATURE" and scene.timeline_markers
assert scene.camera.data.background_images[0].image.source == "MOVIE"
ankles = []
for frame in range(scene.frame_start, scene.frame_end, 5):
    scene.frame_set(frame)
    ankles.append(armature.pose.bones["left_ankle"].head.copy())
assert -0.02 < min(ankle.z for ankle in ankles) < 0.15
assert max((ankle - ankles[0]).length for ankle in ankles) > 0.5
"""
CHECK_SLIDERS = """
import bpy
armature = bpy.context.active_object
def head():
    bpy.context.scene.frame_set(20)
    return armature.pose.bones["head"].head.z
scale = head() / armature.data.humor_sliders.height
armature.data.humor_sliders.height = 1.3
assert abs(head() - 1.3 * scale) < 0.05
bpy.ops.humor.reshape(height=2.0)
assert abs(head() - 2.0 * scale) < 0.08
"""


@pytest.fixture(scope="module")
def blender(tmp_path_factory):
    if not (program := os.environ.get("HUMOR_BLENDER")):
        pytest.skip("HUMOR_BLENDER does not name a Blender")
    profile = str(tmp_path_factory.mktemp("profile"))
    variables = os.environ | {"BLENDER_USER_RESOURCES": profile, "HUMOR_PYTHON": sys.executable}

    def run(*arguments, code=0, **changed):
        done = subprocess.run(
            [program, *arguments], cwd=ROOT, env=variables | changed, capture_output=True, text=True
        )
        assert done.returncode == code, done.stdout + done.stderr
        return done.stdout + done.stderr

    return run


@pytest.fixture(scope="module")
def built_zip(blender, tmp_path_factory):
    path = tmp_path_factory.mktemp("zip") / "humor_blender.zip"
    blender("--command", "extension", "build", "--output-filepath", path)
    return path


@pytest.fixture(scope="module")
def video_to_blend(blender, built_zip):
    blender("--command", "extension", "install-file", "-r", "user_default", "-e", built_zip)
    script = ("-b", "--python-exit-code", "1", "-P", "scripts/video_to_blend.py", "--")
    return lambda *files, code=0: blender(*script, *files, code=code)


def test_the_zip_is_valid_and_holds_the_product_alone(blender, built_zip):
    blender("--command", "extension", "validate", built_zip)
    with zipfile.ZipFile(built_zip) as archive:
        names = {name for name in archive.namelist() if not name.endswith("/")}
    product = [path for part in EXTENSION_PARTS for path in (ROOT / part).rglob("[!.]*.*")]
    expected = {p.relative_to(ROOT).as_posix() for p in product if "__pycache__" not in p.parts}
    assert names == {*expected, *EXTENSION_FILES, "LICENSE"}


@pytest.fixture(scope="module")
def blend(video_to_blend, tmp_path_factory):
    """Of the sample, after the folder that it was made in has gone."""
    made_in = tmp_path_factory.mktemp("made")
    video_to_blend(shutil.copy(ROOT / "samples" / "walk.mp4", made_in), made_in / "walk.blend")
    moved = shutil.copy(made_in / "walk.blend", tmp_path_factory.mktemp("moved"))
    shutil.rmtree(made_in)
    return moved


def test_the_sample_becomes_a_blend_that_plays_by_itself(blender, blend):
    plain = ("-b", "--factory-startup", "--disable-autoexec", "--python-exit-code", "1")
    blender(*plain, blend, "--python-expr", CHECK_BLEND)


def test_on_another_machine_the_sliders_still_work(blender, built_zip, blend, tmp_path):
    other = {"BLENDER_USER_RESOURCES": str(tmp_path), "HUMOR_CACHE": str(tmp_path / "cache")}
    blender(
        "--command", "extension", "install-file", "-r", "user_default", "-e", built_zip, **other
    )
    blender("-b", "--python-exit-code", "1", blend, "--python-expr", CHECK_SLIDERS, **other)


def test_the_batch_script_tells_of_failures_by_its_exit_code(blender, video_to_blend, tmp_path):
    write_take(swaying_take("humor_backend", np.arange(5) / 30), tmp_path / "good.npz")
    (tmp_path / "bad.npz").write_text("no take")
    options = ("-o", tmp_path / "out", "--format", "bvh")
    assert "1 failed" in blender("-b", "-P", "scripts/batch.py", "--", tmp_path, *options, code=1)
    assert (tmp_path / "out" / "good.bvh").read_text().startswith("HIERARCHY")


def test_bad_input_gives_an_exit_code_and_no_file(video_to_blend, tmp_path):
    output = video_to_blend(tmp_path / "gone.mp4", tmp_path / "gone.blend", code=2)
    assert "gone.mp4: does not exist" in output
    assert not list(tmp_path.iterdir())
