"""One call of the model, in whichever process and thread makes it."""

import math
import threading
import time
import traceback
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from .._problem import Array, compat
from .recall import Recall
from .shipping import Shipped

_this_thread = threading.local()


@dataclass
class Call:
    """Its outcome. An ``ot.Function`` has no way to hear of a deadline or to say why a run failed, so ours use this."""

    deadline: float = math.inf  # as by time.time, at which the study gives it up
    recall: Recall | None = None
    seed: int | None = None  # for a call of one point
    outputs: Array | Exception | None = None  # with any gradients after them; None if it was given up
    seconds: float = 0.0
    reasons: dict[bytes, str] = field(default_factory=dict)  # of the runs that gave NaN, by their inputs
    culprit: int | None = None  # the row at which the model raised, if that is known
    is_given_up: bool = False  # since old releases of OpenTURNS do not tell which exception came

    @property
    def is_recalled(self) -> bool:
        return self.recall is not None and self.recall.is_issued

    def reason(self, x: Array) -> str:
        """A function around the solver may have given it other inputs."""
        return self.reasons.get(x.tobytes()) or next(iter(self.reasons.values()), "an output is NaN")


class GivenUp(Exception):
    """A run was ended with its study, which says nothing of its point."""


def current_call() -> Call | None:
    return getattr(_this_thread, "call", None)


def make_call(
    models: Shipped, x: Array, with_gradients: bool, deadline: float, recall: Recall | None, seed: int | None = None
) -> Call:
    """An exception is an outcome to keep too."""
    call = Call(deadline, recall, seed)
    if call.is_recalled:
        return call
    _this_thread.call = call
    started = time.perf_counter()
    try:
        call.outputs = models.content(x, with_gradients)
    except Exception as error:
        if compat.is_interruption(error):
            raise
        if models.has_travelled:  # a pickle drops the traceback
            add_note(error, traceback.format_exc())
        call.outputs = None if call.is_given_up else error
        call.culprit = 0 if len(x) == 1 else _row_in_traceback(error, x)
    finally:
        call.seconds, _this_thread.call = time.perf_counter() - started, None
    return call


def add_note(error: Exception, note: str) -> None:
    vars(error).setdefault("__notes__", []).append(note)


def _row_in_traceback(error: Exception, x: Array) -> int | None:
    """A function of one point has it for its argument."""
    for frame, _ in traceback.walk_tb(error.__traceback__):
        for name in frame.f_code.co_varnames[: frame.f_code.co_argcount]:
            with suppress(TypeError, ValueError, KeyError, IndexError):
                value = frame.f_locals[name]
                if len(value) == x.shape[1] and (point := np.array(list(value), dtype=float)).ndim == 1:
                    return int(np.flatnonzero((x == point).all(axis=1))[0])
    return None
