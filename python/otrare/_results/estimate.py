"""Estimates of a probability, each with its one-sided bounds at any confidence."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from .storage import stored

_NORMAL_FREEDOM = 1e6  # with which Student's law is the normal one
_NEGLIGIBLE = 1e-16  # relative: less than rounding


class Estimate(ABC):
    value: float

    @property
    @abstractmethod
    def variance(self) -> float: ...

    @abstractmethod
    def lower(self, confidence: float) -> float: ...

    @abstractmethod
    def upper(self, confidence: float) -> float: ...

    @property
    def variation(self) -> float:
        return math.sqrt(self.variance) / self.value if self.value > 0 else math.inf

    def interval(self, level: float) -> tuple[float, float]:
        confidence = (1 + level) / 2
        return min(self.lower(confidence), self.value), max(self.upper(confidence), self.value)


@stored("binomial")
@dataclass(frozen=True)
class Binomial(Estimate):
    """Failures among independent trials, with Clopper and Pearson's exact bounds."""

    failures: int
    trials: int

    @property
    def value(self) -> float:  # type: ignore[override]
        return self.failures / max(self.trials, 1)

    @property
    def variance(self) -> float:
        return self.value * (1 - self.value) / max(self.trials, 1)

    def lower(self, confidence: float) -> float:
        if self.failures == 0:
            return 0.0
        return float(special.betaincinv(self.failures, self.trials - self.failures + 1, 1 - confidence))

    def upper(self, confidence: float) -> float:
        if self.failures == self.trials:
            return 1.0
        return float(special.betaincinv(self.failures + 1, self.trials - self.failures, confidence))


UNKNOWN = Binomial(0, 0)


@stored("lognormal")
@dataclass(frozen=True)
class LogNormal(Estimate):
    """An unbiased estimate whose logarithm is about normal, with a variance known to so many degrees of freedom."""

    value: float
    log_variance: float
    freedom: float

    @classmethod
    def from_variance(cls, value: float, variance: float, freedom: float) -> "LogNormal":
        return cls(value, math.log1p(variance / value / value), freedom)

    @property
    def variance(self) -> float:
        return self.value**2 * math.expm1(min(self.log_variance, 50.0))

    def lower(self, confidence: float) -> float:
        return self._at(special.stdtrit(self.freedom, 1 - confidence))

    def upper(self, confidence: float) -> float:
        return self._at(special.stdtrit(self.freedom, confidence))

    def _at(self, deviations: float) -> float:
        # The logarithm of an unbiased estimate falls short by half of its variance.
        shift = self.log_variance / 2 + deviations * math.sqrt(self.log_variance)
        return min(1.0, self.value * math.exp(min(shift, 700.0)))


@stored("asymptotic")
@dataclass(frozen=True)
class Asymptotic(Estimate):
    """With the bounds of the central limit theorem, as the papers give them."""

    value: float
    deviation: float

    WARNING: ClassVar[str] = (
        "This is the published estimator, for comparisons. Its interval is asymptotic, and may hold too seldom."
    )

    @classmethod
    def of_terms(cls, terms: Any) -> Estimate:
        """Their mean; no bound until they have a spread."""
        if len(terms) < 2 or not np.any(terms):
            return UNKNOWN
        return cls(min(1.0, float(np.mean(terms))), float(np.std(terms, ddof=1) / math.sqrt(len(terms))))

    @property
    def variance(self) -> float:
        return self.deviation**2

    def lower(self, confidence: float) -> float:
        return self.upper(1 - confidence)

    def upper(self, confidence: float) -> float:
        return float(np.clip(self.value + special.ndtri(confidence) * self.deviation, 0.0, 1.0))


@stored("weighted mean")
@dataclass(frozen=True)
class WeightedMean(Estimate):
    """The mean of independent terms, such as importance weights, with Gaffke's bounds.

    Each bound is a quantile of the mean under uniform Dirichlet weights, once one more term has been added at that
    end of their range: a run that missed a large weight is thus allowed for. For terms that are 0 or 1 these are
    Clopper and Pearson's bounds. The quantile is that of the gamma law with the same three moments.
    """

    value: float
    size: int
    # The others are relative to the value.
    second: float  # the central moments of a term
    third: float
    least: float  # the ends of their range, less the mean
    most: float
    other_variance: float = 0.0  # of the estimate, from another source

    @classmethod
    def of_terms(cls, value: float, terms: Any, least: float, most: float, other_variance: float) -> "WeightedMean":
        """``value`` is their mean, plus a known part. The next term could be as far out as ``least`` or ``most``."""
        gaps = (terms - terms.mean()) / value
        least = min(gaps.min(), (least - terms.mean()) / value)
        most = max(gaps.max(), (most - terms.mean()) / value)
        moments = float(np.mean(gaps**2)), float(np.mean(gaps**3))
        return cls(min(1.0, value), len(terms), *moments, least, most, other_variance)

    @property
    def variance(self) -> float:
        return self.value**2 * self._moments(self.most)[1]

    @property
    def freedom(self) -> float:
        """A variance that rests on a few large terms is known to a few degrees of freedom."""
        return min(max(1.0, self.size * self.second / max(self.most**2, 1e-300)), self.size - 1)

    def lower(self, confidence: float) -> float:
        return self._quantile(self.least, 1 - confidence)

    def upper(self, confidence: float) -> float:
        return self._quantile(self.most, confidence)

    def _moments(self, end: float) -> tuple[float, float, float]:
        count = self.size + 1
        shift = end / count
        second = (self.size * (self.second + shift**2) + (end - shift) ** 2) / count
        third = (self.size * (self.third - 3 * shift * self.second - shift**3) + (end - shift) ** 3) / count
        return 1 + shift, second / (count + 1) + self.other_variance, 2 * third / (count + 1) / (count + 2)

    def _quantile(self, end: float, level: float) -> float:
        mean, variance, third = self._moments(end)
        skewness = third / max(variance, 1e-100) ** 1.5
        shape = 4 / max(skewness**2, 1e-8)
        gamma = (special.gammaincinv if skewness > 0 else special.gammainccinv)(shape, level)
        deviations = (gamma - shape) / math.copysign(math.sqrt(shape), skewness or -1.0)
        return float(np.clip(self.value * (mean + deviations * math.sqrt(variance)), 0.0, 1.0))


@stored("ceiling")
@dataclass(frozen=True)
class Ceiling(Estimate):
    """A probability known only to be at most ``share`` of another one."""

    value: float
    container: Estimate
    share: Estimate = UNKNOWN

    @property
    def variance(self) -> float:
        return (self.upper(0.975) / 4) ** 2  # as for a normal law with this interval

    def lower(self, confidence: float) -> float:
        return 0.0

    def upper(self, confidence: float) -> float:
        each = confidence if self.share == UNKNOWN else (1 + confidence) / 2
        return max(self.value, self.container.upper(each) * self.share.upper(each))


@stored("sum")
@dataclass(frozen=True)
class Sum(Estimate):
    """A sum whose bounds are those of its parts, added up."""

    parts: tuple[Estimate, ...]

    @property
    def value(self) -> float:  # type: ignore[override]
        return min(1.0, sum(part.value for part in self.parts))

    @property
    def variance(self) -> float:
        return sum(part.variance for part in self.parts)

    def lower(self, confidence: float) -> float:
        return min(1.0, sum(part.lower(confidence) for part in self.parts))

    def upper(self, confidence: float) -> float:
        return min(1.0, sum(part.upper(confidence) for part in self.parts))


@stored("widened")
@dataclass(frozen=True)
class Widened(Estimate):
    """Its bounds allow for a mass of the inputs' law that may be misplaced."""

    inner: Estimate
    mass: float

    @property
    def value(self) -> float:  # type: ignore[override]
        return self.inner.value

    @property
    def variance(self) -> float:
        return self.inner.variance

    def lower(self, confidence: float) -> float:
        return max(0.0, self.inner.lower(confidence) - self.mass)

    def upper(self, confidence: float) -> float:
        return min(1.0, self.inner.upper(confidence) + self.mass)


def widened(estimate: Estimate, mass: float) -> Estimate:
    return Widened(estimate, mass) if mass > _NEGLIGIBLE * estimate.value else estimate


def as_lognormal(estimate: Estimate) -> LogNormal:
    if isinstance(estimate, LogNormal):
        return estimate
    return LogNormal.from_variance(estimate.value, estimate.variance, getattr(estimate, "freedom", _NORMAL_FREEDOM))


def weighted_sum(estimates: Sequence[Estimate], weights: Sequence[float]) -> LogNormal:
    """The weighted sum of independent estimates, not all zero; Satterthwaite's rule gives its freedom."""
    value = sum(weight * estimate.value for estimate, weight in zip(estimates, weights))
    shares = np.array([(weight / value) ** 2 * estimate.variance for estimate, weight in zip(estimates, weights)])
    freedoms = np.array([getattr(estimate, "freedom", _NORMAL_FREEDOM) for estimate in estimates])
    freedom = shares.sum() ** 2 / (shares**2 / freedoms).sum() if shares.any() else _NORMAL_FREEDOM
    return LogNormal(min(value, 1.0), math.log1p(shares.sum()), float(freedom))
