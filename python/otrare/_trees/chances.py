"""The probabilities of basic events against time: those that the user has set, and else those of the files."""

import numbers
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import openturns as ot

from .._evaluation import Model
from .._problem import Array, checks
from .psa_data import Data
from .psa_document import Document

Chance: TypeAlias = float | ot.Function
_EVEN_TIMES = 501  # in a graph: about one a pixel
_MOST_TESTS = 10_000  # in a graph, where far fewer already merge into a band
_INSTANT = 1e-9  # relative to a date: wide beside rounding, and too short to see


def checked_chance(name: str, value: Any) -> Chance:
    argument = f"the probability of {name}"
    if isinstance(value, ot.Function | ot.FunctionImplementation):
        if (value.getInputDimension(), value.getOutputDimension()) != (1, 1):
            raise ValueError(f"{argument} must have the time as its one input, and one output, got {value!s:.200}")
        return ot.Function(value)
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{argument} must be a number or an ot.Function of the time, got {value!r:.200}")
    if not 0 <= checks.real(argument, value) <= 1:
        raise ValueError(f"{argument} must be between 0 and 1, got {value!r}")
    return float(value)


class Chances:
    def __init__(self, events: Sequence[str], given: Iterable[tuple[str, Chance]], document: Document | None) -> None:
        self._events = events
        self._given = dict(given)
        self._others = [name for name in events if name not in self._given]
        self._document = document

    def at(self, times: Array | None) -> Array:
        """One row a time, and one column an event. With no times, one row of constants."""
        known = {} if self._document is None else Data(self._document, times).probabilities(self._others)
        if missing := [name for name in self._others if name not in known]:
            raise ValueError(
                f"the basic events {missing!s:.200} have no probability: call setProbabilities, or import their data "
                "with FaultTree.ImportFromOpenPSA. The components of a PDMPModel give none, since they may depend on "
                "each other: for those, run PDMPImportanceSampling"
            )
        table = np.empty((1 if times is None else len(times), len(self._events)))
        for rank, name in enumerate(self._events):
            table[:, rank] = known[name] if name in known else _evaluated(name, self._given[name], times)
        return table

    def times_to_draw(self, horizon: float) -> Array:
        """Even ones, and both sides of each periodic test: between even times, its peak would be cut off."""
        tests = set() if self._document is None else Data(self._document, horizon).tests(self._others)
        dates: set[float] = set()
        for period, first in tests:
            dates.update(np.arange(first, min(horizon, first + (_MOST_TESTS + 1) * period), period))
            if len(dates) > _MOST_TESTS:
                raise ValueError(f"horizon must hold at most {_MOST_TESTS:,} dates of tests, got {horizon!r}")
        sides = np.outer(list(dates), [1 - _INSTANT, 1 + _INSTANT])
        return np.union1d(np.linspace(0, horizon, _EVEN_TIMES), sides.clip(max=horizon))


def _evaluated(name: str, chance: Chance, times: Array | None) -> Any:
    if isinstance(chance, float):
        return chance
    if times is None:
        raise ValueError(f"time must be given, since the probability of {name} depends on it, got None")
    values = Model(chance)(times[:, None])[:, 0]
    if not (holds := (values >= 0) & (values <= 1)).all():
        bad = holds.argmin()
        raise ValueError(f"the probability of {name} must be between 0 and 1, got {values[bad]} at time {times[bad]:g}")
    return values
