"""Wilks' bounds."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import openturns as ot

from .. import _core
from .._problem import Array, Problem, checks, compat
from .._results import Record, Result, Subject, graphs, interval, stored, unresolved_warnings
from .._study import Batch, ModelAlgorithm, Run, Steps, Stochastic, Study, divisible, setting, settings

SIDES = ("upper", "lower", "two-sided")
_BATCH_NUMBERS = 2**20  # bounds the memory of a batch


@stored("wilks claim")
@dataclass(frozen=True)
class _Claim:
    """What is to be bounded. The order counts from the bound's own end of the sample."""

    level: float
    confidence: float
    side: str

    @classmethod
    def checked(cls, level: float, confidence: float, side: str | None) -> "_Claim":
        level = checks.probability("quantileLevel", level)
        side = ("lower" if level < 0.5 else "upper") if side is None else checks.choice("side", side, SIDES)
        return cls(level, checks.probability("confidence", confidence), side)

    @property
    def tail(self) -> float:
        """The probability that one value lies beyond the quantile, or outside the tolerance interval."""
        return self.level if self.side == "lower" else 1 - self.level

    @property
    def ends(self) -> int:
        """A two-sided interval of order k has the confidence of a one-sided bound of order 2 k."""
        return 2 if self.side == "two-sided" else 1

    def sample_size(self, order: int) -> int:
        return _core.order_sample_size(self.ends * checks.count("order", order, 1, 1e11), self.tail, self.confidence)

    def largest_order(self, size: int) -> int:
        return _core.largest_order(size, self.tail, self.confidence) // self.ends

    def achieved(self, size: int, order: int) -> float:
        return _core.order_confidence(size, self.ends * order, self.tail)

    def shortage(self, size: int, order: int) -> str:
        return (
            f"a{'n' * (self.side == 'upper')} {self.side} bound of order {order} at level {self.level:.10g} with "
            f"confidence {self.confidence:.10g} needs {self.sample_size(order)} values, got {size}"
        )

    def describe(self, output: str) -> str:
        if self.side == "two-sided":
            return f"an interval that holds {100 * self.level:.10g}% of {output}"
        return f"{self.side} bound on the {100 * self.level:.10g}% quantile of {output}"


class WilksBound(Stochastic, ModelAlgorithm):
    r"""A bound on a quantile of ``function(X)`` that assumes nothing about the model.

    Among :math:`n` independent outputs, the :math:`k`-th largest exceeds the quantile of level :math:`q` with
    probability :math:`P(\mathrm{Binomial}(n, 1 - q) \ge k)`. The run makes the fewest calls for which this reaches
    ``confidence``.

    The side is "upper" for a level of at least 0.5 and "lower" below, unless set. A "two-sided" bound is Wilks'
    tolerance interval: it holds at least the fraction ``quantileLevel`` of the outputs.

    Parameters
    ----------
    function : ot.Function
        The model, with one output.
    distribution : ot.Distribution
        The law of the inputs.
    quantileLevel : float
        The share of the outputs below the quantile; for two sides, between the bounds.
    confidence : float
        The chance that the bound holds.

    Examples
    --------
    >>> import otrare
    >>> otrare.WilksBound.ComputeSampleSize(0.95, 0.95)
    59
    >>> otrare.WilksBound.FromSample(range(1, 101), 0.95, 0.95).getBound()
    99.0
    """

    def __init__(
        self, function: ot.Function, distribution: ot.Distribution, quantileLevel: float, confidence: float
    ) -> None:
        self._claim = _Claim.checked(quantileLevel, checks.confidence("confidence", confidence), None)
        super().__init__(Problem.for_tail(function, distribution, upper=False))

    setOrder, getOrder = setting(
        "order", settings.whole(), 1, "Which value is the bound: 1 for the most extreme. More is tighter and costlier."
    )
    setSide, getSide = setting("side", settings.one_of(*SIDES), None, "The side of the bound; by the level if not set.")

    @staticmethod
    def ComputeSampleSize(quantileLevel: float, confidence: float, order: int = 1, side: str | None = None) -> int:
        """The fewest values with which the bound of this order reaches the confidence.

        Parameters
        ----------
        quantileLevel : float
            The share of the outputs below the quantile; for two sides, between the bounds.
        confidence : float
            The chance that the bound holds.
        order : int, optional
            Which value is the bound: 1 for the most extreme.
        side : {"upper", "lower", "two-sided"}, optional
            By default, upper for a level of 0.5 or more.

        Returns
        -------
        int
        """
        return _Claim.checked(quantileLevel, confidence, side).sample_size(order)

    @staticmethod
    def ComputeOrder(size: int, quantileLevel: float, confidence: float, side: str | None = None) -> int:
        """The largest order, hence the tightest bound, that reaches the confidence with ``size`` values.

        Parameters
        ----------
        size : int
            The number of values.
        quantileLevel : float
            The share of the outputs below the quantile; for two sides, between the bounds.
        confidence : float
            The chance that the bound holds.
        side : {"upper", "lower", "two-sided"}, optional
            By default, upper for a level of 0.5 or more.

        Returns
        -------
        int
        """
        claim, size = _Claim.checked(quantileLevel, confidence, side), checks.count("size", size, 0, 1e12)
        order = claim.largest_order(size)
        if order == 0:
            raise ValueError(f"too few values: {claim.shortage(size, 1)}")
        return order

    @staticmethod
    def ComputeConfidence(size: int, quantileLevel: float, order: int = 1, side: str | None = None) -> float:
        """The confidence that the bound of this order achieves with ``size`` values.

        Parameters
        ----------
        size : int
            The number of values.
        quantileLevel : float
            The share of the outputs below the quantile; for two sides, between the bounds.
        order : int, optional
            Which value is the bound: 1 for the most extreme.
        side : {"upper", "lower", "two-sided"}, optional
            By default, upper for a level of 0.5 or more.

        Returns
        -------
        float
        """
        claim = _Claim.checked(quantileLevel, 0.5, side)
        return claim.achieved(checks.count("size", size, 1, 1e12), checks.count("order", order, 1, 1e12))

    @staticmethod
    def FromSample(
        sample: Any, quantileLevel: float, confidence: float, order: int | None = None, side: str | None = None
    ) -> "WilksBoundResult":
        """The bound from existing independent outputs; the tightest one unless ``order`` is given.

        Parameters
        ----------
        sample : sequence of float
            The outputs, none left out.
        quantileLevel : float
            The share of the outputs below the quantile; for two sides, between the bounds.
        confidence : float
            The chance that the bound holds.
        order : int, optional
            Which value is the bound: 1 for the most extreme.
        side : {"upper", "lower", "two-sided"}, optional
            By default, upper for a level of 0.5 or more.

        Returns
        -------
        :class:`WilksBoundResult`
        """
        claim = _Claim.checked(quantileLevel, checks.confidence("confidence", confidence), side)
        values = checks.table("sample", sample, 1)[:, 0]
        order = WilksBound.ComputeOrder(len(values), quantileLevel, confidence, side) if order is None else order
        if len(values) < claim.sample_size(order):
            raise ValueError(f"too few values: {claim.shortage(len(values), order)}")
        name = (sample.getDescription()[0] if isinstance(sample, ot.Sample) else "") or "the output"
        record = Record("WilksBound", calls=len(values))
        return WilksBoundResult(Subject(claim.describe(name)), record, claim, values, int(order), name)

    def _check_settings(self) -> None:
        self._claim = _Claim.checked(self._claim.level, self._claim.confidence, self.getSide())
        self._claim.sample_size(self.getOrder())
        if self._claim.side == "two-sided" and self.getNanPolicy() != "error":
            raise ValueError(f"nanPolicy must be 'error' for a two-sided bound, got {self.getNanPolicy()!r}")
        # The failure side, where a NaN may be counted, is that of the bound.
        function, is_upper = self._problem.event.getFunction(), self._claim.side != "lower"
        self._problem = Problem.for_tail(function, self._problem.distribution, is_upper)
        if unresolved_warnings(mass := self._problem.unresolved, self._claim.tail):
            raise ValueError(
                f"quantileLevel is {self._claim.level!r}, but the inputs' laws have no digits left in their farthest "
                f"{mass:.2g} of probability. Compute such inputs in the model from simpler ones."
            )

    def _arguments(self) -> list[Any]:
        return [self._claim.level, self._claim.confidence]

    def _create_study(self, run: Run) -> Study:
        return _WilksStudy(self._problem, self._claim, run)


class _WilksStudy(Study):
    def __init__(self, problem: Problem, claim: _Claim, run: Run) -> None:
        self._problem, self._claim, self._run = problem, claim, run
        self._margins: list[Array] = [np.empty(0)]

    def steps(self) -> Steps[str]:
        run, dimension = self._run, self._problem.dimension
        size = self._claim.sample_size(run.settings["order"])
        run.expect(size)
        while run.calls < size:
            u = run.random.standard_normal((min(size - run.calls, _BATCH_NUMBERS // dimension + 1), dimension))
            yield from divisible(Batch(u, "draws"), lambda answer: self._margins.append(answer.margins[:, 0]))
        return "converged"

    def result(self) -> "WilksBoundResult":
        problem, claim, asked = self._problem, self._claim, self._run.settings["order"]
        values = problem.conditions[0].output_at(np.concatenate(self._margins))
        order, record = min(asked, claim.largest_order(len(values))), self._run.record()
        if order < asked:
            outcome = f"The bound has order {order}" if order else "There is no finite bound"
            record = replace(record, warnings=(*record.warnings, f"{outcome}: {claim.shortage(len(values), asked)}."))
        subject = Subject.of(problem, claim.describe(problem.output_name))
        return WilksBoundResult(subject, record, claim, values, order, problem.output_name)


@stored("wilks result")
@dataclass(eq=False, repr=False)
class WilksBoundResult(Result):
    """The result of :class:`WilksBound`. A run with too few values has an infinite bound.

    Examples
    --------
    >>> import otrare
    >>> result = otrare.WilksBound.FromSample(range(1, 101), 0.95, 0.95)
    >>> result.getOrder(), round(result.getAchievedConfidence(), 3)
    (2, 0.963)
    """

    _ASSUMPTIONS = ("The values are independent draws of the output, and none was left out.",)
    _claim: _Claim
    _values: Array
    _order: int
    _name: str

    def __post_init__(self) -> None:
        values, order, side = self._values, self._order, self._claim.side
        self._lower = _core.select_rank(values, order) if order and side != "upper" else -math.inf
        self._upper = _core.select_rank(values, len(values) + 1 - order) if order and side != "lower" else math.inf

    def getBound(self) -> float:
        """The one-sided bound.

        Returns
        -------
        float
        """
        if self._claim.side == "two-sided":
            raise ValueError("a two-sided result has two bounds: call getBounds()")
        return self._lower if self._claim.side == "lower" else self._upper

    def getBounds(self) -> ot.Interval:
        """Both ends; the free end of a one-sided bound is infinite.

        Returns
        -------
        ot.Interval
        """
        return interval(self._lower, self._upper)

    def getOrder(self) -> int:
        """Which value is the bound, counted from its end of the sample.

        Returns
        -------
        int
        """
        return self._order

    def getRanks(self) -> ot.Indices:
        """The positions of the bound or bounds in the sorted sample, from 0.

        Returns
        -------
        ot.Indices
        """
        ranks = {"lower": self._order - 1, "upper": len(self._values) - self._order}
        sides = [side for side in ranks if self._order and self._claim.side in (side, "two-sided")]
        return ot.Indices([ranks[side] for side in sides])

    def getAchievedConfidence(self) -> float:
        """The exact confidence of the bound, which is at least that asked for.

        Returns
        -------
        float
        """
        return self._claim.achieved(len(self._values), self._order) if self._order else 1.0

    def getOutputSample(self) -> ot.Sample:
        """The values that the bound rests on.

        Returns
        -------
        ot.Sample
        """
        return compat.named_sample(self._values[:, None], [self._name])

    def draw(self) -> ot.Graph:
        """The empirical distribution of the values, and the bound.

        Returns
        -------
        ot.Graph
        """
        figure = graphs.graph(f"Wilks: {self._subject.text}", self._name, "fraction of the values below", "topleft")
        size = len(self._values)
        ranks = np.unique(np.linspace(0, size - 1, min(size, 1000)).round().astype(int))
        fractions = (ranks + 1) / max(size, 1)
        figure.add(graphs.cloud(np.sort(self._values)[ranks], fractions, graphs.BLUE, f"{size} values"))
        for k, bound in enumerate(filter(math.isfinite, (self._lower, self._upper))):
            legend = f"bound, {100 * self._claim.confidence:g}% confidence" * (k == 0)
            figure.add(graphs.curve([bound, bound], [0, 1], graphs.RED, legend))
        return figure

    def _figures(self) -> dict[str, Any]:
        claim = self._claim
        return {
            "side": claim.side,
            "quantileLevel": claim.level,
            "confidence": claim.confidence,
            "bound": None if claim.side == "two-sided" else self.getBound(),
            "bounds": (self._lower, self._upper),
            "order": self._order,
            "achievedConfidence": self.getAchievedConfidence(),
        }

    def _summary(self) -> list[tuple[str, str]]:
        is_two_sided = self._claim.side == "two-sided"
        return [
            ("bound", f"[{self._lower:.10g}, {self._upper:.10g}]" if is_two_sided else f"{self.getBound():.10g}"),
            ("order", f"{self._order} of {len(self._values):,} values"),
            ("confidence", f"{self.getAchievedConfidence():.4%} (asked: {100 * self._claim.confidence:.10g}%)"),
        ]

    def _graphs(self) -> list[Any]:
        return [self.draw()]
