"""Worker processes that may die one by one.

When a process of a ``ProcessPoolExecutor`` dies, it ends all the runs under way, and cannot tell which was at fault.
"""

import multiprocessing
import os
import queue
import signal
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from functools import partial
from typing import Any

ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_KILL = 9  # the signal by which the system frees memory
_POLL_SECONDS = 0.5  # between two looks at a worker, whose children may keep its pipe open when it is dead


class WorkerDied(RuntimeError):
    """During a task. ``is_sure`` if that task is the cause, rather than the others that ran at the same time."""

    def __init__(self, how: str, is_sure: bool) -> None:
        super().__init__(f"a worker died during a task ({how})")
        self.how = how
        self.is_sure = is_sure


class ProcessPool(ThreadPoolExecutor):
    """Each thread hands its task to a process, and starts another if that has died."""

    def __init__(self, count: int, context: Any, prepare: Callable[[], Any] | None) -> None:
        super().__init__(count, "otrare-worker")
        self._start = partial(_Worker, context, prepare)
        self._roster_lock = threading.Lock()
        self._why_ended = ""
        self._roster = [self._start() for _ in range(count)]
        self._idle = queue.SimpleQueue[int]()
        for place in range(count):
            self._idle.put(place)

    def submit(self, task: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future[Any]:
        return super().submit(self._run, partial(task, *arguments, **options))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """It does not wait for the runs under way, which could take hours."""
        with self._roster_lock:
            self._why_ended = "the pool was shut down"
        for worker in self._roster:
            worker.process.kill()
        super().shutdown(wait, cancel_futures=cancel_futures)
        for worker in self._roster:
            worker.process.join()

    def _run(self, task: Callable[[], Any]) -> Any:
        place = self._idle.get()
        try:
            with self._roster_lock:
                if self._why_ended:
                    raise BrokenExecutor(self._why_ended)
                if not self._roster[place].process.is_alive():
                    self._roster[place] = self._start()
            return self._roster[place].run(task)
        except BrokenExecutor as error:
            self._why_ended = str(error)
            raise
        finally:
            self._idle.put(place)


class _Worker:
    def __init__(self, context: Any, prepare: Callable[[], Any] | None) -> None:
        self._connection, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs, prepare))
        self.process.start()
        theirs.close()
        self._is_ready = False

    def run(self, task: Callable[[], Any]) -> Any:
        if not self._is_ready:
            self._is_ready = self._receive()
        self._connection.send(task)
        has_raised, outcome = self._receive()
        if has_raised:
            raise outcome
        return outcome

    def _receive(self) -> Any:
        try:
            while not self._connection.poll(_POLL_SECONDS):
                if not self.process.is_alive() and not self._connection.poll():
                    raise self._death()
            return self._connection.recv()
        except (EOFError, ConnectionError):  # Windows reports a closed pipe already to poll()
            raise self._death() from None

    def _death(self) -> Exception:
        self.process.join()
        code = self.process.exitcode or 0
        how = f"signal {-code}" if code < 0 else f"exit code {code}"
        if not self._is_ready:
            return BrokenExecutor(f"a worker process could not start ({how})")
        if -code in ENDING_SIGNALS:
            return BrokenExecutor(f"a worker process was told to end ({how})")
        return WorkerDied(how, is_sure=-code != _KILL)


def _serve(connection: Any, prepare: Callable[[], Any] | None) -> None:
    signal.signal(signal.SIGINT, lambda *_: None)  # unlike SIG_IGN, this is not inherited by an external solver
    for number in ENDING_SIGNALS:
        if callable(signal.getsignal(number)):  # the parent's handler, which would run only once a solver has ended
            signal.signal(number, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    if prepare is not None:
        prepare()
    connection.send(True)
    while True:
        try:
            connection.send((False, connection.recv()()))
        except BaseException as error:  # of the task or of a pickle: it is for the study to raise it
            connection.send((True, error))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
