"""Coordinates in which the inputs are about standard normal, given some readings.

Precise readings confine the inputs to a thin *ridge*, and failures lie far along it. A bend straightens the ridge, and
the normal law is made wide enough across it to hold it that far.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._ledger import Bend, Shift
from .._problem import Array, StandardSpace
from .._results import effective_size
from .._sampling import Defensive
from .._threads import single_threaded
from .ensemble import Ensemble
from .gauge import Gauge

_LEAST_MEMBERS = 256  # of an ensemble, which then gives each spread to about 5% if the model bends
_FAR_MEMBERS = 768
_MEMBERS_A_TERM = 3
_MOST_BENT = 30  # directions along a ridge, whose products are terms of its bend
_NARROW = 1.0  # a reading that changes by more of its errors for one deviation of the inputs makes a ridge
_RARE = 1e-5  # the probability of the failures that the ridge is followed to
_FURTHEST_INDEX = 6.0  # of reliability, out to which no point of it may be heavy
_HEAVIEST = 2.0  # the logarithm of a weight that is not
_LEEWAY = 1.1  # on the square of a distance, for the noise of an ensemble
_MOST_WIDENINGS = 40
_DRAWS = 4000  # for each of three densities
_MOST_REFITS = 5
_LEAST_GAIN = 0.1  # on the divergence from the true law, for which a shift is changed
_USUAL = 0.9  # the quantile of the weights that is their unit


@dataclass(frozen=True)
class Ridge:
    """Its points are in the standard space of the inputs' law."""

    is_free: Array  # for each input: a discrete one keeps its coordinate
    bulk: Array  # about as the inputs are, given the readings
    squares: float  # at the likeliest point: of its coordinates, and of the errors that the readings would have had
    far: Array  # as far along it as failures may be, on any of its branches
    far_squares: Array  # what each of those has more
    bend: Bend | None

    @classmethod
    @single_threaded()
    def of(
        cls, gauges: Sequence[Gauge], errors: Array, failures: Array, space: StandardSpace, random: np.random.Generator
    ) -> "Ridge":
        """``errors`` has those of the gauges in its bulk, then far along it. ``failures`` are runs, on it or not."""
        dimension = space.dimension
        is_free = np.array([not (space.independent and marginal.is_discrete) for marginal in space.marginals])
        widths, far_widths = np.hypot(1, errors)
        starts, noises = np.hsplit(_normals(dimension + len(gauges), 0, random), [dimension])
        bulk = Ensemble.of(gauges, widths, starts, noises * widths, is_free)
        likeliest = Ensemble.of(gauges, widths, 0 * starts[:1], 0 * noises[:1], is_free)
        wide = np.vstack([Defensive.reaching(dimension, _RARE).sample(_FAR_MEMBERS, random), failures])
        noises = random.standard_normal((len(wide), len(gauges))) * errors[1]
        far = Ensemble.of(gauges, far_widths, wide, noises, is_free)
        own = (far.points**2 * is_free).sum(axis=1) + far.squares - ((far.points - wide) ** 2).sum(axis=1)
        squares = float(min(likeliest.squares[0], own.min()))
        is_reached = own - squares < max(is_free.sum() + _FURTHEST_INDEX**2, own.min() - squares + 1)
        bend = _bend_of(gauges, widths, likeliest, is_free, random)
        return cls(is_free, bulk.sound_points, squares, far.points[is_reached], own[is_reached] - squares, bend)

    def shift(self) -> Shift:
        """With its bend, if that lets it be narrower."""
        shifts = [self._widened(self._fitted(self.bulk, None, bend)) for bend in (None, self.bend)]
        straight, bent = (np.log(shift.factor.diagonal()).sum() for shift in shifts)
        return shifts[bool(bent < straight - _LEAST_GAIN)]

    @single_threaded()
    def settled_shift(self, likelihoods: Callable[[Array], Array], random: np.random.Generator) -> tuple[Shift, float]:
        """Fitted to weighted draws, if they show it to be off, as for errors far from normal. With its unit."""
        shift = self._fitted(self.bulk, None, self.shift().bend)
        dimension = len(shift.mean)
        for _ in range(_MOST_REFITS):
            v, _, weights = _weighted_draws(shift, likelihoods, random)
            if (size := effective_size(weights)) <= 2 * dimension:
                break
            other = self._fitted(shift(v), weights, shift.bend)
            gain = np.average(shift.log_ratio(v) - other.log_ratio(other.back(shift(v))), weights=weights)
            if gain < _LEAST_GAIN + dimension * (dimension + 3) / 2 / size:  # so much comes of fitting the noise
                break
            shift = other
        shift = self._widened(shift)
        _, logs, weights = _weighted_draws(shift, likelihoods, random)
        order = np.argsort(logs)
        usual = logs[order[np.searchsorted(np.cumsum(weights[order])[:-1], _USUAL * weights.sum())]]
        return shift, math.exp(min(usual, 700.0)) if weights.any() else 0.0

    def _fitted(self, u: Array, weights: Array | None, bend: Bend | None) -> Shift:
        """With the mean and the covariance of these points, once straightened."""
        u = u if bend is None else u - bend(u)
        mean = np.average(u, axis=0, weights=weights) * self.is_free
        covariance = np.atleast_2d(np.cov(u.T, aweights=weights, ddof=0)) * np.outer(self.is_free, self.is_free)
        return Shift(mean, np.linalg.cholesky(covariance + np.diag(~self.is_free + 1e-14)), bend)

    def _widened(self, shift: Shift) -> Shift:
        """Until no far point seems much rarer than it is: the search and the proposals would overlook it."""
        allowed = _LEEWAY * self.far_squares + 2 * _HEAVIEST
        for _ in range(_MOST_WIDENINGS):
            v = shift.back(self.far) * self.is_free
            excesses = (v**2).sum(axis=1) / allowed
            if excesses.max() <= 1:
                break
            worst = v[excesses.argmax()]
            axis = shift.factor @ worst / np.linalg.norm(worst)
            covariance = shift.factor @ shift.factor.T + (_LEEWAY * excesses.max() - 1) * np.outer(axis, axis)
            shift = Shift(shift.mean, np.linalg.cholesky(covariance), shift.bend)
        return shift


def _normals(width: int, terms: int, random: np.random.Generator) -> Array:
    """Draws whose first two moments are exact; enough of them to fit so many terms."""
    draws = random.standard_normal((max(_LEAST_MEMBERS, 2 * width, _MEMBERS_A_TERM * terms), width))
    return np.linalg.qr(draws - draws.mean(axis=0))[0] * math.sqrt(len(draws))


def _bend_of(
    gauges: Sequence[Gauge], widths: Array, likeliest: Ensemble, is_free: Array, random: np.random.Generator
) -> Bend | None:
    """By least squares, through points on the branch of the ridge that holds the likeliest one."""
    strengths, axes = np.linalg.eigh(likeliest.slopes[0].T @ likeliest.slopes[0])
    normals = axes[:, strengths > _NARROW]
    tangents = axes[:, strengths <= _NARROW]
    along = tangents.shape[1]
    if not normals.size or not 0 < along <= _MOST_BENT:
        return None
    starts = Defensive.reaching(along, _RARE).scale * _normals(along, along * (along + 1) // 2, random) @ tangents.T
    u = Ensemble.of(gauges, widths, starts, np.zeros((len(starts), len(gauges))), is_free).sound_points
    centre = likeliest.points[0]
    forms = np.zeros((normals.shape[1], along, along))
    t = Bend(normals, tangents, centre, forms).across(u)
    first, second = np.triu_indices(t.shape[1])
    table = np.column_stack([t[:, first] * t[:, second], t, np.ones(len(t))])
    forms[:, first, second] = np.linalg.lstsq(table, u @ normals, rcond=None)[0][: len(first)].T
    return Bend(normals, tangents, centre, forms)


def _weighted_draws(
    shift: Shift, likelihoods: Callable[[Array], Array], random: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Of the shift's own law, of a wider one, and of the inputs' law.

    With the logarithm of the weight that each has in the first, and its weight among them all.
    """
    dimension = len(shift.mean)
    wide = Defensive.reaching(dimension, _RARE)
    own, prior = random.standard_normal((2, _DRAWS, dimension))
    v = np.vstack([own, wide.sample(_DRAWS, random), shift.back(prior)])
    log_ratios = shift.log_ratio(v)
    with np.errstate(divide="ignore"):
        logs = log_ratios + np.log(likelihoods(shift(v)))
    return v, logs, np.exp(logs - np.logaddexp(np.logaddexp(0.0, wide.log_ratio(v)), log_ratios))
