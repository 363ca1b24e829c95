"""Estimates of a probability given observations: that of failing and agreeing with them, over that of agreeing."""

import math
from dataclasses import dataclass

from .._ledger import conditional_bounds
from .estimate import Estimate
from .sequential import Sequential
from .storage import stored


@stored("conditional")
@dataclass(frozen=True)
class Conditional(Sequential):
    """By a ledger, whose confidence covers both parts."""

    upper_has_surrogate: bool = False  # whether that bound takes an envelope for granted
    lower_has_surrogate: bool = False

    def lower(self, confidence: float) -> float:
        return conditional_bounds(self.parts, confidence)[0]

    def upper(self, confidence: float) -> float:
        return conditional_bounds(self.parts, confidence)[1]


@stored("quotient")
@dataclass(frozen=True)
class Quotient(Estimate):
    """Over ``mass`` times ``rate``. The two are independent, so on a logarithmic scale their errors add as squares."""

    numerator: Estimate
    mass: float
    rate: Estimate

    @property
    def value(self) -> float:  # type: ignore[override]
        return min(1.0, self._ratio)

    @property
    def variance(self) -> float:
        if not self.rate.value:
            return self.numerator.variance
        return self.numerator.variance / (self.mass * self.rate.value) ** 2 + (self.value * self.rate.variation) ** 2

    def lower(self, confidence: float) -> float:
        if not (self._ratio and (least := self.numerator.lower(confidence))):
            return 0.0
        return self._moved(
            least / self.numerator.value, self.rate.value / self.rate.upper(confidence), confidence > 0.5
        )

    def upper(self, confidence: float) -> float:
        most = self.numerator.upper(confidence)
        if most >= 1 or not (least := self.rate.lower(confidence)):
            return 1.0
        if not self._ratio:
            return min(1.0, most / (self.mass * least))
        return self._moved(most / self.numerator.value, self.rate.value / least, confidence <= 0.5)

    @property
    def _ratio(self) -> float:
        return self.numerator.value / (self.mass * self.rate.value) if self.rate.value else 0.0

    def _moved(self, first: float, second: float, is_down: bool) -> float:
        step = math.hypot(math.log(first), math.log(second))
        return min(1.0, self._ratio * math.exp(-step if is_down else min(step, 700.0)))
