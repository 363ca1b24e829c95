"""How a local model reads margins: which of them are values rather than bounds, and on what scale."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .._problem import Array

FEW_VALUES = 5  # an output with fewer is a class, not a quantity
LOG_GAPS = np.linspace(-30, 2, 17)  # from the extreme margin to an asymptote, in units of that margin


class Transformed(ABC):
    """A model of a monotone transform of the margin, which keeps its sign."""

    scale: float | None = None  # of the transform scale * asinh(margin / scale)
    asymptote: float | None = None  # of the transform -asymptote * log(1 - margin / asymptote)

    @abstractmethod
    def mean(self, u: Array) -> Array: ...

    def margin(self, u: Array) -> Array:
        """The mean, as a margin."""
        return self.to_margin(self.mean(u))

    def to_value(self, margins: Array) -> Array:
        if self.asymptote is not None:
            return logarithmic(margins, self.asymptote)
        return margins if self.scale is None else self.scale * np.arcsinh(margins / self.scale)

    def to_margin(self, values: Array) -> Array:
        if self.asymptote is not None:
            return -self.asymptote * np.expm1(np.minimum(-values / self.asymptote, 300))
        return values if self.scale is None else self.scale * np.sinh(np.clip(values / self.scale, -300, 300))


def logarithmic(margins: Array, asymptote: Any) -> Array:
    """The logarithm of an output that cannot pass an asymptote, in the units that the margin has at the limit."""
    return -asymptote * np.log(np.maximum((asymptote - margins) / asymptote, 1e-300))


def asymptote_at(log_gap: Any, side: int, margins: Array) -> Any:
    """Above all the margins, or below them."""
    edge = side * max(float((side * margins).max()), 0.0)
    return edge + side * (abs(edge) or np.ptp(margins)) * np.exp(log_gap)


def least_size(u: Array) -> int:
    """Enough for a linear trend and a variance, even without the two extreme runs."""
    return u.shape[1] + 6


def exact_runs(u: Array, margins: Array) -> Array:
    """Which runs give a value rather than a bound; all, if too few would be left."""
    is_exact = np.isfinite(margins)
    for end in (margins[is_exact].min(), margins[is_exact].max()) if is_exact.any() else ():
        is_exact &= (margins != end) | (np.count_nonzero(margins == end) == 1)
    return is_exact | (is_exact.sum() < least_size(u) - 2)


def finite_margins(margins: Array) -> Array:
    """An infinite margin counts as a typical one of its sign; so does the zero of a yes/no output."""
    is_zero = np.abs(margins) <= np.finfo(float).tiny
    sizes = np.abs(margins[np.isfinite(margins) & ~is_zero])
    typical = float(np.median(sizes)) if len(sizes) else 1.0
    is_class = len(np.unique(margins)) < FEW_VALUES
    return np.where(np.isinf(margins) | (is_zero & is_class), np.where(margins > 0, typical, -typical), margins)
