import subprocess
import sys
from pathlib import Path

import pytest
from humor_backend.core.errors import HumorError
from humor_backend.formats.video import decode as video
from humor_backend.worker import jobs
from humor_backend.worker.messages import (
    Advanced,
    Cancel,
    Failed,
    Finished,
    Start,
    Stopped,
    decode,
    encode,
)
from hypothesis import given
from hypothesis import strategies as st

WORKER = """
import os, sys, time
from humor_backend.worker import server

def echo(progress, text):
    print("chatter")
    os.write(1, b"chatter from C")
    return text + sys.stdin.read()

def endless(progress, listens):
    progress("Working", 0.0)
    for _ in range(6000):
        time.sleep(0.01)
        if listens:
            progress("Working", 0.5)

server.main({"echo": echo, "endless": endless})
"""


@pytest.fixture
def worker():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", WORKER], bufsize=0, **pipes) as process:
        yield process
        process.kill()


def ending(worker, *messages):
    worker.stdin.write(b"".join(map(encode, messages)))
    return next(m for m in map(decode, worker.stdout) if not isinstance(m, Advanced))


@given(st.text(st.characters()))
def test_any_text_travels_on_one_line(text):
    line = encode(message := Start(1, "reconstruct", {"source": text}))
    assert line.count(b"\n") == 1
    assert decode(line) == message


@pytest.mark.parametrize("line", [b"", b"hello", b"\xff", b"3", b"[]", b'{"type": "Cancel"}'])
def test_other_lines_are_no_messages(line):
    assert decode(line) is None


def test_libraries_cannot_reach_the_pipes(worker):
    assert ending(worker, Start(1, "echo", {"text": "é"})) == Finished(1, "é")


def test_it_outlives_bad_requests(worker):
    worker.stdin.write(b"nonsense\n")
    assert isinstance(ending(worker, Start(1, "unknown", {})), Failed)
    assert "TypeError" in ending(worker, Start(2, "echo", {"wrong": 1})).details
    assert ending(worker, Start(3, "echo", {"text": "still"})) == Finished(3, "still")


def test_cancel_stops_its_own_job_alone(worker):
    assert ending(worker, Start(1, "endless", {"listens": True}), Cancel(1)) == Stopped(1)
    assert ending(worker, Cancel(1), Start(2, "echo", {"text": ""})) == Finished(2, "")


@pytest.mark.parametrize("listens", [True, False])
def test_it_ends_with_its_parent_even_in_a_job(worker, listens):
    worker.stdin.write(encode(Start(1, "endless", {"listens": listens})))
    next(message for message in map(decode, worker.stdout) if message.stage == "Working")
    worker.stdin.close()
    assert worker.wait(30) == 0


def test_frames_and_millimetres_become_seconds_and_pixels(monkeypatch):
    monkeypatch.setattr(video, "probe", lambda _: video.VideoInfo((720, 1280), 60, 5, 90, False))
    options = jobs.reconstruct_options(Path("a.mp4"), 61, 121, 27, height=None, method="m")
    assert options == {"start": 1, "end": 2, "focal_px": 960, "method": "m"}
    with pytest.raises(HumorError, match="has 300 frames"):
        jobs.reconstruct_options(Path("a.mp4"), frame_start=301)


@pytest.mark.skipif(sys.platform == "win32", reason="it has no SIGPIPE")
def test_writing_to_a_dead_worker_does_not_end_a_parent_that_is_like_blender():
    script = """
import os, signal, sys
from humor_backend.worker_client import Launch, Worker
signal.signal(signal.SIGPIPE, signal.SIG_DFL)
worker = Worker(Launch((sys.executable, "-c", ""), dict(os.environ)))
worker.process.wait()
print(worker.poll(worker.start("warm_up", {}), print))
worker.stop()
"""
    assert "The backend stopped" in subprocess.check_output(
        [sys.executable, "-c", script], text=True
    )
