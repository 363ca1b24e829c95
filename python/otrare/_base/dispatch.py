"""Tasks on a user's executor: a ``concurrent.futures.Executor`` or a Dask client."""

import os
import pickle
import threading
from collections.abc import Callable, Iterable
from concurrent import futures
from contextlib import ExitStack
from functools import lru_cache
from typing import Any

from .run import Run

_POLL_SECONDS = 0.1
_PICKLING = threading.Lock()  # OpenTURNS pickles through files, and is not safe in two threads at once


def check_executor(executor: Any) -> Any:
    if not (executor is None or isinstance(executor, futures.Executor) or hasattr(executor, "get_executor")):
        raise TypeError(f"executor must be a concurrent.futures.Executor or a Dask client, got {executor!r}")
    return executor


def resolve(executor: Any, workers: int | None) -> tuple[futures.Executor | None, int]:
    """The standard executor behind the user's, and how many tasks it runs at once."""
    if executor is None:
        return None, 1
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False), workers or max(1, sum(executor.nthreads().values()))
    return executor, workers or getattr(executor, "_max_workers", None) or os.cpu_count() or 1


class Shipped:
    """Content that is pickled once however many tasks carry it, and unpickled once a worker process."""

    def __init__(self, content: Any) -> None:
        self.content = content
        self._pickled: bytes | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        with _PICKLING:
            self._pickled = self._pickled or pickle.dumps(self.content)
        return _receive, (self._pickled,)


@lru_cache(maxsize=4)
def _receive(pickled: bytes) -> Shipped:
    with _PICKLING:
        shipped = Shipped(pickle.loads(pickled))
    shipped._pickled = pickled
    return shipped


def run_tasks(
    run: Run, work: Callable[..., Any], tasks: Iterable[tuple[Any, tuple[Any, ...]]], done: Callable[[Any, Any], None]
) -> None:
    """For each ``(key, arguments)``, calls ``done(key, work(*arguments))`` in this thread, as tasks complete."""
    if run.executor is None:
        for key, arguments in tasks:
            run.checkpoint()
            with run.unlocked():
                outcome = work(*arguments)
            done(key, outcome)
        return
    pending: dict[futures.Future[Any], Any] = {}

    def collect() -> None:
        run.checkpoint()
        with run.unlocked():
            finished, _ = futures.wait(pending, _POLL_SECONDS, futures.FIRST_COMPLETED)
        for future in finished:
            done(pending.pop(future), future.result())

    try:
        run.checkpoint()
        for key, arguments in tasks:
            pending[run.executor.submit(work, *arguments)] = key
            # A short queue keeps the workers fed, and leaves little to cancel.
            while len(pending) >= 2 * run.workers:
                collect()
        while pending:
            collect()
    except BaseException as error:
        # Tasks that have started are paid for: a journal waits for them, unless the user pressed Ctrl-C.
        if run.journal is None or not isinstance(error, Exception):
            for future in pending:
                future.cancel()
        else:
            for future in list(pending)[run.workers :]:
                future.cancel()
            with run.unlocked():
                futures.wait([future for future in pending if not future.cancelled()])
        # Each outcome is handed over, even if an earlier one raises.
        with ExitStack() as stack:
            for future, key in reversed(pending.items()):
                if future.done() and not future.cancelled() and future.exception() is None:
                    stack.callback(done, key, future.result())
        raise
