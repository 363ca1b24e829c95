"""Points that know nothing of the limit state yet."""

import math

import numpy as np
import scipy

from .._problem import Array

_TRIALS = 50  # Latin hypercubes, of which the most spread is kept
_PAIRS, _PAIR_GAP = 2, 1e-3  # far closer than the shortest correlation; one pair could agree by chance


def initial_size(dimension: int) -> int:
    """Enough for a linear trend, with runs to spare for its error."""
    return max(12, min(2 * dimension, dimension + 10) + 4)


def initial_points(count: int, design: Array, random: np.random.Generator) -> Array:
    """Spread points, a few of them in close pairs: only those tell noise from a process with short correlations."""
    pairs = min(_PAIRS, count // 3)
    u = spread_points(count - pairs, design, random)
    central = u[np.argsort((u**2).sum(axis=1))[:pairs]]  # whose outputs are seldom extreme, which a fit leaves out
    return np.vstack([u, central + _PAIR_GAP * random.standard_normal((pairs, u.shape[1]))])


def spread_points(count: int, design: Array, random: np.random.Generator) -> Array:
    """The Latin hypercube that keeps farthest from itself and from the design; a first one holds the origin."""
    dimension = design.shape[1]
    # Out to where rare events lie, about five standard deviations, or a little beyond the bulk of many inputs.
    half_width, radius = float(np.clip(9 / math.sqrt(dimension), 2.5, 4.5)), max(5.0, math.sqrt(dimension) + 2.5)

    def draw() -> Array:
        strata = random.permuted(np.tile(np.arange(count), (dimension, 1)), axis=1).T
        u = half_width * (2 * (strata + random.random(strata.shape)) / count - 1)
        lengths = np.linalg.norm(u, axis=1)
        u *= np.minimum(1, radius / lengths)[:, None]
        if not len(design):
            u[lengths.argmin()] = 0
        return u

    def clearance(u: Array) -> float:
        return min(
            scipy.spatial.distance.pdist(u).min(initial=np.inf),
            scipy.spatial.distance.cdist(u, design).min(initial=np.inf),
        )

    return max((draw() for _ in range(_TRIALS)), key=clearance)
