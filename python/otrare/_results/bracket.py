"""Estimates that rest on a surrogate."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._problem import Array
from .estimate import Estimate
from .storage import stored

_MULTIPLES = np.linspace(-8, 8, 161)
_WIDTH = 1.96  # standard deviations on each side, for 95%


@stored("bracket")
@dataclass(frozen=True)
class Bracket(Estimate):
    """The probability that the surrogate's mean fails, between those of the mean plus and minus k deviations."""

    probabilities: Array  # that the safety is at most each of the multiples
    sampling_variation: float
    freedom: float

    @classmethod
    def of(cls, safety: Array, weights: Array, sampling_variation: float, freedom: float) -> "Bracket":
        cells = np.searchsorted(_MULTIPLES.round(6), safety)
        return cls(np.bincount(cells, weights, len(_MULTIPLES) + 1).cumsum()[:-1], sampling_variation, freedom)

    def at(self, multiple: float) -> float:
        if multiple > _MULTIPLES[-1]:
            return 1.0
        return min(1.0, float(np.interp(multiple, _MULTIPLES, self.probabilities, left=0.0)))

    @property
    def value(self) -> float:  # type: ignore[override]
        return self.at(0.0)

    @property
    def variance(self) -> float:
        return ((self.upper(0.975) - self.lower(0.975)) / (2 * _WIDTH)) ** 2

    def gap(self, floor: float = 0.0) -> float:
        """The surrogate's part of the coefficient of variation. Under the floor, no accuracy is sought."""
        size = max(self.value, floor)
        return (self.at(_WIDTH) - self.at(-_WIDTH)) / (2 * _WIDTH * size) if size > 0 else math.inf

    def lower(self, confidence: float) -> float:
        return self.upper(1 - confidence)

    def upper(self, confidence: float) -> float:
        multiple = float(special.stdtrit(self.freedom, confidence))
        return min(1.0, self.at(multiple) * math.exp(min(multiple * self.sampling_variation, 50)))


@stored("checked")
@dataclass(frozen=True)
class Checked(Estimate):
    """A surrogate's estimate, with the bounds that runs of the true model give."""

    value: float
    check: Estimate

    @property
    def variance(self) -> float:
        return self.check.variance * ((self.value / self.check.value) ** 2 if self.check.value else 1.0)

    def lower(self, confidence: float) -> float:
        return self.check.lower(confidence)

    def upper(self, confidence: float) -> float:
        return self.check.upper(confidence)
