"""A user's function, made safe to interrupt and to send to a worker.

For the length of each call, OpenTURNS replaces the handler of Ctrl-C by one that throws a C++ exception. Thrown
through Python frames, that crashes the interpreter. So a first step, inside the same call, puts Python's back.
"""

import re
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np
import openturns as ot

from .._ctrl_c import restore_ctrl_c
from .._problem import Array, compat
from .persalys_scripts import MAIN, scripts_in


def _first_step(x: Any) -> Any:
    restore_ctrl_c()
    return x


def _guard(size: int) -> ot.Function:
    return ot.PythonFunction(size, size, _first_step, _first_step)


def check_gradients(functions: list[ot.Function]) -> None:
    """Finite differences would make calls that nothing counts or stores."""
    for function in functions:
        if kind := re.search(r"class=(\w*FiniteDifferenceGradient|NoGradient)", repr(function.getGradient())):
            raise ValueError(
                f"useGradient is True, but the function of {list(function.getOutputDescription())} has no gradient of "
                f"its own, only a {kind[1]}: give it one, as by ot.PythonFunction(..., gradient=...), or leave it False"
            )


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
        self._scripts = frozenset[str]()
        if compat.is_opaque(function) and (size := function.getInputDimension()):
            self._guarded = ot.ComposedFunction(function, _guard(size))
            self._scripts = scripts_in(function)

    def __call__(self, x: Array) -> Array:
        if self._scripts:
            with MAIN.lent(self._scripts, len(x)):
                return _evaluate(self._guarded, x)
        try:
            return _evaluate(self._guarded, x)
        except RuntimeError as error:
            if not self._is_symbolic or compat.is_interruption(error):
                raise
        # NaN and infinity must come back as values, as they do from Python: it is for the caller to judge them.
        self._guarded = compat.unchecked(self._function)
        return _evaluate(self._guarded, x)

    def gradients(self, x: Array) -> Array:
        """For each point, that of each output in turn."""
        try:
            return np.array([np.ravel(self._differentiable.gradient(point.tolist()), order="F") for point in x])
        finally:
            restore_ctrl_c()

    @cached_property
    def _differentiable(self) -> ot.Function:
        if not compat.is_opaque(self._function):
            return self._function
        guard = _guard(size := self._function.getInputDimension())
        guard.setGradient(ot.ConstantGradient(ot.Matrix(np.eye(size))))
        return ot.ComposedFunction(self._function, guard)

    def __reduce__(self) -> tuple[Any, ...]:
        if self._is_symbolic:
            return _parsed, compat.symbolic_arguments(self._function)
        if self._scripts:
            return _from_persalys, (_Import("persalys"), self._function)
        return Model, (self._function,)


class _Import:
    """Is unpickled as that module. OpenTURNS can read an object of Persalys only once that is imported."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __reduce__(self) -> tuple[Any, ...]:
        return import_module, (self._name,)


def _from_persalys(module: Any, function: ot.Function) -> Model:
    return Model(function)


def _parsed(*arguments: Any) -> Model:
    return Model(ot.SymbolicFunction(*arguments))
