"""How many threads to run, and keeping the libraries' own from spinning. Standard library only.

No result may depend on the load. So it sizes only our own pools, whose tasks are the same for any
size. A library that splits a sum among its threads gets a count that is fixed for the machine.
"""

import math
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from .errors import Cancelled
from .progress import Tick

Item = TypeVar("Item")
Result = TypeVar("Result")

MAX_THREADS = 6  # of a pool: each holds a network or a chunk's Jacobians, and all share the GIL
LOAD_SECONDS = 0.25  # the shortest time over which the load is measured
_TICK_SECONDS = 0.05
_CGROUPS = Path("/sys/fs/cgroup")
# A thread that spins for work takes the core from the one that it waits for.
_NO_SPINNING = {
    "OMP_WAIT_POLICY": "PASSIVE",
    "KMP_BLOCKTIME": "0",
    "OPENBLAS_THREAD_TIMEOUT": "4",
    "OPENCV_THREAD_POOL_ACTIVE_WAIT_WORKER": "0",
    "OPENCV_THREAD_POOL_ACTIVE_WAIT_MAIN": "0",
}
# Their work comes in small pieces, from several of our threads at once.
_SERIAL = ("OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "OPENCV_FOR_THREADS_NUM")


def forbid_spinning() -> None:
    """The libraries read these variables as they load. The user's own values stay."""
    for name, value in _NO_SPINNING.items():
        os.environ.setdefault(name, value)


def limit_library_threads() -> None:
    """For a process of our own, before it loads numpy."""
    for name in _SERIAL:
        os.environ.setdefault(name, "1")
    if cgroup_cores() < len(_allowed_cores()):  # which OpenMP does not look at
        os.environ.setdefault("OMP_NUM_THREADS", str(usable_cores()))


def usable_cores() -> int:
    """A container or a farm's queue may grant fewer than the machine has."""
    return math.ceil(min(len(_allowed_cores()), cgroup_cores()))


def granted_cores() -> int:
    """The usable ones, up to $OMP_NUM_THREADS."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return min(usable_cores(), int(asked)) if asked.isdecimal() and int(asked) else usable_cores()


def free_cores() -> int:
    """The granted ones that other processes have lately left alone."""
    return max(min(granted_cores(), round(len(_allowed_cores()) - _load.of_others())), 1)


@cache
def cgroup_cores(root: Path = _CGROUPS, membership: Path = Path("/proc/self/cgroup")) -> float:
    """The tightest quota of the process's control group and those above it, or infinity."""
    own = next((line[4:] for line in _read(membership).splitlines() if line[:4] == "0::/"), "")
    quotas = [_read(root / group / "cpu.max") for group in (Path(own), *Path(own).parents)]
    quotas.append(" ".join(_read(root / f"cpu/cpu.cfs_{part}_us") for part in ("quota", "period")))
    cores = math.inf
    for text in quotas:
        with suppress(ValueError, ZeroDivisionError):  # "max", or no such file
            quota, period = map(int, text.split())
            cores = min(cores, quota / period) if quota > 0 else cores
    return cores


@contextmanager
def thread_pool(most: int = MAX_THREADS) -> Iterator[ThreadPoolExecutor]:
    """It runs a task for each free core. Leaving it drops the tasks that have not begun."""
    pool = _YieldingPool(min(granted_cores(), most))
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def map_ahead(
    pool: Executor, work: Callable[[Item], Result], items: Iterable[Item], ahead: int = MAX_THREADS
) -> Iterator[Result]:
    """As `Executor.map`, but holding only a few items and results at a time."""
    pending: deque[Future[Result]] = deque()
    for item in items:
        pending.append(pool.submit(work, item))
        if len(pending) > ahead:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def read_ahead(
    read: Callable[[Tick], Generator[Item, None, None]], tick: Tick, ahead: int
) -> Generator[Item, None, None]:
    """The items of `read`, made on a thread of its own. Closing this generator stops that one.

    `tick` is called on the caller's thread, also while it waits.
    """
    is_closed = False

    def check() -> None:
        if is_closed:
            raise Cancelled

    items, reader = read(check), ThreadPoolExecutor(1, "humor-reader")

    def fetch() -> Future[list[Item]]:
        return reader.submit(lambda: list(islice(items, 1)))

    try:
        pending = deque(fetch() for _ in range(ahead))
        while True:
            tick()
            if wait([pending[0]], _TICK_SECONDS).done:
                if not (fetched := pending.popleft().result()):
                    return
                pending.append(fetch())
                yield fetched.pop()
    finally:
        is_closed = True
        reader.shutdown(cancel_futures=True)
        items.close()


class _YieldingPool(ThreadPoolExecutor):
    """It asks for the free cores before each task, since a pass may outlast any load."""

    def __init__(self, threads: int) -> None:
        super().__init__(threads, "humor")
        self._running, self._changed = 0, threading.Condition()

    def submit(self, fn: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        return super().submit(self._run, partial(fn, *args, **kwargs))

    def _run(self, task: Callable[[], Result]) -> Result:
        with self._changed:
            self._changed.wait_for(lambda: self._running < free_cores())
            self._running += 1
        try:
            return task()
        finally:
            with self._changed:
                self._running -= 1
                self._changed.notify_all()


class _Reading(NamedTuple):
    clock: float
    others: float  # seconds that other processes have run on our cores


class _Load:
    """Only Linux tells it, so elsewhere it is 0. Processes of low priority do not count."""

    def __init__(self) -> None:
        self._last, self._cores = self._reading(), 0.0

    def of_others(self) -> float:
        """In cores, since it was last asked."""
        if time.monotonic() - self._last.clock >= LOAD_SECONDS:
            before, self._last = self._last, self._reading()
            self._cores = (self._last.others - before.others) / (self._last.clock - before.clock)
        return max(self._cores, 0.0)

    @staticmethod
    def _reading() -> _Reading:
        names, busy = {f"cpu{core}" for core in _allowed_cores()}, 0.0
        for fields in map(str.split, _read(Path("/proc/stat")).splitlines()):
            if fields and fields[0] in names:
                busy += (int(fields[1]) + int(fields[3])) / os.sysconf("SC_CLK_TCK")  # user, system
        return _Reading(time.monotonic(), busy - time.process_time())


def _allowed_cores() -> set[int]:
    if sys.platform == "linux":
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def _read(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""


_load = _Load()
