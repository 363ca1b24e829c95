"""A user's function, made safe to interrupt and to send to a worker.

For the length of each call, OpenTURNS replaces the handler of Ctrl-C by one that throws a C++ exception. Thrown
through Python frames, that crashes the interpreter. So a first step, inside the same call, puts Python's back.
"""

import ctypes
import signal
from typing import Any

import numpy as np
import openturns as ot

from . import compat
from .checks import Array

_get_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
_set_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(("PyOS_setsig", ctypes.pythonapi))
_PYTHON_HANDLER = _get_handler(signal.SIGINT) if callable(signal.getsignal(signal.SIGINT)) else None


def _restore_handler() -> None:
    if _PYTHON_HANDLER and callable(signal.getsignal(signal.SIGINT)):
        _set_handler(signal.SIGINT, _PYTHON_HANDLER)


def _first_step(sample: Any) -> Array:
    _restore_handler()
    return np.asarray(sample)


class Model:
    def __init__(self, function: ot.Function) -> None:
        self._function = self._guarded = function
        if (size := function.getInputDimension()) and compat.is_opaque(function):
            self._guarded = ot.ComposedFunction(function, ot.PythonFunction(size, size, func_sample=_first_step))

    def __call__(self, sample: ot.Sample) -> Array:
        try:
            return np.asarray(self._guarded(sample))
        finally:
            if self._guarded is not self._function:
                _restore_handler()  # calls that overlap in threads would each restore the other's

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (compat.picklable(self._function),)
