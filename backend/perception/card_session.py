"""The detector's networks on the graphics card for one job: the self-test, and the fallback."""

import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

import numpy as np

from ..core.annotations import Float
from ..core.errors import HumorError
from ..core.progress import Progress, Tick
from ..environment import self_tests
from ..environment.self_tests import DIFFERS, GPU, Outcome
from .gpu_network import CardFailed, GpuNetwork

TOLERANCE = 1e-3  # of an output's largest value: a quarter of a pixel for landmarks
CHECK_EVERY = 200  # inferences; a driver that has lost its device may answer with old values
_TEST_THREADS = 2  # the detector keeps so many cores busy
_TEST_SECONDS = 0.3
_INFERENCES_IN_A_JOB = 1000  # which share the time that the card takes to start

Result = TypeVar("Result")
Network = Callable[[Float[np.ndarray, "side side 3"]], list[np.ndarray]]


class ResultsInDoubt(HumorError):
    """The card gave a wrong result, so those since the last comparison may be wrong too."""


@dataclass(frozen=True)
class Candidate:
    """A network that the card might run."""

    name: str
    content: Callable[[], bytes]
    on_cpu: Network


_warm: dict[Candidate, GpuNetwork] = {}  # for the next job


@dataclass(eq=False)
class CardSession:
    choice: str  # see device_choice
    watcher: Progress
    notes: tuple[str, ...] = ()
    _chosen: dict[Candidate, GpuNetwork | None] = field(default_factory=dict)
    _calls: Counter[Candidate] = field(default_factory=Counter)
    _lock: threading.Lock = field(default_factory=threading.Lock)
    _is_testing: bool = False
    _has_failed: bool = False

    def progress(self, stage: str, fraction: float) -> None:
        """For the job to report to, so that a self-test shows as a stage of its own."""
        self.watcher(*((self_tests.STAGE, 0.0) if self._is_testing else (stage, fraction)))

    def run(self, work: Callable[[Progress], Result]) -> Result:
        """The work's result, made again on the processor if the card's cannot be trusted."""
        try:
            return work(self.progress)
        except ResultsInDoubt:
            return work(self.progress)

    def infer(
        self, candidate: Candidate, image: Float[np.ndarray, "side side 3"]
    ) -> list[np.ndarray]:
        with self._lock:  # the other threads wait for a self-test, or they would spoil its timing
            if candidate not in self._chosen and not self._has_failed:
                self._chosen[candidate] = self._choose(candidate, image)
            network = None if self._has_failed else self._chosen[candidate]
            call = self._calls[candidate]
            self._calls[candidate] += 1
        if network:
            try:
                results = network(image)
                _check(results, candidate.on_cpu(image) if call % CHECK_EVERY == 0 else None)
                return results
            except CardFailed as error:
                self._give_up(candidate, error)
                if call and str(error) == DIFFERS.problem:
                    raise ResultsInDoubt(
                        "The graphics card gave wrong results. Try again: the processor takes over."
                    ) from error
        return candidate.on_cpu(image)

    def _choose(
        self, candidate: Candidate, image: Float[np.ndarray, "side side 3"]
    ) -> GpuNetwork | None:
        def tick() -> None:
            self._is_testing = True
            self.progress(self_tests.STAGE, 0.0)

        try:
            test = partial(_self_test, candidate, image)
            outcome = self_tests.outcome_of(candidate.name, test, tick)
        finally:
            self._is_testing = False
        if outcome.allows(self.choice):
            try:
                return _started(candidate)
            except CardFailed as error:
                outcome = Outcome(problem=str(error))
        _stop(candidate)
        if self.choice == GPU and not self.notes:
            self.notes = (f"The detector ran on the processor: {outcome.problem}.",)
        return None

    def _give_up(self, candidate: Candidate, error: CardFailed) -> None:
        """For this job. The next one tries again: the machine may only have slept."""
        with self._lock:
            if not self._has_failed:
                self._has_failed = True
                self.notes += (f"The processor took over the detector's work, since {error}.",)
                if str(error) == DIFFERS.problem:  # too grave for that
                    self_tests.remember(candidate.name, DIFFERS)
                for each in list(_warm):
                    _stop(each)


def difference(results: list[np.ndarray], expected: list[np.ndarray]) -> float:
    """The largest, as a share of its output's largest value, or of 1 if that is less."""
    if [each.shape for each in results] != [each.shape for each in expected]:
        return np.inf
    pairs = zip(results, expected, strict=True)
    return float(np.max([np.abs(a - b).max() / max(np.abs(b).max(), 1) for a, b in pairs]))


def _check(results: list[np.ndarray], expected: list[np.ndarray] | None) -> None:
    is_finite = all(np.isfinite(each).all() for each in results)
    if not is_finite or (expected and difference(results, expected) > TOLERANCE):
        raise CardFailed(DIFFERS.problem)


def _started(candidate: Candidate) -> GpuNetwork:
    network = _warm.get(candidate)
    if not (network and network.alive):
        _stop(candidate)
        network = _warm[candidate] = GpuNetwork(candidate.content())
    return network


def _stop(candidate: Candidate) -> None:
    if network := _warm.pop(candidate, None):
        network.close()


def _self_test(
    candidate: Candidate, image: Float[np.ndarray, "side side 3"], tick: Tick
) -> Outcome:
    """On the job's own first crop."""
    _stop(candidate)
    with ThreadPoolExecutor(1) as pool:
        try:
            network = _started(candidate)
            measuring = pool.submit(_measure, network, candidate.on_cpu, image)
            while not wait([measuring], 0.1).done:
                tick()
                if "Software" in network.adapter:  # whose first answer would take a minute
                    raise CardFailed("the only graphics driver is made of software")
            return measuring.result()
        except BaseException as error:
            _stop(candidate)
            if isinstance(error, CardFailed):
                return Outcome(problem=str(error))
            raise


def _measure(on_card: Network, on_cpu: Network, image: Float[np.ndarray, "side side 3"]) -> Outcome:
    began = time.perf_counter()
    results = on_card(image)
    start_up = time.perf_counter() - began
    _check(results, on_cpu(image))
    other = np.ascontiguousarray(image[:, ::-1])  # or a card that repeats its answer would pass
    _check(on_card(other), on_cpu(other))
    card_seconds = _seconds_each(on_card, image) + start_up / _INFERENCES_IN_A_JOB
    _in_threads(partial(on_cpu, image))  # each thread's interpreter has to load first
    return Outcome(_seconds_each(on_cpu, image) / card_seconds)


def _seconds_each(network: Network, image: Float[np.ndarray, "side side 3"]) -> float:
    began = time.perf_counter()

    def repeat() -> int:
        count = 0
        while not count or time.perf_counter() - began < _TEST_SECONDS:
            network(image)
            count += 1
        return count

    count = sum(_in_threads(repeat))
    return (time.perf_counter() - began) / count


def _in_threads(work: Callable[[], Result]) -> list[Result]:
    with ThreadPoolExecutor(_TEST_THREADS) as pool:
        return [each.result() for each in [pool.submit(work) for _ in range(_TEST_THREADS)]]
