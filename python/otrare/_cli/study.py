"""The user's script, and the worker processes that share it."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

import openturns as ot

from .._evaluation import end_solvers

_NAME = "otrare_study"  # not __main__, so that the script's own guarded run is left out


def load_study(path: str) -> ModuleType:
    """Runs the script as a module, where pickle can find its functions."""
    source = Path(path).read_bytes()
    if b"\0" in source:
        raise ValueError(f"{path} must be a Python script that defines `event`, but it is a binary file")
    code = compile(source, path, "exec")
    sys.modules[_NAME] = study = ModuleType(_NAME)
    study.__file__, sys.argv = str(Path(path).resolve()), [path]
    sys.path.insert(0, str(Path(path).resolve().parent))
    exec(code, vars(study))
    if not hasattr(study, "event"):
        raise ValueError(f"{path} must define `event`, an OpenTURNS event or an otrare.PDMPEvent, at its top level")
    return study


@contextmanager
def worker_pool(path: str, workers: int) -> Iterator[Executor | None]:
    if workers == 1:
        yield None
        return
    # A fork does not run the script again, which may itself call the model.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, context, _start_worker, (path,))
    try:
        yield pool
    finally:
        # After Ctrl-C, the runs under way could take hours more.
        for process in set(multiprocessing.active_children()) - others:
            process.terminate()
        pool.shutdown(cancel_futures=True)


def _start_worker(path: str) -> None:
    signal.signal(signal.SIGINT, lambda *_: None)  # unlike SIG_IGN, this is not inherited by an external solver
    signal.signal(signal.SIGTERM, _end)
    ot.TBB.Disable()
    threading.Thread(target=_end_with_parent, daemon=True).start()
    if _NAME not in sys.modules:
        load_study(path)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        _end()


def _end(*_: object) -> None:
    end_solvers()
    os._exit(1)
