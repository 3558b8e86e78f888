"""Which work goes to the graphics card: the user's choice, and the outcomes of the self-tests.

An outcome is remembered until a card, a driver or a package changes.
"""

import faulthandler
import hashlib
import json
import os
import platform
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass
from functools import cache, partial
from pathlib import Path

from ..core.atomic import atomic_write
from ..core.errors import HumorError
from ..core.progress import Tick
from .folders import cache_folder
from .graphics import graphics_cards

VERSION = 1  # raise it when a self-test changes
AUTO, CPU, GPU = "auto", "cpu", "gpu"
DEVICE_VARIABLE = "HUMOR_DEVICE"
STAGE = "Testing the graphics card"
MIN_SPEEDUP = 1.1  # less is within the noise of so short a test
_PACKAGES = ("ai-edge-litert", "numpy", "torch")
_SECONDS_TO_GO_STALE = 5.0


@dataclass(frozen=True)
class Outcome:
    speedup: float = 0.0  # the processor's time over the card's
    problem: str = ""  # why the card must not be used, however fast it is

    def allows(self, choice: str) -> bool:
        return not self.problem and (choice == GPU or self.speedup >= MIN_SPEEDUP)

    def __str__(self) -> str:
        if self.problem:
            return f"processor: {self.problem}"
        used = "card" if self.allows(AUTO) else "processor"
        return f"{used}: the card agrees, at {self.speedup:.2g} times the processor's speed"


NO_CARD = Outcome(problem="no graphics card was found")
CRASHED = Outcome(problem="the card crashed in an earlier job")
DIFFERS = Outcome(problem="the card's results differ from the processor's")
HUNG = Outcome(problem="the card did not answer in time")
_known: dict[Path, Outcome] = {}  # for a cache that cannot be written


def device_choice(name: str | None) -> str:
    """AUTO, CPU, GPU, or else what should be torch's name of a device."""
    return (name or os.environ.get(DEVICE_VARIABLE) or AUTO).strip().lower()


def outcome_of(subject: str, test: Callable[[Tick], Outcome], tick: Tick) -> Outcome:
    """The remembered outcome, or else the test's, which must tick several times a second."""
    if not _cards():
        return NO_CARD
    path = _path(subject, ".json")
    running = path.with_suffix(".running")

    def beat() -> None:
        with suppress(OSError):
            os.utime(running)
        tick()

    # A batch's workers would spoil each other's timings, so one tests and the others wait.
    while not (outcome := _read(path)) and not _claim(running):
        tick()
        time.sleep(0.1)
    if not outcome:
        try:
            remember(subject, outcome := test(beat))
        finally:
            _remove(running)
    return outcome


def remember(subject: str, outcome: Outcome) -> None:
    path = _path(subject, ".json")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path) as temporary:
            temporary.write_text(json.dumps(asdict(outcome)), encoding="utf-8")
    except (OSError, HumorError):
        _known[path] = outcome


def remembered() -> dict[str, Outcome]:
    """By subject, for this machine as it is now."""
    paths = sorted(_folder().glob(_path("*", ".json").name))
    return {path.stem.partition("-")[2]: outcome for path in paths if (outcome := _read(path))}


def forget() -> None:
    """Have every test run again."""
    _known.clear()
    for path in _folder().glob("*"):
        _remove(path)


@contextmanager
def crash_log() -> Iterator[None]:
    """Around work on the card in this process. A crash leaves a log; being killed does not."""
    path, was_enabled = _path(f"torch-{os.getpid()}", ".crash"), faulthandler.is_enabled()
    with ExitStack() as undo:
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            undo.callback(_remove, path)
            faulthandler.enable(undo.enter_context(path.open("w")), all_threads=False)
            undo.callback(partial(faulthandler.enable, 2) if was_enabled else faulthandler.disable)
        yield


def crash_logs() -> set[Path]:
    """Of any environment: Blender asks this about its worker."""
    found = set()
    for path in _folder().glob("*.crash"):
        with suppress(OSError):
            found |= {path} if path.stat().st_size else set()
    return found


def has_crashed() -> bool:
    """Whether torch has crashed on the card, with these drivers and packages."""
    return any(path.name.startswith(_fingerprint()) for path in crash_logs())


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _claim(running: Path) -> bool:
    try:
        running.parent.mkdir(parents=True, exist_ok=True)
    except OSError:
        return True
    try:
        running.touch(exist_ok=False)
    except FileExistsError:
        with suppress(OSError):  # its process was killed
            return abs(time.time() - running.stat().st_mtime) > _SECONDS_TO_GO_STALE
        return False
    except OSError:
        pass
    return True


def _read(path: Path) -> Outcome | None:
    if path in _known:
        return _known[path]
    try:
        fields = json.loads(path.read_text(encoding="utf-8"))
        return Outcome(float(fields["speedup"]), str(fields["problem"]))
    except (OSError, ValueError, TypeError, KeyError):
        return None


def _path(subject: str, suffix: str) -> Path:
    return _folder() / f"{_fingerprint()}-{subject}{suffix}"


def _folder() -> Path:
    return cache_folder() / "devices"


@cache
def _cards() -> list[str]:
    return graphics_cards()


@cache
def _fingerprint() -> str:
    from importlib import metadata  # slow, and not needed without a card

    versions = [found.version for name in _PACKAGES for found in metadata.distributions(name=name)]
    cuda = os.environ.get("CUDA_VISIBLE_DEVICES")
    facts = [VERSION, _cards(), cuda, platform.machine(), os.cpu_count(), sys.prefix, versions]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:12]
