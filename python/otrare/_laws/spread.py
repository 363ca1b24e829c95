"""The probability of failure is itself in doubt if laws are fitted. This is its law, by a surrogate."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
from scipy import special

from .._learning import Pool
from .._problem import Array, checks
from .._sampling import Mixture
from .fit import Plausible
from .space import LawView

BELIEFS = (0.05, 0.5, 0.95)  # the quantiles at which the surrogate learns and is checked
_LEAST_BELIEF = 0.001  # and one less the most, that the draws of the parameters resolve
_FURTHEST = 12.0  # reliability index, which stands for a probability of 0
_DRAWS = 400  # of the inputs, for each draw of the parameters
_AT_ONCE = 64  # draws of the parameters, which bounds the memory


def plausible_views(predictive: Pool, beliefs: Sequence[float] = BELIEFS) -> list[LawView]:
    """Single laws whose probabilities are about these quantiles. They lie on the line along which failures lean."""
    view = predictive.surrogate.view
    assert isinstance(view, LawView)
    view = view.with_parameters()
    points = view.back(predictive.surrogate.whole_points(predictive.points)[:, : view.inputs])
    lean = (predictive.failing if predictive.failing.any() else predictive.doubtful) @ points
    lean /= np.linalg.norm(lean[view.inputs :]) or 1.0
    return [
        view.with_members(
            {axis: Plausible(fit, score * lean[view.extra_columns(axis)], 0.0) for axis, fit in view.space.fits.items()}
        )
        for score in special.ndtri(beliefs)
    ]


def indices(plausible: Sequence[Pool], size: int, random: np.random.Generator) -> Array:
    """The reliability index for each of so many draws of the parameters, in falling order. ``size`` is a power of 2."""
    view = plausible[0].surrogate.view
    assert isinstance(view, LawView)
    view = view.with_parameters()
    surrogate = plausible[0].surrogate.through(view)
    inputs = view.inputs
    proposal = Mixture.even(*(pool.proposal for pool in plausible))
    normals = special.ndtri(scipy.stats.qmc.Sobol(surrogate.dimension - inputs, seed=random).random(size))
    terms = []
    for block in np.split(normals, size // _AT_ONCE):
        u = proposal.sample(_AT_ONCE * _DRAWS, random)
        weights = np.exp(-proposal.log_ratio(u)) * view.weights(u)
        u[:, inputs:] = np.repeat(block, _DRAWS, axis=0)
        fails = surrogate.distance(u) <= 0
        terms.append(np.reshape([weights * fails, weights * ~fails], (2, _AT_ONCE, _DRAWS)))
    return np.sort(_denoised(*np.concatenate(terms, axis=1)))[::-1]


def checked_belief(name: str, value: Any) -> float:
    if not _LEAST_BELIEF <= checks.real(name, value) <= 1 - _LEAST_BELIEF:
        raise ValueError(f"{name} must be from {_LEAST_BELIEF:g} to {1 - _LEAST_BELIEF:g}, got {value!r}")
    return float(value)


def quantile(falling_indices: Array, belief: float) -> float:
    """Of the probability."""
    return float(special.ndtr(-np.quantile(falling_indices, 1 - belief, method="hazen")))


def _denoised(failing: Array, safe: Array) -> Array:
    """Each index has a sampling error, which must not pass for doubt. A row has the terms of one."""
    is_rare = failing.mean(axis=1) <= safe.mean(axis=1)
    terms = np.where(is_rare[:, None], failing, safe)
    sizes = -special.ndtri(terms.mean(axis=1).clip(special.ndtr(-_FURTHEST), 0.5))
    errors = terms.std(axis=1) / np.sqrt(_DRAWS) / scipy.stats.norm.pdf(sizes)
    found = np.where(is_rare, 1, -1) * (sizes - np.minimum(sizes * errors**2 / 2, errors))
    kept = np.sqrt(max(0.0, 1 - np.median(errors) ** 2 / (found.var() or 1.0)))
    return found.mean() + kept * (found - found.mean())
