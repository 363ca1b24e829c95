"""Integration on the surrogate: a weighted sample that covers wherever it may fail, however rare that is."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._problem import Array
from .._results import Estimate, effective_size, stored
from .._sampling import Goal, Proposal, Splitting, defensive_for, fit_gaussians, linear_slope
from .._study import answer_with
from .._surrogates import MarginModel

FLOOR = 1e-20
REACH = 2.5  # the sample aims at the points within so many standard deviations of failing
_SIZE = 4000
_LEAST_EFFECTIVE_SIZE = 40
_MULTIPLES = np.linspace(-8, 8, 161)


@stored("bracket")
@dataclass(frozen=True)
class Bracket(Estimate):
    """The probability that the surrogate's mean fails, between those of the mean plus and minus k deviations."""

    probabilities: Array  # that the safety is at most each of the multiples
    sampling_variation: float
    freedom: float

    def at(self, multiple: float) -> float:
        if multiple > _MULTIPLES[-1]:
            return 1.0
        return min(1.0, float(np.interp(multiple, _MULTIPLES, self.probabilities, left=0.0)))

    @property
    def value(self) -> float:  # type: ignore[override]
        return self.at(0.0)

    @property
    def variance(self) -> float:
        return ((self.upper(0.975) - self.lower(0.975)) / (2 * 1.96)) ** 2

    @property
    def gap(self) -> float:
        """The surrogate's part of the coefficient of variation."""
        return (self.at(1.96) - self.at(-1.96)) / (2 * 1.96 * self.value) if self.value > 0 else math.inf

    def lower(self, confidence: float) -> float:
        return self.upper(1 - confidence)

    def upper(self, confidence: float) -> float:
        multiple = float(special.stdtrit(self.freedom, confidence))
        return min(1.0, self.at(multiple) * math.exp(min(multiple * self.sampling_variation, 50)))


@dataclass(frozen=True)
class Population:
    proposal: Proposal
    points: Array
    weights: Array  # their sum over a set estimates its probability
    safety: Array

    @classmethod
    def draw(cls, proposal: Proposal, surrogate: MarginModel, size: int, random: np.random.Generator) -> "Population":
        u = proposal.sample(size, random)
        return cls(proposal, u, np.exp(-proposal.log_ratio(u)) / size, surrogate.safety(u))

    @classmethod
    def locate(cls, surrogate: MarginModel, random: np.random.Generator) -> "Population | None":
        """Walks to the region that may fail. None if the walk reaches the floor first."""

        def optimistic(u: Array) -> Array:
            mean, deviation = surrogate.predict(u)
            return mean - REACH * deviation

        dimension = surrogate.features.space.dimension
        walk = Splitting(Goal(0, dimension, FLOOR), 200 + 10 * dimension, None, int(random.integers(2**62)))
        answer_with(optimistic, walk.steps())
        failures = walk.failures()
        if not failures.weights.any():
            return None
        probability = failures.weights.sum()
        proposal = _proposal(failures.points, failures.weights, walk.particles / 8, probability, walk.slope(), random)
        first = cls.draw(proposal, surrogate, _SIZE, random)
        return first.renewed(surrogate, random) or first

    def judged_by(self, surrogate: MarginModel) -> "Population":
        return replace(self, safety=surrogate.safety(self.points))

    def renewed(self, surrogate: MarginModel, random: np.random.Generator, size: int = _SIZE) -> "Population | None":
        """A fresh sample, aimed by this one. None if this one has lost the region that may fail."""
        doubtful, failing = self.weights * (self.safety <= REACH), self.weights * (self.safety <= 0)
        if effective_size(np.minimum(doubtful, doubtful.sum() / _LEAST_EFFECTIVE_SIZE)) < _LEAST_EFFECTIVE_SIZE:
            return None
        # Both regions are served, since the second can be orders of magnitude rarer.
        aim = doubtful / doubtful.sum() + (failing / failing.sum() if failing.any() else 0)
        aim = np.minimum(aim, np.sort(aim[aim > 0])[-8:][0])
        slope = linear_slope(self.points, surrogate.mean(self.points)) if self.points.shape[1] > 4 else None
        probability = failing.sum() or doubtful.sum()
        proposal = _proposal(self.points[aim > 0], aim[aim > 0], effective_size(aim), probability, slope, random)
        return Population.draw(proposal, surrogate, size, random)

    def bracket(self, freedom: float) -> Bracket:
        cells = np.searchsorted(_MULTIPLES.round(6), self.safety)
        probabilities = np.bincount(cells, self.weights, len(_MULTIPLES) + 1)
        failing = self.weights * (self.safety <= (0 if (self.safety <= 0).any() else REACH))
        return Bracket(probabilities.cumsum()[:-1], self.variation(failing), freedom)

    def variation(self, terms: Array) -> float:
        """The coefficient of variation of a sum over the sample."""
        return math.sqrt(max(0.0, 1 / effective_size(terms) - 1 / len(terms))) if terms.any() else 1.0


def _proposal(
    u: Array, weights: Array, ess: float, probability: float, slope: Array | None, random: np.random.Generator
) -> Proposal:
    gaussians = fit_gaussians(u, weights, ess, slope, random).with_inflated(0.35)
    return Proposal(gaussians, defensive_for(u.shape[1], probability), 0.2)
