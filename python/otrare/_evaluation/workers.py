"""Tasks on a user's executor: a ``concurrent.futures.Executor`` or a Dask client."""

import math
import os
import time
import uuid
from collections.abc import Callable, Collection, Iterable
from concurrent import futures
from contextlib import AbstractContextManager, ExitStack, suppress
from functools import partial
from typing import Any, Protocol

from .shipping import NotReceived, Parcel

_POLL_SECONDS = 0.1
_CENSUS_SECONDS = 0.5  # between two questions to a cluster
_LEAST_GRACE, _GRACE = 1.0, 2  # beyond a time limit, in seconds, and in runs as long as the longest so far
_LEAST_CLUSTER_QUEUE = 64  # tasks: a cluster that adapts asks for workers by those that wait

Future = futures.Future[Any]


def check_executor(executor: Any) -> Any:
    if not (executor is None or isinstance(executor, futures.Executor) or hasattr(executor, "get_executor")):
        raise TypeError(f"executor must be a concurrent.futures.Executor or a Dask client, got {executor!r}")
    return executor


class Supervisor(Protocol):
    def checkpoint(self) -> None:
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

    @staticmethod
    def of(executor: Any, *arguments: Any) -> "Workers":
        return (_Cluster if hasattr(executor, "get_executor") else Workers)(executor, *arguments)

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

    def run(
        self, tasks: Iterable[tuple[Any, Callable[[], Any]]], done: Callable[[Any, Any], None], supervisor: Supervisor
    ) -> None:
        """For each ``(key, task)``, calls ``done(key, task())`` in this thread, as tasks complete."""
        if self.executor is None:
            for key, task in tasks:
                supervisor.checkpoint()
                with supervisor.unlocked():
                    outcome = task()
                done(key, outcome)
            return
        pending: dict[Future, tuple[Any, Callable[[], Any]]] = {}
        wholes: set[Future] = set()

        def collect() -> None:
            supervisor.checkpoint()
            with supervisor.unlocked():
                finished, _ = futures.wait(pending, _POLL_SECONDS, futures.FIRST_COMPLETED)
            for future in finished:
                key, task = pending.pop(future)
                if isinstance(outcome := future.result(), NotReceived):
                    # A whole queue can come back from new workers, which each need the model only once.
                    wholes.intersection_update(pending)
                    is_whole = len(wholes) < self.count
                    pending[again := self._submit(Parcel(task, is_whole))] = key, task
                    if is_whole:
                        wholes.add(again)
                else:
                    done(key, outcome)

        try:
            supervisor.checkpoint()
            for key, task in tasks:
                pending[self._submit(Parcel(task))] = key, task
                while len(pending) >= self._queue:
                    collect()
            while pending:
                collect()
        except BaseException as error:
            with supervisor.unlocked():
                self._wind_down(pending, self._waits and isinstance(error, Exception))  # Ctrl-C never waits
            # Each outcome is handed over, even if an earlier one raises.
            with ExitStack() as stack:
                for future, (key, _) in reversed(pending.items()):
                    has_outcome = future.done() and not future.cancelled() and future.exception() is None
                    if has_outcome and not isinstance(future.result(), NotReceived):
                        stack.callback(done, key, future.result())
            raise

    @property
    def _queue(self) -> int:
        """A short one keeps the workers fed, and leaves little to cancel."""
        return 2 * self.count

    def _submit(self, parcel: Parcel) -> Future:
        return self.executor.submit(parcel)

    def _cancel_unbegun(self, pending: Collection[Future]) -> None:
        for future in pending:
            future.cancel()

    def _wind_down(self, pending: Collection[Future], waits: bool) -> None:
        while True:
            self._cancel_unbegun([future for future in pending if not future.done()])
            if not (left := [future for future in pending if not future.done()]):
                return
            if not waits or time.time() >= self.deadline:
                return
            futures.wait(left, _CENSUS_SECONDS)


class _Cluster(Workers):
    """Dask's own executor would cancel a task that is running, and wait for ever for one that has no worker."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._threads, self._counted_at = 0, -math.inf
        self._remote: dict[Future, Any] = {}

    @property
    def count(self) -> int:
        if self._count is None and time.monotonic() >= self._counted_at + _CENSUS_SECONDS:
            self._threads, self._counted_at = sum(self.executor.nthreads().values()), time.monotonic()
        return self._count or max(self._threads, 1)

    @property
    def _queue(self) -> int:
        return max(2 * self.count, _LEAST_CLUSTER_QUEUE)

    def _submit(self, parcel: Parcel) -> Future:
        local: Future = futures.Future()

        def hand_over(remote: Any) -> None:
            with suppress(futures.InvalidStateError):  # if it was cancelled meanwhile
                try:
                    local.set_result(remote.result())
                except BaseException as error:  # whatever became of it, the study must hear of it
                    local.set_exception(error)
            self._remote.pop(local, None)

        key = f"otrare-{uuid.uuid4().hex}"
        self._remote[local] = remote = self.executor.submit(partial(_unless_withdrawn, key, parcel), key=key)
        remote.add_done_callback(hand_over)
        return local

    def _cancel_unbegun(self, pending: Collection[Future]) -> None:
        keys = [remote.key for remote in map(self._remote.get, pending) if remote is not None]
        answers = self.executor.run(_withdraw_unbegun, keys, on_error="ignore") if keys else {}
        begun = {key for answer in answers.values() for key in answer}
        for local in pending:
            if (remote := self._remote.get(local)) is not None and remote.key not in begun and not remote.done():
                local.cancel()
                remote.cancel()


_withdrawn: set[str] = set()  # on a Dask worker


def _withdraw_unbegun(keys: list[str], dask_worker: Any) -> list[str]:
    """The tasks that have begun. No other may begin before its cancellation arrives, or its run would be lost."""
    begun = [key for key, task in dask_worker.state.tasks.items() if task.state in ("executing", "memory")]
    _withdrawn.update(set(keys) - set(begun))
    return begun


def _unless_withdrawn(key: str, task: Callable[[], Any]) -> Any:
    return NotReceived() if key in _withdrawn else task()
