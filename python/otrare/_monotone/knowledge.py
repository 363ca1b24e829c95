"""The evaluations of a monotone study, and what dominance deduces from them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _core
from .._problem import Array, Problem, events
from .._study import Answer, Batch, InitialDesign, Run, Steps, divisible
from .cube import Cube

_ROUNDING = 1e-11  # of outputs and of volumes, relative
_LEAST_BOXES, _BOX_WORK = 2000, 16_000_000  # a cut costs about the boxes times the square of the dimension


def contradiction(oriented: Array, margins: Array, offset: float, start: int) -> tuple[int, int] | None:
    """Two points, the second from ``start`` on, whose margins go against the order of the points beyond rounding."""
    is_finite = np.isfinite(margins)
    slack = _ROUNDING * (np.abs(np.where(is_finite, margins, 0)) + offset)
    # Of a failed run that the user counts on one side, only that side is known; and no rounding excuses a side.
    lows = np.where(margins > 0, np.where(is_finite, margins - slack, 0).clip(1e-310), margins - slack)
    highs = np.where(margins > 0, margins + slack, np.where(is_finite, margins + slack, 0).clip(max=0))
    for row in range(start, len(margins)):
        if (other := _core.find_contradiction(oriented, lows, highs, row)) != row:
            return other, row
    return None


class Evaluations:
    """All runs of the model, checked against the directions as they come."""

    def __init__(self, problem: Problem, cube: Cube, run: Run, given: InitialDesign | None) -> None:
        self._problem, self._cube = problem, cube
        self._offset = max(abs(condition.threshold) for condition in self._problem.conditions)
        self.inputs = self.lows = self.highs = np.empty((0, self._problem.dimension))
        self.margins, self.is_contradicted = np.empty(0), False
        if given is not None:
            v = cube.from_standard(cube.space.to_standard(given.inputs))
            self._add(v, given.inputs, run.margins(problem, given.inputs, given.outputs))

    def call(self, v: Array, purpose: Any, receive: Callable[[slice], None] = lambda rows: None) -> Steps[Array]:
        """Runs the model at points of the cube, calls ``receive`` with the new rows, and returns their margins."""
        start, cube = len(self.margins), self._cube

        def add(answer: Answer) -> None:
            self._add(cube.from_standard(answer.points), cube.space.to_physical(answer.points), answer.margins)
            receive(slice(start, len(self.margins)))

        if len(v):
            yield from divisible(Batch(cube.to_standard(v), purpose), add)
        return self.margins[start:]

    def challenge(self, v: Array) -> Steps[None]:
        """Runs points that dominance has decided, only to see a contradiction. So far out, a crash is none."""
        answer = yield Batch(self._cube.to_standard(v), "moves", may_crash=True, task="directions")
        margins = events.combine(self._problem.tree, answer.margins)
        x = self._cube.space.to_physical(answer.points)[np.isfinite(margins)]
        self._check(
            np.vstack([self.inputs, x]), np.append(self.margins, margins[np.isfinite(margins)]), len(self.margins)
        )

    def middles(self, rows: slice | Array) -> Array:
        return (self.lows[rows] + self.highs[rows]) / 2

    def _add(self, v: Array, x: Array, margins: Array) -> None:
        start, (lows, highs) = len(self.margins), self._cube.cells(v, x)
        self.inputs, self.lows = np.vstack([self.inputs, x]), np.vstack([self.lows, lows])
        self.highs = np.vstack([self.highs, highs])
        self.margins = np.append(self.margins, events.combine(self._problem.tree, margins))
        self._check(self.inputs, self.margins, start)

    def _check(self, x: Array, margins: Array, start: int) -> None:
        if pair := contradiction(x * self._cube.input_signs, margins, self._offset, start):
            self.is_contradicted, condition = True, self._problem.single_condition
            outputs = condition.output_at(margins) if condition else margins
            runs = [f"{outputs[row]:.12g} at {self._problem.describe_point(x[row])}" for row in pair]
            raise ValueError(f"the model contradicts the directions: it gives {runs[0]}, and {runs[1]}")


class Knowledge:
    """What is surely failing, surely safe and undecided."""

    def __init__(self, dimension: int) -> None:
        self.region = _core.UndecidedRegion(dimension, max(_LEAST_BOXES, _BOX_WORK // dimension**2))
        self._failing, self._safe = _core.Front(dimension), _core.Front(dimension)

    @property
    def bounds(self) -> tuple[float, float]:
        failed = self.region.failed_volume
        return min(1.0, failed * (1 - _ROUNDING)), min(1.0, (failed + self.region.volume) * (1 + _ROUNDING))

    @property
    def is_decided(self) -> bool:
        return self.region.volume <= 10 * _ROUNDING * self.region.failed_volume

    def learn(self, evaluations: Evaluations, rows: slice | Array, fails: Array) -> None:
        for low, high, is_failure in zip(evaluations.lows[rows, None], evaluations.highs[rows, None], fails):
            self.region.remove(high if is_failure else low, bool(is_failure))
            self._failing.add(high) if is_failure else self._safe.add(-low)

    def verdicts(self, v: Array) -> tuple[Array, Array]:
        """Which points are known to fail, and which are undecided."""
        fails = self._failing.covers(v)
        return fails, ~fails & ~self._safe.covers(-v)

    def uniform(self, count: int, random: np.random.Generator) -> Array:
        return self.region.sample(count, int(random.integers(2**63)))
