"""The zip as users get it, in the real Blender that HUMOR_BLENDER names."""

import os
import subprocess
import sys
import zipfile

import pytest
from environments import EXTENSION_FILES, EXTENSION_PARTS, ROOT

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


@pytest.fixture(scope="module")
def blender(tmp_path_factory):
    if not (program := os.environ.get("HUMOR_BLENDER")):
        pytest.skip("HUMOR_BLENDER does not name a Blender")
    profile = str(tmp_path_factory.mktemp("profile"))
    variables = os.environ | {"BLENDER_USER_RESOURCES": profile, "HUMOR_PYTHON": sys.executable}

    def run(*arguments, code=0):
        done = subprocess.run(
            [program, *arguments], cwd=ROOT, env=variables, capture_output=True, text=True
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


def test_the_sample_becomes_a_blend_that_plays_by_itself(blender, video_to_blend, tmp_path):
    video_to_blend(ROOT / "samples" / "walk.mp4", blend := tmp_path / "walk.blend")
    plain = ("-b", "--factory-startup", "--disable-autoexec", "--python-exit-code", "1")
    blender(*plain, blend, "--python-expr", CHECK_BLEND)


def test_bad_input_gives_an_exit_code_and_no_file(video_to_blend, tmp_path):
    output = video_to_blend(tmp_path / "gone.mp4", tmp_path / "gone.blend", code=2)
    assert "gone.mp4: does not exist" in output
    assert not list(tmp_path.iterdir())
