"""The Gaussian-process engine, as the methods and the sensitivity indices use it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from .. import _core
from .._problem import Array
from .._results import stored
from .._threads import kernel_threads

COVARIANCES: tuple[str, ...] = ("Matern12", "Matern32", "Matern52", "SquaredExponential")
TRENDS: tuple[str, ...] = ("constant", "linear", "quadratic")
_SLICE_OPERATIONS = 2e9  # in one call of the kernel, between which Ctrl-C is heard
# Log-lengths, in spans of the design: from shorter than its gaps, to so long that an input has little, or no, effect.
_SHORTEST = -4.0
_LONGEST_COHESIVE = 3.0
_LONGEST = 7.0


@stored("process")
@dataclass(frozen=True)
class Process:
    """A process conditioned on a design. It never changes."""

    points: Array
    values: Array
    lengths: Array
    covariance: str = "Matern52"
    degree: int = 1
    nugget: float = 1e-12
    fixed_amplitude: float | None = None

    @cached_property
    def _units(self) -> tuple[float, float]:
        """The kernel sees values of order 1, whatever their unit."""
        centre = float(np.median(self.values))
        return centre, float(np.abs(self.values - centre).max()) or abs(centre) or 1.0

    @cached_property
    def _kernel(self) -> Any:
        centre, unit = self._units
        kind = getattr(_core.Correlation, self.covariance)
        values = (self.values - centre) / unit
        return _core.GaussianProcess(kind, self.degree, self.lengths, self.nugget, self.points, values)

    @property
    def amplitude(self) -> float:
        """The prior's standard deviation."""
        freedom = max(1, len(self.values) - self._kernel.trend_size)
        return self.fixed_amplitude or self._units[1] * math.sqrt(self._kernel.residual_squares / freedom)

    @property
    def noise(self) -> float:
        """The standard deviation of a value about the process."""
        return self.amplitude * math.sqrt(self.nugget)

    def misfit(self, restricted: bool) -> float:
        """Minus the log-likelihood, up to a constant of the design and the trend."""
        freedom = len(self.values) - restricted * self._kernel.trend_size
        return self._kernel.misfit(restricted) + freedom * math.log(self._units[1])

    def mean(self, points: Array) -> Array:
        return self._predict(points, False)[0]

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation."""
        return self._predict(points, True)

    def coefficients(self) -> tuple[Array, Array]:
        """Of the mean: those of the constant and of each coordinate, and the weight of each point's correlation."""
        if self.degree > 1 or self.covariance != "Matern52":
            raise ValueError("only a Matern 5/2 process with a linear trend is written out")
        centre, unit = self._units
        trend = np.zeros(1 + self.points.shape[1])
        trend[: len(self._kernel.trend)] = unit * self._kernel.trend
        trend[0] += centre
        return trend, unit * self._kernel.weights

    def covariances(self, points: Array) -> Array:
        return self.amplitude**2 * self._kernel.covariance(points)

    def leave_one_out(self) -> tuple[Array, Array]:
        """Each value's prediction from the others, and its standard deviation."""
        errors, variances = self._kernel.leave_one_out().T
        return self.values - self._units[1] * errors, self.amplitude * np.sqrt(variances)

    def path(self, seed: int) -> Any:
        """A random function of points, drawn from the conditioned process."""
        centre, unit = self._units
        path = _core.SamplePath(self._kernel, self.amplitude / unit, seed)
        return lambda points: centre + unit * path(points)

    def with_point(self, point: Array, value: float) -> "Process":
        """The same model on one more point, without a new factorisation."""
        grown = replace(self, points=np.vstack([self.points, point]), values=np.append(self.values, value))
        centre, unit = self._units
        vars(grown).update(_units=self._units, _kernel=self._kernel.with_point(point, (value - centre) / unit))
        return grown

    def shortest(self) -> "Process":
        """With the shortest lengths that a fit considers."""
        return replace(self, lengths=np.exp(self._log_spans + _SHORTEST))

    @property
    def _log_spans(self) -> Array:
        spans = np.ptp(self.points, axis=0)
        return np.log(np.where(spans > 0, spans, 1.0))

    def fitted(self, warm: bool, restricted: bool = False, cohesion: float = 0.0) -> "Process":
        """With the likeliest lengths, searched from the present ones if ``warm``.

        ``cohesion`` is the precision of a prior that keeps the log-lengths together: a few points cannot show
        that an input has no effect, and a process that believes so is too sure of itself.
        """
        spans = self._log_spans
        if np.ptp(self.values) == 0:
            return replace(self, lengths=np.exp(spans))

        def at(logs: Array) -> Process:
            return replace(self, lengths=np.exp(spans + logs))

        def objective(logs: Array) -> tuple[float, Array]:
            process = at(logs)
            spread = logs - logs.mean()
            misfit = process.misfit(restricted) + cohesion * (spread @ spread) / 2
            gradient = process._kernel.misfit_gradient(restricted) + cohesion * spread
            # Per point, the gradient is of order 1, which suits the optimiser's first step.
            return misfit / len(self.values), gradient / len(self.values)

        limits = (_SHORTEST, _LONGEST_COHESIVE if cohesion else _LONGEST)
        start = np.clip(np.log(self.lengths) - spans, *limits)
        if not warm:
            starts = [start, *(np.full(len(spans), log) for log in (-2.0, -1.0, 0.0, 1.0, 2.0))]
            start = min(starts, key=lambda logs: at(logs).misfit(restricted))
        options = {"maxfun": 12 if warm else 100, "ftol": 1e-4 if cohesion else 1e-7, "maxls": 8}
        bounds = [limits] * len(spans)
        return at(
            scipy.optimize.minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
        )

    def _predict(self, points: Array, with_deviation: bool) -> tuple[Array, Array]:
        mean = np.empty(len(points))
        deviation = np.empty(len(points) * with_deviation)
        step = min(2**16, 1 + int(_SLICE_OPERATIONS / len(self.values) ** 2))
        centre, unit = self._units
        for start in range(0, len(points), step):
            means, variances = self._kernel.predict(points[start : start + step], with_deviation, kernel_threads())
            mean[start : start + step] = centre + unit * means
            deviation[start : start + step] = self.amplitude * np.sqrt(variances)
        return mean, deviation
