"""The state of one run that all methods share: seed, counters, limits, callbacks and warnings."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .estimate import Estimate
from .model import restore_ctrl_c

if TYPE_CHECKING:
    from .journal import JournalWriter


class Stopped(Exception):
    """Unwinds a study that has met one of its limits. Its argument is the run's status."""


@dataclass(frozen=True)
class Record:
    """What a result remembers of its run."""

    method: str
    status: str = "converged"
    calls: int = 0
    batches: int = 0
    nan_outputs: int = 0
    duration: float = 0.0
    seed: int | None = None
    settings: tuple[tuple[str, Any], ...] = ()
    warnings: tuple[str, ...] = ()
    history: tuple[tuple[int, Estimate], ...] = ()


class Run:
    def __init__(
        self,
        method: str,
        seed: int,
        settings: dict[str, Any],
        listeners: list[Callable[[float], Any]],
        should_stop: Callable[[], Any] | None,
        executor: Executor | None,
        workers: int,
        journal: "JournalWriter | None",
    ) -> None:
        self.method, self.seed, self.settings = method, seed, settings
        self.executor, self.workers, self.journal = executor, workers, journal
        self.random = np.random.default_rng(seed)
        self.budget: float = settings["maximumCallsNumber"] or math.inf
        self.plan = (journal and journal.plan) or self.budget
        self.block_size: int | None = settings["blockSize"]
        self.status = "running"
        self.calls = self.batches = self.nan_outputs = 0
        self.warnings: list[str] = []
        self.history: list[tuple[int, Estimate]] = []
        # Held by the running thread except while user code runs, so that getResult never sees a half-made step.
        self.lock = threading.Lock()
        self._listeners, self._should_stop = listeners, should_stop
        self._time_limit = settings["maximumTimeDuration"] or math.inf
        self._started, self._ended = time.monotonic(), math.inf
        self._progress, self._reported = 0.0, -1.0

    @property
    def remaining(self) -> float:
        return self.budget - self.calls

    @property
    def room(self) -> float:
        """The remaining calls to size things by: first those of the journal's plan, so that its calls are replayed."""
        return self.plan - self.calls if self.calls < self.plan else self.remaining

    @property
    def elapsed(self) -> float:
        return min(time.monotonic(), self._ended) - self._started

    @property
    def is_watched(self) -> bool:
        """Whether something may have to happen in the middle of a batch."""
        return bool(self._listeners) or self._should_stop is not None or math.isfinite(self._time_limit)

    def target_variation(self, default: float) -> float:
        """The coefficient of variation to reach. With a budget alone, the run spends it."""
        target = self.settings["maximumCoefficientOfVariation"]
        return target if target is not None else 0.0 if math.isfinite(self.budget) else default

    def new_seed(self) -> int:
        return int(self.random.integers(2**63))

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def note(self, estimate: Estimate) -> None:
        """Adds a point to the convergence history."""
        self.history.append((self.calls, estimate))

    def advance(self, fraction: float) -> None:
        self._progress = max(self._progress, min(fraction, 0.99))

    def begin_batch(self) -> None:
        if self.batches >= (self.settings.get("maximumOuterSampling") or math.inf):
            raise Stopped("outer sampling limit")
        self.batches += 1

    def checkpoint(self) -> None:
        """Reports progress and raises ``Stopped`` at a limit. The study must be able to give a result here."""
        self.advance(max(self.calls / self.budget, self.elapsed / self._time_limit))
        restore_ctrl_c()
        with self.unlocked():
            if self._progress >= self._reported + 1e-3:
                self.report(self._progress)
            if self._should_stop is not None and self._should_stop():
                raise Stopped("stopped")
        if self.elapsed >= self._time_limit:
            raise Stopped("time limit")

    def report(self, fraction: float) -> None:
        self._reported = fraction
        for listener in self._listeners:
            listener(100.0 * fraction)

    @contextmanager
    def unlocked(self) -> Iterator[None]:
        self.lock.release()
        try:
            yield
        finally:
            self.lock.acquire()

    def end(self, status: str) -> None:
        self.status, self._ended = status, time.monotonic()

    def record(self, *warnings: str) -> Record:
        notes = [*self.warnings, *warnings]
        if self.nan_outputs:
            notes.append(f"{self.nan_outputs} model runs gave NaN and were counted as {self.settings['nanPolicy']}.")
        return Record(
            self.method,
            self.status,
            self.calls,
            self.batches,
            self.nan_outputs,
            self.elapsed,
            self.seed,
            tuple(self.settings.items()),
            tuple(dict.fromkeys(notes)),
            tuple(self.history),
        )
