"""Perturbed-law indices of a probability."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._problem import Array
from .._threads import single_threaded
from .common import FailureAnalysis, half_width
from .curves import PerturbedLawCurves
from .perturbations import Perturbation
from .reweighting import Reweighting


class PerturbedLawIndices(FailureAnalysis, PerturbedLawCurves):
    r"""How much the failure probability moves when the law of one input is slightly wrong.

    With :math:`f_\delta` the law nearest to the input's own, in Kullback-Leibler divergence, that has a shifted
    mean, variance or quantile, :math:`p_\delta / p = E[f_\delta(X_i) / f(X_i) \mid F]`. The index is
    :math:`p_\delta / p - 1` for a rise and :math:`1 - p / p_\delta` for a fall. Dependent inputs keep their copula.

    Parameters
    ----------
    result : ProbabilityResult or WeightedFailureSample
        A finished study of a static model.

    References
    ----------
    R. Sueur, N. Bousquet, B. Iooss and J. Bect, *Perturbed-Law based sensitivity Indices for sensitivity analysis
    in structural reliability*, SAMO 2016.

    Examples
    --------
    >>> import otrare
    >>> algo = otrare.MovingParticles(otrare.usecases.Product().event)
    >>> algo.run()
    >>> round(otrare.PerturbedLawIndices(algo.getResult()).computeMeanShift("x1", 0.25))  # p about doubles
    1
    """

    _quantity = "the probability"

    def __init__(self, result: Any) -> None:
        super().__init__(result)
        self._reweighting = Reweighting(self._space, self._names, self._points)

    @single_threaded()
    def _ratios(self, perturbations: list[Perturbation], level: float) -> tuple[Array, Array]:
        rows = []
        for terms in self._weighted_ratios(perturbations):
            # In place and one row at a time, so that the numbers stay in the processor's cache.
            sums = self._groups.sum(terms)
            ratio, squares = sums.sum(), sums @ sums
            sums -= ratio * self._groups.weights
            np.square(sums, out=sums)
            rows.append((ratio, squares, sums.sum(), sums @ sums))
        ratios, squares, variances, fourths = np.array(rows).T
        ratios = np.maximum(ratios, 1e-150)
        # The mean of positive terms is skewed, so the interval is made on the logarithmic scale.
        freedoms = self._groups.bounded(variances**2 / np.maximum(fourths, 1e-300))
        factors = np.exp(np.minimum(half_width(self._groups.inflated(variances) / ratios, freedoms, level), 300))
        return np.column_stack([ratios, ratios / factors, ratios * factors]), ratios**2 / np.maximum(squares, 1e-290)

    def _weighted_ratios(self, perturbations: list[Perturbation]) -> Iterator[Array]:
        table, terms = self._reweighting.tilt_table(perturbations), np.empty(len(self._weights))
        for k, perturbation in enumerate(perturbations):
            if table is None:
                terms[:] = self._reweighting.log_ratio([perturbation]).clip(max=150)
            else:
                np.dot(table[0][k], table[1], out=terms)
            np.exp(terms, out=terms)
            terms *= self._weights
            yield terms
