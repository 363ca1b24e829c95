"""Points that no criterion chooses: an initial design, blind runs, and those around a failure."""

import math

import numpy as np
import scipy
from scipy import special

from .._problem import Array, LevelSpace
from .._surrogates import least_runs

_TRIALS = 50  # Latin hypercubes, of which the most spread is kept
_PAIRS = 2  # one could agree by chance
_PAIR_GAP = 1e-3  # far closer than the shortest correlation
_NOISY = 0.02  # of the spread of an output: the runs of a pair differ by a twentieth of that, if it is smooth
_NEIGHBOURHOOD = 0.3  # of the runs around a failure: near enough that most fail by its mode
_LEVEL_NEIGHBOURHOOD = 0.05  # the same, as a fraction of a level's range


def initial_size(dimension: int) -> int:
    """Enough for a linear trend, with runs to spare for its error."""
    return max(12, min(2 * dimension, dimension + 10) + 4)


def initial_points(count: int, design: Array, has_pairs: bool, random: np.random.Generator) -> Array:
    """Spread points, a few of them in close pairs: only those tell noise from a process with short correlations."""
    pairs = min(_PAIRS, count // 3) if has_pairs else 0
    u = spread_points(count - pairs, design, random)
    central = u[np.argsort((u**2).sum(axis=1))[:pairs]]  # whose outputs are seldom extreme, which a fit leaves out
    return np.vstack([u, central + _PAIR_GAP * random.standard_normal((pairs, u.shape[1]))])


def looks_noisy(u: Array, margins: Array) -> bool:
    """Whether the runs of a close pair are far apart, in any output."""
    first, second = scipy.spatial.KDTree(u).query_pairs(3 * _PAIR_GAP, p=np.inf, output_type="ndarray").T
    with np.errstate(invalid="ignore"):
        spreads = np.median(np.abs(margins - np.median(margins, axis=0)), axis=0)
        gaps = np.abs(margins[first] - margins[second])
    return bool((np.isfinite(gaps) & (gaps > _NOISY * spreads)).any())


def spread_points(count: int, design: Array, random: np.random.Generator) -> Array:
    """The Latin hypercube that keeps farthest from itself and from the design; a first one holds the origin."""
    dimension = design.shape[1]
    # Out to where rare events lie, about five standard deviations, or a little beyond the bulk of many inputs.
    half_width = float(np.clip(9 / math.sqrt(dimension), 2.5, 4.5))
    radius = max(5.0, math.sqrt(dimension) + 2.5)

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


def points_around(failure: Array, dimension: int, random: np.random.Generator) -> Array:
    """Enough runs of its mode for a piece of its own. A coordinate beyond the ``dimension`` random ones is a level."""
    steps = random.standard_normal((least_runs(len(failure)), len(failure)))
    u = failure + _NEIGHBOURHOOD * steps
    if len(failure) > dimension:
        fractions = special.ndtr(failure[-1]) + _LEVEL_NEIGHBOURHOOD * steps[:, -1]
        u[:, -1] = LevelSpace.coordinate_of(1 - np.abs(1 - np.abs(fractions)))  # reflected into the range
    return deeper(u, _NEIGHBOURHOOD, dimension)


def deeper(u: Array, depths: Array | float, dimension: int) -> Array:
    """Further from the origin, at the same levels."""
    factors = 1 + depths / np.maximum(np.linalg.norm(u[:, :dimension], axis=1), 1.0)
    return np.hstack([u[:, :dimension] * factors[:, None], u[:, dimension:]])
