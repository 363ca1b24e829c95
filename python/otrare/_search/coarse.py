"""The gradients of a descent from a coarse model, for a few calls in place of one an input."""

import math
from collections.abc import Callable

import numpy as np

from .._problem import Array
from .._results import MOST_COARSE_ERROR
from .._study import Batch, Run, Steps

_CHECKS = 6  # random directions, which give the error of a gradient to within a third
_WORTH = 0.7  # of the cost of the model's own differences
_SIDEWAYS = 50  # coarse runs on a plane, which reach about as far to the side as its failures do
_BEND = 0.1  # as a distance: a limit state that is nearer to its plane is flat


class CoarseSlopes:
    """``ask`` gives the model's margins, and for each run the condition that has decided it.

    The coarse model is read on that condition: by its bias alone, it might decide by another.
    """

    def __init__(self, ask: Callable[[Array], Steps[tuple[Array, Array]]], run: Run) -> None:
        self._ask = ask
        self._run = run
        self._condition = 0
        self._slope = 1.0  # of the coarse margin, at the last gradient
        self._is_refused = False
        self.error: float | None = None  # of the last gradient, as a part of its size; None if it was not followed

    def gradient(self, u: Array, margin: float, step: float, is_free: Array) -> Steps[Array | None]:
        """None if it would cost too much, or if the model does not bear it out."""
        run = self._run
        self.error = None
        inputs = int(is_free.sum())
        if self._is_refused or run.coarse_cost is None or run.coarse_cost * inputs + _CHECKS + 1 > _WORTH * inputs:
            return None
        moves = step * is_free * run.random.standard_normal((_CHECKS, len(u)))
        margins, deciding = yield from self._ask(u + moves)
        self._condition = int(np.bincount(deciding).argmax())
        direction = np.zeros(len(u))
        direction[is_free] = np.nan_to_num((yield from self._changes(u, u + step * np.eye(len(u))[is_free])))
        slope = 0.0
        error = 1.0
        if direction.any() and np.isfinite(margins).all():
            self._slope = math.hypot(*direction) / step
            direction /= self._slope * step
            along, _ = yield from self._ask(u[None] + step * direction)
            slope = float(along[0] - margin) / step
            missed = math.sqrt(np.mean((margins - margin - slope * (moves @ direction)) ** 2)) / step
            error = missed / math.hypot(missed, slope) if 0 < slope < math.inf else 1.0
        self._is_refused = run.decide("refused", error >= MOST_COARSE_ERROR)
        run.compare_coarse(error, not self._is_refused)
        if self._is_refused:
            return None
        self.error = error
        return slope * direction

    def is_convex(self, centre: Array, normal: Array, is_free: Array) -> Steps[bool]:
        """Whether its limit state bends from a plane towards the failures, and nowhere the other way."""
        moves = is_free * self._run.random.standard_normal((_SIDEWAYS, len(centre)))
        changes = yield from self._changes(centre, centre + moves - np.outer(moves @ normal, normal))
        bends = changes / self._slope
        tilt = 4 * (self.error or 0.0)  # no more is explained by a plane that is askew
        return self._run.decide("convex", bool(bends.max() > _BEND + tilt and bends.min() > -_BEND))

    def _changes(self, u: Array, others: Array) -> Steps[Array]:
        """Of the coarse margin; NaN where it has none."""
        answer = yield Batch(np.vstack([u, others]), "moves", is_coarse=True)
        margins = answer.margins[:, self._condition]
        margins = np.where(np.isfinite(margins), margins, np.nan)
        return margins[1:] - margins[0]
