"""The command as pip installs it from a git URL, run far from the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest
from environments import ROOT
from humor_backend.environment.detector_files import holds_detector
from humor_backend.environment.folders import models_folder
from humor_backend.formats.npz import read_take

# The packages of the running Python serve, so nothing is downloaded.
PIP = (sys.executable, "-m", "pip", "--quiet")
ALONE = ("--no-deps", "--no-index", "--no-build-isolation")


def run(*command, **settings):
    done = subprocess.run(command, capture_output=True, text=True, **settings)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    source, built = tmp_path_factory.mktemp("repository"), tmp_path_factory.mktemp("wheel")
    shutil.copytree(ROOT / "backend", source / "backend")
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, source)
    git = ("git", "-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false")
    for command in (["init"], ["add", "."], ["commit", "-m", "All"]):
        run(*git, *command, cwd=source)
    run(*PIP, "wheel", *ALONE, "--no-cache-dir", "-w", built, f"git+{source.as_uri()}")
    return next(built.glob("*.whl"))


def test_the_wheel_holds_every_file_of_the_backend(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = {name for name in archive.namelist() if ".dist-info/" not in name}
    files = (path.relative_to(ROOT / "backend") for path in (ROOT / "backend").rglob("[!.]*.*"))
    assert names == {f"humor_backend/{f.as_posix()}" for f in files if "__pycache__" not in f.parts}


@pytest.mark.skipif(not holds_detector(models_folder()), reason="the detector is not set up")
def test_the_installed_command_reconstructs_a_video(wheel, tmp_path):
    (home := tmp_path / "Zoë O'Neil 山田").mkdir()
    run(*PIP, "install", *ALONE, "--no-compile", "--target", home / "site", wheel)
    shutil.copy(ROOT / "samples" / "walk.mp4", home / "歩く.mp4")
    there = {"cwd": home, "env": os.environ | {"PYTHONPATH": str(home / "site")}}
    check = "import humor_backend as b, sys; assert b.__file__.startswith(sys.argv[1])"
    run(sys.executable, "-c", check, home, **there)
    # As on Windows, where a pipe has the system's code page.
    there["env"]["PYTHONIOENCODING"] = "ascii"
    humor = shutil.which("humor", path=home / "site" / "bin")
    run(
        humor,
        "reconstruct",
        "歩く.mp4",
        "-o",
        "歩く.npz",
        "--end",
        "0.7",
        "--quality",
        "fast",
        **there,
    )
    assert 0.7 < read_take(home / "歩く.npz").root[:, 2].mean() < 1.2
