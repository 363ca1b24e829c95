"""The evaluations of a monotone study, and what dominance deduces from them."""

from collections.abc import Callable

import numpy as np

from .. import _core
from .._base import problem as events
from .._base.checks import Array
from .._base.evaluator import Evaluator
from .._base.initial_design import InitialDesign
from .cube import Cube

_ROUNDING = 1e-11  # of outputs and of volumes, relative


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

    def __init__(self, cube: Cube, evaluator: Evaluator, given: InitialDesign | None) -> None:
        self._cube, self._evaluator, self._problem = cube, evaluator, evaluator.problem
        self._offset = max(abs(condition.threshold) for condition in self._problem.conditions)
        self.inputs = self.lows = self.highs = np.empty((0, self._problem.dimension))
        self.margins, self.is_contradicted = np.empty(0), False
        if given is not None:
            v = cube.from_standard(cube.space.to_standard(given.inputs))
            self._add(v, given.inputs, evaluator.margins(given.inputs, given.outputs))

    def call(self, v: Array, receive: Callable[[slice], None]) -> None:
        """Runs the model at points of the cube, and calls ``receive`` with the new rows as they come."""
        first = len(self.margins)

        def add(u: Array, margins: Array) -> None:
            start = len(self.margins)
            self._add(v[start - first : start - first + len(u)], self._cube.space.to_physical(u), margins)
            receive(slice(start, len(self.margins)))

        self._evaluator.feed(self._cube.to_standard(v), add)

    def middles(self, rows: slice | Array) -> Array:
        return (self.lows[rows] + self.highs[rows]) / 2

    def _add(self, v: Array, x: Array, margins: Array) -> None:
        start, (lows, highs) = len(self.margins), self._cube.cells(v, x)
        self.inputs, self.lows, self.highs = (
            np.vstack(pair) for pair in ((self.inputs, x), (self.lows, lows), (self.highs, highs))
        )
        self.margins = np.append(self.margins, events.combine(self._problem.tree, margins))
        if pair := contradiction(self.inputs * self._cube.input_signs, self.margins, self._offset, start):
            self.is_contradicted, problem = True, self._problem
            outputs = [
                problem.single_condition.output_at(m) if problem.single_condition else m
                for m in self.margins[list(pair)]
            ]
            runs = [
                f"{output:.12g} at {problem.describe_point(self.inputs[row])}" for output, row in zip(outputs, pair)
            ]
            raise ValueError(f"the model contradicts the directions: it gives {runs[0]}, and {runs[1]}")


class Knowledge:
    """What is surely failing, surely safe and undecided."""

    def __init__(self, dimension: int) -> None:
        self.region = _core.UndecidedRegion(dimension, max(2000, 16_000_000 // dimension**2))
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
