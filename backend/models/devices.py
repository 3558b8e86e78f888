"""Choosing the torch device, and falling back to the processor."""

import json
import os
import re
import sys
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace

import numpy as np
import torch

from ..core.errors import HumorError, is_out_of_memory
from ..core.progress import Progress, Tick, silent
from ..environment import self_tests
from ..environment.processes import CommandFailed, run
from ..environment.self_tests import AUTO, GPU, Outcome, device_choice
from ..take import Take

FALLBACK_NOTE = "The graphics card ran out of memory, so the processor did the work."
FAILURE_NOTE = "The graphics card failed, so the processor did the work: {}."
UNUSED_NOTE = "The body was solved on the processor: {}."
CRASH_NOTE = (
    "The graphics card has crashed, so the processor did the work. To try the card again, run "
    "set-up. To do without it, set Device to CPU."
)
_PACKAGE = str(__package__).rpartition(".")[0]
_SELF_TEST = (sys.executable, "-P", "-m", f"{_PACKAGE}.worker.torch_self_test")
_CPU = torch.device("cpu")


def find_card() -> str | None:
    """torch's name of it. This loads the driver."""
    if torch.cuda.is_available():
        return "cuda"
    return "mps" if torch.backends.mps.is_available() else None


def choose_device(name: str | None, progress: Progress = silent) -> torch.device:
    """The named device. `auto` and `gpu` are the card if its self-test allows, or else the CPU."""
    if (choice := device_choice(name)) in (AUTO, GPU):
        outcome = _outcome(progress)
        return torch.device((outcome and outcome.allows(choice) and find_card()) or "cpu")
    try:
        device = torch.device(choice)
        torch.zeros(1, device=device).item()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise HumorError(
            f"The device {name or choice!r} is not available here. Choose auto, cpu or gpu."
        ) from error
    return device


def on_device(name: str | None, work: Callable[[torch.device], Take]) -> Take:
    """The work's take, made again on the CPU if a graphics card fails."""
    device, choice = choose_device(name), device_choice(name)
    if device.type == "cpu":
        note = _why_not_the_card(choice)
    else:
        try:
            # A device that was named is used even after a crash.
            with self_tests.crash_log() if choice in (AUTO, GPU) else nullcontext():
                take = work(device)
            if np.isfinite(take.root).all() and np.isfinite(take.rotations).all():
                return take
            note = FAILURE_NOTE.format("it gave numbers that are not finite")
        # MPS refuses a type with a TypeError, and scipy a number that is not finite with the last.
        except (RuntimeError, TypeError, ValueError) as error:
            words = (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")[:200]
            note = FALLBACK_NOTE if is_out_of_memory(error) else FAILURE_NOTE.format(words)
        with suppress(RuntimeError):
            torch.cuda.empty_cache()
    take = work(_CPU)
    return replace(take, notes=(*take.notes, note)) if note and note not in take.notes else take


def fallback_note(take: Take) -> str | None:
    """The note that `on_device` left, if the card failed."""
    starts = (FALLBACK_NOTE, FAILURE_NOTE.partition("{")[0])
    return next((note for note in take.notes if note.startswith(starts)), None)


def _why_not_the_card(choice: str) -> str | None:
    if choice not in (AUTO, GPU) or not (outcome := _outcome(silent)):
        return None
    if outcome == self_tests.CRASHED:
        return CRASH_NOTE
    return UNUSED_NOTE.format(outcome.problem) if choice == GPU and outcome.problem else None


def _outcome(progress: Progress) -> Outcome | None:
    """None if this build of torch is for the processor alone."""
    if not _is_built_for_a_card():
        return None
    if self_tests.has_crashed():
        return self_tests.CRASHED
    return self_tests.outcome_of("torch", _self_test, lambda: progress(self_tests.STAGE, 0.0))


def _is_built_for_a_card() -> bool:
    return torch.backends.cuda.is_built() or torch.backends.mps.is_built()


def _self_test(tick: Tick) -> Outcome:
    # This very code, even where a script has put it on the path itself.
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    try:
        output = run(_SELF_TEST, lambda _: tick(), variables={"PYTHONPATH": path})
    except CommandFailed as error:
        return (
            self_tests.HUNG
            if "Timeout (" in error.output
            else Outcome(problem=f"it failed there ({error})")
        )
    found = re.search(r"^outcome (.*)", output, re.MULTILINE)
    return Outcome(**json.loads(found[1])) if found else Outcome(problem="its test gave no answer")
