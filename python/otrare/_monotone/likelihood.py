"""Estimates between certain bounds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .._problem import Array
from .._results import Estimate, stored

_GRID = 400


@stored("bounded")
@dataclass(frozen=True)
class Bounded(Estimate):
    """A statistical estimate, kept within bounds that are certain."""

    inner: Estimate | None
    least: float
    most: float

    @property
    def value(self) -> float:  # type: ignore[override]
        return (self.least + self.most) / 2 if self.inner is None else self._clip(self.inner.value)

    @property
    def variance(self) -> float:
        widest = (self.most - self.least) ** 2 / 4
        return widest if self.inner is None else min(widest, self.inner.variance)

    def lower(self, confidence: float) -> float:
        return self.least if self.inner is None else self._clip(self.inner.lower(confidence))

    def upper(self, confidence: float) -> float:
        return self.most if self.inner is None else self._clip(self.inner.upper(confidence))

    def _clip(self, probability: float) -> float:
        return min(max(probability, self.least), self.most)


@stored("conditional likelihood")
@dataclass(frozen=True)
class ConditionalLikelihood(Estimate):
    """Bousquet's estimator: a uniform draw between the bounds a and b fails with the chance (p - a) / (b - a).

    Each bound is a quantile of the likelihood under the prior that is least favourable to it. When the bounds of
    all draws are the same, that is exactly Clopper and Pearson's interval.
    """

    failed_at: Array  # the lower bound at each failing draw
    safe_at: Array  # the upper bound at each safe draw
    least: float
    most: float

    @cached_property
    def _profile(self) -> tuple[Array, Array]:
        """Shares of the way from the lower to the upper bound, evenly spaced in logit, and their likelihood."""
        width, ends = self.most - self.least, (-30.0, 30.0)
        rises, falls = (self.least - self.failed_at).clip(0) / width, (self.safe_at - self.most).clip(0) / width
        for _ in range(2):
            logits = np.linspace(*ends, _GRID)
            shares = special.expit(logits)
            logs = np.array([np.log(rises + share).sum() + np.log(falls + (1 - share)).sum() for share in shares])
            likely = np.flatnonzero(logs > logs.max() - 30)
            ends = logits[max(likely[0] - 1, 0)], logits[min(likely[-1] + 1, _GRID - 1)]
        return shares, np.exp(logs - logs.max())

    @property
    def value(self) -> float:  # type: ignore[override]
        shares, likelihood = self._profile
        return self._at(shares[likelihood.argmax()])

    @property
    def variance(self) -> float:
        return ((self.upper(0.841) - self.lower(0.841)) / 2) ** 2

    def lower(self, confidence: float) -> float:
        shares, likelihood = self._profile
        return self._quantile(likelihood * (1 - shares), 1 - confidence)

    def upper(self, confidence: float) -> float:
        shares, likelihood = self._profile
        return self._quantile(likelihood * shares, confidence)

    def _quantile(self, masses: Array, level: float) -> float:
        return self._at(np.interp(level * masses.sum(), np.cumsum(masses) - masses / 2, self._profile[0]))

    def _at(self, share: float) -> float:
        return float(self.least + share * (self.most - self.least))
