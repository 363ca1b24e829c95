"""A user's function, made safe to interrupt and to send to a worker.

For the length of each call, OpenTURNS replaces the handler of Ctrl-C by one that throws a C++ exception. Thrown
through Python frames, that crashes the interpreter. So a first step, inside the same call, puts Python's back.
"""

import ctypes
import signal
import threading
from typing import Any

import numpy as np
import openturns as ot

from .._problem import Array, compat

_get_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
_set_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(("PyOS_setsig", ctypes.pythonapi))


def _find_python_handler() -> int | None:
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        return None
    signal.signal(signal.SIGINT, handler)  # old releases of OpenTURNS leave theirs in place
    return _get_handler(signal.SIGINT)


_PYTHON_HANDLER = _find_python_handler()


def restore_ctrl_c() -> None:
    if _PYTHON_HANDLER and callable(signal.getsignal(signal.SIGINT)):
        _set_handler(signal.SIGINT, _PYTHON_HANDLER)


def _first_step(x: Any) -> Any:
    restore_ctrl_c()
    return x


def _evaluate(function: ot.Function, x: Array) -> Array:
    try:
        if len(x) == 1:  # a point costs a third of what a sample does
            return np.array([tuple(function(x[0].tolist()))])
        return np.asarray(function(ot.Sample(x) if x.size else ot.Sample(*x.shape)))
    finally:
        restore_ctrl_c()  # old releases do not, and calls that overlap in threads restore each other's


class Model:
    def __init__(self, function: ot.Function) -> None:
        self._function = self._guarded = function
        self._is_symbolic = bool(compat.formulas(function))
        if compat.is_opaque(function) and (size := function.getInputDimension()):
            self._guarded = ot.ComposedFunction(function, ot.PythonFunction(size, size, _first_step, _first_step))

    def __call__(self, x: Array) -> Array:
        try:
            return _evaluate(self._guarded, x)
        except RuntimeError as error:
            if not self._is_symbolic or compat.is_interruption(error):
                raise
        # NaN and infinity must come back as values, as they do from Python: it is for the caller to judge them.
        self._guarded = compat.unchecked(self._function)
        return _evaluate(self._guarded, x)

    def __reduce__(self) -> tuple[Any, ...]:
        if self._is_symbolic:
            return _parsed, compat.symbolic_arguments(self._function)
        return Model, (self._function,)


def _parsed(*arguments: Any) -> Model:
    return Model(ot.SymbolicFunction(*arguments))
