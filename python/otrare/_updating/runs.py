"""All the runs that a study knows of, with all their outputs."""

import math
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from .._problem import Array, LevelSpace, Problem, StandardSpace
from .._study import Answer, Batch, InitialDesign, Run, Steps, relayed

T = TypeVar("T")
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2  # by which any runs are spread evenly over the levels


class Table(NamedTuple):
    """Runs that gave all their outputs."""

    inputs: Array
    outputs: Array
    margins: Array


class KnownRuns:
    """Those that were given, then those that were paid for."""

    def __init__(self, problem: Problem, run: Run, given: InitialDesign | None) -> None:
        self._problem = problem
        self._run = run
        self._paid = run.keep_runs(problem)
        self._given = given

    def table(self) -> Table:
        inputs, outputs, _ = self._paid.arrays()
        if self._given is not None:
            inputs = np.vstack([self._given.inputs, inputs])
            outputs = np.vstack([self._given.outputs, outputs])
        margins = self._problem.margins(outputs)
        rows = ~np.isnan(margins).any(axis=1)
        return Table(inputs[rows], outputs[rows], margins[rows])

    def outputs_of(self, first_call: int, count: int) -> Array:
        return self._paid.arrays()[1][first_call : first_call + count]

    def points(self, table: Table, space: StandardSpace) -> Array:
        """In a space of the random inputs alone."""
        return self._problem.space.over(space).to_bounded_standard(table.inputs)[:, : space.dimension]

    def at_any_level(self, steps: Steps[T]) -> Steps[T]:
        """Passes on the requests of a part that knows of no level, if there is one: no observation depends on it."""
        if not isinstance(self._problem.space, LevelSpace):
            return steps

        def ask(batch: Batch) -> Steps[Answer]:
            fractions = (self._run.calls + 1 + np.arange(len(batch.points))) * _GOLDEN_RATIO % 1
            answer = yield replace(batch, points=np.column_stack([batch.points, LevelSpace.coordinate_of(fractions)]))
            return replace(answer, points=answer.points[:, :-1])

        return relayed(steps, ask)


def of_conditions(ranks: list[int], steps: Steps[T]) -> Steps[T]:
    """Passes on the requests of a part that knows of these conditions alone."""

    def ask(batch: Batch) -> Steps[Answer]:
        answer = yield batch
        return replace(answer, margins=answer.margins[:, ranks])

    return relayed(steps, ask)
