"""The Gaussian-process engine for users' own regressions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import openturns as ot

from .._problem import Array, checks, compat
from .._results import stored
from .._surrogates import COVARIANCES, TRENDS, Process


@stored("function of samples")
@dataclass(frozen=True)
class _OnSamples:
    function: Callable[[Array], Array]

    def __call__(self, sample: Any) -> Array:
        return self.function(np.asarray(sample))[:, None]


def as_function(function: Callable[[Array], Array], inputs: Sequence[str], output: str) -> ot.Function:
    wrapped = ot.PythonFunction(len(inputs), 1, func_sample=_OnSamples(function))
    wrapped.setInputDescription(list(inputs))
    wrapped.setOutputDescription([output])
    return wrapped


def finite_table(name: str, value: Any, columns: int | None = None, rows: int | None = None) -> Array:
    table = checks.table(name, value, columns, rows)
    if not np.isfinite(table).all():
        raise ValueError(f"{name} must be finite, got {table[~np.isfinite(table)][0]}")
    return table


@stored("regression")
@dataclass(init=False, eq=False, repr=False)
class GaussianProcessSurrogate:
    """Gaussian-process regression (universal kriging) of one output, in physical space.

    Parameters
    ----------
    inputs, outputs : ot.Sample
        The design and its values.
    covariance : str
        ``"Matern12"``, ``"Matern32"``, ``"Matern52"`` or ``"SquaredExponential"``.
    trend : str
        ``"constant"``, ``"linear"`` or ``"quadratic"``.
    scale : sequence of float, optional
        The correlation lengths, as in OpenTURNS. By maximum likelihood if not given.
    amplitude : float, optional
        The prior's standard deviation. Estimated if not given.

    Examples
    --------
    >>> import numpy as np, otrare
    >>> x = np.linspace(0, 3, 12)[:, None]
    >>> surrogate = otrare.GaussianProcessSurrogate(x, np.sin(x))
    >>> round(surrogate.getMetaModel()([1.0])[0], 2)
    0.84
    """

    _names: list[str]
    _centre: Array
    _unit: Array
    _process: Process

    def __init__(
        self,
        inputs: Any,
        outputs: Any,
        covariance: str = "Matern52",
        trend: str = "constant",
        scale: Any = None,
        amplitude: float | None = None,
    ) -> None:
        x = finite_table("inputs", inputs)
        y = finite_table("outputs", outputs, 1, len(x))[:, 0]
        if len(x) < 2:
            raise ValueError(f"inputs must hold at least 2 points, got {len(x)}")
        self._names = list(inputs.getDescription()) if isinstance(inputs, ot.Sample) else []
        if not all(self._names) or not self._names:
            self._names = [f"X{i}" for i in range(x.shape[1])]
        # The polynomial trend is the same in any units, but it is only well conditioned in these.
        self._centre = x.mean(axis=0)
        self._unit = np.where(np.ptp(x, axis=0) > 0, np.ptp(x, axis=0), 1.0)
        self._process = Process(
            self._scaled(x),
            y,
            np.ones(x.shape[1]),
            checks.choice("covariance", covariance, COVARIANCES),
            TRENDS.index(checks.choice("trend", trend, TRENDS)),
            fixed_amplitude=None if amplitude is None else checks.positive("amplitude", amplitude),
        )
        if scale is None:
            self._process = self._process.fitted(warm=False)
        else:
            lengths = [checks.positive("scale", length) for length in checks.table("scale", scale, 1, x.shape[1])[:, 0]]
            self._process = replace(self._process, lengths=lengths / self._unit)

    @staticmethod
    def FromOpenTURNS(result: Any) -> "GaussianProcessSurrogate":
        """The same regression as an ``ot.GaussianProcessRegressionResult`` or an ``ot.KrigingResult``.

        Parameters
        ----------
        result : ot.GaussianProcessRegressionResult or ot.KrigingResult
            With a Matérn or squared exponential covariance.

        Returns
        -------
        :class:`GaussianProcessSurrogate`
        """
        if not hasattr(result, "getCovarianceModel"):
            raise TypeError(f"result must be a Gaussian-process result of OpenTURNS, got {result!r:.200}")
        model = result.getCovarianceModel()
        inputs = result.getInputSample()
        covariance = compat.class_name(model)
        if covariance == "MaternModel":
            covariance = f"Matern{2 * model.getFullParameter()[len(model.getFullParameter()) - 1]:g}2"
        dimension = inputs.getDimension()
        terms = compat.trend_size(result)
        trends = {(dimension + 1) * (dimension + 2) // 2: "quadratic", dimension + 1: "linear", 1: "constant"}
        if covariance not in COVARIANCES or terms not in trends:
            raise ValueError(
                f"result must have one of the covariances {', '.join(COVARIANCES)} and a constant, linear or "
                f"quadratic trend, got {covariance} and {terms} trend terms"
            )
        return GaussianProcessSurrogate(
            inputs, result.getOutputSample(), covariance, trends[terms], model.getScale(), model.getAmplitude()[0]
        )

    def add(self, point: Any, value: float) -> None:
        """Conditions on one more point, at the same correlation lengths.

        Parameters
        ----------
        point : sequence of float
            The inputs of the run.
        value : float
            Its output.
        """
        self._process = self._process.with_point(self._points([point])[0], checks.finite("value", value))

    def optimize(self) -> None:
        """Fits the lengths and the amplitude again, starting from the present ones."""
        self._process = replace(self._process, fixed_amplitude=None).fitted(warm=True)

    def computeMean(self, points: Any) -> ot.Sample:
        """The conditional mean at each point.

        Parameters
        ----------
        points : 2-d sequence of float
            One row a point.

        Returns
        -------
        ot.Sample
        """
        return compat.named_sample(self._in_slices(points, self._process.mean), ["mean"])

    def computeMeanAndVariance(self, points: Any) -> ot.Sample:
        """Two columns: the conditional mean and variance.

        Parameters
        ----------
        points : 2-d sequence of float
            One row a point.

        Returns
        -------
        ot.Sample
        """
        table = self._in_slices(points, lambda x: np.column_stack(self._process.predict(x)), 2)
        table[:, 1] **= 2
        return compat.named_sample(table, ["mean", "variance"])

    def computeCovariance(self, points: Any) -> ot.CovarianceMatrix:
        """The conditional covariance between points.

        Parameters
        ----------
        points : 2-d sequence of float
            One row a point.

        Returns
        -------
        ot.CovarianceMatrix
        """
        return ot.CovarianceMatrix(self._process.covariances(self._points(points)).tolist())

    def getMetaModel(self) -> ot.Function:
        """The conditional mean.

        Returns
        -------
        ot.Function
        """
        return as_function(_Scaled(self._process.mean, self._centre, self._unit), self._names, "mean")

    def getSamplePath(self) -> ot.Function:
        """A new draw of the conditioned process: one function, which can be called anywhere.

        Returns
        -------
        ot.Function
        """
        path = self._process.path(ot.RandomGenerator.IntegerGenerate(2**31 - 1))
        return as_function(_Scaled(path, self._centre, self._unit), self._names, "path")

    def getScale(self) -> ot.Point:
        """The correlation lengths.

        Returns
        -------
        ot.Point
        """
        return ot.Point(self._process.lengths * self._unit)

    def getAmplitude(self) -> float:
        """The prior's standard deviation.

        Returns
        -------
        float
        """
        return self._process.amplitude

    def _scaled(self, x: Array) -> Array:
        return (x - self._centre) / self._unit

    def _points(self, points: Any) -> Array:
        return self._scaled(finite_table("points", points, len(self._names)))

    def _in_slices(self, points: Any, predict: Callable[[Array], Array], columns: int = 1) -> Array:
        """Never copies all the points, so that only the output grows with their number."""
        points = np.asarray(points)
        step = 2**14
        table = np.empty((len(points), columns))
        for start in range(0, max(len(points), 1), step):
            table[start : start + step] = predict(self._points(points[start : start + step])).reshape(-1, columns)
        return table


@stored("function of scaled inputs")
@dataclass(frozen=True)
class _Scaled:
    function: Callable[[Array], Array]
    centre: Array
    unit: Array

    def __call__(self, x: Array) -> Array:
        return self.function((x - self.centre) / self.unit)
