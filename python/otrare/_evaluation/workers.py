"""Keeps an executor fed with tasks, and loses no outcome when a study ends."""

import math
import os
import time
from collections.abc import Callable, Collection, Iterable
from concurrent import futures
from contextlib import AbstractContextManager
from typing import Any, Protocol

from .process_pool import WorkerDied
from .recall import Recall
from .shipping import NotReceived, Parcel

CENSUS_SECONDS = 0.5  # between two questions to a cluster
_POLL_SECONDS = 0.1
_LEAST_GRACE, _GRACE = 1.0, 2  # beyond a time limit, in seconds, and in runs as long as the longest so far

Future = futures.Future[Any]
Task = tuple[Any, Callable[[], Any]]  # its key, and its work
Receiver = Callable[[Any, Any], None]  # of a key and an outcome


class Supervisor(Protocol):
    def checkpoint(self, is_free: bool = False) -> None:
        """Called between tasks; raises to stop them."""

    def unlocked(self) -> AbstractContextManager[None]:
        """Entered while tasks run."""


class Workers:
    """This thread alone, if there is no executor.

    With ``waits``, a run that ends waits for the tasks under way: they are paid for, and a journal can keep them.
    """

    def __init__(self, executor: Any, count: int | None, waits: bool, seconds: float = math.inf) -> None:
        self.executor, self._count, self._waits = executor, count, waits
        self._end, self._longest = time.time() + seconds, 0.0
        self.recall = None if executor is None else Recall()

    @property
    def count(self) -> int:
        if self.executor is None:
            return self._count or 1
        return self._count or getattr(self.executor, "_max_workers", None) or os.cpu_count() or 1

    @property
    def deadline(self) -> float:
        """At which a run that is still under way is taken to hang."""
        return self._end + max(_LEAST_GRACE, _GRACE * self._longest)

    def observe(self, seconds: float) -> None:
        self._longest = max(self._longest, seconds)

    def close(self) -> None:
        """Ends any workers that are ours, rather than the user's."""

    def run(
        self,
        tasks: Iterable[Task],
        done: Receiver,
        supervisor: Supervisor,
        died: Receiver | None = None,
        late: Receiver | None = None,
    ) -> None:
        """For each ``(key, task)``, calls ``done(key, task())`` in this thread, as tasks complete.

        ``died`` takes the ``WorkerDied`` of a task, which is else raised. ``late`` takes, in any thread, the outcome of
        a task that could not be ended with the study.
        """
        if self.executor is None:
            for key, task in tasks:
                supervisor.checkpoint()
                with supervisor.unlocked():
                    outcome = task()
                done(key, outcome)
            return
        pending: dict[Future, Task] = {}
        wholes: set[Future] = set()

        def collect() -> None:
            supervisor.checkpoint()
            self._watch()
            with supervisor.unlocked():
                finished, _ = futures.wait(pending, _POLL_SECONDS, futures.FIRST_COMPLETED)
            for future in finished:
                key, task = pending.pop(future)
                if died is not None and isinstance(future.exception(), WorkerDied):
                    died(key, future.exception())
                elif self._must_be_sent_again(future):
                    # A whole queue can come back from new workers, which each need the model only once.
                    wholes.intersection_update(pending)
                    is_whole = len(wholes) < self.count
                    pending[again := self._submit(Parcel(task, is_whole))] = key, task
                    if is_whole:
                        wholes.add(again)
                else:
                    done(key, future.result())

        try:
            supervisor.checkpoint()
            for key, task in tasks:
                pending[self._submit(Parcel(task))] = key, task
                while len(pending) >= self._queue:
                    collect()
            while pending:
                collect()
        except BaseException as error:
            try:
                if isinstance(error, Exception):
                    self._wind_down(pending, done, supervisor, self._waits)
                else:  # Ctrl-C never waits, and may have spoilt the runs that have just ended
                    self._wind_down(pending, late or done, supervisor, waits=False)
            finally:
                self._abandon(pending, late)
            raise

    @property
    def _queue(self) -> int:
        """A short one keeps the workers fed, and leaves little to cancel."""
        return 2 * self.count

    def _submit(self, parcel: Parcel) -> Future:
        return self.executor.submit(parcel)

    def _watch(self) -> None:
        """Called again and again while tasks wait."""

    def _must_be_sent_again(self, future: Future) -> bool:
        return isinstance(future.result(), NotReceived)

    def _cancel_unbegun(self, pending: Collection[Future]) -> None:
        for future in pending:
            future.cancel()

    def _call_off(self, recall: Recall) -> None:
        recall.issue()

    def _wind_down(self, pending: dict[Future, Task], done: Receiver, supervisor: Supervisor, waits: bool) -> None:
        """Hands each outcome over as it comes, even if an earlier one has raised."""
        errors = []
        while pending:
            self._cancel_unbegun([future for future in pending if not future.done()])
            for future in [future for future in pending if future.done()]:
                key, _ = pending.pop(future)
                try:
                    if _has_outcome(future):
                        done(key, future.result())
                except Exception as error:
                    errors.append(error)
            if not waits or time.time() >= self.deadline:
                break
            with supervisor.unlocked():
                futures.wait(pending, CENSUS_SECONDS, futures.FIRST_COMPLETED)
        if errors:
            raise errors[-1]

    def _abandon(self, pending: dict[Future, Task], late: Receiver | None) -> None:
        """Ends their solvers. Python code cannot be ended, and its executor will wait for it, so it is still heard."""
        if not pending or (recall := self.recall) is None:
            return

        def settle(future: Future) -> None:
            key, _ = pending.pop(future)
            if not pending:
                recall.clear_up()
            if late is not None and _has_outcome(future):
                late(key, future.result())

        self._call_off(recall)
        for future in list(pending):
            future.add_done_callback(settle)


def _has_outcome(future: Future) -> bool:
    return not future.cancelled() and future.exception() is None and not isinstance(future.result(), NotReceived)
