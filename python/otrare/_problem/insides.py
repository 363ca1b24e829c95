"""What an OpenTURNS function is made of: its parts, and the Python objects that it holds."""

import copy
import importlib
import pickle
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import openturns as ot

from . import compat

_WATCHING = threading.RLock()


def implementation(evaluation: ot.Evaluation) -> Any:
    """The user's object if it is a Python function; else an object of its own class, or None if there is none."""
    if held := _held_objects(evaluation):
        return held[0]
    own = evaluation.getImplementation()
    if is_native(own):
        return own
    own.disown()  # or SWIG prints that it cannot free it
    return None


def is_native(value: Any) -> bool:
    """Whether it is an object of OpenTURNS' C++ library."""
    return type(value).__module__.startswith("openturns.") and hasattr(value, "this")


def is_python(own: Any) -> bool:
    return own is not None and not is_native(own)


def marginal_parts(own: Any) -> tuple[ot.Evaluation, list[int]] | None:
    """From an implementation, the whole model and the outputs that are taken; None if it is no marginal."""
    if not isinstance(own, ot.MarginalEvaluation):
        return None
    with _watching(copy, "deepcopy", lambda value: value):
        whole = ot.Evaluation(own.getEvaluation().__deref__())
    return whole, list(own.getIndices())


def as_function(evaluation: ot.Evaluation) -> ot.Function:
    """It runs this very evaluation, not a copy."""
    function = ot.Function()
    function.setEvaluation(evaluation)
    return function


def own_copy(evaluation: ot.Evaluation) -> ot.Function:
    """Of a Python function, one whose runs leave the state of the original as it is."""
    twin = ot.Evaluation(evaluation)
    if _held_objects(evaluation):
        twin.setName(twin.getName())  # OpenTURNS copies on any write
    return as_function(twin)


def saved_apart(value: Any) -> tuple[str | None, list[Any]]:
    """Its saved form, and the Python objects that it holds, which are left out and need not be picklable."""
    pickler: Any = pickle
    with suppress(ImportError):
        pickler = importlib.import_module("dill")
    with _watching(pickler, "dumps", lambda _: b"apart") as held:
        return compat.saved_form(value), held


def _held_objects(evaluation: ot.Evaluation) -> list[Any]:
    with _watching(copy, "deepcopy", lambda value: value) as held:
        ot.Evaluation(evaluation).setName("")
    return held


@contextmanager
def _watching(module: Any, name: str, answer: Callable[[Any], Any]) -> Iterator[list[Any]]:
    """Lists what this thread gives to a function of a module, and answers in its place.

    No release gives back the Python object of a function. It shows only when OpenTURNS copies or pickles it.
    """
    seen: list[Any] = []
    thread = threading.get_ident()

    def stand_in(value: Any, *arguments: Any, **options: Any) -> Any:
        if threading.get_ident() != thread:
            return usual(value, *arguments, **options)
        seen.append(value)
        return answer(value)

    with _WATCHING:
        usual = getattr(module, name)
        setattr(module, name, stand_in)
        try:
            yield seen
        finally:
            setattr(module, name, usual)
