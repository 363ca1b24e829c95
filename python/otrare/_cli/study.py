"""The user's script, and the worker processes that share it."""

import multiprocessing
import sys
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import ModuleType

import openturns as ot

from .._evaluation import ProcessPool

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
    with ProcessPool(workers, context, partial(_prepare_worker, path)) as pool:
        yield pool


def _prepare_worker(path: str) -> None:
    ot.TBB.Disable()
    if _NAME not in sys.modules:
        load_study(path)
