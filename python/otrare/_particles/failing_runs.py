"""The failing runs that a study has paid for, whichever of its parts asked for them."""

import math
from contextlib import closing, suppress
from typing import TypeVar

import numpy as np

from .._problem import Problem, events
from .._study import Answer, Batch, Steps, Stopped

T = TypeVar("T")


class FailingRuns:
    """An interval must account for each of them."""

    def __init__(self, problem: Problem) -> None:
        self._tree = problem.tree
        self.nearest = math.inf  # the least distance of one from the origin
        self.last_probes = np.empty((0, problem.dimension))  # of the latest batch in which any failed
        self.searched = self.last_probes  # the probes, and the runs of the descents

    def __bool__(self) -> bool:
        return math.isfinite(self.nearest)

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
        if not isinstance(request, Batch) or answer is None:
            return
        points = answer.points[events.combine(self._tree, answer.margins) <= 0]
        if not len(points):
            return
        self.nearest = min(self.nearest, math.sqrt(np.einsum("ij,ij->i", points, points).min()))
        if request.purpose == "search":
            self.last_probes = points
        if request.purpose == "search" or request.task == "design points":
            self.searched = np.vstack([self.searched, points])
