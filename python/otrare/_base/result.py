"""The base classes of all results."""

import copy
import html
import math
import pickle
from dataclasses import dataclass, replace
from importlib import metadata
from typing import Any

import numpy as np
import openturns as ot

from . import checks, compat, graphs
from .certificate import Certificate
from .estimate import Estimate
from .failure_sample import WeightedFailureSample
from .run import Record

VERSION = metadata.version("otrare")
_FORMAT = 1  # of asDict and of pickles


@dataclass(frozen=True)
class Subject:
    """What was studied, without the model."""

    text: str
    input_names: tuple[str, ...] = ()
    distribution: ot.Distribution | None = None
    parts: tuple[tuple[str, str], ...] = ()  # what stands for the inputs when there is no distribution

    @classmethod
    def of(cls, problem: Any, text: str | None = None) -> "Subject":
        return cls(text or problem.describe(), tuple(problem.input_names), problem.distribution)

    def described(self) -> list[tuple[str, str]]:
        if (law := self.distribution) is None:
            return list(self.parts)
        rows = [(name, str(law.getMarginal(k))[:300]) for k, name in enumerate(self.input_names)]
        return [*rows, ("dependence", "none" if law.hasIndependentCopula() else str(law.getCopula())[:1000])]


def json_ready(value: Any) -> Any:
    """Strict JSON has no infinity: an unbounded value becomes None."""
    if isinstance(value, dict):
        return {key: json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [json_ready(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def interval(lower: float, upper: float) -> ot.Interval:
    return ot.Interval([float(lower)], [float(upper)], [math.isfinite(lower)], [math.isfinite(upper)])


class Result:
    """What every result offers."""

    _ASSUMPTIONS: tuple[str, ...] = ()

    def __init__(self, subject: Subject, record: Record) -> None:
        self._subject, self._record = subject, record

    def getCallsNumber(self) -> int:
        """The model calls that the result rests on, those replayed from a journal included."""
        return self._record.calls

    def getNanNumber(self) -> int:
        """How many model runs gave NaN."""
        return self._record.nan_outputs

    def getTimeDuration(self) -> float:
        """The length of the run, in seconds."""
        return self._record.duration

    def getStatus(self) -> str:
        """Why the run stopped, such as ``"converged"`` or ``"budget"``; ``"running"`` if it has not."""
        return self._record.status

    def getWarnings(self) -> list[str]:
        """What a reader must know before trusting the figures."""
        return list(self._record.warnings)

    def asDict(self) -> dict[str, Any]:
        """The figures and how they were obtained, ready for JSON."""
        record = self._record
        return json_ready(
            {
                "format": _FORMAT,
                "method": record.method,
                "subject": self._subject.text,
                **self._figures(),
                "calls": record.calls,
                "nanOutputs": record.nan_outputs,
                "status": record.status,
                "warnings": record.warnings,
                "seed": record.seed,
                "settings": dict(record.settings),
                "versions": {"otrare": VERSION, "openturns": ot.__version__, "numpy": np.__version__},
            }
        )

    def __str__(self) -> str:
        rows = self._rows()
        width = max(len(name) for name, _ in rows)
        return "\n".join([self._title(), *(f"  {name:<{width}}  {text}" for name, text in rows)])

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{html.escape(name)}</th><td>{html.escape(text)}</td></tr>" for name, text in self._rows()
        )
        return f"<table><caption>{html.escape(self._title())}</caption>{rows}</table>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (_FORMAT, type(self), self._state())

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        # A result never changes, and OpenTURNS would copy its parts through files.
        return _restore(_FORMAT, type(self), self._state())

    __copy__ = lambda self: copy.deepcopy(self)  # noqa: E731

    def _state(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "this"}

    def _rebuild(self) -> None:
        """Remakes what lives outside of the Python attributes."""

    def _title(self) -> str:
        return f"{self._record.method}: {self._subject.text}"

    def _rows(self) -> list[tuple[str, str]]:
        run = [("calls", f"{self._record.calls:,}"), ("status", self._record.status)]
        return [*self._summary(), *run, *(("warning", text) for text in self._record.warnings)]

    def _figures(self) -> dict[str, Any]:
        raise NotImplementedError

    def _summary(self) -> list[tuple[str, str]]:
        raise NotImplementedError

    def _graphs(self) -> list[Any]:
        """Those that a report shows."""
        return []


def _restore(version: int, cls: type[Result], state: dict[str, Any]) -> Result:
    if version > _FORMAT:
        raise pickle.UnpicklingError(f"this result has format {version}, and this otrare reads up to {_FORMAT}")
    result = cls.__new__(cls)
    vars(result).update(state)
    result._rebuild()
    return result


class ProbabilityResult(Result, ot.ProbabilitySimulationResult):
    """A probability with an interval that holds. It is an ``ot.ProbabilitySimulationResult``."""

    def __init__(
        self,
        subject: Subject,
        record: Record,
        estimate: Estimate,
        event: ot.RandomVector | None = None,
        failures: WeightedFailureSample | None = None,
    ) -> None:
        Result.__init__(self, subject, record)
        self._estimate, self._event, self._failures = estimate, event, failures
        self._rebuild()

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
        return Certificate(self._estimate, self._record.calls, risk, confidence)

    def getWeightedFailureSample(self) -> WeightedFailureSample:
        """The failing points with their weights: all that the sensitivity classes read."""
        if self._failures is None:
            raise ValueError(f"this result holds no sample of failing inputs (its status is {self.getStatus()!r})")
        return self._failures

    def getFailureSample(self) -> ot.Sample:
        """Failing inputs of equal weight, drawn from their law given the event; some may repeat."""
        if self._failures is None:
            return graphs.named_sample(np.empty(0), self._subject.input_names)
        return graphs.named_sample(self._failures._resample(), self._subject.input_names)

    def getMeanPointInEventDomain(self) -> ot.Point:
        """The mean of the inputs given the event."""
        failures = self.getWeightedFailureSample()
        return ot.Point(failures._weights @ failures._points)

    def drawProbabilityConvergence(self, level: float = 0.95) -> ot.Graph:
        """The estimate and its lower and upper bounds (drawables 0, 1 and 2) against the calls."""
        level = checks.probability("level", level)
        history = list(self._record.history)
        history = [*history[:: len(history) // 500 + 1], (self._record.calls, self._estimate)]
        lines = graphs.positive([(estimate.value, *estimate.interval(level)) for _, estimate in history]).T
        figure = graphs.graph(f"P({self._subject.text})", "calls", "probability", log="y")
        graphs.add_band(
            figure, [calls for calls, _ in history], lines, graphs.BLUE, ("estimate", f"{100 * level:g}% interval")
        )
        return figure

    def __reduce__(self) -> tuple[Any, ...]:
        state = self._state()
        try:
            state["_event"] = _Pickled(pickle.dumps(self._event))
        except Exception:  # whatever the user's objects raise when they cannot be pickled
            note = "The model could not be pickled, so this copy has lost its event."
            state.update(_event=None, _record=replace(self._record, warnings=(*self._record.warnings, note)))
        return _restore, (_FORMAT, type(self), state)

    def _rebuild(self) -> None:
        value, variance = float(self._estimate.value), float(self._estimate.variance)
        ot.ProbabilitySimulationResult.__init__(
            self, compat.simulation_result(self._event, value, variance, self._record.calls)
        )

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


@dataclass(frozen=True)
class _Pickled:
    """Unpickles as the object whose pickle it holds."""

    data: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self.data,)
