"""Gaussian mixtures in standard normal space, and their fit to failing points."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import _core
from .._problem import Array
from .._results import resample
from .._threads import single_threaded
from .proposal import component
from .subspace import important_directions

# a few follow a curved limit; each costs time at every draw
_LEAST_COMPONENTS = 4
_MOST_COMPONENTS = 10
# more would cost time, and change the fit little
_FITTED_POINTS = 1000
_FITTED_POINTS_AN_INPUT = 50
_ITERATIONS = 5  # a proposal need only be rough, since the weights correct it
_INFLATION = 1.2  # a little more than the error of a fitted deviation
_INFLATED_SHARE = 0.3  # costs at most that much of the draws, if the fit is right
_EVEN_SHARE = 0.1  # split evenly among the components: sampling a mode too little costs far more than too much


@dataclass(frozen=True)
class Gaussians:
    """A mixture within a subspace, times an isotropic normal across it."""

    basis: Array  # (dimension, rank), orthonormal
    shares: Array  # (components,)
    means: Array  # (components, rank)
    axes: Array  # (components, rank, rank): the eigenvectors of the covariances, as columns
    spreads: Array  # (components, rank): the standard deviations along them
    outer_spread: float = 1.0

    def with_inflated(self) -> "Gaussians":
        """With copies that are never narrower than the nominal law, for the tails that a fit cuts short."""
        shares = np.concatenate([(1 - _INFLATED_SHARE) * self.shares, _INFLATED_SHARE * self.shares])
        spreads = np.concatenate([self.spreads, np.maximum(_INFLATION * self.spreads, 1.0)])
        means = np.tile(self.means, (2, 1))
        axes = np.tile(self.axes, (2, 1, 1))
        return Gaussians(self.basis, shares, means, axes, spreads, self.outer_spread)

    def sample(self, size: int, random: np.random.Generator) -> Array:
        return self._kernel.sample(size, int(random.integers(2**63)))

    def log_ratio(self, u: Array) -> Array:
        return self._kernel.log_ratios(u)

    def components(self, share: float) -> list[dict[str, Any]]:
        """The same law, as the ledger takes it."""
        return [
            component(
                share * own,
                self.basis @ mean,
                self.outer_spread,
                axes=(self.basis @ axes).T.tolist(),
                spreads=spreads.tolist(),
            )
            for own, mean, axes, spreads in zip(self.shares, self.means, self.axes, self.spreads)
        ]

    def memberships(self, u: Array) -> Array:
        """The chance that each point comes from each component: (components, size)."""
        return self._kernel.memberships(u)

    @cached_property
    def _kernel(self) -> Any:
        axes = np.concatenate(self.axes)
        return _core.GaussianMixture(self.basis, self.shares, self.means, axes, self.spreads, self.outer_spread)


def fitted_points(dimension: int) -> int:
    """The most that a fit uses."""
    return _FITTED_POINTS * max(1, _FITTED_POINTS_AN_INPUT * dimension // _FITTED_POINTS)


@single_threaded()
def fit_gaussians(u: Array, weights: Array, ess: float, known: list[Array], random: np.random.Generator) -> Gaussians:
    """Fits weighted points of this effective sample size, by expectation-maximisation.

    ``known`` are directions that are known to matter.
    """
    weights = weights / weights.sum()
    if len(u) > (size := fitted_points(u.shape[1])):
        rows, counts = np.unique(resample(weights, size, random.random()), return_counts=True)
        u = u[rows]
        weights = counts / size
        ess = min(ess, size)
    basis = important_directions(u, weights, ess, known)
    y = u @ basis
    dimension, rank = basis.shape
    outer_spread = 1.0
    if dimension - rank >= 3:
        outer_variance = ((weights @ u**2).sum() - (weights @ y**2).sum()) / (dimension - rank)
        outer_spread = math.sqrt(np.clip(outer_variance, 0.5, 9))  # under a half, the weights' variance is infinite
    count = int(np.clip(ess / (4 * rank + 2), _LEAST_COMPONENTS, _MOST_COMPONENTS))  # two points a parameter
    centres = _spread_centres(y, weights, count, random)
    nearest = ((centres**2).sum(axis=1) / 2 - y @ centres.T).argmin(axis=1)
    components = _components(y, (nearest == np.arange(len(centres))[:, None]) * weights, ess)
    for _ in range(_ITERATIONS - 1):
        components = _components(y, Gaussians(np.eye(rank), *components).memberships(y) * weights, ess)
    return Gaussians(basis, *components, outer_spread).with_inflated()


def _components(y: Array, masses: Array, ess: float) -> tuple[Array, Array, Array, Array]:
    """Shares, means, axes and spreads, from the mass of each point in each component."""
    masses = masses[masses.sum(axis=1) > 1e-12]
    shares = masses.sum(axis=1)
    rank = y.shape[1]
    means = masses @ y / shares[:, None]
    moments = (y.T * masses[:, None, :]) @ y / shares[:, None, None]
    variances, axes = np.linalg.eigh(moments - means[:, :, None] * means[:, None, :])
    # Few points make a covariance too narrow, so it leans towards a sphere no smaller than the nominal one.
    points = np.minimum(shares * ess, shares**2 / (masses**2).sum(axis=1))[:, None]
    prior = rank * (rank + 3) / 4
    sphere = np.maximum(1.0, variances.mean(axis=1, keepdims=True))
    spreads = np.sqrt((points * np.maximum(variances, 0) + prior * sphere) / (points + prior))
    return (1 - _EVEN_SHARE) * shares + _EVEN_SHARE / len(shares), means, axes, spreads


def _spread_centres(y: Array, weights: Array, count: int, random: np.random.Generator) -> Array:
    """Each next centre is the point that the others serve worst, by weight and distance."""
    centres = [y[resample(weights, 1, random.random())[0]]]
    distances = np.full(len(y), np.inf)
    while len(centres) < count:
        gaps = y - centres[-1]
        distances = np.minimum(distances, np.einsum("ij,ij->i", gaps, gaps))
        need = weights * distances**2
        if not need.any():
            break
        centres.append(y[resample(need, 1, random.random())[0]])
    return np.array(centres)
