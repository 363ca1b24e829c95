"""The failing runs that a study has paid for, whichever of its parts asked for them."""

from contextlib import closing, suppress
from typing import TypeVar

import numpy as np

from .._problem import Array, Problem, events
from .._results import MOST_STORED_NUMBERS
from .._study import Answer, Batch, Steps, Stopped

T = TypeVar("T")


class FailingRuns:
    """An interval must account for each of them."""

    def __init__(self, problem: Problem) -> None:
        self._tree = problem.tree
        self._parts = [np.empty((0, problem.dimension))]
        self._numbers = 0
        self.probes = np.empty((0, problem.dimension))  # those of the search

    @property
    def points(self) -> Array:
        """In standard space. Of a very long study, the probes and the earliest of the others."""
        self._parts = [np.concatenate(self._parts)]
        return self._parts[0]

    def watch(self, steps: Steps[T]) -> Steps[T]:
        """Passes on the requests of a study, and their answers."""
        answer = None
        with closing(steps):
            while True:
                try:
                    request = steps.send(answer)
                except StopIteration as end:
                    return end.value
                try:
                    answer = yield request
                except Stopped as stop:
                    self._add(request, stop.paid)
                    with suppress(StopIteration):
                        steps.throw(stop)
                    raise
                self._add(request, answer)

    def _add(self, request: object, answer: Answer | None) -> None:
        is_probe = isinstance(request, Batch) and request.purpose == "search"
        if answer is None or (self._numbers > MOST_STORED_NUMBERS and not is_probe):
            return
        points = answer.points[events.combine(self._tree, answer.margins) <= 0]
        self._parts.append(points)
        self._numbers += points.size
        if is_probe:
            self.probes = np.vstack([self.probes, points])
