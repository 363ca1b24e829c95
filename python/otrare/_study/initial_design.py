"""Evaluations that the user already has."""

import hashlib
import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot

from .._problem import Array, Problem, compat, events
from .model_algorithm import ModelAlgorithm
from .run import Run
from .study import Answer

_MOST_EARLIER_RUNS = 120  # of a journal, for a surrogate: with more, each fit takes too long for what it learns
_NEAR = 2.0  # beyond the usual distance of a failure; a safe run that is further out would only bend a surrogate
_USUAL_INDEX = 5.0  # of reliability, if no run has failed


@dataclass(frozen=True)
class InitialDesign:
    inputs: Array
    outputs: Array


def as_runs(design: InitialDesign | None, problem: Problem, run: Run) -> Answer:
    """In standard space, with their margins."""
    if design is None:
        return Answer.empty(problem)
    points = problem.space.to_bounded_standard(design.inputs)
    return Answer(points, run.margins(problem, design.inputs, design.outputs))


class DesignAlgorithm(ModelAlgorithm):
    """An algorithm that can start from earlier evaluations."""

    _LEARNS_FROM_JOURNAL = True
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
        """The inputs and outputs given to :meth:`setInitialDesign`.

        Returns
        -------
        tuple of ot.Sample, or None
        """
        if (design := self._initial_design) is None:
            return None
        inputs = compat.named_sample(design.inputs, self._problem.input_names)
        names = self._problem.told.output_names
        return inputs, compat.named_sample(design.outputs[:, : len(names)], names)

    def _earlier_runs(self, run: Run, most: float = _MOST_EARLIER_RUNS) -> InitialDesign | None:
        """The initial design, and at most so many runs of the journal, among those that make sense here."""
        designs = [design for design in (self._initial_design, self._from_journal(run, most)) if design is not None]
        if not designs:
            return None
        inputs, outputs = (np.vstack([getattr(design, part) for design in designs]) for part in ("inputs", "outputs"))
        run.add_to_trace(earlier=len(inputs), has_design=self._initial_design is not None)
        # The seed that led to those runs would draw some of them again, and they would not be fresh.
        run.reseed(len(inputs), 0 if run.earlier is None else len(run.earlier[0]))
        return InitialDesign(inputs, outputs)

    def _from_journal(self, run: Run, most: float) -> InitialDesign | None:
        if run.earlier is None:
            return None
        x, y = run.earlier
        problem = self._problem
        policy = self.getNanPolicy()
        if (is_outside := _is_outside(problem, x)).any():
            count = f"{is_outside.sum():,} of the journal's {len(x):,} runs"
            warnings.warn(f"{count} lie outside of this law's support, and are not used.", stacklevel=6)
        rows = ~is_outside & ~(np.isnan(problem.margins(y)).any(axis=1) & (policy == "error"))
        x = x[rows]
        y = y[rows]
        if len(x) and math.isfinite(most):
            margins = np.where(
                np.isnan(margins := problem.margins(y)), np.inf if policy == "safe" else -np.inf, margins
            )
            rows = telling_rows(problem, Answer(problem.space.to_bounded_standard(x), margins), int(most))
            x = x[rows]
            y = y[rows]
        return InitialDesign(x, y) if len(x) else None

    def _arguments(self) -> list[Any]:
        design = self._initial_design
        return [design and hashlib.sha256(design.inputs.tobytes() + design.outputs.tobytes()).hexdigest()]


def is_near(u: Array, index: float) -> Array:
    """Whether standard points are no further out than the failures of a mode of this reliability index may well be."""
    return np.linalg.norm(u, axis=1) < math.hypot(index, u.shape[1] ** 0.5) + _NEAR


def telling_rows(problem: Problem, runs: Answer, most: int, index: float | None = None) -> Array:
    """Those to learn from: the likeliest failures, the runs nearest the limit, and a spread of the rest.

    ``index`` is the reliability index that matters; by default, that which the failures suggest.
    """
    rows = np.sort(np.unique(runs.points, axis=0, return_index=True)[1])
    margins = events.combine(problem.tree, events.rescale(runs.margins, events.common_scales(runs.margins)))
    lengths = np.linalg.norm(runs.points, axis=1)
    part = most // 4
    index = lengths[margins <= 0].min(initial=_USUAL_INDEX) if index is None else index
    rows = rows[(margins[rows] <= 0) | is_near(runs.points[rows], index)]
    if len(rows) <= most:
        return rows
    failing = rows[margins[rows] <= 0]
    likeliest = failing[np.argsort(lengths[failing])[:part]]
    nearest = rows[np.argsort(np.abs(margins[rows]))[:part]]
    return np.unique(np.concatenate([likeliest, nearest, rows[:: len(rows) // (2 * part)]]))


def _is_outside(problem: Problem, x: Array) -> Array:
    box = problem.distribution.getRange()
    is_low = (x < np.array(box.getLowerBound())) & np.array(box.getFiniteLowerBound(), dtype=bool)
    is_high = (x > np.array(box.getUpperBound())) & np.array(box.getFiniteUpperBound(), dtype=bool)
    return (is_low | is_high | np.isinf(x)).any(axis=1)
