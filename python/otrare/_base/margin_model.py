"""A Gaussian process of an event's margin, in standard space."""

from dataclasses import dataclass, replace

import numpy as np

from .checks import Array
from .process import TRENDS, Process

_COHESION = 1.0
_SQUEEZES = (1.0, 0.15)  # tried besides none, in units of the typical margin


@dataclass(frozen=True)
class MarginModel:
    """The process models ``asinh(margin / knee)``, or the margin itself if ``knee`` is None.

    Either has the margin's sign. The knee tames outputs that grow by orders of magnitude away from the limit state,
    which would otherwise drown it.
    """

    process: Process
    knee: float | None

    @classmethod
    def fit(
        cls, u: Array, margins: Array, covariance: str, trend: str | None, start: "MarginModel | None"
    ) -> "MarginModel":
        """Chooses the knee and the lengths by likelihood; the trend too, unless it is given."""
        margins, (size, dimension) = _finite(margins), u.shape
        degree = TRENDS.index(trend or "linear")
        while degree and size < 4 + (1, 1 + dimension, (dimension + 1) * (dimension + 2) // 2)[degree]:
            degree -= 1
        lengths = np.full(dimension, 5.0) if start is None else start.process.lengths
        plain = cls(Process(u, margins, lengths, covariance, degree), None)._refitted(warm=False)
        typical = float(np.median(np.abs(margins[: max(size // 3, 10)])))
        if typical == 0 or len(np.unique(margins)) < 5:
            return plain
        knees = [squeeze * typical for squeeze in _SQUEEZES]
        bent = [cls(replace(plain.process, values=_bend(margins, knee)), knee)._refitted(warm=True) for knee in knees]
        # A knee must earn its place clearly, since it spoils a trend that is exact.
        return min([plain, *bent], key=lambda model: model._misfit(margins) + 2 * (model.knee is not None))

    def updated(self, u: Array, margins: Array) -> "MarginModel":
        """The same choices on a longer design, with the lengths touched up."""
        process = replace(self.process, points=u, values=_bend(_finite(margins), self.knee))
        return MarginModel(process, self.knee)._refitted(warm=True)

    def predict(self, u: Array) -> tuple[Array, Array]:
        """The mean and a positive standard deviation, on the process's own scale."""
        mean, deviation = self.process.predict(u)
        return mean, np.maximum(deviation, 1e-9 * np.abs(self.process.values).max() + 1e-290)

    def to_margin(self, values: Array) -> Array:
        return values if self.knee is None else self.knee * np.sinh(np.clip(values / self.knee, -300, 300))

    def _refitted(self, warm: bool) -> "MarginModel":
        return MarginModel(self.process.fitted(warm, restricted=True, cohesion=_COHESION), self.knee)

    def _misfit(self, margins: Array) -> float:
        log_slopes = np.zeros(1) if self.knee is None else -np.log(np.hypot(1, margins / self.knee))
        freedom = 1 - self.process._kernel.trend_size / len(margins)
        return self.process.misfit(restricted=True) - freedom * float(log_slopes.sum())


def _bend(margins: Array, knee: float | None) -> Array:
    return margins if knee is None else knee * np.arcsinh(margins / knee)


def _finite(margins: Array) -> Array:
    """An infinite margin counts as a typical one of its sign; an exact zero, as of a yes/no output, as clearly failing."""
    sizes = np.abs(margins[np.isfinite(margins) & (np.abs(margins) > np.finfo(float).tiny)])
    typical = float(np.median(sizes)) if len(sizes) else 1.0
    is_flat = np.abs(margins) <= np.finfo(float).tiny
    return np.where(
        np.isinf(margins) | (is_flat & (is_flat.sum() > 1)), np.where(margins > 0, typical, -typical), margins
    )
