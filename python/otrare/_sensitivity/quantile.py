"""Perturbed-law indices of a quantile or a superquantile."""

from typing import Any

import numpy as np
import openturns as ot

from .._problem import Array, StandardSpace, checks, input_names
from .._results import OutputSample
from .common import Groups, half_width
from .curves import PerturbedLawCurves
from .perturbations import Perturbation
from .reweighting import Reweighting


class PerturbedLawQuantileIndices(PerturbedLawCurves):
    """The indices of :class:`PerturbedLawIndices`, for a quantile of the output in place of a probability.

    An index compares two quantiles by their ratio, so it is meant for an output that keeps one sign.

    Parameters
    ----------
    result : MovingParticlesQuantileResult
        A finished run; or see :meth:`FromSample`.
    superquantile : bool
        Whether to study the mean of the outputs beyond the quantile.

    Examples
    --------
    >>> import openturns as ot, otrare
    >>> algo = otrare.MovingParticlesQuantile(ot.SymbolicFunction(["x"], ["10 + x"]), ot.Normal(), 1e-6, tail=True)
    >>> algo.run()
    >>> round(otrare.PerturbedLawQuantileIndices(algo.getResult()).computeMeanShift(0, 0.3), 2)  # 0.3 of 14.75
    0.02
    """

    def __init__(self, result: Any, superquantile: bool = False) -> None:
        if not hasattr(result, "getQuantileEstimate") or not hasattr(result, "_sample"):
            raise TypeError(f"result must come from MovingParticlesQuantile, got {result!r:.200}")
        if result._sample is None:
            raise ValueError(f"result holds no sample: its run was too large, or cut short ({result.getStatus()})")
        self._set_up(result._sample, result._probability, result._condition.sign < 0, superquantile)

    @staticmethod
    def FromSample(
        distribution: ot.Distribution, inputs: Any, outputs: Any, quantileLevel: float, superquantile: bool = False
    ) -> "PerturbedLawQuantileIndices":
        """From independent draws of the inputs and their outputs. Below a level of 0.5, the tail is the lower one.

        Parameters
        ----------
        distribution : ot.Distribution
            The law of the inputs.
        inputs : 2-d sequence of float
            One row a run.
        outputs : 2-d sequence of float
            The model's outputs there.
        quantileLevel : float
            That of the output's quantile.
        superquantile : bool, optional
            Whether to study the mean of the outputs beyond the quantile.

        Returns
        -------
        :class:`PerturbedLawQuantileIndices`
        """
        distribution = checks.convert("distribution", distribution, ot.Distribution)
        level = checks.probability("quantileLevel", quantileLevel)
        x = checks.named_table("inputs", inputs, [distribution.getDescription()])
        y, tail = checks.table("outputs", outputs, 1, len(x))[:, 0], min(level, 1 - level)
        if len(x) * tail < 2:
            raise ValueError(f"inputs must hold at least {2 / tail:.0f} points for the level {level:g}, got {len(x)}")
        indices = PerturbedLawQuantileIndices.__new__(PerturbedLawQuantileIndices)
        weights, groups = np.full(len(x), 1 / len(x)), np.arange(len(x))
        sample = OutputSample(distribution, input_names(distribution), x, y, weights, groups)
        indices._set_up(sample, tail, level >= 0.5, superquantile)
        return indices

    def getNominalValue(self) -> float:
        """The quantile or superquantile under the nominal law.

        Returns
        -------
        float
        """
        return self._sign * self._nominal[0]

    def _set_up(self, sample: OutputSample, tail: float, is_upper: bool, superquantile: bool) -> None:
        super().__init__(sample.names)
        self._is_super = checks.flag("superquantile", superquantile)
        self._quantity = "the superquantile" if superquantile else "the quantile"
        rows, self._tail, self._sign = np.argsort(sample.groups, kind="stable"), tail, 1.0 if is_upper else -1.0
        self._outputs, self._weights = self._sign * sample.outputs[rows], sample.weights[rows]
        self._descending = np.argsort(-self._outputs)
        self._groups = Groups(sample.groups[rows], self._weights)
        self._reweighting = Reweighting(StandardSpace(sample.distribution), sample.names, sample.points[rows])
        self._nominal = self._measure(self._weights)
        if self._nominal[0] == 0 or not np.isfinite(self._nominal[0]):
            raise ValueError(f"{self._quantity} must be finite and not 0 to have ratios, got {self._nominal[0]}")

    def _measure(self, weights: Array) -> tuple[float, Array, float]:
        """The quantity under these weights, each point's influence on it, and the effective size of its tail."""
        weights, y = weights / weights.sum(), self._outputs
        beyond = np.cumsum(weights[self._descending])

        def quantile(tail: float) -> float:
            return float(y[self._descending.take(np.searchsorted(beyond, tail, "right"), mode="clip")])

        value = quantile(self._tail)
        in_tail = self._groups.sum(weights * (y >= value))
        size = in_tail.sum() ** 2 / (in_tail @ in_tail)
        if self._is_super:
            terms = np.maximum(y - value, 0) / self._tail
            return value + weights @ terms, weights * (terms - weights @ terms), size
        # The slope of the quantile function, over a window that shrinks as the tail fills.
        window = min(0.7, 1.5 * size ** (-1 / 3))
        rise = quantile(self._tail * np.exp(-window)) - quantile(self._tail * np.exp(window))
        slope = rise / (2 * window * self._tail)
        return value, weights * slope * ((y > value) - self._tail), size

    def _ratios(self, perturbations: list[Perturbation], level: float) -> tuple[Array, Array]:
        (nominal, nominal_influences, _), rows = self._nominal, []
        for perturbation in perturbations:
            logs = self._reweighting.log_ratio([perturbation])
            value, influences, size = self._measure(self._weights * np.exp(logs - logs.max()))
            ratio = value / nominal
            if ratio <= 0:
                self._warn(f"A perturbation changes the sign of {self._quantity}, where its index has no meaning.")
            error, freedom = self._groups.error((influences - ratio * nominal_influences) / nominal)
            width = float(half_width(error, np.maximum(freedom, min(size, 10.0)), level))
            rows.append((ratio, ratio - width, ratio + width, size))
        table = np.array(rows)
        return table[:, :3], table[:, 3]
