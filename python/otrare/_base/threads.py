"""Our own linear algebra runs on one thread: its digits then never depend on the number of cores."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def single_threaded() -> Iterator[None]:
    """Also a decorator. Never wrap a call of the user's model in it."""
    with _controller().limit(limits=1, user_api="blas"):
        yield
