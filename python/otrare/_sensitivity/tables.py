"""What the tables of modes and of checks have in common."""

from collections.abc import Sequence

import numpy as np
import openturns as ot

from .._problem import Array, StandardSpace

_MOST_DRIVERS = 3
_LEAST_FACTOR = 0.05  # of a driver
_LEAST_PULL = 0.02  # of that of all the inputs: the direction of a design point is known no better


def scores_at(space: StandardSpace, u: Array, x: Array) -> Array:
    """For each input at a design point, the size of its normal score, and the sign of the way that leads to failure.

    An input that goes with another may be dragged to its safe side: a strength is still a resistance there. Neither
    the sizes nor the signs depend on the order of the inputs.
    """
    if space.independent:
        return u
    scores = np.array([marginal.to_score(value[None])[0] for marginal, value in zip(space.marginals, x)])
    slopes = space.jacobian(u)
    # The margin falls along u, so this is minus its slope on each input, times that input's spread.
    pulls = np.linalg.lstsq(slopes / np.maximum(np.linalg.norm(slopes, axis=0), 1e-300), u, rcond=None)[0]
    has_effect = np.abs(pulls) > _LEAST_PULL * np.linalg.norm(pulls)
    return np.where(has_effect, np.copysign(scores, pulls), scores)


def importance_factors(scores: Array) -> Array:
    return scores * np.abs(scores) / (scores @ scores or 1.0)


def drivers(scores: Array, names: Sequence[str]) -> str:
    factors = importance_factors(scores)
    leading = [k for k in np.argsort(-np.abs(factors))[:_MOST_DRIVERS] if abs(factors[k]) > _LEAST_FACTOR]
    words = [f"{'high' if factors[k] > 0 else 'low'} {names[k]} ({abs(factors[k]):.0%})" for k in leading]
    return ", ".join(words) or "many inputs"


def described(values: Array, names: Sequence[str]) -> ot.PointWithDescription:
    point = ot.PointWithDescription(ot.Point(values))
    point.setDescription(list(names))
    return point


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows)]
    return "\n".join("  ".join(map(str.ljust, cells, widths)).rstrip() for cells in rows)
