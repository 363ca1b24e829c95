"""The result of a study of a probability."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import openturns as ot

from .._problem import checks, compat
from . import graphs
from .certificate import Certificate
from .estimate import Estimate, widened
from .failure_sample import WeightedFailureSample
from .passage import Passage
from .result import Record, Result, interval, unresolved_warnings
from .search import reliability_index
from .storage import stored
from .update import Update

_MOST_HISTORY = 500  # points on a curve: a screen shows no more
_HEADROOM = 4.0  # of a convergence graph, around the final interval
_MOST_SLICES = 10  # of a pie, which has so many colours


@stored("probability result")
@dataclass(eq=False, repr=False)
class ProbabilityResult(Result, ot.ProbabilitySimulationResult):
    """A probability with an interval that holds. It is an ``ot.ProbabilitySimulationResult``.

    Examples
    --------
    >>> import otrare
    >>> algo = otrare.MovingParticles(otrare.usecases.Parabola().event)
    >>> algo.run()
    >>> result = algo.getResult()
    >>> result.getConfidenceInterval(0.999).contains([3.016e-3]), result.getStatus()
    (True, 'converged')
    """

    _estimate: Estimate
    _event: Any  # an ot.RandomVector; None for a dynamic system; bytes while it is stored
    _failures: WeightedFailureSample | None
    _passage: Passage | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if isinstance(self._event, bytes):
            try:
                self._event = pickle.loads(self._event)
            except Exception:  # the model's code is not on this machine, say
                self._event = None
                self._record = self._record_without_event()
        value = self._value
        variance = float(self._estimate.variance)
        base = compat.simulation_result(self._event, value, variance, self._record.calls)
        ot.ProbabilitySimulationResult.__init__(self, base)

    def getConfidenceInterval(self, level: float = 0.95) -> ot.Interval:
        """The two-sided interval. It is not symmetric about the estimate.

        Parameters
        ----------
        level : float, optional
            The confidence of the interval.

        Returns
        -------
        ot.Interval
        """
        return interval(*self._stated.interval(checks.probability("level", level)))

    def getConfidenceLength(self, level: float = 0.95) -> float:
        """The length of :meth:`getConfidenceInterval`.

        Parameters
        ----------
        level : float, optional
            The confidence of the interval.

        Returns
        -------
        float
        """
        lower, upper = self._stated.interval(checks.probability("level", level))
        return upper - lower

    def computeUpperBound(self, confidence: float = 0.95) -> float:
        """The one-sided upper bound.

        Parameters
        ----------
        confidence : float, optional
            Between 0 and 1.

        Returns
        -------
        float
        """
        return float(max(self._stated.upper(checks.probability("confidence", confidence)), self._estimate.value))

    def getGeneralisedReliabilityIndex(self) -> float:
        """The distance of a plane that would fail as often: 3.72 for a probability of 1e-4.

        Returns
        -------
        float
        """
        return reliability_index(self._value)

    def getGeneralisedReliabilityIndexInterval(self, level: float = 0.95) -> ot.Interval:
        """The interval of :meth:`getGeneralisedReliabilityIndex`.

        Parameters
        ----------
        level : float, optional
            The confidence of the interval.

        Returns
        -------
        ot.Interval
            It has no upper end if the probability may be 0.
        """
        lower, upper = self._stated.interval(checks.probability("level", level))
        return interval(reliability_index(upper), reliability_index(lower))

    def certify(
        self, risk: float | None = None, confidence: float = 0.95, *, reliabilityIndex: float | None = None
    ) -> Certificate:
        """The verdict on "the probability is at most ``risk``".

        Parameters
        ----------
        risk : float, optional
            The limit on the probability.
        confidence : float, optional
            From 0.5, and below 1.
        reliabilityIndex : float, optional
            The limit as a reliability index, in place of ``risk``.

        Returns
        -------
        :class:`Certificate`
        """
        return self._certificate(checks.risk(risk, reliabilityIndex), checks.confidence("confidence", confidence))

    def _certificate(self, risk: float, confidence: float) -> Certificate:
        """At any confidence, since a stored result may have one that is now refused."""
        record = self._record
        counted_safe = record.nan_outputs if dict(record.settings).get("nanPolicy") == "safe" else 0
        reservations = record.search, counted_safe, record.lacks_outputs
        return Certificate(self._stated, record.calls, risk, confidence, False, *reservations)

    def getWeightedFailureSample(self) -> WeightedFailureSample:
        """The failing points with their weights: all that the sensitivity classes read.

        Returns
        -------
        :class:`WeightedFailureSample`
        """
        if self._failures is None:
            raise ValueError(f"this result holds no sample of failing inputs (its status is {self.getStatus()!r})")
        return self._failures

    def getFailureSample(self) -> ot.Sample:
        """Failing inputs of equal weight, drawn from their law given the event; some may repeat.

        Returns
        -------
        ot.Sample
        """
        if self._failures is None:
            return compat.named_sample(np.empty(0), self._subject.input_names)
        points, names = self._failures._model_inputs()
        return compat.named_sample(points[self._failures._even_rows()], names)

    def getMeanPointInEventDomain(self) -> ot.Point:
        """The mean of the inputs given the event.

        Returns
        -------
        ot.Point
        """
        failures = self.getWeightedFailureSample()
        return ot.Point(failures._weights @ failures._model_inputs()[0])

    def getImportanceFactors(self) -> ot.PointWithDescription:
        """The share of each input in the mean of the failures, in standard space, as for FORM's design point.

        Modes on opposite sides cancel in that mean: :class:`ReliabilitySobolIndices` has no such weakness.

        Returns
        -------
        ot.PointWithDescription
            They add up to 1. Among dependent inputs, each has the part that those before it do not explain.
        """
        failures = self.getWeightedFailureSample()
        squares = (failures._weights @ failures._space().to_bounded_standard(failures._points)) ** 2 + 1e-300
        factors = ot.PointWithDescription(ot.Point(squares / squares.sum()))
        factors.setDescription(failures._names)
        return factors

    def drawImportanceFactors(self) -> ot.Graph:
        """A pie of :meth:`getImportanceFactors`, with the smallest of many in one slice.

        Returns
        -------
        ot.Graph
        """
        factors = self.getImportanceFactors()
        slices = sorted(zip(factors.getDescription(), factors), key=lambda each: -each[1])
        if len(slices) > _MOST_SLICES:
            rest = [share for _, share in slices[_MOST_SLICES - 1 :]]
            slices[_MOST_SLICES - 1 :] = [(f"{len(rest)} others", sum(rest))]
        return graphs.pie(f"Importance factors for {self._subject.text}", slices)

    def getProbabilityAgainstTime(self, level: float = 0.95) -> ot.Sample:
        """For an ``ot.ProcessEvent`` in time, the probability that it has failed by each time of its mesh.

        Parameters
        ----------
        level : float, optional
            Of the interval at each time.

        Returns
        -------
        ot.Sample
            With the columns time, probability, lower and upper.
        """
        if self._passage is None:
            raise ValueError(
                "this result has no times of failure: they need an ot.ProcessEvent on a mesh of dimension 1, and "
                "failures that were run, as those of MovingParticles and MetaImportanceSampling are"
            )
        table = self._passage.table(self._stated, checks.probability("level", level))
        return compat.named_sample(table, ["time", "probability", "lower", "upper"])

    def drawProbabilityAgainstTime(self, level: float = 0.95) -> ot.Graph:
        """The curve of :meth:`getProbabilityAgainstTime`, with its band at this level.

        Parameters
        ----------
        level : float, optional
            The confidence of the interval.

        Returns
        -------
        ot.Graph
        """
        times, *lines = np.array(self.getProbabilityAgainstTime(level)).T
        figure = graphs.graph("Probability of having failed", "time", "probability", "bottomright", "y")
        graphs.add_band(figure, times, graphs.positive(lines), graphs.BLUE, ("estimate", f"{100 * level:g}% interval"))
        return figure

    def getWarnings(self) -> list[str]:
        """What a reader must know before trusting the figures.

        Returns
        -------
        list of str
        """
        mass = self._record.unresolved
        return [*self._record.warnings, *(unresolved_warnings(mass, self._estimate.upper(0.95)) if mass else ())]

    def drawProbabilityConvergence(self, level: float = 0.95) -> ot.Graph:
        """The estimate and its lower and upper bounds (drawables 0, 1 and 2) against the calls.

        Parameters
        ----------
        level : float, optional
            The confidence of the interval.

        Returns
        -------
        ot.Graph
        """
        level = checks.probability("level", level)
        *history, last = self._estimates_by_calls()
        calls, estimates = zip(*history[:: len(history) // _MOST_HISTORY + 1], last)
        figure = graphs.graph(f"P({self._subject.text})", "calls", "probability", "bottomright", "y")
        graphs.add_estimates(figure, calls, estimates, level, graphs.BLUE, ("estimate", f"{100 * level:g}% interval"))
        # The first bounds are far too wide to share an axis with the last.
        if shown := [value for value in (last[1].value, *last[1].interval(level)) if value > 0]:
            graphs.limit_height(figure, min(shown) / _HEADROOM, min(max(shown) * _HEADROOM, 1.5))
        return graphs.captioned(figure, "What the study would have stated, had it stopped after so many calls.")

    @property
    def _value(self) -> float:
        """The estimate that is shown; NaN if the runs support none."""
        return float(self._estimate.value)

    @property
    def _stated(self) -> Estimate:
        return widened(self._estimate, self._record.unresolved)

    def _estimates_by_calls(self) -> list[tuple[int, Estimate]]:
        """The calls and the estimate, from the first to the final one."""
        record = self._record
        return [
            (calls, widened(e, record.unresolved)) for calls, e in (*record.history, (record.calls, self._estimate))
        ]

    def _to_store(self) -> dict[str, Any]:
        try:
            return {**vars(self), "_event": pickle.dumps(self._event)}
        except Exception:  # whatever the user's objects raise when they cannot be pickled
            return {**vars(self), "_event": None, "_record": self._record_without_event()}

    def _given(self, update: Update, divided: Callable[[Estimate], Estimate]) -> dict[str, Any]:
        """The fields that change, once the study's probabilities are divided by that of its observations."""
        estimate = divided(self._estimate)
        failures = self._failures and self._failures._given(estimate, update.portion, update.sample)
        return {"_estimate": estimate, "_failures": failures}

    def _record_without_event(self) -> Record:
        note = "The model could not be pickled, or read back, so this copy has lost its event."
        return replace(self._record, warnings=(*self._record.warnings, note))

    def _searched_probability(self) -> float:
        return min(self._estimate.value or self._estimate.upper(0.95), 0.5)

    def _figures(self) -> dict[str, Any]:
        return {
            "probability": self._value,
            "coefficientOfVariation": self._estimate.variation,
            "confidenceLevel": 0.95,
            "confidenceInterval": self._stated.interval(0.95),
        }

    def _summary(self) -> list[tuple[str, str]]:
        lower, upper = self._stated.interval(0.95)
        value = "not known yet" if np.isnan(self._value) else f"{self._value:.4g}"
        rows = [("probability", value), ("95% interval", f"[{lower:.4g}, {upper:.4g}]")]
        if lower > 0:
            rows.append(("coefficient of variation", f"{self._estimate.variation:.2%}"))
        return rows

    def _graphs(self) -> list[Any]:
        return [self.drawProbabilityConvergence(), *([self.drawProbabilityAgainstTime()] if self._passage else [])]
