"""Tests of the directions.

A study calls the model only where dominance has decided nothing, so by itself it may never meet a contradiction. Here
runs near the limit are pushed far to the side on which they should stay as they are. If a direction is wrong, they
cross over.
"""

import numpy as np
from scipy import special

from .._problem import Array
from .._study import Run, Steps
from .knowledge import Evaluations

_FIRST_CALLS_AN_INPUT, _GROWTH = 8, 4  # a test takes 3 calls an input, so in the end they are a few percent of all
_NEGLIGIBLE = 1e-2  # of the probability: no input is pushed further into its tail
_LEAST_PUSH = 2.0  # in normal scores


class Premise:
    def __init__(self, evaluations: Evaluations, run: Run) -> None:
        self._evaluations, self._run = evaluations, run
        self._next, self._is_tested = _FIRST_CALLS_AN_INPUT * evaluations.inputs.shape[1], False

    def test(self, level: float, probability: float, is_last: bool = False) -> Steps[None]:
        """If one is due, for the event that the margin is at most ``level``. A contradiction raises."""
        run, evaluations = self._run, self._evaluations
        dimension, is_due = evaluations.inputs.shape[1], run.calls >= self._next or (is_last and not self._is_tested)
        if not is_due or run.remaining <= 3 * dimension:
            return
        self._next = _GROWTH * max(run.calls, 1)
        reach, fails, points = -special.ndtri(_NEGLIGIBLE * probability), evaluations.margins <= level, list[Array]()
        single = np.eye(dimension, dtype=bool)
        # Wrong directions may hide each other, so safe runs are also pushed along several at once.
        several = np.vstack([single, np.ones(dimension, bool), run.random.random((dimension, dimension)) < 0.5])
        for side, rows, moves in ((1, ~fails, np.unique(several[several.any(axis=1)], axis=0)), (-1, fails, single)):
            if rows.any():
                z = side * special.ndtri(evaluations.middles(rows).clip(1e-300, 1 - 1e-16))
                # From the run that decides the most, above all along the inputs that stay.
                starts = z[(special.log_ndtr(-z) @ (1 - 0.5 * moves.T)).argmax(axis=0)]
                points.append(side * np.where(moves, np.maximum(starts + _LEAST_PUSH, reach), starts))
        if points:
            yield from evaluations.challenge(special.ndtr(np.vstack(points)))
            self._is_tested = True

    def warnings(self) -> list[str]:
        return [] if self._is_tested else ["There were too few calls to test the directions: the bounds rest on them."]
