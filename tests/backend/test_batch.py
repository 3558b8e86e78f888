"""Batches. Their bookkeeping is tested with a stand-in for the work, their runners for real."""

import csv
import json
import os
import shutil
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from humor_backend import cli
from humor_backend.batch import cluster, local
from humor_backend.batch.inputs import find_clips
from humor_backend.batch.outcome import Outcome
from humor_backend.environment.detector_files import NO_HEAVY_NOTE
from humor_backend.formats.npz import read_take
from humor_backend.motion.metrics import METRICS, measure
from made_inputs import write_keypoints

LOOPBACK = "127.0.0.1"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def touch(*names):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(name)


def summary():
    with Path("out/summary.csv").open(encoding="utf-8-sig", newline="") as file:
        return {row["clip"]: row for row in csv.DictReader(file)}


@pytest.fixture
def batch(monkeypatch):
    """Runs a command line with a copy for the work, and gives the names of the clips done."""
    done = []

    def copy(clips, *_):
        for clip in clips:
            done.append(clip.stem.name)
            shutil.copy(clip.source, f"{clip.stem}.npz")
            if clip.source.read_text() == "interrupt":
                raise KeyboardInterrupt
            yield clip, Outcome([{"files": [f"{clip.stem.name}.npz"], "jitter": 1.5}])

    def run(line, code=0):
        done.clear()
        assert cli.main(["batch", "-o", "out", *line.split()]) == code
        return done

    monkeypatch.setattr(local, "run_here", copy)
    return run


def test_a_record_has_the_released_keys(batch):
    touch("a.mp4")
    batch("a.mp4 --height 1.8 --size 640x480 --no-cache")
    record = json.loads(Path("out/.humor-batch/a.json").read_text())
    assert list(record) == ["source", "stamp", "settings", "rows", "format_version"]
    settings = {"height": 1.8, "size": [640, 480], "suffixes": [".npz"], "everybody": False}
    assert record["settings"] == settings


def test_a_folder_stands_for_the_clips_in_it():
    frames = [f"shoot/{kind}/f{n}.{kind}" for kind in ("json", "ply", "jpg") for n in range(9)]
    sides = [f"shoot/a_{n}.jpg" for n in range(3)]
    touch("shoot/a.MOV", "shoot/day 2/b.c3d", "shoot/json/drawn.avi", "p.csv", *frames, *sides)
    touch("shoot/._a.MOV", "shoot/.trash/c.mp4", "shoot/notes.csv", "shoot/out/d.mp4")
    inputs = map(Path, ["shoot", "shoot/day 2/../a.MOV", "*.csv", "gone.mp4"])
    found = [p.relative_to(Path.cwd()).as_posix() for p in find_clips(inputs, Path("shoot/out"))]
    in_shoot = ["a.MOV", "day 2/b.c3d", "jpg", "json", "ply"]
    assert found == [*(f"shoot/{name}" for name in in_shoot), "p.csv", "gone.mp4"]


def test_a_rerun_does_only_what_has_changed(batch):
    touch("in/a.mp4", "in/b.mp4", "in/c.mp4", "in/d.mp4")
    assert batch("in") == ["a", "b", "c", "d"]
    assert batch("in --device cpu --no-cache --jobs 3") == []
    Path("in/a.mp4").write_text("filmed again")
    Path("out/b.npz").unlink()
    Path("out/.humor-batch/c.json").write_text('{"format_version": 1, "rows": [')
    assert batch("in") == ["a", "b", "c"]
    Path("in").rename("moved")
    assert batch("moved") == []
    assert batch("moved/a.mp4 --redo") == ["a"]
    assert batch("moved/b.mp4 --height 1.6") == ["b"]
    assert [row["jitter"] for row in summary().values()] == ["1.500"] * 4


def test_qualities_and_rotations_are_told_apart(batch, monkeypatch, tmp_path):
    monkeypatch.setenv("HUMOR_MODELS", str(tmp_path))
    touch("a.mp4")
    for line in ("--quality fast", "--rotate 0", "--quality best"):
        assert batch(f"a.mp4 {line}") == ["a"]
    record = Path("out/.humor-batch/a.json")
    record.write_text(
        record.read_text().replace('"jitter"', f'"notes": "{NO_HEAVY_NOTE}", "jitter"')
    )
    assert batch("a.mp4") == []
    touch("pose_landmark_heavy.tflite")
    assert batch("a.mp4") == ["a"]
    assert batch("a.mp4") == []


def test_no_take_replaces_another_clips_or_an_input(batch):
    names = ["1/take.mp4", "2/Take.mp4", "2/take.mov", "out/points.npz"]
    touch(*names)
    assert batch("1") == ["take"]
    assert batch("2 out/points.npz") == ["2_Take", "take_2", "out_points"]
    assert batch("2/take.mov 1 --redo") == ["take_2", "take"]
    made = ["take", "2_Take", "take_2", "points"]
    assert [Path(f"out/{name}.npz").read_text() for name in made] == names


def test_an_interrupted_batch_keeps_what_is_done(batch):
    touch("=1+1 é.mp4")
    Path("b.mp4").write_text("interrupt")
    batch("*.mp4", code=130)
    assert list(summary()) == ["'=1+1 é"]
    touch("b.mp4")
    assert batch("*.mp4") == ["b"]


def test_records_of_a_newer_release_are_left_alone(batch, capsys):
    touch("a.mp4", "out/.humor-batch/a.json")
    Path("out/.humor-batch/a.json").write_text(json.dumps({"format_version": 2}))
    assert batch("a.mp4", code=2) == []
    assert "newer HuMoR" in capsys.readouterr().err


def test_bad_files_and_a_killed_worker_do_not_stop_the_rest(monkeypatch, capsys):
    for name in ("doomed", "Zoë walks"):
        write_keypoints("humor_backend", Path("in", name))
    touch("in/notes.mp4")
    start = local.Worker.start

    def start_and_kill(worker, kind, task):
        number = start(worker, kind, task)
        if task["stem"].endswith("doomed"):
            worker.process.kill()
        return number

    monkeypatch.setattr(local.Worker, "start", start_and_kill)
    inputs = ["in/doomed", "gone.mp4", "in"]
    options = ["-o", "out", "--jobs", "2", "--format", "BVH", "--format", "npz"]
    assert cli.main(["batch", *inputs, *options, "--method", "motionet", "--size", "1280x720"]) == 1
    printed, rows = capsys.readouterr(), summary()
    assert len(printed.err.splitlines()) == 3
    assert "1 done, 0 skipped as done before, 3 failed" in printed.out
    assert "backend stopped" in rows["doomed"]["error"]
    assert "does not exist" in rows["gone"]["error"]
    assert "not a video" in rows["notes"]["error"]
    take, row = read_take(Path("out/Zoë walks.npz")), rows["Zoë walks"]
    assert (take.method, row["files"]) == ("motionet", "Zoë walks.npz; Zoë walks.bvh")
    for name in METRICS:
        assert float(row[name]) == pytest.approx(getattr(measure(take), name), abs=0.05)


@pytest.fixture
def scheduler():
    distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")
    with distributed.LocalCluster(
        n_workers=0,
        host=LOOPBACK,
        protocol="tcp://",
        dashboard_address=f"{LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
    ) as started:
        yield started.scheduler


@pytest.fixture
def workers(scheduler, tmp_path):
    command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.address]
    command += ["--host", LOOPBACK, "--dashboard-address", f"{LOOPBACK}:0", "--no-dashboard"]
    command += ["--no-nanny", "--nthreads", "1", "--local-directory", tmp_path / "dask"]
    variables = os.environ | {"OMP_NUM_THREADS": "1"}
    started = {name: subprocess.Popen([*command, "--name", name], env=variables) for name in "AB"}
    try:
        wait_until(lambda: len(scheduler.workers) == 2)
        yield started
    finally:
        for process in started.values():
            process.kill()
            process.wait()


def wait_until(condition):
    deadline = time.monotonic() + 600
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


def test_a_cluster_finishes_although_one_of_two_workers_is_killed(scheduler, workers):
    for number in range(4):
        write_keypoints("humor_backend", Path("in", f"clip{number}"))
    touch("in/notes.mp4")
    line = f"batch in -o out --method motionet --scheduler {scheduler.address}"
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(cli.main, line.split())
        wait_until(lambda: running.done() or any(Path("out").glob("clip*.npz")))
        victim = max(scheduler.workers.values(), key=lambda worker: len(worker.processing))
        assert victim.processing
        workers[victim.name].kill()
        assert running.result(600) == 1
    assert len(scheduler.workers) == 1
    assert [row["status"] for row in summary().values()] == ["done"] * 4 + ["failed"]
    first, *others = (read_take(path) for path in Path("out").glob("clip*.npz"))
    assert [np.array_equal(first.joints, take.joints) for take in others] == [True] * 3


def test_an_address_without_a_scheduler_is_named(monkeypatch, capsys):
    pytest.importorskip("distributed", reason="the dask extra is not installed")
    monkeypatch.setattr(cluster, "_SECONDS_TO_CONNECT", 0.2)
    with socket.socket() as deaf:
        deaf.bind((LOOPBACK, 0))
        address = f"tcp://{LOOPBACK}:{deaf.getsockname()[1]}"
        assert cli.main(["batch", "a.mp4", "-o", "out", "--scheduler", address]) == 2
    assert "no Dask scheduler answers" in capsys.readouterr().err


def test_without_dask_the_message_names_the_extra(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert cli.main(["batch", "a.mp4", "-o", "out", "--scheduler", "anywhere"]) == 2
    assert "[dask]" in capsys.readouterr().err
