"""A Gaussian process of an event's margin, on standard points.

Two changes of scale are tried, and kept if the likelihood prefers them. The inputs may be seen in physical space,
where mechanics is often close to linear. The margin may be bent to ``asinh(margin / scale)``, which keeps its sign
and tames outputs that grow by orders of magnitude away from the limit state.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._problem import Array, StandardSpace
from .._results import stored
from .process import TRENDS, Process

_COHESION = 1.0  # log-lengths differ by about 1 until the runs show otherwise
_ASINH_SCALES = (1.0, 0.15)  # in units of the typical margin
_SCORES = np.linspace(-10, 10, 2001)


@stored("features")
@dataclass(frozen=True)
class Features:
    """The coordinates that the process sees. A discrete input sits on its atom, since the model sees nothing else."""

    space: StandardSpace
    tables: Array | None = None  # the standardised physical values at _SCORES, one row an input

    @classmethod
    def choices(cls, space: StandardSpace) -> list["Features"]:
        if not space.independent or all(m.kind == "Normal" or m.is_discrete for m in space.marginals):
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


@stored("margin model")
@dataclass(frozen=True)
class MarginModel:
    """Its values are on the bent scale, except where said."""

    process: Process
    features: Features
    scale: float | None = None

    @classmethod
    def fit(
        cls, choices: list[Features], u: Array, margins: Array, covariance: str = "Matern52", trend: str = "linear"
    ) -> "MarginModel":
        margins, (size, dimension) = _finite(margins), u.shape
        degree = TRENDS.index(trend)
        while degree and size < 4 + (1, 1 + dimension, (dimension + 1) * (dimension + 2) // 2)[degree]:
            degree -= 1
        process = Process(choices[0](u), margins, np.full(dimension, 5.0), covariance, degree)
        first = cls(process, choices[0])._refitted(warm=False)
        models = [first, *(replace(first, features=features).updated(u, margins) for features in choices[1:])]
        plain = min(models, key=lambda model: model._misfit(margins))
        typical = float(np.median(np.abs(margins[: max(size // 3, 10)])))
        if typical == 0 or len(np.unique(margins)) < 5:
            return plain
        bent = [replace(plain, scale=scale * typical).updated(u, margins) for scale in _ASINH_SCALES]
        # The transform must earn its place clearly, since it spoils a trend that is exact.
        return min([plain, *bent], key=lambda model: model._misfit(margins) + 2 * (model.scale is not None))

    def updated(self, u: Array, margins: Array) -> "MarginModel":
        """The same choices on another design, with the lengths touched up."""
        margins = _finite(margins)
        values = margins if self.scale is None else self.scale * np.arcsinh(margins / self.scale)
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
        return values if self.scale is None else self.scale * np.sinh(np.clip(values / self.scale, -300, 300))

    def _refitted(self, warm: bool) -> "MarginModel":
        return replace(self, process=self.process.fitted(warm, restricted=True, cohesion=_COHESION))

    def _misfit(self, margins: Array) -> float:
        """Of the margins themselves, so that models on different scales compare."""
        log_slope = 0.0 if self.scale is None else -float(np.log(np.hypot(1, margins / self.scale)).sum())
        return self.process.misfit(restricted=False) - log_slope


def _finite(margins: Array) -> Array:
    """An infinite margin counts as a typical one of its sign; so do the repeated zeros of a yes/no output."""
    is_zero = np.abs(margins) <= np.finfo(float).tiny
    sizes = np.abs(margins[np.isfinite(margins) & ~is_zero])
    typical = float(np.median(sizes)) if len(sizes) else 1.0
    is_uninformative = np.isinf(margins) | (is_zero & (is_zero.sum() > 1))
    return np.where(is_uninformative, np.where(margins > 0, typical, -typical), margins)
