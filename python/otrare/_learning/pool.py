"""The scored pool: weighted draws on which a surrogate is integrated, however rare its failures are."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import special

from .._problem import Array, Weights, weighed
from .._results import Bracket, effective_size, reliability_index, resample
from .._sampling import Mixture, Mode, build_proposal, linear_slope, spread_rows, truncated
from .._surrogates import Prediction, Surrogate

FLOOR = 1e-20  # the least probability that is looked for
AIMING_SIZE = 4000  # gives a probability to a few percent, which is enough to steer by
_REACH = 2.5  # standard deviations, within which a point may fail
_FURTHEST_SCATTER = 10.0  # the same: no probability that is looked for needs more of it
_LEAST_POINTS = 40  # in a region, with which they can aim the next draws at it
_ELITE = 0.1  # of a pool, to which the next is fitted while the region is out of reach
_MOST_FITS = 15  # each reaches at least ten times further
_STARTS = 12  # failing runs from which design points are looked for, beside the origin
_HEAVIEST = 100  # times the probability: a region where draws weigh more has too few of them to be measured
_MISSED_SHARE = 0.15
_MOST_RENEWALS = 4
_WORST_VARIANCE = 30  # relative, of one point of a pool; a fair aim gives under 10
_MOST_FITTED_INPUTS = 50  # with more, normals on known modes do better than a fit


@dataclass(frozen=True)
class Pool:
    surrogate: Surrogate
    proposal: Mixture
    points: Array
    weights: Array  # their sum over a set estimates its probability
    weigher: Weights | None = None  # that is a part of those weights

    @classmethod
    def draw(cls, surrogate: Surrogate, proposal: Mixture, size: int, random: np.random.Generator) -> "Pool":
        u = proposal.sample(size, random)
        weights = np.exp(-proposal.log_ratio(u)) * weighed(surrogate.weigher, u) / size
        return cls(surrogate, proposal, u, weights, surrogate.weigher)

    def scored_by(self, surrogate: Surrogate) -> "Pool":
        return self if surrogate is self.surrogate else replace(self, surrogate=surrogate)

    @cached_property
    def prediction(self) -> Prediction:
        return self.surrogate.predict(self.points)

    @cached_property
    def outcomes(self) -> tuple[Array, Array]:
        """The safety and the weight of each point. A model's scatter is one more input, drawn about its limit state."""
        prediction = self.prediction
        if not self.surrogate.is_stochastic:
            return prediction.safety, self.weights
        with np.errstate(divide="ignore", invalid="ignore"):
            noise = np.sqrt(np.nan_to_num((prediction.safety / prediction.run_safety) ** 2 - 1).clip(0))
        centres = -prediction.run_safety.clip(0, _FURTHEST_SCATTER) * (noise > 1)
        draws = centres + np.random.default_rng(0).standard_normal(len(centres))
        return prediction.safety + noise * draws, self.weights * np.exp(centres * (centres / 2 - draws))

    @property
    def failing(self) -> Array:
        """The weights of the points at which the surrogate's mean fails, and 0 for the others."""
        safety, weights = self.outcomes
        return weights * (safety <= 0)

    @property
    def doubtful(self) -> Array:
        """The same, for all those at which it may fail."""
        safety, weights = self.outcomes
        return weights * (safety <= _REACH)

    @property
    def chances(self) -> Array:
        """That a run fails, at each point."""
        return special.ndtr(-self.prediction.run_safety)

    @cached_property
    def bracket(self) -> Bracket:
        """With one degree of freedom."""
        terms = self.failing if self.failing.any() else self.doubtful
        return Bracket.of(*self.outcomes, self.variation(terms), 1)

    def variation(self, terms: Array) -> float:
        """The coefficient of variation of a sum over the pool."""
        return math.sqrt(max(0.0, 1 / effective_size(terms) - 1 / len(terms))) if terms.any() else 1.0

    def ranks(self, u: Array) -> Array:
        """For each point, the probability of all those at a lesser distance."""
        order = np.argsort(self.prediction.distance)
        return np.interp(self.surrogate.distance(u), self.prediction.distance[order], np.cumsum(self.weights[order]))

    def lowest(self, values: Array, share: float) -> Array:
        """Which points have the lowest values. One counts for less if readings would give it little weight."""
        if self.weigher is None:
            return values <= np.quantile(values, share)
        order = np.argsort(values)
        counts = np.cumsum(np.minimum(self.weigher(self.points), 1.0)[order])
        return values <= values[order[np.searchsorted(counts, share * counts[-1])]]

    def likely_failures(self, count: int) -> Array:
        return self.points[resample(self.failing, count)]


class Target(Protocol):
    """The region that a proposal is aimed at."""

    @property
    def fits(self) -> int:
        """How many are made once it is in reach."""

    def centres(self, modes: list[Mode]) -> list[Mode]:
        """Where to put unit normals, given the design points."""

    def order(self, pool: Pool) -> Array:
        """Values that fall towards it. It holds every point at which they are 0 or less."""

    def weights(self, pool: Pool) -> Array | None:
        """Those to fit to, which add up to the probability to reach. None if too few points are in it."""


class Doubt:
    """Wherever the surrogate may fail, and where it does: the second can be orders of magnitude rarer."""

    fits = 1

    def centres(self, modes: list[Mode]) -> list[Mode]:
        return modes

    def order(self, pool: Pool) -> Array:
        return (pool.prediction.safety - _REACH) * pool.prediction.deviation

    def weights(self, pool: Pool) -> Array | None:
        doubtful = pool.doubtful
        if effective_size(np.minimum(doubtful, doubtful.sum() / _LEAST_POINTS)) < _LEAST_POINTS:
            return None
        failing = pool.failing if pool.failing.any() else doubtful
        return (doubtful / doubtful.sum() + failing / failing.sum()) * failing.sum() / 2


@dataclass(frozen=True)
class Ranks:
    """The points of lowest distance, from the failures to well beyond a risk, with each order of magnitude alike."""

    risk: float
    fits = 2
    _EXTENT = 30  # times the risk: the usual extent of a trial's zones. Unit normals still cover ten times as much

    def centres(self, modes: list[Mode]) -> list[Mode]:
        """With the border, the modes move towards the origin together."""
        least = float(np.clip(sum(mode.probability for mode in modes), 1e-300, 0.5))
        inwards = reliability_index(least) - reliability_index(min(self._EXTENT * max(self.risk, least), 0.5))
        return [*modes, *(replace(mode, index=mode.index - inwards) for mode in modes)]

    def order(self, pool: Pool) -> Array:
        return pool.prediction.distance

    def weights(self, pool: Pool) -> Array | None:
        order = np.argsort(self.order(pool))
        ranks = np.empty(len(order))
        ranks[order] = np.cumsum(pool.weights[order])
        probability = float(pool.weights @ pool.chances)
        is_inside = ranks <= self._EXTENT * max(self.risk, probability)
        if (pool.lowest(ranks, _ELITE) & ~is_inside).any():
            return None
        weights = is_inside * pool.weights / np.maximum(ranks, max(probability, self.risk / self._EXTENT))
        return weights * self.risk / weights.sum() if weights.any() else None


def aimed_proposal(
    surrogate: Surrogate,
    target: Target,
    failures: Array,
    random: np.random.Generator,
    start: Pool | None = None,
    floor: float = FLOOR,
    size: int = AIMING_SIZE,
) -> Mixture:
    """By cross-entropy steps, from an earlier pool or else from the design points that some failing runs lead to."""
    failures = surrogate.own_points(failures)
    starts = np.vstack([np.zeros(surrogate.dimension), failures[spread_rows(failures, _STARTS)]])
    modes = target.centres(surrogate.design_points(starts))
    nothing = np.empty((0, surrogate.dimension))
    proposal = build_proposal(nothing, np.empty(0), modes, max(sum(m.probability for m in modes), floor), random)
    if surrogate.dimension > _MOST_FITTED_INPUTS and not (surrogate.fitted or surrogate.weigher):
        return proposal
    pool = start and start.scored_by(surrogate)
    good_fits = 0
    for _ in range(_MOST_FITS):
        pool = pool or Pool.draw(surrogate, proposal, min(size, AIMING_SIZE), random)
        weights = target.weights(pool)
        good_fits += weights is not None
        if weights is None:
            # Draws that lie too deep also leave few that count, and their lowest would lead deeper still.
            order = target.order(pool)
            weights = pool.weights * (pool.lowest(order, _ELITE) | (order <= 0))
        probability = float(weights.sum())
        rows = weights > 0
        if not rows.any():
            break
        slope = linear_slope(pool.points, pool.prediction.distance)
        fitted = truncated(weights[rows])
        proposal = build_proposal(pool.points[rows], fitted, modes, probability, random, directions=slope)
        if good_fits == target.fits or probability < floor:
            break
        pool = None
    return _reaching(proposal, surrogate, failures, max(probability, floor))


def _reaching(proposal: Mixture, surrogate: Surrogate, failures: Array, probability: float) -> Mixture:
    """With a part for the modes of any failures that it would hardly draw near, and whose mass it would then miss."""
    if not len(failures):
        return proposal
    log_weights = np.log(weighed(surrogate.weigher, failures) + 1e-300) - proposal.log_ratio(failures)
    rows = np.argsort(-log_weights)[:_STARTS]
    rows = rows[log_weights[rows] > math.log(_HEAVIEST * probability)]
    missed = Mixture.of_modes(surrogate.design_points(failures[rows])) if len(rows) else None
    return proposal if missed is None else Mixture((proposal, missed), np.array([1 - _MISSED_SHARE, _MISSED_SHARE]))


def scored_pool(
    surrogate: Surrogate,
    failures: Array,
    random: np.random.Generator,
    start: Pool | None = None,
    size: int = AIMING_SIZE,
    floor: float = FLOOR,
) -> Pool:
    """One that covers wherever the surrogate may fail."""
    proposal = aimed_proposal(surrogate, Doubt(), failures, random, start, floor, size)
    return Pool.draw(surrogate, proposal, size, random)


def sharp_pool(
    surrogate: Surrogate,
    failures: Array,
    random: np.random.Generator,
    start: Pool | None = None,
    size: int = AIMING_SIZE,
    floor: float = FLOOR,
) -> Pool:
    """The same, drawn again if a few heavy points show a missed region."""
    for _ in range(_MOST_RENEWALS):
        start = scored_pool(surrogate, failures, random, start, size, floor)
        if size * start.bracket.sampling_variation**2 < _WORST_VARIANCE or start.doubtful.sum() < floor:
            break
    assert start is not None
    return start
