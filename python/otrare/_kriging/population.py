"""Integration on the surrogate: a weighted sample that covers wherever it may fail, however rare that is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import special

from .._problem import Array
from .._results import Estimate, effective_size, stored
from .._sampling import Defensive, Density, Goal, Mixture, Mode, Splitting, fit_gaussians, linear_slope, truncated
from .._study import answer_with

FLOOR = 1e-20
REACH = 2.5  # the sample aims at the points within so many standard deviations of failing
_SIZE = 4000  # gives a probability to a few percent, which is enough to steer by
_LEAST_EFFECTIVE_SIZE = 40  # with less, a sample cannot aim the next one
_DEFENSIVE_SHARE = 0.15  # keeps an eye on where the surrogate may fail after its next change
_MULTIPLES = np.linspace(-8, 8, 161)


class Surrogate(Protocol):
    """Of the margin at standard points. It may also list its ``modes``."""

    @property
    def dimension(self) -> int: ...

    def safety(self, u: Array) -> Array: ...

    def mean(self, u: Array) -> Array: ...

    def lowered(self, u: Array, deviations: float) -> Array: ...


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
    proposal: Mixture
    points: Array
    weights: Array  # their sum over a set estimates its probability
    safety: Array

    @classmethod
    def draw(cls, proposal: Mixture, surrogate: Surrogate, size: int, random: np.random.Generator) -> "Population":
        u = proposal.sample(size, random)
        return cls(proposal, u, np.exp(-proposal.log_ratio(u)) / size, surrogate.safety(u))

    @classmethod
    def locate(cls, surrogate: Surrogate, random: np.random.Generator) -> "Population | None":
        """Walks to the region that may fail. None if the walk reaches the floor first."""
        dimension = surrogate.dimension
        walk = Splitting(Goal(0, dimension, FLOOR), 200 + 10 * dimension, None, int(random.integers(2**62)))
        answer_with(lambda u: surrogate.lowered(u, REACH), walk.steps())
        failures = walk.failures()
        if not failures.weights.any() and not getattr(surrogate, "modes", ()):
            return None
        proposal = _proposal(surrogate, failures.points, failures.weights, walk.particles / 8, walk.slope(), random)
        first = cls.draw(proposal, surrogate, _SIZE, random)
        return first.renewed(surrogate, random) or first

    def judged_by(self, surrogate: Surrogate) -> "Population":
        return replace(self, safety=surrogate.safety(self.points))

    def renewed(self, surrogate: Surrogate, random: np.random.Generator, size: int = _SIZE) -> "Population | None":
        """A fresh sample, aimed by this one. None if this one has lost the region that may fail."""
        doubtful, failing = self.weights * (self.safety <= REACH), self.weights * (self.safety <= 0)
        if effective_size(np.minimum(doubtful, doubtful.sum() / _LEAST_EFFECTIVE_SIZE)) < _LEAST_EFFECTIVE_SIZE:
            return None
        # Both regions are served, since the second can be orders of magnitude rarer.
        aim = doubtful / doubtful.sum() + (failing / failing.sum() if failing.any() else 0)
        points, aim = self.points[aim > 0], truncated(aim[aim > 0])
        slope = linear_slope(self.points, surrogate.mean(self.points))
        weights = aim * ((failing.sum() or doubtful.sum()) / aim.sum())
        proposal = _proposal(surrogate, points, weights, effective_size(aim), slope, random)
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
    surrogate: Surrogate, u: Array, weights: Array, ess: float, slope: list[Array], random: np.random.Generator
) -> Mixture:
    """The weights add up to the probability to aim at."""
    modes = getattr(surrogate, "modes", ())
    known = [*(mode.normal for mode in modes), *slope]
    gaussians = fit_gaussians(u, weights, ess, known, random) if weights.any() else None
    return defended(gaussians, modes, u.shape[1], weights.sum())


def defended(fitted: Density | None, modes: Sequence[Mode], dimension: int, probability: float) -> Mixture:
    """A proposal for a surrogate's failures, with a defensive component that reaches as far as their probability."""
    components = Mixture.even(fitted, Mixture.of_modes(modes)), Defensive.reaching(dimension, probability)
    return Mixture(components, np.array([1 - _DEFENSIVE_SHARE, _DEFENSIVE_SHARE]))
