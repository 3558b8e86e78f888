"""The command. Most tests put a made take in place of the long work; the last run it for real."""

import subprocess
import sys
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from environments import ROOT
from humor_backend import cli
from humor_backend.commands import train
from humor_backend.commands.terminal import progress_bar
from humor_backend.core.errors import HumorError
from humor_backend.core.options import Options
from humor_backend.environment.detector_files import holds_detector
from humor_backend.environment.folders import models_folder
from humor_backend.formats.npz import read_take, write_take
from humor_backend.formats.video.decode import probe
from humor_backend.formats.video.encode import write_video
from made_takes import swaying_take

needs_detector = pytest.mark.skipif(
    not holds_detector(models_folder()), reason="the detector is not set up: run `humor setup`"
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("clip.mp4").write_text("a video")
    write_take(swaying_take("humor_backend", np.arange(3) / 30, "clip.mp4"), Path("take.npz"))
    Path("folder.npz").mkdir()
    return tmp_path


@pytest.fixture
def work(monkeypatch):
    """Replaces a function of the backend, and gives the list of its calls."""

    def stub(module, name, failure=None):
        calls = []

        def function(*arguments, **keywords):
            calls.append((*arguments, keywords))
            if failure:
                raise failure
            return read_take(Path("take.npz"))

        monkeypatch.setattr(import_module(f"humor_backend.{module}"), name, function)
        return calls

    return stub


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def run_for_real(*arguments):
    command = [sys.executable, "-c", "import sys, humor_backend.cli as c; sys.exit(c.main())"]
    return subprocess.run([*command, *arguments], capture_output=True, text=True)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "Missing command. See `humor --help`"),
        ("reconstruk", "No such command"),
        ("reconstruct clip.mp4", "--output"),
        ("reconstruct clip.mp4 -o a.npz --speed 2", "See `humor reconstruct --help`"),
        ("reconstruct clip.mp4 -o a.npz --fps fast", "--fps"),
        ("reconstruct clip.mp4 -o a.npz --fps nan", "frame rate"),
        ("reconstruct clip.mp4 -o a.npz --method best", "no method 'best'"),
        ("reconstruct clip.mp4 -o a.npz --size 1920", "1920x1080"),
        ("reconstruct clip.mp4 -o a.npz --height 180", "180"),
        ("reconstruct clip.mp4 -o a.npz --start 3 --end 1", "ends before"),
        ("reconstruct gone\n.mp4 -o a.npz", ".mp4: does not exist"),
        ("reconstruct clip.mp4 -o a.fbx", "a.fbx: is no format"),
        ("reconstruct clip.mp4 -o gone/a.npz", "a.npz: cannot be written"),
        (f"reconstruct clip.mp4 -o {'a' * 300}.npz", "cannot be written"),
        ("reconstruct clip.mp4 -o folder.npz", "folder.npz: exists"),
        ("reconstruct clip.mp4 -o a.npz --preview a.gif", "a.gif: is no format"),
        ("reconstruct clip.mp4 -o a.npz --preview folder.npz/../clip.mp4", "is an input"),
        ("generate -o take.npz --from take.npz", "take.npz: is an input"),
        ("generate -o a.npz --from take.npz --preview clip.mp4", "clip.mp4: is an input"),
        ("generate -o a.npz --from clip.mp4", "clip.mp4: is no NumPy archive"),
        ("generate -o a.npz --seed -1", "--seed"),
        ("train resnet --data .", "no model 'resnet'"),
        ("train motionet --data gone", "gone: does not exist"),
        ("train motionet --data . -o clip.mp4/runs", "cannot be written"),
        ("train motionet --data . --steps 0", "--steps"),
        ("setup --wheels gone", "gone: is no folder"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(folder, capsys, line, cause):
    before = contents(folder)
    assert cli.main(line.split(" ") if line else []) == 2
    printed = capsys.readouterr()
    (message,) = printed.err.splitlines()
    assert cause in message
    assert not printed.out
    assert contents(folder) == before


@pytest.mark.parametrize("command", ["", "reconstruct", "generate", "train", "setup", "doctor"])
def test_help(capsys, command):
    assert cli.main([*command.split(), "--help"]) == 0
    assert "Usage" in capsys.readouterr().out


def test_refusals_do_not_wait_for_torch():
    script = "import sys, humor_backend.cli as c; c.main(); sys.exit('torch' in sys.modules)"
    arguments = ["reconstruct", "clip.mp4", "-o", "a.fbx"]
    assert subprocess.run([sys.executable, "-c", script, *arguments]).returncode == 0


def test_every_option_reaches_the_job(work, capsys):
    calls = work("reconstruct.job", "reconstruct")
    line = "reconstruct clip.mp4 -o Out.NPZ --method MotioNet --fps 25 --size 640X480 --no-cache"
    line += " --focal-px 900 --height 1.6 --start 1 --end 2 --device cpu"
    assert cli.main(line.split()) == 0
    expected = Options("motionet", 25, (640, 480), 900, 1.6, 1, 2, use_cache=False, device="cpu")
    assert calls[0][:2] == (Path("clip.mp4"), expected)
    assert len(read_take(Path("Out.NPZ")).times) == 3
    printed = capsys.readouterr()
    assert "Note: The height was assumed." in printed.out
    assert not printed.err


def test_the_suffix_picks_the_format_and_a_preview_is_drawn(work):
    calls = work("reconstruct.job", "reconstruct")
    assert cli.main(["reconstruct", "clip.mp4", "-o", "a.BVH", "--preview", "a.mp4"]) == 0
    assert calls[0][1] == Options()
    assert Path("a.BVH").read_text().startswith("HIERARCHY")
    assert probe(Path("a.mp4")).duration == pytest.approx(0.1, abs=0.04)


@pytest.mark.parametrize(
    ("failure", "code"), [(HumorError("no"), 2), (MemoryError(), 2), (KeyboardInterrupt(), 130)]
)
def test_a_job_that_ends_early_keeps_the_old_output(folder, work, failure, code):
    work("reconstruct.job", "reconstruct", failure)
    before = contents(folder)
    assert cli.main(["reconstruct", "clip.mp4", "-o", "take.npz"]) == code
    assert contents(folder) == before


def test_a_terminal_shows_the_stage(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with progress_bar() as progress:
        progress("Finding [the] person", 0.25)
    shown = capsys.readouterr().err
    assert "Finding [the] person" in shown
    assert "25%" in shown


def test_train_passes_its_arguments_on(monkeypatch, capsys):
    calls = []
    monkeypatch.setattr(train, "train_model", lambda *given: calls.append(given) or Path("a/b/w"))
    assert cli.main(["train", "HuMoR", "--data", ".", "-o", "a/b", "--steps", "9"]) == 0
    assert calls == [("humor", Path(), Path("a/b"), 9, None, False)]
    assert "HUMOR_WEIGHTS" in capsys.readouterr().out


def test_the_doctor_fails_without_the_detector(folder, monkeypatch, capsys):
    monkeypatch.setenv("HUMOR_MODELS", str(folder))
    assert cli.main(["doctor"]) == 1
    (bad,) = (line for line in capsys.readouterr().out.splitlines() if line.startswith("BAD"))
    assert "humor setup" in bad


def test_generate_follows_its_seed_and_carries_a_take_on():
    for name, seed in (("a", "1"), ("b", "1"), ("c", "2")):
        assert cli.main(["generate", "-o", f"{name}.npz", "--seconds", "1", "--seed", seed]) == 0
    first, same, other = (read_take(Path(f"{name}.npz")) for name in "abc")
    assert np.array_equal(first.joints, same.joints)
    assert np.abs(first.joints - other.joints).max() > 0.05
    write_take(replace(first, source="a\0b"), Path("a.npz"))
    assert cli.main(["generate", "-o", "b.npz", "--seconds", "1", "--from", "a.npz"]) == 0
    assert read_take(Path("b.npz")).times[-1] == pytest.approx(first.times[-1] + 1, abs=0.02)


def test_the_preview_of_an_extension_outlasts_the_video(monkeypatch):
    write_video(((n / 30, np.zeros((18, 32, 3), np.uint8)) for n in range(3)), 30, Path("clip.mp4"))
    longer = swaying_take("humor_backend", np.arange(9) / 30, "clip.mp4", image_size=(32, 18))
    monkeypatch.setattr("humor_backend.generate.job.extend", lambda *_, **__: longer)
    assert cli.main(["generate", "-o", "a.npz", "--from", "take.npz", "--preview", "a.mp4"]) == 0
    assert probe(Path("a.mp4")).duration == pytest.approx(0.3, abs=0.04)


@needs_detector
def test_a_video_of_nobody_gets_one_line_whatever_the_libraries_print():
    write_video(((n / 30, np.zeros((64, 64, 3), np.uint8)) for n in range(9)), 30, Path("dark.mp4"))
    done = run_for_real("reconstruct", "dark.mp4", "-o", "a.npz", "--no-cache")
    (message,) = done.stderr.splitlines()
    assert (done.returncode, message[:16]) == (2, "humor: dark.mp4:")
    assert not Path("a.npz").exists()


@needs_detector
def test_a_part_of_the_sample_becomes_a_take():
    sample = str(ROOT / "samples" / "walk.mp4")
    assert cli.main(["reconstruct", sample, "-o", "a.npz", "--start", "1", "--end", "2"]) == 0
    take = read_take(Path("a.npz"))
    assert take.times[[0, -1]] == pytest.approx([1, 2], abs=0.04)
    assert 0.7 < take.root[:, 2].mean() < 1.2
