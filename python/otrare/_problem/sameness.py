"""Tells when two functions are certainly one model. In doubt, they are two.

OpenTURNS copies the Python object of a model for each of its marginals, so copies are compared by their whole state.
What a copy only refers to, such as the variables of a closure, may still change: it must be the very same object.
"""

import copy
import copyreg
import functools
import hashlib
import pickle
import weakref
from collections.abc import Callable, Hashable, Iterator
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import openturns as ot

from . import compat, insides

_CONSTANTS = (type(None), bool, int, float, complex, str, bytes, CodeType)


class _Reader(pickle.Pickler):
    """Writes out the parts of each object, in a form that is never read back."""

    def __init__(self, write: Callable[[bytes], None], parts_of: Callable[[Any], Any]) -> None:
        super().__init__(SimpleNamespace(write=write), 4)
        self._parts_of = parts_of

    def reducer_override(self, value: Any) -> Any:
        return NotImplemented if value is tuple else (tuple, (), self._parts_of(value))


class Identities:
    """Gives equal keys to functions that are one model. They mean nothing to another instance."""

    def __init__(self) -> None:
        self._by_id: dict[int, Hashable] = {}
        self._originals: dict[bytes, bytes | None] = {}  # by their state
        self._codes: dict[CodeType, int] = {}
        self._function_parts = functools.cache(self._parts_of_function)  # copies share their functions
        self._kept: dict[int, Any] = {}  # alive, so that no other object takes their address

    def of(self, evaluation: ot.Evaluation, own: Any, is_copy: bool) -> Hashable:
        """``own`` is its implementation; ``is_copy``, whether a marginal holds it."""
        if (number := evaluation.getId()) not in self._by_id:
            key = self._python_key(own, is_copy) if insides.is_python(own) else self._native_key(evaluation, own)
            self._by_id[number] = key or number
        return self._by_id[number]

    def _python_key(self, model: Any, is_copy: bool) -> Hashable:
        """A copy stands for the first original in its state. Two originals stay two, however alike they look."""
        state = self._digest(model)
        if is_copy or state is None:
            return state
        original = self._digest(self._original(model))
        return state if self._originals.setdefault(state, original) == original else (state, original)

    def _native_key(self, evaluation: ot.Evaluation, own: Any) -> Hashable:
        """The saved form would do for all, but is far slower."""
        if isinstance(own, ot.SymbolicEvaluation):
            return repr(own)
        if isinstance(own, ot.LinearEvaluation):
            return self._digest([np.array(part) for part in (own.getCenter(), own.getConstant(), own.getLinear())])
        text, held = insides.saved_apart(evaluation)
        return text and self._digest((text, repr(evaluation), [self._original(each) for each in held]))

    def _original(self, model: Any) -> Any:
        """An ``ot.PythonFunction`` only wraps the user's functions."""
        is_wrapper = type(model) is ot.OpenTURNSPythonFunction
        return self._referred((model._exec, vars(model).get("_exec_sample")) if is_wrapper else model)

    def _digest(self, value: Any) -> bytes | None:
        digest = hashlib.sha256()
        try:
            _Reader(digest.update, self._parts).dump(value)
        except RecursionError:
            return None
        return digest.digest()

    def _parts(self, value: Any) -> Any:
        """All that makes an object what it is. Pickle itself goes through numbers, strings and containers."""
        if isinstance(value, type | ModuleType | BuiltinFunctionType):
            return self._address(value)
        if isinstance(value, CodeType):
            return "code", self._codes.setdefault(value, len(self._codes))
        if isinstance(value, MethodType):
            return value.__func__, value.__self__
        if isinstance(value, weakref.ref):
            return "reference", value()
        try:
            return self._function_parts(value) if isinstance(value, FunctionType) else self._state(value)
        except Exception:  # whatever is raised by an object that cannot be pickled, such as a solver's session
            return self._address(value)

    def _parts_of_function(self, function: FunctionType) -> Any:
        cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
        keywords = tuple((function.__kwdefaults__ or {}).items())
        held = (cells, function.__defaults__, keywords, tuple(vars(function).items()))
        return function.__code__, self._address(function.__globals__), self._referred(held)

    def _referred(self, value: Any) -> Any:
        if type(value) is tuple:
            return "tuple", [self._referred(each) for each in value]
        if isinstance(value, MethodType):
            return value.__func__, self._address(value.__self__)
        return value if type(value) in (*_CONSTANTS, FunctionType) else self._address(value)

    def _state(self, value: Any) -> Any:
        if insides.is_native(value):
            text, held = insides.saved_apart(value)
            return (text, held) if text else self._address(value)
        if hasattr(type(value), "__deepcopy__") and copy.deepcopy(value) is value:
            return self._address(value)
        # A class may leave out of its pickle the very thing that sets two models apart.
        slots = [getattr(value, name, None) for name in copyreg._slotnames(type(value))]  # type: ignore[attr-defined]
        fields = dict(getattr(value, "__dict__", {}))
        recipe = value.__reduce_ex__(4)
        if isinstance(recipe, str):
            return self._address(value)
        return [list(part) if isinstance(part, Iterator) else part for part in recipe], slots, fields

    def _address(self, value: Any) -> tuple[str, int]:
        self._kept[id(value)] = value
        return "address", id(value)


def codes(evaluation: ot.Evaluation, own: Any) -> list[Hashable]:
    """For each run of a user's code in a function, what it has in common with its copies, whatever their state."""
    if insides.is_python(own):
        return [(evaluation.getName(), _code_of(own))]
    if not compat.is_opaque(evaluation):
        return []
    # Gradients hold copies too, so only the printed form tells how many are run.
    held = [each for each in insides.saved_apart(evaluation)[1] if hasattr(each, "getOutputDimension")]
    found: list[Hashable] = list(dict.fromkeys(map(_code_of, held))) or [evaluation.getName()]
    prints = str(evaluation), repr(evaluation).partition("gradientImplementation")[0]
    return found + found[:1] * (max(text.count("PythonEvaluation") for text in prints) - len(found))


def _code_of(model: Any) -> tuple[Any, ...]:
    runners = [getattr(model, name, None) for name in ("_exec", "_exec_sample")]
    runners = [getattr(each, "func", each) for each in runners]  # of a functools.partial
    return type(model), model.getOutputDimension(), *(getattr(each, "__code__", type(each)) for each in runners)
