"""Moves points as little as will explain some readings."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._problem import Array
from .gauge import Gauge

_MOST_STEPS = 40
_STRIDE = 2.0  # the longest step, in standard deviations
_SETTLED = 1e-3  # a step that would gain less, on a sum of squares
_FURTHEST = 8.0  # standard deviations, beyond which no law means anything
_STUCK = 40  # more squares than the best member has, beside three a reading: it has ended in a false minimum


class Ensemble(NamedTuple):
    """From draws of the inputs and of the errors, it has the law of the inputs given the readings.

    That is exact for a linear model and normal errors (Bardsley and others, *Randomize-then-optimize*).
    """

    points: Array
    squares: Array  # of each one's move, and of the errors that it leaves
    slopes: Array  # of the readings' scores, of shape (points, readings, inputs)

    @classmethod
    def of(cls, gauges: Sequence[Gauge], widths: Array, starts: Array, noises: Array, is_free: Array) -> "Ensemble":
        """A reading counts in its ``width``, and each start has ``noises`` of its own. Only free inputs move."""

        def at(u: Array, rows: Array) -> tuple[Array, Array, Array]:
            scores, slopes = map(np.array, zip(*(gauge.tangents(u) for gauge in gauges)))
            gaps = (scores.T - noises[rows]) / widths
            squares = ((u - starts[rows]) ** 2).sum(axis=1) + (gaps**2).sum(axis=1)
            return squares, gaps, slopes.transpose(1, 0, 2) / widths[:, None] * is_free

        u = starts.copy()
        rows = np.arange(len(u))
        squares, gaps, slopes = at(u, rows)
        parts = np.ones(len(u))  # of its next step, that each takes
        for _ in range(_MOST_STEPS):
            steps = _gauss_newton(u[rows] - starts[rows], gaps[rows], slopes[rows])
            gains = (steps**2).sum(axis=1) + (np.einsum("kmd,kd->km", slopes[rows], steps) ** 2).sum(axis=1)
            steps *= (parts[rows] / np.maximum(np.linalg.norm(steps, axis=1) / _STRIDE, 1.0))[:, None]
            is_moving = parts[rows] * gains > _SETTLED
            rows = rows[is_moving]
            if not len(rows):
                break
            tried = (u[rows] + steps[is_moving]).clip(-_FURTHEST, _FURTHEST)
            found = at(tried, rows)
            is_better = found[0] < squares[rows]
            for kept, new in zip((u, squares, gaps, slopes), (tried, *found)):
                kept[rows[is_better]] = new[is_better]
            parts[rows] = np.where(is_better, np.minimum(2 * parts[rows], 1.0), parts[rows] / 4)
        return cls(u, squares, slopes)

    @property
    def sound_points(self) -> Array:
        most = max(np.median(self.squares), self.squares.min() + _STUCK + 3 * self.slopes.shape[1])
        return self.points[self.squares <= most]


def _gauss_newton(moves: Array, gaps: Array, slopes: Array) -> Array:
    """For each member, the step to its least squares. The smaller of two equal systems is solved."""
    _, readings, dimension = slopes.shape
    turned = slopes.transpose(0, 2, 1)
    targets = slopes @ moves[..., None] - gaps[..., None]
    if readings <= dimension:
        return (turned @ np.linalg.solve(slopes @ turned + np.eye(readings), targets))[..., 0] - moves
    return np.linalg.solve(turned @ slopes + np.eye(dimension), turned @ targets)[..., 0] - moves
