"""The map from independent standard normals to the user's inputs.

OpenTURNS' own standard space is not always normal (it is a Student law for Student copulas), and its transform
goes through probabilities, which round to 1 beyond eight standard deviations. Here a point is first given the
copula's dependence as normal scores, then each score goes to its marginal through the nearer tail.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import openturns as ot
from scipy import special

from . import compat
from .checks import Array

# Parameters in OpenTURNS' order.
_CLOSED_FORMS: dict[str, Callable[..., Array]] = {
    "Normal": lambda z, mu, sigma: mu + sigma * z,
    "LogNormal": lambda z, mu, sigma, shift: shift + np.exp(mu + sigma * z),
    "Uniform": lambda z, a, b: np.where(z < 0, a + (b - a) * special.ndtr(z), b - (b - a) * special.ndtr(-z)),
    "Gumbel": lambda z, scale, shift: shift - scale * np.log(-special.log_ndtr(z)),
    "Exponential": lambda z, rate, shift: shift - special.log_ndtr(-z) / rate,
    "WeibullMin": lambda z, scale, shape, shift: shift + scale * (-special.log_ndtr(-z)) ** (1 / shape),
    "Gamma": lambda z, shape, rate, shift: shift + _gamma_quantile(z, shape) / rate,
    "Dirac": lambda z, value: np.full_like(z, value),
}
_LARGEST_SCORE = 37.0  # beyond it a normal tail underflows
_STEP = 1e-3  # of a central difference: its error is a millionth, and quantiles have more digits
_EDGE_SCORE = 8.5  # beyond it a probability rounds to 1


class Marginal:
    """One input's law, seen from its normal score."""

    def __init__(self, law: ot.Distribution) -> None:
        self.given, self.law = law, compat.native_distribution(law)
        self.kind, self.is_discrete = compat.class_name(self.law), self.law.isDiscrete()
        self.parameters = tuple(self.law.getParameter()) if self.kind in _CLOSED_FORMS else ()

    @cached_property
    def is_constant(self) -> bool:
        return self.kind == "Dirac" or (self.is_discrete and self.law.getSupport().getSize() == 1)

    @cached_property
    def atoms(self) -> tuple[Array, Array, Array]:
        """The values of a discrete law, with P(X <= value) and P(X > value)."""
        atoms = np.unique(self.law.getSupport())
        return atoms, *self.tails(atoms)

    def from_score(self, z: Array) -> Array:
        z = np.minimum(np.maximum(z, -_LARGEST_SCORE), _LARGEST_SCORE)  # np.clip is slow on few values
        if self.parameters:
            return _CLOSED_FORMS[self.kind](z, *self.parameters)
        if self.is_discrete:
            # OpenTURNS' upper-tail quantile of a discrete law is one atom short.
            atoms, below, above = self.atoms
            tail = special.ndtr(-np.abs(z))
            ranks = np.where(z < 0, np.searchsorted(below, tail), np.searchsorted(-above, -tail))
            return atoms[np.minimum(ranks, len(atoms) - 1)]
        if not self.law.isContinuous():
            return np.array(self.law.computeQuantile(special.ndtr(z)))[:, 0]
        x = np.empty_like(z)
        for upper in (False, True):
            side = (z > 0) == upper
            if side.any():
                x[side] = np.asarray(self.law.computeQuantile(special.ndtr(-np.abs(z[side])), upper))[:, 0]
        return x

    def to_score(self, x: Array) -> Array:
        """For an atom, the score of the middle of its mass."""
        if self.kind == "Normal":
            return (x - self.parameters[0]) / self.parameters[1]
        if self.is_constant or not len(x):
            return np.zeros_like(x)
        below, above = self.tails(x)
        if self.is_discrete:
            half_mass = np.asarray(self.law.computePDF(x[:, None]))[:, 0] / 2
            below, above = np.maximum(below - half_mass, 0), above + half_mass
        z = np.where(below < 0.5, special.ndtri(below), -special.ndtri(above))
        return np.clip(z, -_LARGEST_SCORE, _LARGEST_SCORE)

    def tails(self, x: Array) -> tuple[Array, Array]:
        """P(X <= x) and P(X > x)."""
        sample = ot.Sample(x[:, None])
        return np.array(self.law.computeCDF(sample))[:, 0], np.array(self.law.computeComplementaryCDF(sample))[:, 0]


@dataclass(eq=False)
class StandardSpace:
    """Points are arrays of shape (size, dimension)."""

    distribution: ot.Distribution

    def __post_init__(self) -> None:
        distribution = self.distribution
        self.dimension: int = distribution.getDimension()
        self.independent = self.dimension == 1 or distribution.hasIndependentCopula()
        kind = compat.class_name(distribution)
        self.has_copula = has_copula = kind in (compat.JointDistribution.__name__, "Normal", "Student")
        # Mixtures and multivariate discrete laws have no usable copula: they go through conditional quantiles.
        self._separable = self.independent or has_copula
        self._cholesky, self._freedom = None, None
        if has_copula and not self.independent and distribution.hasEllipticalCopula():
            standard = distribution.getCopula().getStandardDistribution()
            if compat.class_name(standard) in ("Normal", "Student"):
                self._cholesky = np.linalg.cholesky(compat.elliptical_shape(distribution))
            if compat.class_name(standard) == "Student":
                self._freedom = standard.getParameter()[0]
        self.marginals = [Marginal(distribution.getMarginal(i)) for i in range(self.dimension)]
        self._affine = None
        if all(marginal.kind == "Normal" for marginal in self.marginals):
            self._affine = np.array([marginal.parameters for marginal in self.marginals]).T

    @property
    def normal_factor(self) -> Array | None:
        """Under a normal copula, the matrix that takes a standard point to the inputs' normal scores."""
        return self._cholesky if self._freedom is None else None

    def to_physical(self, u: Array) -> Array:
        if not len(u):
            return u.copy()
        if not self._separable:
            return _conditional_quantiles(self.distribution, u)
        z = self._to_scores(u)
        if self._affine is not None:
            return self._affine[0] + self._affine[1] * z
        return np.column_stack([marginal.from_score(column) for marginal, column in zip(self.marginals, z.T)])

    def to_standard(self, x: Array) -> Array:
        if not len(x):
            return x.copy()
        if not self._separable:
            return _conditional_scores(self.distribution, x)
        z = np.column_stack([marginal.to_score(column) for marginal, column in zip(self.marginals, x.T)])
        if self.independent:
            return z
        if self._cholesky is None:
            return _conditional_scores(self.distribution.getCopula(), special.ndtr(z))
        if self._freedom is None:
            return np.linalg.solve(self._cholesky, z.T).T
        student = -np.sign(z) * special.stdtrit(self._freedom, special.ndtr(-np.abs(z)))
        t = np.linalg.solve(self._cholesky, student.T).T
        squares = np.maximum((t**2).sum(axis=1, keepdims=True), 1e-300)
        tail = special.betainc(self._freedom / 2, self.dimension / 2, self._freedom / (self._freedom + squares))
        return t * np.sqrt(2 * special.gammainccinv(self.dimension / 2, tail) / squares)

    def jacobian(self, u: Array) -> Array:
        """Of :meth:`to_physical` at one point: a row for each standard coordinate. A discrete input does not move."""
        steps = _STEP * np.eye(self.dimension)
        slopes = (self.to_physical(u + steps) - self.to_physical(u - steps)) / (2 * _STEP)
        return slopes * [not marginal.is_discrete for marginal in self.marginals]

    def to_bounded_standard(self, x: Array) -> Array:
        """For a user's points, which may lie on the edge of a bounded support."""
        return np.clip(self.to_standard(x), -_EDGE_SCORE, _EDGE_SCORE)

    def _to_scores(self, u: Array) -> Array:
        if self.independent:
            return u
        if self._cholesky is None:
            return special.ndtri(np.clip(_conditional_quantiles(self.distribution.getCopula(), u), 1e-300, 1 - 1e-16))
        # Unlike a matrix product, einsum gives a row the same digits whatever batch it is in.
        z = np.einsum("ij,kj->ik", u, self._cholesky)
        if self._freedom is None:
            return z
        # A normal and a Student vector differ only in the law of their radius.
        squares = np.maximum((u**2).sum(axis=1, keepdims=True), 1e-300)
        tail = special.gammaincc(self.dimension / 2, squares / 2)
        share = special.betaincinv(self._freedom / 2, self.dimension / 2, tail)
        t = z * np.sqrt(self._freedom * (1 / np.maximum(share, 1e-300) - 1) / squares)
        return -np.sign(t) * special.ndtri(special.stdtr(self._freedom, -np.abs(t)))


def _gamma_quantile(z: Array, shape: float) -> Array:
    x, low = np.empty_like(z), z < 0
    x[low] = special.gammaincinv(shape, special.ndtr(z[low]))
    x[~low] = special.gammainccinv(shape, special.ndtr(-z[~low]))
    return x


def _conditional_quantiles(distribution: ot.Distribution, u: Array) -> Array:
    levels = np.clip(special.ndtr(u), 1e-300, 1 - 1e-16)
    if distribution.isDiscrete() and compat.class_name(distribution) in ("UserDefined", "FiniteDiscreteDistribution"):
        support = distribution.getSupport()
        cumulative = np.cumsum(np.asarray(distribution.computePDF(support)))
        return np.array(support)[np.searchsorted(cumulative, levels[:, 0] * cumulative[-1])]
    return np.array([distribution.computeSequentialConditionalQuantile(row) for row in levels])


def _conditional_scores(distribution: ot.Distribution, x: Array) -> Array:
    levels = np.array([distribution.computeSequentialConditionalCDF(row) for row in x])
    return special.ndtri(np.clip(levels, 1e-300, 1 - 1e-16))
