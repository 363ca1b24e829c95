"""A Gaussian process of an event's margin, on standard points.

The likelihood chooses among a few models. The inputs may be seen in physical space, where mechanics is often close to
linear. The margin may go through a monotone transform that keeps its sign, and tames outputs that span orders of
magnitude. A nugget may stand for noise or rounding.

Some runs give only a bound on the margin: a crash, a point in a flat zone, one beyond the reach of the transform. They
are left out as long as the process puts them clearly on the right side.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from .._problem import Array
from .features import STEP, Features
from .margins import FEW_VALUES, LOG_GAPS, Transformed, asymptote_at, exact_runs, finite_margins, least_size
from .process import TRENDS, Process

_COHESION = 1.0  # log-lengths differ by about 1 until the runs show otherwise
_ASINH_SCALES = (1.0, 0.15)  # in units of the typical margin
_NUGGETS = (1e-4, 1e-2, 1.0, 100.0)  # from the rounding of a smooth output, to a plane with noise
_USUAL_NUGGET = 1.0  # with which the other choices are made, if the model is known to draw random numbers
_PENALTY = 2.0  # on the log-likelihood for a transform, or for a process beside noise, as in a test at 5%
_NOISE_PENALTY = 5.0  # for a nugget: close runs of a noisy model leave no doubt, so the test may be strict
_LEAST_NOISE = 5e-3  # of the spread of the values: less moves a probability by about a percent
_CLEARLY = 3.0  # standard deviations


@dataclass(frozen=True)
class MarginModel(Transformed):
    """Its values are on the transformed scale, except where said."""

    process: Process
    features: Features
    scale: float | None = None  # of the transform scale * asinh(margin / scale)
    asymptote: float | None = None  # of the transform -asymptote * log(1 - margin / asymptote)

    @classmethod
    def fit(
        cls,
        choices: list[Features],
        u: Array,
        margins: Array,
        covariance: str = "Matern52",
        trend: str = "linear",
        is_stochastic: bool = False,
    ) -> "MarginModel":
        is_exact = exact_runs(u, margins)
        values = finite_margins(margins)
        # Models are compared on the same runs, and an extreme one would draw an asymptote onto itself.
        if has_quantity := len(np.unique(values[is_exact])) >= FEW_VALUES:
            is_exact &= (values.min() < values) & (values < values.max()) | (is_exact.sum() < least_size(u))
        points = u[is_exact]
        exact = values[is_exact]
        dimension = u.shape[1]
        degree = TRENDS.index(trend)
        while degree and len(exact) < 3 + (1, 1 + dimension, (dimension + 1) * (dimension + 2) // 2)[degree]:
            degree -= 1
        design = choices[0](points)
        first = Process(design, exact, np.full(design.shape[1], 5.0), covariance, degree)
        first = replace(first, nugget=_USUAL_NUGGET) if is_stochastic else first
        first = first.fitted(warm=False, restricted=True, cohesion=_COHESION)
        models = [cls(first, features)._fitted_to(points, exact) for features in choices]

        def best(models: list[MarginModel]) -> MarginModel:
            return min(models, key=lambda model: model._penalised_misfit(exact))

        plain = best(models)
        if has_quantity:
            typical = float(np.median(np.abs(values[: max(len(values) // 3, 10)]))) or 1.0
            bent = [replace(plain, scale=scale * typical) for scale in _ASINH_SCALES]
            bent += [model._with_asymptote(exact, values) for model in models]
            models = [plain, *(model._fitted_to(points, exact) for model in bent)]
        chosen = best(models)
        if is_stochastic:
            return chosen._likeliest_noise(points, exact).updated(u, margins)
        if (noisy := chosen._with_noise(points, exact)) is not chosen and chosen is not plain:
            noisy = best([noisy, plain._with_noise(points, exact)])  # the transform may only have followed the noise
        return noisy.updated(u, margins)

    def updated(self, u: Array, margins: Array) -> "MarginModel":
        """The same choices on another design, with the lengths touched up."""
        is_used = exact_runs(u, margins)
        values = finite_margins(margins)
        is_valued = is_used.copy()
        if self.asymptote is not None:
            # The run nearest to the asymptote would magnify its error.
            shares = values / self.asymptote
            is_valued &= shares < 1
            is_used &= (shares < min(1, shares.max())) | (shares <= 0)
            if is_used.sum() < FEW_VALUES:  # these runs are beyond its reach
                return replace(self, asymptote=None).updated(u, margins)
            values = np.where(shares < 1, values, shares[is_used].max() * self.asymptote)
        model = self._fitted_to(u[is_used], values[is_used])
        if is_used.all():
            return model
        mean, deviation = model.predict(u[~is_used])
        fits = is_valued[~is_used] & (np.abs(self.to_value(values[~is_used]) - mean) < _CLEARLY * deviation)
        is_used[~is_used] = is_added = fits | (np.where(margins[~is_used] > 0, mean, -mean) < _CLEARLY * deviation)
        return model._conditioned_on(u[is_used], values[is_used]) if is_added.any() else model

    def above(self, u: Array, margins: Array) -> "MarginModel":
        """Told that its margin is at least this at some safe runs of another mode, if it is in doubt there."""
        mean, deviation = self.predict(u)
        with np.errstate(invalid="ignore", over="ignore"):
            least = self.to_value(margins)
        rows = (mean < _CLEARLY * deviation) & np.isfinite(least)
        if not rows.any():
            return self
        points = np.vstack([self.process.points, self.features(u[rows])])
        values = np.append(self.process.values, np.maximum(mean, least)[rows])
        return replace(self, process=replace(self.process, points=points, values=values))

    @property
    def dimension(self) -> int:
        return self.features.dimension

    @property
    def noise(self) -> float:
        return self.process.noise

    @property
    def is_noisy(self) -> bool:
        return self.process.nugget >= _NUGGETS[0] and self.process.noise > _LEAST_NOISE * self.process.values.std()

    def predict(self, u: Array) -> tuple[Array, Array]:
        """The mean and a positive standard deviation, which leaves out the noise."""
        mean, deviation = self.process.predict(self.features(u))
        return mean, np.maximum(deviation, 1e-9 * np.abs(self.process.values).max() + 1e-290)

    def mean(self, u: Array) -> Array:
        return self.process.mean(self.features(u))

    def covariances(self, u: Array) -> Array:
        return self.process.covariances(self.features(u))

    def path(self, seed: int) -> Callable[[Array], Array]:
        path = self.process.path(seed)
        return lambda u: path(self.features(u))

    def left_out(self, u: Array) -> Array:
        """Two rows, as from ``predict``; but a run that it was fitted to is predicted from the others."""
        known = dict(zip(map(bytes, self.process.points), zip(*self.process.leave_one_out())))
        return np.array([known.get(bytes(x), pair) for x, pair in zip(self.features(u), zip(*self.predict(u)))]).T

    def lowered(self, value: float) -> "MarginModel":
        return replace(self, process=replace(self.process, values=self.process.values - value))

    def tangents(self, u: Array) -> tuple[Array, Array]:
        """The mean, and its gradient in the random inputs."""
        steps = STEP * np.eye(1 + self.dimension, u.shape[1], -1)
        means = self.mean((u[:, None] + steps).reshape(-1, u.shape[1])).reshape(len(u), -1)
        return means[:, 0], (means[:, 1:] - means[:, :1]) / STEP

    def _fitted_to(self, u: Array, margins: Array) -> "MarginModel":
        process = self._conditioned_on(u, margins).process
        return replace(self, process=process.fitted(warm=True, restricted=True, cohesion=_COHESION))

    def _conditioned_on(self, u: Array, margins: Array) -> "MarginModel":
        points = self.features(u)
        lengths = np.resize(self.process.lengths, points.shape[1])
        return replace(
            self, process=replace(self.process, points=points, values=self.to_value(margins), lengths=lengths)
        )

    def _with_noise(self, u: Array, margins: Array) -> "MarginModel":
        """With a nugget, if even the shortest correlations cannot explain how close runs differ."""
        best = self._likeliest_noise(u, margins)
        least = min(process.misfit(restricted=True) for process in (self.process, self.process.shortest()))
        return best if best.process.misfit(restricted=True) + _NOISE_PENALTY < least else self

    def _likeliest_noise(self, u: Array, margins: Array) -> "MarginModel":
        noisy = [replace(self, process=replace(self.process, nugget=n))._fitted_to(u, margins) for n in _NUGGETS]
        # Short correlations fit as well as noise does, but would pass for a doubt that more runs could remove.
        return min(noisy, key=lambda model: model.process.misfit(restricted=True) + _PENALTY * (model is not noisy[-1]))

    def _with_asymptote(self, margins: Array, all_margins: Array) -> "MarginModel":
        """The likeliest one at the present lengths, above all the margins or below them."""

        def at(log_gap: float, side: int) -> MarginModel:
            model = replace(self, asymptote=asymptote_at(log_gap, side, all_margins))
            return replace(model, process=replace(self.process, values=model.to_value(margins)))

        def misfit(log_gap: float, side: int) -> float:
            return at(log_gap, side)._penalised_misfit(margins)

        start, side = min(((gap, side) for gap in LOG_GAPS for side in (1, -1)), key=lambda pair: misfit(*pair))
        step = LOG_GAPS[1] - LOG_GAPS[0]
        bounds = start - step, start + step
        return at(scipy.optimize.minimize_scalar(misfit, bounds=bounds, args=(side,), options={"xatol": 1e-3}).x, side)

    def _penalised_misfit(self, margins: Array) -> float:
        """Of the margins themselves, so that models on different scales compare."""
        log_slope = 0.0
        if self.asymptote is not None:
            log_slope = float(self.process.values.sum()) / self.asymptote
        elif self.scale is not None:
            log_slope = -float(np.log(np.hypot(1, margins / self.scale)).sum())
        is_bent = self.scale is not None or self.asymptote is not None
        return self.process.misfit(restricted=False) - log_slope + _PENALTY * (is_bent + 2 * self.features.has_radius)
