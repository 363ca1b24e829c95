"""The base class of all results. A result is plain data: it is built whole, and never changes."""

import math
from dataclasses import dataclass, field, fields
from html import escape
from importlib import metadata
from typing import Any, ClassVar

import numpy as np
import openturns as ot

from .._problem import abridged, checks, compat
from .coarse import CoarseRecord
from .estimate import Estimate
from .search import SearchRecord
from .storage import NOT_STORED, assemble, stored
from .update import Update

VERSION = metadata.version("otrare")
_FORMAT = 1  # of asDict
_MOST_PAIRS = 30  # of correlated inputs that are listed
_NOTICEABLE = 0.01  # of a probability
_VERSIONS = (("otrare", VERSION), ("openturns", ot.__version__), ("numpy", np.__version__))


@stored("trace")
@dataclass(frozen=True)
class Trace:
    """The circumstances of a run. Unlike the rest of a result, they differ when it is made again."""

    construction: str  # of the algorithm, as in a script
    settings: tuple[tuple[str, Any], ...]  # those that the user has set
    started: str
    workers: int
    has_design: bool = False  # whether the user gave an initial one
    journal: str | None = None
    label: str = ""
    replayed: int = 0  # calls that the journal answered
    earlier: int = 0  # runs of other studies that it learnt from
    failures: tuple[str, ...] = ()  # why the first few runs failed
    is_batched: bool = False  # whether its journal kept batches whole
    executor: Any = field(default=None, compare=False, repr=False, metadata=NOT_STORED)


@stored("record")
@dataclass(frozen=True)
class Record:
    """What a result remembers of its run."""

    method: str
    status: str = "converged"
    calls: int = 0
    batches: int = 0
    nan_outputs: int = 0
    duration: float = 0.0
    seed: int | None = None
    settings: tuple[tuple[str, Any], ...] = ()
    warnings: tuple[str, ...] = ()
    history: tuple[tuple[int, Estimate], ...] = ()
    versions: tuple[tuple[str, str | None], ...] = _VERSIONS
    search: SearchRecord | None = None  # None for a method that has none
    unresolved: float = 0.0  # the mass of the inputs' law that may be misplaced
    trace: Trace | None = None
    tasks: tuple[tuple[str, int], ...] = ()  # the calls, by what they were for
    log: tuple[tuple[int, str], ...] = ()  # after how many calls the study changed its course, and why
    lacks_outputs: bool = False  # whether nearly all calls gave NaN, and were counted as safe
    update: Update | None = None  # if there are observations
    coarse: CoarseRecord | None = None  # if there is a coarse model


@stored("subject")
@dataclass(frozen=True)
class Subject:
    """What was studied, without the model."""

    text: str  # as it is printed, and so in few words
    input_names: tuple[str, ...] = ()
    distribution: ot.Distribution | None = None
    parts: tuple[tuple[str, str], ...] = ()  # what stands for the inputs when there is no distribution
    full_text: str = ""
    output_names: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        # Releases before 0.3.0 stored only the full text.
        if not self.full_text:
            object.__setattr__(self, "full_text", self.text)
            object.__setattr__(self, "text", abridged(self.text))

    @classmethod
    def of(cls, problem: Any, text: str | None = None) -> "Subject":
        return cls(
            text or problem.describe_briefly(),
            tuple(problem.input_names),
            problem.distribution,
            full_text=text or problem.describe(),
            output_names=tuple(problem.output_names),
        )

    def described(self) -> list[tuple[str, str]]:
        if (law := self.distribution) is None:
            return list(self.parts)
        rows = [(name, str(law.getMarginal(k))[:300]) for k, name in enumerate(self.input_names)]
        return [*rows, ("dependence", "none" if law.hasIndependentCopula() else self._dependence(law.getCopula()))]

    def _dependence(self, copula: ot.Distribution) -> str:
        if compat.class_name(copula) != "NormalCopula":
            return str(copula)[:1000]
        matrix = compat.correlation(copula)
        names = self.input_names
        pairs = [f"{names[i]} and {names[j]} {matrix[i, j]:.3g}" for i, j in np.argwhere(np.triu(matrix, 1))]
        more = f"; and {len(pairs) - _MOST_PAIRS:,} more" * (len(pairs) > _MOST_PAIRS)
        return f"a normal copula, which correlates {'; '.join(pairs[:_MOST_PAIRS])}{more}"


class Searched:
    """For the results of methods that search for unseen failure modes."""

    _record: Record

    def computeEscapeProbability(self, probability: float, order: int = 1) -> float:
        """The chance that a failure mode which the output hides would have gone unseen.

        Parameters
        ----------
        probability : float
            That of the mode.
        order : int, optional
            The conditions that it needs at once. Each is supposed flat in standard space: a narrow mode escapes more
            easily.

        Returns
        -------
        float
            1 if no search was made.
        """
        probability = checks.probability("probability", probability)
        order = checks.count("order", order)
        search = self._record.search
        return 1.0 if search is None else search.escape(probability, order)

    def getCoarseCallsNumber(self) -> int:
        """The runs of the coarse model, which :meth:`getCallsNumber` leaves out.

        Returns
        -------
        int
        """
        return 0 if self._record.coarse is None else self._record.coarse.runs

    def getCoarseModelError(self) -> float:
        """The part of the model's variation that the coarse model has missed, where it did worst.

        Its bias and its scale do not count, since the study corrects them. Under 0.3 it is followed; 1 is useless.

        Returns
        -------
        float
            NaN if the two were never compared.
        """
        return math.nan if self._record.coarse is None else self._record.coarse.error


def unresolved_warnings(mass: float, probability: float) -> list[str]:
    if mass <= _NOTICEABLE * probability:
        return []
    return [
        f"The inputs' laws have no digits left in their farthest {mass:.2g} of probability, which could fail unseen. "
        "The bounds allow for it. To go further, compute such inputs in the model from simpler ones."
    ]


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


@dataclass(eq=False, repr=False)
class Result:
    """What every result offers."""

    _ASSUMPTIONS: ClassVar[tuple[str, ...]] = ()
    _subject: Subject
    _record: Record

    def getCallsNumber(self) -> int:
        """The model calls that the result rests on, those replayed from a journal included.

        Returns
        -------
        int
        """
        return self._record.calls

    def getCallsByPurpose(self) -> dict[str, int]:
        """Where the calls went.

        Returns
        -------
        dict
            Some of ``"learning"`` (a surrogate), ``"search"`` (for unseen failure modes), ``"design points"`` (of the
            modes that were met), ``"check"`` (of a surrogate, by fresh runs), ``"sampling"``, ``"particles"``,
            ``"observations"`` (how likely they were), ``"crashes"`` (runs beside a crash), ``"repeats"`` (of a
            point, if the runs look noisy) and ``"directions"`` (runs that test whether the model is monotone). Empty
            for a result that a release before 0.3.0 stored.
        """
        return dict(self._record.tasks)

    def getDecisions(self) -> list[str]:
        """Each time that the study began again or fell back on another method, and why.

        Returns
        -------
        list of str
        """
        return [f"After {calls:,} calls: {text}" for calls, text in self._record.log]

    def getNanNumber(self) -> int:
        """How many model runs gave NaN.

        Returns
        -------
        int
        """
        return self._record.nan_outputs

    def getTimeDuration(self) -> float:
        """The length of the run, in seconds.

        Returns
        -------
        float
        """
        return self._record.duration

    def getStatus(self) -> str:
        """Why the run stopped, such as ``"converged"`` or ``"budget"``; ``"running"`` if it has not.

        Returns
        -------
        str
        """
        return self._record.status

    def getWarnings(self) -> list[str]:
        """What a reader must know before trusting the figures.

        Returns
        -------
        list of str
        """
        return list(self._record.warnings)

    def asDict(self) -> dict[str, Any]:
        """The figures and how they were obtained, with the versions that ran, ready for JSON.

        Returns
        -------
        dict
        """
        record = self._record
        figures = {"format": _FORMAT, "method": record.method, "subject": self._subject.full_text, **self._figures()}
        figures.update(
            calls=record.calls, nanOutputs=record.nan_outputs, status=record.status, warnings=self.getWarnings()
        )
        figures.update(seed=record.seed, settings=dict(record.settings), versions=dict(record.versions))
        figures.update(callsByPurpose=self.getCallsByPurpose(), decisions=self.getDecisions())
        if record.unresolved:
            figures["unresolvedProbability"] = record.unresolved
        if record.search is not None:
            figures["search"] = record.search.figures(self._searched_probability())
        if record.coarse is not None:
            figures["coarseModel"] = record.coarse.figures()
        if record.update is not None:
            figures["observations"] = {**record.update.figures(), **self._prior_figures(record.update)}
        return json_ready(figures)

    def __str__(self) -> str:
        return self._table(self._rows())

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        rows = "".join(f"<tr><th>{escape(name)}</th><td>{escape(text)}</td></tr>" for name, text in self._rows())
        return f"<table><caption>{escape(self._title())}</caption>{rows}</table>"

    def __deepcopy__(self, memo: Any = None) -> Any:
        # OpenTURNS would copy its parts through files.
        return assemble(type(self), {field.name: getattr(self, field.name) for field in fields(self)})

    __copy__ = __deepcopy__

    def _table(self, rows: list[tuple[str, str]]) -> str:
        width = max(len(name) for name, _ in rows)
        return "\n".join([self._title(), *(f"  {name:<{width}}  {text}" for name, text in rows)])

    def _title(self) -> str:
        return f"{self._record.method}: {self._subject.text}"

    def _rows(self) -> list[tuple[str, str]]:
        run = [("calls", self._calls_in_words()), ("status", self._record.status)]
        if (coarse := self._record.coarse) is not None:
            run.insert(1, ("coarse model", coarse.in_words()))
        if (search := self._record.search) is not None:
            run.append(("mode search", search.summary(self._searched_probability())))
        return [*self._summary(), *self._update_rows(), *run, *(("warning", text) for text in self.getWarnings())]

    def _caveats(self) -> tuple[str, ...]:
        """The assumptions of this study that others of its method may not have."""
        return ()

    def _update_rows(self) -> list[tuple[str, str]]:
        update = self._record.update
        return [] if update is None else [*self._prior_rows(update), ("the observations", update.in_words())]

    def _prior_rows(self, update: Update) -> list[tuple[str, str]]:
        return [("before the observations", f"about {update.before[0]:.2g}" if update.before else "not known")]

    def _prior_figures(self, update: Update) -> dict[str, Any]:
        return {"priorProbability": update.before[0] if update.before else None}

    def _calls_in_words(self) -> str:
        tasks = ", ".join(f"{task} {calls:,}" for task, calls in self._record.tasks)
        return f"{self._record.calls:,}" + (f" ({tasks})" if len(self._record.tasks) > 1 else "")

    def _searched_probability(self) -> float:
        """That of the mode for which the power of the search is shown."""
        raise NotImplementedError

    def _figures(self) -> dict[str, Any]:
        raise NotImplementedError

    def _summary(self) -> list[tuple[str, str]]:
        raise NotImplementedError

    def _graphs(self) -> list[Any]:
        """Those that a report shows."""
        return []
