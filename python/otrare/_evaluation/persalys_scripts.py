"""Keeps the Python models of Persalys from getting each other's outputs.

Persalys runs a model's script once, in ``__main__``, and then calls whichever ``_exec`` it finds there. It also keeps
there the batch that it runs in parallel.
"""

import re
import sys
import threading
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import openturns as ot

# In print, the code is followed by the bracket of a MemoizeEvaluation, and by the next field of whatever holds that.
_END = r"\)(?: indices=\[| \w+Implementation=| parameters positions=|\Z)"
_SCRIPT = re.compile(rf"class=PythonScriptEvaluation .*? code=(.*?)(?:{_END}|\Z)", re.DOTALL)


def scripts_in(function: ot.Function) -> frozenset[str]:
    return frozenset(_SCRIPT.findall(repr(function.getEvaluation())))


class _Main:
    """Single points of one script may use it together. Any other call has it alone."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._kind: Hashable = None
        self._calls = 0
        self._last: tuple[frozenset[str], Any] = frozenset(), None  # the scripts that ran last, and their _exec

    @contextmanager
    def lent(self, scripts: frozenset[str], size: int) -> Iterator[None]:
        kind = scripts if size == len(scripts) == 1 else object()
        names = vars(sys.modules["__main__"])
        with self._changed:
            self._changed.wait_for(lambda: not self._calls or self._kind == kind)
            if not self._calls and len(scripts) == 1 and self._last != (scripts, names.get("_exec")):
                _run_again(min(scripts), names)
            self._kind = kind
            self._calls += 1
        try:
            yield
        finally:
            with self._changed:
                self._last = scripts, names.get("_exec")
                self._calls -= 1
                self._changed.notify_all()


def _run_again(script: str, names: dict[str, Any]) -> None:
    if "_exec" in names:  # else Persalys has yet to run any
        with suppress(SyntaxError):  # another release may print it otherwise
            exec(script, names)


MAIN = _Main()
