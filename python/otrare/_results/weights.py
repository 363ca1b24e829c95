"""Importance weights."""

import math

import numpy as np

from .._problem import Array
from .estimate import UNKNOWN, Ceiling, Estimate, WeightedMean


def log_sum_exp(terms: Array) -> Array:
    """Over the first axis; several times faster than scipy's on small arrays."""
    top = terms.max(axis=0)
    return top + np.log(np.exp(terms - top).sum(axis=0))


def effective_size(weights: Array) -> float:
    return float(1 / ((weights / weights.sum()) ** 2).sum()) if weights.any() else 0.0


def resample(weights: Array, size: int, offset: float = 0.5) -> Array:
    """Rows by systematic resampling; ``offset`` is the one uniform draw that it needs."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative, (np.arange(size) + offset) / size * cumulative[-1]).clip(max=len(weights) - 1)


class WeightSums:
    """The mean of independent importance weights, zeros included, in constant memory."""

    def __init__(self) -> None:
        self.size = self.hits = 0
        self.largest = 0.0
        self._powers = np.zeros(3)  # of the weights over the largest, which neither overflow nor underflow

    def add(self, weights: Array, size: int) -> None:
        """Adds ``size`` draws, of which those not listed weigh 0."""
        self.size += size
        self.hits += int(np.count_nonzero(weights))
        if not weights.any():
            return
        largest = max(self.largest, float(weights.max()))
        self._powers *= (self.largest / largest) ** np.arange(1, 4)
        self.largest = largest
        scaled = weights / largest
        squares = scaled * scaled
        self._powers += scaled.sum(), squares.sum(), (squares * scaled).sum()

    @property
    def mean(self) -> float:
        return float(self._powers[0]) * self.largest / max(self.size, 1)

    @property
    def effective_size(self) -> float:
        return float(self._powers[0] ** 2 / self._powers[1]) if self.hits else 0.0

    @property
    def relative_variance(self) -> float:
        """Of one draw."""
        return max(self.size / self.effective_size - 1, 1 / self.size) if self.hits else math.inf

    def estimate(self) -> Estimate:
        if self.hits < 2:
            return Ceiling(min(1.0, self.mean), UNKNOWN)
        mean, second, third = map(float, self._powers / self.size)
        second = second / mean**2
        third = third / mean**3
        moments = max(second - 1, 0.0), third - 3 * second + 2
        return WeightedMean(min(1.0, self.mean), self.size, *moments, -1.0, 1 / mean - 1)
