"""How many threads our own computations use. No result depends on it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module

from threadpoolctl import LibController, ThreadpoolController


@cache
def _blas_libraries() -> list[LibController]:
    import_module("scipy.linalg")  # it has a BLAS of its own, and only those that are loaded are found
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def single_threaded() -> Iterator[None]:
    """BLAS rounds differently on several threads. Also a decorator; never wrap a call of the user's model in it."""
    # threadpoolctl's own context describes each library anew, which takes longer than most of what it would wrap.
    counts = [(library, count) for library in _blas_libraries() if (count := library.get_num_threads()) != 1]
    for library, _ in counts:
        library.set_num_threads(1)
    try:
        yield
    finally:
        for library, count in counts:
            library.set_num_threads(count)


def kernel_threads() -> int:
    """The cores that this process may use, or ``OMP_NUM_THREADS`` if that is less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores, int(limit))) if limit.isdigit() else cores
