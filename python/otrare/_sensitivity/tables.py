"""What the tables of modes and of checks have in common."""

from collections.abc import Sequence

import numpy as np
import openturns as ot

from .._problem import Array, StandardSpace

_MOST_DRIVERS = 3
_LEAST_FACTOR = 0.05  # of a driver


def scores_at(space: StandardSpace, u: Array, x: Array) -> Array:
    """The normal score of each input at one point, which does not depend on their order even if they are dependent."""
    if space.independent:
        return u
    return np.array([marginal.to_score(value[None])[0] for marginal, value in zip(space.marginals, x)])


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
