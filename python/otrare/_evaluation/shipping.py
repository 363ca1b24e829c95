"""Sends a model to each worker process once, however many tasks need it."""

import hashlib
import io
import os
import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

_PICKLING = threading.RLock()  # OpenTURNS pickles through files, and is not safe in two threads at once
_SMALL = 2**16  # bytes, which go with every task sooner than they are asked for
_MOST_KEPT = 4  # contents, in a worker
_received: dict[str, "Shipped"] = {}

if hasattr(os, "register_at_fork"):  # a worker that is forked while another thread holds the lock would never get it
    os.register_at_fork(before=_PICKLING.acquire, after_in_parent=_PICKLING.release, after_in_child=_PICKLING.release)


class Shipped:
    """Content that is pickled once, and unpickled once a worker process."""

    def __init__(self, content: Any, has_travelled: bool = False) -> None:
        self.content, self.has_travelled = content, has_travelled

    @cached_property
    def packed(self) -> tuple[str, bytes]:
        """Its digest, and its pickle."""
        with _PICKLING, _with_globals():
            pickled = pickle.dumps(self.content)
        return hashlib.sha256(pickled).hexdigest(), pickled


class NotReceived(Exception):
    """What a parcel returns from a worker that lacks its content. It must be sent again, whole."""


@dataclass(frozen=True)
class Parcel:
    """A task that, if it has to be pickled, only names the large contents that it holds, unless it is whole."""

    task: Callable[[], Any]
    is_whole: bool = False

    def __call__(self) -> Any:
        return self.task()

    def __reduce__(self) -> tuple[Any, ...]:
        is_whole = self.is_whole

        class Packer(pickle.Pickler):
            def persistent_id(self, value: Any) -> tuple[str, bytes] | None:
                if not isinstance(value, Shipped):
                    return None
                digest, pickled = value.packed
                return digest, pickled if is_whole or len(pickled) <= _SMALL else b""

        Packer(stream := io.BytesIO()).dump(self.task)
        return partial, (_open, stream.getvalue())


class _Unpacker(pickle.Unpickler):
    def persistent_load(self, name: tuple[str, bytes]) -> Shipped:
        digest, pickled = name
        with _PICKLING:
            if digest not in _received:
                if not pickled:
                    raise NotReceived
                for oldest in list(_received)[: -_MOST_KEPT + 1]:
                    del _received[oldest]
                _received[digest] = Shipped(pickle.loads(pickled), has_travelled=True)
            return _received[digest]


def _open(packed: bytes) -> Any:
    try:
        task = _Unpacker(io.BytesIO(packed)).load()
    except NotReceived:
        return NotReceived()
    return task()


@contextmanager
def _with_globals() -> Iterator[None]:
    """OpenTURNS pickles Python code with dill, which by default leaves behind the globals of the user's script."""
    with suppress(ImportError):
        import dill  # noqa: F401
    settings = getattr(sys.modules.get("dill"), "settings", {})
    before, settings["recurse"] = settings.get("recurse"), True
    try:
        yield
    finally:
        settings["recurse"] = before
