"""The result of a study of a probability."""

import pickle
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import openturns as ot

from .._problem import checks, compat
from . import graphs
from .certificate import Certificate
from .estimate import Estimate
from .failure_sample import WeightedFailureSample
from .result import Record, Result, interval
from .storage import stored

_MOST_HISTORY = 500  # points on a curve: a screen shows no more


@stored("probability result")
@dataclass(eq=False, repr=False)
class ProbabilityResult(Result, ot.ProbabilitySimulationResult):
    """A probability with an interval that holds. It is an ``ot.ProbabilitySimulationResult``."""

    _estimate: Estimate
    _event: Any  # an ot.RandomVector; None for a dynamic system; bytes while it is stored
    _failures: WeightedFailureSample | None

    def __post_init__(self) -> None:
        if isinstance(self._event, bytes):
            try:
                self._event = pickle.loads(self._event)
            except Exception:  # the model's code is not on this machine, say
                self._event, self._record = None, self._record_without_event()
        value, variance = float(self._estimate.value), float(self._estimate.variance)
        base = compat.simulation_result(self._event, value, variance, self._record.calls)
        ot.ProbabilitySimulationResult.__init__(self, base)

    def getConfidenceInterval(self, level: float = 0.95) -> ot.Interval:
        """The two-sided interval. It is not symmetric about the estimate."""
        return interval(*self._estimate.interval(checks.probability("level", level)))

    def getConfidenceLength(self, level: float = 0.95) -> float:
        """The length of :meth:`getConfidenceInterval`."""
        lower, upper = self._estimate.interval(checks.probability("level", level))
        return upper - lower

    def computeUpperBound(self, confidence: float = 0.95) -> float:
        """The one-sided upper bound."""
        return float(max(self._estimate.upper(checks.probability("confidence", confidence)), self._estimate.value))

    def certify(self, risk: float, confidence: float = 0.95) -> Certificate:
        """The verdict on "the probability is at most ``risk``"."""
        record = self._record
        counted_safe = record.nan_outputs if dict(record.settings).get("nanPolicy") == "safe" else 0
        return Certificate(self._estimate, record.calls, risk, confidence, False, record.search, counted_safe)

    def getWeightedFailureSample(self) -> WeightedFailureSample:
        """The failing points with their weights: all that the sensitivity classes read."""
        if self._failures is None:
            raise ValueError(f"this result holds no sample of failing inputs (its status is {self.getStatus()!r})")
        return self._failures

    def getFailureSample(self) -> ot.Sample:
        """Failing inputs of equal weight, drawn from their law given the event; some may repeat."""
        points = np.empty(0) if self._failures is None else self._failures._resample()
        return compat.named_sample(points, self._subject.input_names)

    def getMeanPointInEventDomain(self) -> ot.Point:
        """The mean of the inputs given the event."""
        failures = self.getWeightedFailureSample()
        return ot.Point(failures._weights @ failures._points)

    def drawProbabilityConvergence(self, level: float = 0.95) -> ot.Graph:
        """The estimate and its lower and upper bounds (drawables 0, 1 and 2) against the calls."""
        level = checks.probability("level", level)
        history = self._record.history[:: len(self._record.history) // _MOST_HISTORY + 1]
        calls, estimates = zip(*history, (self._record.calls, self._estimate))
        figure = graphs.graph(f"P({self._subject.text})", "calls", "probability", log="y")
        graphs.add_estimates(figure, calls, estimates, level, graphs.BLUE, ("estimate", f"{100 * level:g}% interval"))
        return figure

    def _to_store(self) -> dict[str, Any]:
        try:
            return {**vars(self), "_event": pickle.dumps(self._event)}
        except Exception:  # whatever the user's objects raise when they cannot be pickled
            return {**vars(self), "_event": None, "_record": self._record_without_event()}

    def _record_without_event(self) -> Record:
        note = "The model could not be pickled, or read back, so this copy has lost its event."
        return replace(self._record, warnings=(*self._record.warnings, note))

    def _searched_probability(self) -> float:
        return min(self._estimate.value or self._estimate.upper(0.95), 0.5)

    def _figures(self) -> dict[str, Any]:
        return {
            "probability": self._estimate.value,
            "coefficientOfVariation": self._estimate.variation,
            "confidenceLevel": 0.95,
            "confidenceInterval": self._estimate.interval(0.95),
        }

    def _summary(self) -> list[tuple[str, str]]:
        lower, upper = self._estimate.interval(0.95)
        rows = [("probability", f"{self._estimate.value:.4g}"), ("95% interval", f"[{lower:.4g}, {upper:.4g}]")]
        if lower > 0:
            rows.append(("coefficient of variation", f"{self._estimate.variation:.2%}"))
        return rows

    def _graphs(self) -> list[Any]:
        return [self.drawProbabilityConvergence()]
