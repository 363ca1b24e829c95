"""What each kind of executor needs: a pool of processes that has lost one, and a Dask cluster."""

import math
import time
import uuid
import warnings
from collections.abc import Callable, Collection
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from functools import partial
from typing import Any

from .process_pool import ProcessPool, WorkerDied
from .recall import Recall
from .shipping import NotReceived, Parcel
from .workers import CENSUS_SECONDS, Future, Workers

_LEAST_CLUSTER_QUEUE = 64  # tasks: a cluster that adapts asks for workers by those that wait
_SILENT_SECONDS = 5.0  # without any worker, before the user is told: a cluster restarts one in less
_NO_WORKER = (
    "The cluster has had no worker since {}, and the study waits for one. If its jobs have reached their wall time, "
    "start others, or let cluster.adapt() replace them. Ctrl-C stops the study, and a journal keeps its runs."
)
_POOL_BROKEN = (
    "A process of the pool has died, which has ended the runs that were under way. The study makes them again and goes "
    "on, on processes of its own that can die one by one. Make a new pool for any other use."
)


def check_executor(executor: Any) -> Any:
    if not (executor is None or isinstance(executor, futures.Executor) or hasattr(executor, "get_executor")):
        raise TypeError(f"executor must be a concurrent.futures.Executor or a Dask client, got {executor!r}")
    return executor


def workers_on(executor: Any, *arguments: Any) -> Workers:
    if hasattr(executor, "get_executor"):
        return _Cluster(executor, *arguments)
    return (_Pool if isinstance(executor, futures.ProcessPoolExecutor) else Workers)(executor, *arguments)


class _Pool(Workers):
    """Once it is broken, a pool of ours takes over, with the same settings."""

    def close(self) -> None:
        if isinstance(self.executor, ProcessPool):
            self.executor.shutdown()

    def _submit(self, parcel: Parcel) -> Future:
        with suppress(BrokenProcessPool):
            return super()._submit(parcel)
        warnings.warn(_POOL_BROKEN, stacklevel=2)
        broken = self.executor
        prepare = broken._initializer and partial(broken._initializer, *broken._initargs)
        self.executor = ProcessPool(broken._max_workers, broken._mp_context, prepare)
        return super()._submit(parcel)

    def _must_be_sent_again(self, future: Future) -> bool:
        return isinstance(future.exception(), BrokenProcessPool) or super()._must_be_sent_again(future)


class _Cluster(Workers):
    """Dask's own executor would cancel a task that is running, and wait for ever for one that has no worker."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._threads, self._counted_at = 0, -math.inf
        self._alone_since: float | None = None
        self._has_warned = False
        self._remote: dict[Future, Any] = {}

    @property
    def count(self) -> int:
        return self._count or max(self._count_threads(), 1)

    def _count_threads(self) -> int:
        if time.monotonic() >= self._counted_at + CENSUS_SECONDS:
            self._threads = sum(self.executor.nthreads().values())
            self._counted_at = time.monotonic()
        return self._threads

    def _watch(self) -> None:
        if self._count_threads():
            self._alone_since = None
            self._has_warned = False
        elif self._alone_since is None:
            self._alone_since = time.time()
        elif not self._has_warned and time.time() >= self._alone_since + _SILENT_SECONDS:
            self._has_warned = True
            warnings.warn(_NO_WORKER.format(time.ctime(self._alone_since)), stacklevel=2)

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
                    # Dask also blames the tasks that were waiting on the same worker.
                    has_killed = type(error).__name__ == "KilledWorker"
                    local.set_exception(WorkerDied("Dask gave it up", is_sure=False) if has_killed else error)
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

    def _call_off(self, recall: Recall) -> None:
        with suppress(OSError, RuntimeError):  # the cluster may be gone, and its solvers with it
            self.executor.run(recall.hear, on_error="ignore")


_withdrawn: set[str] = set()  # on a Dask worker


def _withdraw_unbegun(keys: list[str], dask_worker: Any) -> list[str]:
    """The tasks that have begun. No other may begin before its cancellation arrives, or its run would be lost."""
    begun = [key for key, task in dask_worker.state.tasks.items() if task.state in ("executing", "memory")]
    _withdrawn.update(set(keys) - set(begun))
    return begun


def _unless_withdrawn(key: str, task: Callable[[], Any]) -> Any:
    return NotReceived() if key in _withdrawn else task()
