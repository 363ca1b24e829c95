"""The methods that the perturbed-law indices of a probability and of a quantile have in common."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import openturns as ot

from .._problem import Array, checks, compat
from .._results import graphs
from .common import Analysis
from .perturbations import Input, NoSolution, Perturbation, replace_law
from .reweighting import KINDS, SPACES, Reweighting, perturb

_MOST_SHOWN = 4.0  # of an index, a factor of five: a steeper curve would flatten all the others
_AXES = {
    "mean": "shift of the mean, in standard deviations",
    "variance": "relative change of the variance",
    "quantile": "shift of the quantile, in standard deviations",
}


def index_of(ratio: Array) -> Array:
    """Symmetric in the ratio and its inverse: +1 for twice as much, -1 for half."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.where(ratio >= 1, ratio - 1, 1 - 1 / np.maximum(ratio, 0))


class PerturbedLawCurves(Analysis, ABC):
    _reweighting: Reweighting
    _quantity: str

    def computeMeanShift(self, input: int | str, delta: float, space: str = "physical") -> float:
        """The index when the mean of an input moves by ``delta`` standard deviations.

        Parameters
        ----------
        input : int or str
            The rank of an input, from 0, or its name.
        delta : float
            In standard deviations.
        space : {"physical", "standard"}, optional
            Whether the input itself is perturbed, or its normal score.

        Returns
        -------
        float
        """
        return self.computeCurve(input, [delta], "mean", space)[0, 1]

    def computeVarianceChange(self, input: int | str, delta: float, space: str = "physical") -> float:
        """The index when the variance is multiplied by ``1 + delta``, at the same mean.

        Parameters
        ----------
        input : int or str
            The rank of an input, from 0, or its name.
        delta : float
            Above -1.
        space : {"physical", "standard"}, optional
            Whether the input itself is perturbed, or its normal score.

        Returns
        -------
        float
        """
        return self.computeCurve(input, [delta], "variance", space)[0, 1]

    def computeQuantileShift(
        self, input: int | str, delta: float, space: str = "physical", quantileLevel: float = 0.95
    ) -> float:
        """The index when a quantile of an input moves by ``delta`` standard deviations.

        Parameters
        ----------
        input : int or str
            The rank of an input, from 0, or its name.
        delta : float
            In standard deviations.
        space : {"physical", "standard"}, optional
            Whether the input itself is perturbed, or its normal score.
        quantileLevel : float, optional
            That of the input's quantile which is shifted.

        Returns
        -------
        float
        """
        return self.computeCurve(input, [delta], "quantile", space, quantileLevel=quantileLevel)[0, 1]

    def computeDistributionChange(self, input: int | str, distribution: ot.Distribution) -> float:
        """The index when an input follows another law, within the support of its own.

        Parameters
        ----------
        input : int or str
            The rank of an input, from 0, or its name.
        distribution : ot.Distribution
            The new law of that input.

        Returns
        -------
        float
        """
        return float(self._replaced(input, distribution, 0.95)[0])

    def computeMeanShiftInterval(
        self, input: int | str, delta: float, level: float = 0.95, space: str = "physical"
    ) -> ot.Interval:
        """The interval of :meth:`computeMeanShift`.

        Parameters
        ----------
        input : int or str
            The rank of an input, from 0, or its name.
        delta : float
            In standard deviations.
        level : float, optional
            The confidence of the interval.
        space : {"physical", "standard"}, optional
            Whether the input itself is perturbed, or its normal score.

        Returns
        -------
        ot.Interval
        """
        return ot.Interval(*self.computeCurve(input, [delta], "mean", space, level)[0, 2:])

    def computeVarianceChangeInterval(
        self, input: int | str, delta: float, level: float = 0.95, space: str = "physical"
    ) -> ot.Interval:
        """The interval of :meth:`computeVarianceChange`.

        Parameters
        ----------
        input : int or str
            The rank of an input, from 0, or its name.
        delta : float
            Above -1.
        level : float, optional
            The confidence of the interval.
        space : {"physical", "standard"}, optional
            Whether the input itself is perturbed, or its normal score.

        Returns
        -------
        ot.Interval
        """
        return ot.Interval(*self.computeCurve(input, [delta], "variance", space, level)[0, 2:])

    def computeQuantileShiftInterval(
        self, input: int | str, delta: float, level: float = 0.95, space: str = "physical", quantileLevel: float = 0.95
    ) -> ot.Interval:
        """The interval of :meth:`computeQuantileShift`.

        Parameters
        ----------
        input : int or str
            The rank of an input, from 0, or its name.
        delta : float
            In standard deviations.
        level : float, optional
            The confidence of the interval.
        space : {"physical", "standard"}, optional
            Whether the input itself is perturbed, or its normal score.
        quantileLevel : float, optional
            That of the input's quantile which is shifted.

        Returns
        -------
        ot.Interval
        """
        return ot.Interval(*self.computeCurve(input, [delta], "quantile", space, level, quantileLevel)[0, 2:])

    def computeDistributionChangeInterval(
        self, input: int | str, distribution: ot.Distribution, level: float = 0.95
    ) -> ot.Interval:
        """The interval of :meth:`computeDistributionChange`.

        Parameters
        ----------
        input : int or str
            The rank of an input, from 0, or its name.
        distribution : ot.Distribution
            The new law of that input.
        level : float, optional
            The confidence of the interval.

        Returns
        -------
        ot.Interval
        """
        return ot.Interval(*self._replaced(input, distribution, level)[1:])

    def computeCurve(
        self,
        input: int | str,
        deltas: Sequence[float],
        kind: str = "mean",
        space: str = "physical",
        level: float = 0.95,
        quantileLevel: float = 0.95,
    ) -> ot.Sample:
        """One row a delta: the delta, the index, and its lower and upper bounds.

        ``kind`` is ``"mean"``, ``"variance"`` or ``"quantile"``. With ``space="standard"`` the perturbation acts on
        the input's normal score, which has a solution for every continuous law.

        Parameters
        ----------
        input : int or str
            The rank of an input, from 0, or its name.
        deltas : sequence of float
            Shifts in standard deviations, or relative changes of the variance.
        kind : {"mean", "variance", "quantile"}, optional
            What is perturbed.
        space : {"physical", "standard"}, optional
            Whether the input itself is perturbed, or its normal score.
        level : float, optional
            The confidence of the interval.
        quantileLevel : float, optional
            That of the input's quantile which is shifted.

        Returns
        -------
        ot.Sample
        """
        subject, steps = self._reweighting.input(input), [checks.finite("delta", delta) for delta in deltas]
        table = self._table(subject, [perturb(subject, kind, delta, space, quantileLevel) for delta in steps], level)
        table[np.equal(steps, 0)] = 0
        return compat.named_sample(np.column_stack([steps, table]), ["delta", "index", "lower", "upper"])

    def getPerturbedDistribution(
        self, input: int | str, delta: float, kind: str = "mean", space: str = "physical", quantileLevel: float = 0.95
    ) -> ot.Distribution:
        """The perturbed law of one input: in closed form where there is one, else as a fine histogram.

        Parameters
        ----------
        input : int or str
            The rank of an input, from 0, or its name.
        delta : float
            The shift in standard deviations, or the relative change of the variance.
        kind : {"mean", "variance", "quantile"}, optional
            What is perturbed.
        space : {"physical", "standard"}, optional
            Whether the input itself is perturbed, or its normal score.
        quantileLevel : float, optional
            That of the input's quantile which is shifted.

        Returns
        -------
        ot.Distribution
        """
        subject = self._reweighting.input(input)
        perturbation = perturb(subject, kind, delta, space, quantileLevel)
        return subject.law if perturbation is None else perturbation.law()

    def draw(
        self,
        deltas: Sequence[float] | None = None,
        kind: str = "mean",
        space: str | None = None,
        level: float = 0.95,
        quantileLevel: float = 0.95,
    ) -> ot.Graph:
        """The curves of all inputs, with their bands.

        Unless ``space`` is given, an input that has no solution in physical space is perturbed in standard space,
        and its legend says so. A discrete input is drawn at the deltas for which it has a solution.

        Parameters
        ----------
        deltas : sequence of float, optional
            Shifts in standard deviations, or relative changes of the variance.
        kind : {"mean", "variance", "quantile"}, optional
            What is perturbed.
        space : {"physical", "standard"}, optional
            Whether the input itself is perturbed, or its normal score.
        level : float, optional
            The confidence of the interval.
        quantileLevel : float, optional
            That of the input's quantile which is shifted.

        Returns
        -------
        ot.Graph
        """
        checks.choice("kind", kind, KINDS)
        steps = list(np.linspace(-0.5, 0.5, 41) if deltas is None else deltas)
        title = f"Perturbed-law indices of {self._quantity}, with {100 * checks.probability('level', level):g}% bands"
        figure = graphs.graph(title, _AXES[kind], "index", "topleft")
        largest = 0.0

        def curve(i: int, deltas: list[float], space: str) -> Array:
            return np.array(self.computeCurve(i, deltas, kind, space, level, quantileLevel))

        for i, name in enumerate(self._names):
            if not self._reweighting.inputs[i].law.isContinuous():
                rows = [np.empty((0, 4))]
                for step in steps:
                    with suppress(NoSolution):
                        rows.append(curve(i, [step], "physical"))
                table = np.vstack(rows)
                name += " (cannot be changed so)" * (not table[:, 0].any())
            else:
                try:
                    table = curve(i, steps, space or SPACES[0])
                except NoSolution:
                    if space is not None:
                        raise
                    table, name = curve(i, steps, "standard"), f"{name} (standard space)"
            graphs.add_band(figure, table[:, 0], table.T[1:], graphs.color(i), (name, ""))
            largest = max(largest, np.abs(table[:, 1]).max(initial=0))
        if largest:
            graphs.limit_height(figure, *min(1.2 * largest, _MOST_SHOWN) * np.array([-1, 1]))
        caption = f"If one law were slightly wrong: at +1 {self._quantity} doubles, and at -1 it halves."
        return graphs.captioned(compat.with_legend_outside(figure), caption)

    def _replaced(self, input: int | str, distribution: ot.Distribution, level: float) -> Array:
        subject, law = self._reweighting.input(input), checks.convert("distribution", distribution, ot.Distribution)
        return self._table(subject, [replace_law(subject, law)], level)[0]

    def _table(self, subject: Input, perturbations: list[Any], level: float) -> Array:
        checks.probability("level", level)
        if not perturbations or perturbations[0] is None:
            return np.zeros((len(perturbations), 3))
        ratios, sizes = self._ratios(perturbations, level)
        self._check_size(sizes.min(), f"Once {subject.name} is perturbed, the sample")
        return index_of(ratios)

    @abstractmethod
    def _ratios(self, perturbations: list[Perturbation], level: float) -> tuple[Array, Array]:
        """For each perturbation, the quantity over the nominal one, with its bounds; and the effective size."""
