"""A Gaussian process of an event's margin, on standard points.

Two changes of scale are tried, and kept if the likelihood prefers them. The inputs may be seen in physical space,
where mechanics is often close to linear. The margin may be bent to ``asinh(margin / knee)``, which keeps its sign
and tames outputs that grow by orders of magnitude away from the limit state.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .checks import Array
from .process import TRENDS, Process
from .space import StandardSpace

_COHESION = 1.0
_KNEES = (1.0, 0.15)  # in units of the typical margin
_SCORES = np.linspace(-10, 10, 2001)


@dataclass(frozen=True)
class Features:
    """The coordinates that the process sees. A discrete input sits on its atom, since the model sees nothing else."""

    space: StandardSpace
    tables: Array | None = None  # the standardised physical values at _SCORES, one row an input

    @classmethod
    def choices(cls, space: StandardSpace) -> list["Features"]:
        if not space.independent or all(
            marginal.kind == "Normal" or marginal.is_discrete for marginal in space.marginals
        ):
            return [cls(space)]
        scores = np.clip(_SCORES, -8, 8)
        tables = np.array(
            [_SCORES if m.is_discrete else m.from_score(_SCORES if m.parameters else scores) for m in space.marginals]
        )
        low, middle, high = tables[:, np.searchsorted(_SCORES, [-1, 0, 1])].T[:, :, None]
        return [cls(space), cls(space, np.clip(2 * (tables - middle) / np.maximum(high - low, 1e-300), -1e4, 1e4))]

    def __call__(self, u: Array) -> Array:
        features = u.copy()
        for i, marginal in enumerate(self.space.marginals if self.space.independent else ()):
            if marginal.is_discrete:
                features[:, i] = marginal.to_score(marginal.from_score(u[:, i]))
            elif self.tables is not None:
                # The grid is even, so no search is needed.
                place = np.clip((u[:, i] - _SCORES[0]) / (_SCORES[1] - _SCORES[0]), 0, len(_SCORES) - 1.001)
                cell, table = place.astype(int), self.tables[i]
                features[:, i] = table[cell] + (place - cell) * (table[cell + 1] - table[cell])
        return features


@dataclass(frozen=True)
class MarginModel:
    """Its values are on the bent scale, except where said."""

    process: Process
    features: Features
    knee: float | None = None

    @classmethod
    def fit(
        cls, choices: list[Features], u: Array, margins: Array, covariance: str = "Matern52", trend: str = "linear"
    ) -> "MarginModel":
        margins, (size, dimension) = _finite(margins), u.shape
        degree = TRENDS.index(trend)
        while degree and size < 4 + (1, 1 + dimension, (dimension + 1) * (dimension + 2) // 2)[degree]:
            degree -= 1
        first = cls(Process(choices[0](u), margins, np.full(dimension, 5.0), covariance, degree), choices[0])._refitted(
            warm=False
        )
        models = [first, *(replace(first, features=features).updated(u, margins) for features in choices[1:])]
        plain = min(models, key=lambda model: model._misfit(margins))
        typical = float(np.median(np.abs(margins[: max(size // 3, 10)])))
        if typical == 0 or len(np.unique(margins)) < 5:
            return plain
        bent = [replace(plain, knee=knee * typical).updated(u, margins) for knee in _KNEES]
        # A knee must earn its place clearly, since it spoils a trend that is exact.
        return min([plain, *bent], key=lambda model: model._misfit(margins) + 2 * (model.knee is not None))

    def updated(self, u: Array, margins: Array) -> "MarginModel":
        """The same choices on another design, with the lengths touched up."""
        margins = _finite(margins)
        values = margins if self.knee is None else self.knee * np.arcsinh(margins / self.knee)
        return replace(self, process=replace(self.process, points=self.features(u), values=values))._refitted(warm=True)

    def predict(self, u: Array) -> tuple[Array, Array]:
        """The mean and a positive standard deviation."""
        mean, deviation = self.process.predict(self.features(u))
        return mean, np.maximum(deviation, 1e-9 * np.abs(self.process.values).max() + 1e-290)

    def safety(self, u: Array) -> Array:
        """The mean over the standard deviation: a point fails with the chance Phi(-safety)."""
        mean, deviation = self.predict(u)
        return mean / deviation

    def mean(self, u: Array) -> Array:
        return self.process.mean(self.features(u))

    def covariances(self, u: Array) -> Array:
        return self.process.covariances(self.features(u))

    def path(self, seed: int) -> Callable[[Array], Array]:
        path = self.process.path(seed)
        return lambda u: path(self.features(u))

    def to_margin(self, values: Array) -> Array:
        return values if self.knee is None else self.knee * np.sinh(np.clip(values / self.knee, -300, 300))

    def _refitted(self, warm: bool) -> "MarginModel":
        return replace(self, process=self.process.fitted(warm, restricted=True, cohesion=_COHESION))

    def _misfit(self, margins: Array) -> float:
        """Of the margins themselves, so that models on different scales compare."""
        log_slope = 0.0 if self.knee is None else -float(np.log(np.hypot(1, margins / self.knee)).sum())
        return self.process.misfit(restricted=False) - log_slope


def _finite(margins: Array) -> Array:
    """An infinite margin counts as a typical one of its sign; so do the repeated zeros of a yes/no output."""
    is_zero = np.abs(margins) <= np.finfo(float).tiny
    sizes = np.abs(margins[np.isfinite(margins) & ~is_zero])
    typical = float(np.median(sizes)) if len(sizes) else 1.0
    return np.where(
        np.isinf(margins) | (is_zero & (is_zero.sum() > 1)), np.where(margins > 0, typical, -typical), margins
    )
