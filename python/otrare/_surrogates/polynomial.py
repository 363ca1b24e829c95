"""A sparse polynomial of a margin: the local model that costs little enough to give one to each output.

A check is usually a sum of load effects over a product of strengths and sizes. So the polynomial is a sum of cubics,
one an input, plus the products of each input with a first fit of that sum. Its coefficients are Gaussian, which makes
it a Gaussian process too; what it cannot follow passes for noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from .._problem import Array
from .features import STEP
from .margins import LOG_GAPS, Transformed, asymptote_at, exact_runs, finite_margins, logarithmic
from .sparse import SparseFit, sparse_fit

BEND_LIMIT = 6.0  # of a feature in the terms that bend, so that a heavy tail cannot blow them up
EXACT = 0.005  # an error, in standard deviations of the inputs, that moves a probability by about 2%
_INDEX = 4.0  # a usual reliability index. Runs further than that from the limit, or than its failures, weigh less
_BEND = 0.05  # the size that a square or a product is expected to have, over that of the input's slope
_TWIST = 0.005  # the same, for a cube
_LEAST_SLOPE = 0.15  # of an even share of the gradient: an input with no slope may still bend the margin
_CAUTION = 2.5  # on its deviations: it chose its terms on the same runs, and fresh ones err about so much more
_RUNS_TO_BEND = 10  # an input, if the model has a scatter: with fewer, its bends would follow that
_TRANSFORM_GAIN = 3.0  # on the errors of a plane, which a logarithm must bring; the products follow milder bends


@dataclass(frozen=True)
class Polynomial(Transformed):
    """Its values are on the transformed scale, except where said."""

    features: Any
    first: Array  # the coefficients of the first fit
    terms: Array  # the ranks of those that it has, among those of the sum and then the products
    coefficients: Array
    root: Array  # of their covariance
    noise: float
    usual_deviation: float  # of its mean, at the runs that weigh most
    asymptote: float | None = None
    runs: dict[bytes, Array] = field(default_factory=dict)  # the mean and the deviation of each, from the others
    is_stochastic: bool = False

    @classmethod
    def fit(
        cls, choices: Sequence[Any], u: Array, margins: Array, trust: Array | None = None, is_stochastic: bool = False
    ) -> "Polynomial":
        """``trust`` is a further weight for each run. The noise of a stochastic model is as large at all of them."""
        is_exact = exact_runs(u, margins)
        margins = finite_margins(margins)[is_exact]
        u = u[is_exact]
        dimension = choices[0].dimension
        weights = 1 / np.maximum((u[:, :dimension] ** 2).sum(axis=1) / (dimension + _INDEX**2), 1.0)
        planes = [_Plane(features, u, margins, weights) for features in choices if not features.has_radius]
        plane = min(planes, key=lambda each: each.misfit)
        values = plane.values / plane.slope
        weights /= np.hypot(1, values / _INDEX)
        weights *= 1.0 if trust is None else trust[is_exact]
        weights = np.ones(len(u)) if is_stochastic else weights
        may_bend = not is_stochastic or len(u) > _RUNS_TO_BEND * dimension
        first, fit, table = _grown(plane.x, values, weights, may_bend)
        deviation = float(np.average(np.linalg.norm(table[:, fit.terms] @ fit.root, axis=1), weights=weights**2))
        left_out = plane.slope * np.column_stack(
            [values + fit.errors, (1.0 if is_stochastic else _CAUTION) * fit.deviations + EXACT]
        )
        runs = dict(zip(map(bytes, u), left_out))
        caution = (_CAUTION if may_bend else 1.0) * plane.slope
        doubts = caution * fit.root, (plane.slope if is_stochastic else caution) * fit.noise, caution * deviation
        coefficients = plane.slope * fit.coefficients
        return cls(plane.features, first, fit.terms, coefficients, *doubts, plane.asymptote, runs, is_stochastic)

    def updated(self, u: Array, margins: Array) -> "Polynomial":
        return Polynomial.fit([self.features], u, margins, is_stochastic=self.is_stochastic)

    @property
    def dimension(self) -> int:
        return self.features.dimension

    @property
    def is_noisy(self) -> bool:
        return self.noise > EXACT * self._gradient

    @property
    def _gradient(self) -> float:
        """Its size at the origin, about."""
        return float(np.linalg.norm(self.sum_and_factors[0][1 : 1 + self.dimension]))

    @cached_property
    def sum_and_factors(self) -> list[Array]:
        """All the coefficients of the sum, and all those of the products."""
        width = len(self.first)
        return np.split(np.bincount(self.terms, self.coefficients, width + width // 3), [width])

    def mean(self, u: Array) -> Array:
        return self._table(u) @ self.coefficients

    def predict(self, u: Array) -> tuple[Array, Array]:
        """The mean and a positive standard deviation, which leaves out the noise."""
        table = self._table(u)
        return table @ self.coefficients, np.linalg.norm(table @ self.root, axis=1) + 1e-290

    def covariances(self, u: Array) -> Array:
        roots = self._table(u) @ self.root
        return roots @ roots.T

    def left_out(self, u: Array) -> Array:
        """Two rows: the mean and the deviation of some runs. One that it was fitted to is predicted from the others."""
        means, deviations = self.predict(u)
        pairs = zip(means, np.hypot(deviations, self.noise + EXACT * self._gradient))
        return np.array([self.runs.get(bytes(point), pair) for point, pair in zip(u, pairs)]).T

    def drawn(self, seed: int) -> "Polynomial":
        """One that the runs allow."""
        shift = self.root @ np.random.default_rng(seed).standard_normal(len(self.terms))
        return replace(self, coefficients=self.coefficients + shift)

    def lowered(self, value: float) -> "Polynomial":
        return replace(self, coefficients=self.coefficients - value * (self.terms == 0), runs={})

    def tangents(self, u: Array) -> tuple[Array, Array]:
        """The mean, and its gradient in the random inputs. Each term of a sum has one input, so one step gives all."""
        mixing = self.features.mixing
        step = np.full(u.shape[1], STEP)
        if mixing is not None:
            step[: self.dimension] = scipy.linalg.solve_triangular(mixing, step[: self.dimension], lower=True)
        here, there = np.split(powers(self.features(np.vstack([u, u + step]))), 2)
        width = here.shape[1] // 3
        changes = (there - here)[:, 1:].reshape(len(u), 3, width) / STEP
        total, factors = self.sum_and_factors
        bounded, moved = (each[:, 1 : 1 + width].clip(-BEND_LIMIT, BEND_LIMIT) for each in (here, there))
        first = here @ self.first
        factor = bounded @ factors
        slopes = (changes * (total + np.outer(factor, self.first))[:, 1:].reshape(changes.shape)).sum(axis=1)
        slopes += np.outer(first, factors) * (moved - bounded) / STEP
        slopes = slopes[:, : self.dimension]
        return here @ total + factor * first, slopes if mixing is None else slopes @ mixing

    def _table(self, u: Array) -> Array:
        x = self.features(u)
        table = _with_products(x, self.first) if self.terms[-1] > x.shape[1] else _linear(x)
        return table[:, self.terms]


class _Plane:
    """The least squares of some features, on the scale of the margin that suits them best."""

    def __init__(self, features: Any, u: Array, margins: Array, weights: Array) -> None:
        self.features = features
        self.x = features(u)
        self._margins = margins
        self._weights = weights
        table = _linear(self.x) * weights[:, None]
        self._basis, triangle = np.linalg.qr(table)
        self.misfit = float(self._misfits(margins[None], 0.0)[0])
        self.asymptote: float | None = None
        self.values = margins
        has_room = len(u) > table.shape[1] + 2 and np.ptp(margins) > 0
        if has_room and (best := self._best_asymptote())[0] * _TRANSFORM_GAIN < self.misfit:
            self.misfit, self.asymptote = best
            self.values = logarithmic(margins, self.asymptote)
        projections = (self.values * weights) @ self._basis
        slopes = scipy.linalg.lstsq(triangle, projections, cond=1e-6, lapack_driver="gelsy")[0][1:]
        # The size of the gradient. With few runs a plane is too steep, and across a kink too flat.
        spread = float(np.sqrt(np.cov(self.values, aweights=weights**2, ddof=0))) or abs(margins[0]) or 1.0
        self.slope = float(np.clip(np.linalg.norm(slopes), spread / 3, spread))

    def _best_asymptote(self) -> tuple[float, float]:
        """With its misfit."""

        def misfits(log_gaps: Any, side: int) -> Array:
            asymptotes = np.reshape(asymptote_at(log_gaps, side, self._margins), (-1, 1))
            values = logarithmic(self._margins, asymptotes)
            return self._misfits(values, (values / asymptotes).mean(axis=1))

        coarse = np.array([misfits(LOG_GAPS, side) for side in (1, -1)])
        row, column = np.unravel_index(coarse.argmin(), coarse.shape)
        side = (1, -1)[row]
        bounds = LOG_GAPS[column] + (LOG_GAPS[1] - LOG_GAPS[0]) * np.array([-1, 1])
        best = scipy.optimize.minimize_scalar(lambda gap: misfits(gap, side)[0], bounds=bounds, options={"xatol": 1e-3})
        return float(best.fun), float(asymptote_at(best.x, side, self._margins))

    def _misfits(self, values: Array, log_slopes: Any) -> Array:
        """For each row of values; in units of the margin, after Box and Cox."""
        values = values * self._weights
        return np.linalg.norm(values - values @ self._basis @ self._basis.T, axis=1) * np.exp(-log_slopes)


def powers(x: Array) -> Array:
    """The terms of a sum: 1, the features, their squares and their cubes."""
    bounded = x.clip(-BEND_LIMIT, BEND_LIMIT)
    squares = bounded * bounded
    return np.hstack([_linear(x), squares, squares * bounded])


def _linear(x: Array) -> Array:
    return np.hstack([np.ones((len(x), 1)), x])


def _with_products(x: Array, first: Array) -> Array:
    table = powers(x)
    return np.hstack([table, x.clip(-BEND_LIMIT, BEND_LIMIT) * (table @ first)[:, None]])


def _grown(x: Array, values: Array, weights: Array, may_bend: bool) -> tuple[Array, SparseFit, Array]:
    """A plane; unless that is exact, a sum; then its products. With the first fit, and the table of the last."""
    width = x.shape[1]
    families = np.append(0, np.arange(1, 5).repeat(width))
    first = np.zeros(1 + 3 * width)
    constant = np.abs(values).max() + 1

    def fitted(table: Array, sizes: Array) -> SparseFit:
        return sparse_fit(table, values, weights, np.append(constant, sizes), families[: table.shape[1]])

    plane = fitted(_linear(x), np.full(width, width**-0.5))
    if not may_bend or np.abs(plane.errors * weights).mean() < EXACT:
        return first, plane, _linear(x)
    slopes = np.abs(np.bincount(plane.terms, plane.coefficients, 1 + width)[1:]) + _LEAST_SLOPE * width**-0.5
    total = fitted(powers(x), np.outer([1, _BEND, _TWIST], slopes).ravel())
    first[total.terms] = total.coefficients
    table = _with_products(x, first)
    return first, fitted(table, np.outer([1, _BEND, _TWIST, _BEND], slopes).ravel()), table
