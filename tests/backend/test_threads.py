import math
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from humor_backend.core import threads
from humor_backend.core.errors import Cancelled, HumorError


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, math.inf),
        ({"cpu.max": "max 100000\n"}, math.inf),
        ({"cpu.max": "150000 100000\n"}, 1.5),
        ({"farm/cpu.max": "200000 100000\n", "farm/job/cpu.max": "400000 100000\n"}, 2),
        ({"other/cpu.max": "100000 100000\n"}, math.inf),
        ({"cpu/cpu.cfs_quota_us": "300000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, math.inf),
    ],
)
def test_the_tightest_quota_above_the_process_counts(tmp_path, files, expected):
    for name, text in (files | {"membership": "0::/farm/job\n"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert threads.cgroup_cores(tmp_path, tmp_path / "membership") == expected


@pytest.mark.parametrize(
    ("quota", "load", "asked", "expected"),
    [(math.inf, 0.2, "", 8), (2.5, 0, "", 3), (6, 4, "", 4), (6, 11, "", 1), (6, 0, "2", 2)],
)
def test_the_free_cores_follow_quota_load_and_request(monkeypatch, quota, load, asked, expected):
    monkeypatch.setattr(threads, "_allowed_cores", lambda: set(range(8)))
    monkeypatch.setattr(threads, "cgroup_cores", lambda: quota)
    monkeypatch.setattr(threads._load, "of_others", lambda: load)
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    assert threads.free_cores() == expected


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells the load")
def test_the_load_leaves_out_our_own_time_and_other_cores(monkeypatch):
    def at(seconds):
        ticks = seconds * os.sysconf("SC_CLK_TCK")
        lines = [f"cpu{core} {ticks // 2} {ticks} {ticks // 2} 0" for core in ("", 0, 1, 2, 3)]
        monkeypatch.setattr(threads, "_read", lambda _: "\n".join(lines))
        monkeypatch.setattr(time, "monotonic", lambda: seconds)
        monkeypatch.setattr(time, "process_time", lambda: seconds)

    monkeypatch.setattr(threads, "_allowed_cores", lambda: {0, 1, 2})
    at(10)
    load = threads._Load()
    at(12)
    assert load.of_others() == pytest.approx(2)


def test_a_pool_follows_the_load_while_it_runs(monkeypatch):
    running, together = [], threading.Barrier(3, timeout=20)

    def count_running(_):
        running.append(None)
        time.sleep(0.01)
        count = len(running)
        running.pop()
        return count

    monkeypatch.setattr(threads, "granted_cores", lambda: 3)
    monkeypatch.setattr(threads, "free_cores", lambda: 1)
    with threads.thread_pool() as pool:
        assert max(pool.map(count_running, range(6))) == 1
        monkeypatch.setattr(threads, "free_cores", lambda: 3)
        assert sorted(pool.map(lambda _: together.wait(), range(3))) == [0, 1, 2]


def test_mapping_ahead_keeps_the_order_and_takes_few_items():
    items = iter(range(20))
    with ThreadPoolExecutor(3) as pool:
        results = threads.map_ahead(pool, lambda item: item**2, items, ahead=4)
        assert next(results) == 0 and next(items) == 5
        assert list(results) == [item**2 for item in range(1, 20) if item != 5]


def test_the_command_sets_the_libraries_threads_before_they_load():
    script = """
import os, sys
class Watch:
    def find_spec(self, name, *_):
        if name == "numpy":
            print(*map(os.getenv, ("OMP_WAIT_POLICY", "OPENBLAS_NUM_THREADS", "KMP_BLOCKTIME")))
sys.meta_path.insert(0, Watch())
import humor_backend.cli, numpy
"""
    variables = {k: v for k, v in os.environ.items() if not k.startswith(("OMP", "OPENBLAS"))}
    run = subprocess.run(
        [sys.executable, "-c", script], env=variables | {"KMP_BLOCKTIME": "5"}, capture_output=True
    )
    assert run.stdout.split()[:3] == [b"PASSIVE", b"1", b"5"]


def test_reading_ahead_keeps_the_order_and_raises_where_the_reader_did():
    def read(check):
        yield from (0, None, 2)
        raise HumorError("damaged")

    items, tickers = [], set()
    with pytest.raises(HumorError, match="damaged"):
        items.extend(threads.read_ahead(read, lambda: tickers.add(threading.current_thread()), 2))
    assert items == [0, None, 2] and tickers == {threading.current_thread()}


def test_reading_ahead_is_bounded_and_ends_with_its_caller():
    made = []

    def read(check):
        try:
            for number in range(100):
                made.append(number)
                yield number
        finally:
            made.append("closed")

    items = threads.read_ahead(read, lambda: None, 3)
    assert next(items) == 0
    items.close()
    assert made[-1] == "closed" and len(made) <= 5


def test_a_reader_that_gives_nothing_can_be_cancelled():
    started, before = threading.Event(), set(threading.enumerate())

    def read(check):
        started.set()
        while True:
            check()
        yield

    def tick():
        if started.is_set():
            raise Cancelled

    with pytest.raises(Cancelled):
        next(threads.read_ahead(read, tick, 3))
    assert set(threading.enumerate()) <= before
