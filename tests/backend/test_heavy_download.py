"""Fetching the heavy detector: from files made here, a fake npm and a loopback server."""

import hashlib
import io
import sys
import tarfile
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest
from humor_backend.core.errors import Cancelled
from humor_backend.environment import detector_files, heavy_download, setup
from humor_backend.environment.detector_files import HEAVY, NO_HEAVY_NOTE, read_detector_model
from humor_backend.environment.doctor import diagnose
from humor_backend.environment.heavy_download import FILE
from humor_backend.perception.detectors import detector_for

MODEL = b"\0\0\0\0TFL3" + bytes(range(256)) * 4000
NPM_COMMAND = heavy_download._npm_command


@pytest.fixture(autouse=True)
def models(monkeypatch, tmp_path):
    """An older set-up, with no npm and no address to fetch from."""
    (folder := tmp_path / "models").mkdir()
    monkeypatch.setenv("HUMOR_MODELS", str(folder))
    monkeypatch.setattr(setup, "has_detector", lambda _: True)
    monkeypatch.setattr(detector_files, "HEAVY_SHA256", hashlib.sha256(MODEL).hexdigest())
    monkeypatch.setattr(detector_files, "_MIN_HEAVY_BYTES", len(MODEL))
    monkeypatch.setattr(heavy_download, "URL", "")
    monkeypatch.setattr(heavy_download, "_npm_command", lambda: None)
    return folder


@pytest.fixture
def server(monkeypatch):
    state = SimpleNamespace(status=200, body=MODEL, requests=0, answer=threading.Event())
    state.answer.set()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.requests += 1
            state.answer.wait()
            self.send_response(state.status)
            self.send_header("Content-Length", str(len(MODEL)))
            self.end_headers()
            self.wfile.write(state.body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(heavy_download, "URL", f"http://127.0.0.1:{running.server_port}/{FILE}")
        yield state
        state.answer.set()
        running.shutdown()


def warnings_of_set_up(**options):
    warnings = []
    setup.set_up(warn=warnings.append, **options)
    return " ".join(warnings)


def write_package(path, model):
    with tarfile.open(path, "w:gz") as package:
        member = tarfile.TarInfo(f"package/{FILE}")
        member.size = len(model)
        package.addfile(member, io.BytesIO(model))


def write_bundle(path, model):
    with zipfile.ZipFile(path, "w") as bundle:
        bundle.writestr("pose_landmarks_detector.tflite", model)


def quality_finding():
    return next(finding for finding in diagnose() if finding.name == "best quality")


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("pose_landmark_heavy (1).tflite", lambda path, model: path.write_bytes(model)),
        ("mediapipe-pose-0.5.1675469404.tgz", write_package),
        ("pose_landmarker_heavy.task", write_bundle),
    ],
)
def test_the_users_folder_takes_the_place_of_the_network(tmp_path, models, server, name, write):
    (wheels := tmp_path / "my wheels").mkdir()
    assert f"holds no {FILE}" in warnings_of_set_up(wheels=wheels)
    write(wheels / name, MODEL[:-1])
    assert name in warnings_of_set_up(wheels=wheels) and not list(models.iterdir())
    write(wheels / name, MODEL)
    assert not warnings_of_set_up(wheels=wheels)
    assert read_detector_model(HEAVY) == MODEL and not server.requests


def test_npm_comes_first_and_the_download_serves_if_it_fails(tmp_path, models, server, monkeypatch):
    script = "import shutil, sys; assert sys.argv[2] == 'pack'; shutil.copy(sys.argv[1], '.')"
    npm = [sys.executable, "-c", script, tmp_path / "a.tgz"]
    monkeypatch.setattr(heavy_download, "_npm_command", lambda: npm)
    assert not warnings_of_set_up() and server.requests == 1
    (models / FILE).unlink()
    write_package(tmp_path / "a.tgz", MODEL)
    assert not warnings_of_set_up() and server.requests == 1
    assert read_detector_model(HEAVY) == MODEL


def test_on_windows_npm_runs_without_its_shell_script(tmp_path, monkeypatch):
    script = tmp_path / "node_modules/npm/bin/npm-cli.js"
    monkeypatch.setattr(heavy_download, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr("shutil.which", lambda name: str(tmp_path / name))
    assert NPM_COMMAND() == [tmp_path / "npm.cmd"]
    script.parent.mkdir(parents=True)
    script.touch()
    (tmp_path / "node.exe").touch()
    assert NPM_COMMAND() == [tmp_path / "node.exe", script]


def test_a_download_shows_progress_and_repairs_a_damaged_file(models, server):
    (models / FILE).write_bytes(MODEL[:-1])
    assert not quality_finding().ok
    fractions = []
    assert not warnings_of_set_up(progress=lambda _, fraction: fractions.append(fraction))
    assert fractions == sorted(fractions) and fractions[-1] == 1
    assert detector_for("best")[0].name == "blazepose_heavy" and quality_finding().ok
    assert detector_for("fast")[0].name == "blazepose_full" and not detector_for("fast")[1]
    assert not warnings_of_set_up() and server.requests == 1


@pytest.mark.parametrize(
    ("status", "body", "cause"),
    [(404, MODEL, "Not Found"), (200, MODEL[:999], "broke off"), (200, MODEL[::-1], "SHA-256")],
    ids=["refused", "truncated", "wrong"],
)
def test_a_failure_leaves_the_fast_quality_working(models, server, status, body, cause):
    (models / FILE).write_bytes(b"damaged")
    server.status, server.body = status, body
    assert cause in warnings_of_set_up() and not list(models.iterdir())
    detector, notes = detector_for("best")
    assert (detector.name, notes) == ("blazepose_full", (NO_HEAVY_NOTE,))
    assert quality_finding().ok and "not set up" in quality_finding().value


def test_offline_nothing_is_asked(server):
    assert "online access is off" in warnings_of_set_up(online=False) and not server.requests


def test_cancel_works_while_the_server_is_silent(models, server):
    def cancel(stage, fraction):
        if server.requests:
            raise Cancelled

    server.answer.clear()
    with pytest.raises(Cancelled):
        setup.set_up(progress=cancel)
    assert not list(models.iterdir())
