"""Evaluations that the user already has."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot

from .._problem import Array, Problem, compat
from .algorithm import ModelAlgorithm
from .run import Run


@dataclass(frozen=True)
class InitialDesign:
    inputs: Array
    outputs: Array


class DesignAlgorithm(ModelAlgorithm):
    """An algorithm that can start from earlier evaluations."""

    _initial_design: InitialDesign | None = None

    def setInitialDesign(self, inputs: Any, outputs: Any) -> None:
        """Earlier runs of the model, such as those of a :class:`Journal`. They do not count as calls.

        Parameters
        ----------
        inputs, outputs : 2-d sequence of float
            Columns that have the names of the inputs, or of the outputs, may come in any order.
        """
        problem = self._problem
        x, y = problem.checked_runs(inputs, outputs, allows_nan=True)
        if (outside := _is_outside(problem, x)).any():
            point = problem.describe_point(x[outside.argmax()])
            raise ValueError(f"inputs must lie in the support of their law, got {point}")
        self._initial_design = InitialDesign(x, y) if len(x) else None

    def getInitialDesign(self) -> tuple[ot.Sample, ot.Sample] | None:
        """The inputs and outputs given to :meth:`setInitialDesign`."""
        if (design := self._initial_design) is None:
            return None
        inputs = compat.named_sample(design.inputs, self._problem.input_names)
        return inputs, compat.named_sample(design.outputs, self._problem.output_names)

    def _earlier_runs(self, run: Run) -> InitialDesign | None:
        """The initial design, and those runs of the journal that make sense under this law and this policy on NaN."""
        if run.earlier is None:
            return self._initial_design
        (x, y), given = run.earlier, self._initial_design
        has_no_meaning = np.isnan(self._problem.margins(y)).any(axis=1) & (self.getNanPolicy() == "error")
        rows = ~(_is_outside(self._problem, x) | has_no_meaning)
        if given is None:
            return InitialDesign(x[rows], y[rows]) if rows.any() else None
        return InitialDesign(np.vstack([given.inputs, x[rows]]), np.vstack([given.outputs, y[rows]]))

    def _arguments(self) -> list[Any]:
        design = self._initial_design
        return [design and hashlib.sha256(design.inputs.tobytes() + design.outputs.tobytes()).hexdigest()]


def _is_outside(problem: Problem, x: Array) -> Array:
    box = problem.distribution.getRange()
    is_low = (x < np.array(box.getLowerBound())) & np.array(box.getFiniteLowerBound(), dtype=bool)
    is_high = (x > np.array(box.getUpperBound())) & np.array(box.getFiniteUpperBound(), dtype=bool)
    return (is_low | is_high | np.isinf(x)).any(axis=1)
