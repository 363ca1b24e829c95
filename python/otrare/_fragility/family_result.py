"""The family of fragility curves that laws in doubt give."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot

from .._laws import Fit, caveats, spread
from .._problem import Array, compat
from .._results import graphs, stored
from .result import FragilityResult

_HCLPF = 0.05, 0.95  # the probability of that capacity, and the curve on which it is read
_SHADES = graphs.GREEN, graphs.GREY, graphs.RED


@stored("fragility family result")
@dataclass(eq=False, repr=False)
class FragilityFamilyResult(FragilityResult):
    """The result of :class:`FragilityAnalysis` with laws in doubt.

    The curve of :class:`FragilityResult` is then the *mean* curve, under the worst law at each level.

    Examples
    --------
    >>> import openturns as ot, otrare
    >>> margin = ot.SymbolicFunction(["capacity", "pga"], ["capacity - pga"])
    >>> inputs = ot.RandomVector(ot.JointDistribution([ot.LogNormal(0.0, 0.3), ot.Dirac(0.3)]))
    >>> event = ot.ThresholdEvent(ot.CompositeRandomVector(margin, inputs), ot.Less(), 0.0)
    >>> tests = otrare.FittedLaw(ot.LogNormalFactory(), [0.81, 1.32, 0.95, 1.1, 0.74, 1.21, 1.05, 0.9])
    >>> algo = otrare.FragilityAnalysis(event, "pga", 0.2, 2.0, {"capacity": tests})
    >>> algo.run()
    >>> round(algo.getResult().computeHCLPFCapacity(), 1)
    0.5
    """

    _kinds: tuple[str, ...]
    _indices: Array | None  # a row for each level
    _corrections: Array  # of the probabilities that those give, by the check

    def computeProbabilityQuantile(self, level: float, belief: float) -> float:
        """One curve of the family, at a level: the true probability is lower with this degree of belief.

        Parameters
        ----------
        level : float
            Within the range of the study.
        belief : float
            From 0.001 to 0.999. With no fitted law, all the curves are that of the worst law.

        Returns
        -------
        float
        """
        belief = spread.checked_belief("belief", belief)
        return float(self._quantile_curve(np.array([self._checked(level)]), belief)[0])

    def computeHCLPFCapacity(self) -> float:
        """The level at which the 95% curve reaches a probability of 5%, as nuclear practice defines it.

        Returns
        -------
        float
        """
        probability, belief = _HCLPF
        levels = self._from_safer_end
        return self._crossing(levels, self._quantile_curve(levels, belief), probability, "95% curve", False)

    def getCurveFamily(self) -> ot.Sample:
        """The family at the levels where it was computed.

        Returns
        -------
        ot.Sample
            With the columns level, 5%, 50%, 95% and mean.
        """
        curves = [self._quantile_curve(self._levels, belief) for belief in spread.BELIEFS]
        names = [self._name, *(f"{belief:.0%}" for belief in spread.BELIEFS), "mean"]
        return compat.named_sample(np.column_stack([self._levels, *curves, self._curve(self._levels, None)]), names)

    def drawCurveFamily(self, logarithmic: bool = False) -> ot.Graph:
        """The curves of :meth:`getCurveFamily`, and the HCLPF capacity.

        Parameters
        ----------
        logarithmic : bool, optional
            Whether the axis of the probability is.

        Returns
        -------
        ot.Graph
        """
        levels = self._grid[::5]
        corner = "bottomright" if self._is_rising else "bottomleft"
        figure = graphs.graph("Fragility curves", self._name, "probability of failure", corner, "y" * bool(logarithmic))
        shown = self._shown if logarithmic else np.asarray
        for belief, shade in zip(spread.BELIEFS[::-1], _SHADES[::-1]):
            curve = shown(self._quantile_curve(levels, belief))
            figure.add(graphs.curve(levels, curve, shade, f"{belief:.0%} curve", "dashed"))
        figure.add(graphs.curve(levels, shown(self._curve(levels, None)), graphs.BLUE, "mean"))
        with suppress(ValueError):
            figure.add(graphs.cloud([self.computeHCLPFCapacity()], [_HCLPF[0]], "black", "HCLPF capacity", "fcircle"))
        return graphs.captioned(figure, "The true curve lies under the 95% curve with that degree of belief.")

    @property
    def _has_family(self) -> bool:
        return self._indices is not None or Fit.kind not in self._kinds

    def _caveats(self) -> tuple[str, ...]:
        return caveats(self._kinds)

    def _quantile_curve(self, levels: Array, belief: float) -> Array:
        if not self._has_family:
            raise ValueError(
                f"the study stopped before it had the family of curves (its status is {self.getStatus()!r})"
            )
        if self._indices is None:
            return self._curve(levels, None)
        return self._through(self._corrections * [spread.quantile(row, belief) for row in self._indices], levels)

    def _hclpf_in_words(self) -> str:
        return f"{self.computeHCLPFCapacity():.4g}: the 95% curve is at 5% there"

    def _figures(self) -> dict[str, Any]:
        figures = {**super()._figures(), "laws": dict(self._subject.parts), "family": None, "hclpfCapacity": None}
        with suppress(ValueError):
            family = self.getCurveFamily()
            figures["family"] = dict(zip(list(family.getDescription())[1:], np.array(family).T[1:]))
            figures["hclpfCapacity"] = self.computeHCLPFCapacity()
        return figures

    def _graphs(self) -> list[Any]:
        return [*([] if self._indices is None else [self.drawCurveFamily()]), *super()._graphs()]
