"""Tail curves: the probability that the margin is at most any given value, from the records of a walk."""

import math
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from .._problem import Array
from .._results import Binomial, Ceiling, Estimate, LogNormal, stored, weighted_sum

CLONES = 4  # a moved population is worth about one independent point in so many particles
_SMALL_POPULATION = 20  # at which the genealogy shows about half of the variance


def corrected(log_variance: Any, log_probability: Any, particles: int) -> Any:
    """The genealogy's variance, kept above Poisson's and raised for small populations, which tune badly."""
    return np.maximum(log_variance, -log_probability / particles) * (1 + _SMALL_POPULATION / particles)


class Tail(Protocol):
    @property
    def values(self) -> Array:
        """The margins at which the curve steps, ascending."""

    def estimate(self, margin: float) -> Estimate: ...


@stored("walk tail")
@dataclass(frozen=True)
class WalkTail:
    values: Array
    _particles: int
    # These have one entry for the start, then one a round.
    _discarded: Array  # so far
    _log_levels: Array
    _variances: Array
    _freedoms: Array

    @classmethod
    def of(cls, walk: Any, population: Array) -> "WalkTail":
        values = np.concatenate([walk.records(), population])
        size = len(population)
        values.sort()
        discarded, logs, variances, freedoms = np.vstack([(0, 0, 0, size), walk.rounds()]).T
        return cls(values, size, np.cumsum(discarded), logs, corrected(variances, logs, size), freedoms)

    def estimate(self, margin: float) -> Estimate:
        above = len(self.values) - int(np.searchsorted(self.values, margin, "right"))
        last = max(0, int(np.searchsorted(self._discarded, above)) - 1)  # the last round that is wholly above
        left = self._particles - (above - int(self._discarded[last]))
        if last == 0:
            return Binomial(left, self._particles)
        level = LogNormal(math.exp(self._log_levels[last]), self._variances[last], self._freedoms[last])
        if left == 0:
            return Ceiling(0.0, level, Binomial(0, self._particles // CLONES))
        variance = level.log_variance + math.log1p(CLONES * (1 / left - 1 / self._particles))
        return LogNormal(level.value * left / self._particles, variance, min(level.freedom, max(1.0, left / 2)))


def pool(estimates: list[Estimate], sizes: list[int]) -> Estimate:
    """The mean of independent walks, weighted by their sizes."""
    if len(estimates) == 1:
        return estimates[0]
    if all(isinstance(estimate, Binomial) for estimate in estimates):
        counts = np.array([(e.failures, e.trials) for e in estimates if isinstance(e, Binomial)])
        return Binomial(*map(int, counts.sum(axis=0)))
    if not any(estimate.lower(0.975) > 0 for estimate in estimates):
        return estimates[int(np.argmax(sizes))]
    return weighted_sum(estimates, [size / sum(sizes) for size in sizes])


@stored("pooled tail")
@dataclass(frozen=True)
class PooledTail:
    tails: list[WalkTail]
    sizes: list[int]

    @property
    def values(self) -> Array:
        return self.tails[0].values if len(self.tails) == 1 else np.sort(np.concatenate([t.values for t in self.tails]))

    def estimate(self, margin: float) -> Estimate:
        return pool([tail.estimate(margin) for tail in self.tails], self.sizes)


@stored("anchored tail")
@dataclass(frozen=True)
class AnchoredTail:
    """A walk's curve, pinned at the event to the sharper estimate of the importance-sampling finish.

    The walk's log-error builds up like a Brownian motion. Once its end is known, what is left is a bridge.
    """

    walk: Tail
    anchor: LogNormal
    margins: Array  # of the finish's failing points
    weights: Array  # theirs, adding up to 1
    level: float = 0.0  # the margin that the anchor is for

    @property
    def values(self) -> Array:
        values = self.walk.values
        return np.concatenate([np.sort(self.margins), values[values > self.level]])

    def estimate(self, margin: float) -> Estimate:
        return self._inside(margin) if margin <= self.level else self._outside(margin)

    def _inside(self, margin: float) -> Estimate:
        within = self.margins <= margin
        if within.all():
            return self.anchor
        share = self.weights[within].sum()
        squares = self.weights**2
        if share == 0:
            return Ceiling(0.0, self.anchor, Binomial(0, int(1 / squares.sum()) // CLONES))
        variance = self.anchor.log_variance + math.log1p((squares * (within - share) ** 2).sum() / share**2)
        freedom = squares[within].sum() ** 2 / (squares[within] ** 2).sum()
        freedom = min(self.anchor.freedom, freedom)
        return replace(self.anchor, value=self.anchor.value * share, log_variance=variance, freedom=freedom)

    def _outside(self, margin: float) -> Estimate:
        here = self.walk.estimate(margin)
        end = self.walk.estimate(self.level)
        if end.value == 0 or here.variance == 0:
            # The walk says nothing of the way to the event, except that this probability is the larger.
            return here if here.value >= self.anchor.value else LogNormal(self.anchor.value, 4.0, 1.0)
        variance = math.log1p(here.variation**2)
        end_variance = math.log1p(end.variation**2)
        share = min(1.0, math.log(here.value) / math.log(end.value))
        error = math.log(self.anchor.value / end.value)
        # The bridge's own variance, the anchor's, and a term for an error that did not build up evenly.
        variance = (1 - share) ** 2 * variance + share**2 * max(end_variance - variance, (1 - share) * end_variance)
        variance += share**2 * self.anchor.log_variance + (share * (1 - share) * error) ** 2
        value = min(1.0, max(self.anchor.value, here.value * math.exp(share * error)))
        return LogNormal(value, variance, min(getattr(here, "freedom", 30.0), self.anchor.freedom))
