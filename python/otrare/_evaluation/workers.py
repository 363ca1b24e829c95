"""Tasks on a user's executor: a ``concurrent.futures.Executor`` or a Dask client."""

import os
import pickle
import threading
from collections.abc import Callable, Iterable
from concurrent import futures
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Protocol

_POLL_SECONDS = 0.1
_PICKLING = threading.Lock()  # OpenTURNS pickles through files, and is not safe in two threads at once


def check_executor(executor: Any) -> Any:
    if not (executor is None or isinstance(executor, futures.Executor) or hasattr(executor, "get_executor")):
        raise TypeError(f"executor must be a concurrent.futures.Executor or a Dask client, got {executor!r}")
    return executor


class Shipped:
    """Content that is pickled once however many tasks carry it, and unpickled once a worker process."""

    def __init__(self, content: Any, pickled: bytes | None = None) -> None:
        self.content, self._pickled, self.has_travelled = content, pickled, pickled is not None

    def __reduce__(self) -> tuple[Any, ...]:
        with _PICKLING:
            self._pickled = self._pickled or pickle.dumps(self.content)
        return _receive, (self._pickled,)


@lru_cache(maxsize=4)
def _receive(pickled: bytes) -> Shipped:
    with _PICKLING:
        return Shipped(pickle.loads(pickled), pickled)


class Supervisor(Protocol):
    def checkpoint(self) -> None:
        """Called between tasks; raises to stop them."""

    def unlocked(self) -> AbstractContextManager[None]:
        """Entered while tasks run."""


@dataclass(frozen=True)
class Workers:
    executor: futures.Executor | None  # None is this thread
    count: int
    waits: bool  # after an error, for the tasks under way: they are paid for, and a journal can keep them

    @classmethod
    def of(cls, executor: Any, count: int | None, waits: bool) -> "Workers":
        if executor is None:
            return cls(None, 1, waits)
        if hasattr(executor, "get_executor"):
            return cls(executor.get_executor(pure=False), count or max(1, sum(executor.nthreads().values())), waits)
        return cls(executor, count or getattr(executor, "_max_workers", None) or os.cpu_count() or 1, waits)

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
        pending: dict[futures.Future[Any], Any] = {}

        def collect() -> None:
            supervisor.checkpoint()
            with supervisor.unlocked():
                finished, _ = futures.wait(pending, _POLL_SECONDS, futures.FIRST_COMPLETED)
            for future in finished:
                done(pending.pop(future), future.result())

        try:
            supervisor.checkpoint()
            for key, task in tasks:
                pending[self.executor.submit(task)] = key
                # A short queue keeps the workers fed, and leaves little to cancel.
                while len(pending) >= 2 * self.count:
                    collect()
            while pending:
                collect()
        except BaseException as error:
            waits = self.waits and isinstance(error, Exception)  # Ctrl-C never waits
            for future in list(pending)[self.count if waits else 0 :]:
                future.cancel()
            with supervisor.unlocked():
                futures.wait([future for future in pending if waits and not future.cancelled()])
            # Each outcome is handed over, even if an earlier one raises.
            with ExitStack() as stack:
                for future, key in reversed(pending.items()):
                    if future.done() and not future.cancelled() and future.exception() is None:
                        stack.callback(done, key, future.result())
            raise
