"""What is kept of the model's outputs besides the margins, which alone the studies see."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._evaluation import Model
from .._problem import Array, Problem
from .._results import Passage


class KeptRuns:
    def __init__(self, problem: Problem) -> None:
        self._parts = [(np.empty((0, problem.dimension)), np.empty((0, len(problem.output_names))), np.empty(0, bool))]
        self.failures: list[Array] = []  # the inputs of each

    def add(self, x: Array, outputs: Array, fails: Array) -> None:
        self._parts.append((x, outputs, fails))
        self.failures += list(x[fails])

    def arrays(self) -> list[Array]:
        """The inputs, the outputs, and whether each run failed."""
        return [np.concatenate(column) for column in zip(*self._parts)]


class FailureTimes:
    """Of the runs of a process."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._times = dict[int, float]()

    def add(self, x: Array, outputs: Array, fails: Array) -> None:
        self._times.update(zip(_keys(x[fails]), outputs[fails, -1]))

    def added_to(self, result: Any) -> Any:
        """The failures of a surrogate were never run, so they have a time only if the process costs nothing."""
        problem = self._problem
        failures = result._failures
        if failures is None or problem.times is None:
            return result
        times = np.array([self._times.get(key, np.nan) for key in _keys(failures._points)])
        if (is_unknown := np.isnan(times)).any():
            if not problem.source.is_free:
                return result
            times[is_unknown] = Model(problem.models[0])(failures._points[is_unknown])[:, -1]
        return replace(result, _passage=Passage(np.unique(problem.times), times, failures._weights, failures._groups))


def _keys(x: Array) -> list[int]:
    """In single precision, since a journal's points may differ from ours by rounding."""
    return [hash(row.tobytes()) for row in x.astype(np.float32)]
