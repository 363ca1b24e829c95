"""The result of a study of laws in doubt."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import openturns as ot

from .._problem import Array, compat
from .._results import Certificate, Estimate, ProbabilityResult, Searched, Subject, graphs, stored
from .box import Box
from .fit import Fit
from .moments import Moments
from .scope import LawScope
from .space import CoverSpace
from .spread import BELIEFS, checked_belief, quantile

SHARES = (0.5**0.5, 0.5, 0.0)  # of the doubt on an input, that twice the data leave, four times as many, and all
_GAINS = ("twice the data", "four times the data", "law known")
_SHOWN_DEPTH = 1e-6  # of the probability: a graph that went lower would hide what matters
_GAINS_CAPTION = (
    "Doubt falls as the root of the data: twice as many remove 29% of it, and four times as many 50%. The new data are "
    "supposed to bear out the fit, or the middle of a box."
)
SEARCHED = (
    "That no law of the boxes and moment classes is worse rests on a numerical search on the surrogate, whose doubt is "
    "added to the bound. The confidence is that of the fresh runs under the worst law that was found. A mode that "
    "only a few of those laws reach, such as a sharp resonance, escapes the search far more often than is stated."
)
PREDICTIVE = (
    "A fitted law enters by its predictive law, which averages over the parameters that its data allow. Its family and "
    "its prior are taken for granted."
)


@stored("supremum")
@dataclass(frozen=True)
class Supremum(Estimate):
    """The highest probability of a set of laws, from that of the worst law that a surrogate gave.

    Safe runs of that law cannot lower the bound under what the surrogate expected: a law next to it may fail there.
    """

    checked: Estimate
    expected: float
    leeway: float  # by which another law could be worse

    @property
    def value(self) -> float:  # type: ignore[override]
        return self.checked.value

    @property
    def variance(self) -> float:
        return self.checked.variance

    def lower(self, confidence: float) -> float:
        return self.checked.lower(confidence)

    def upper(self, confidence: float) -> float:
        return min(1.0, self.leeway * max(self.checked.upper(confidence), self.expected, 1e-300))


@stored("uncertain law certificate")
@dataclass(eq=False, repr=False)
class _Certificate(Certificate):
    _caveats: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return "\n".join(self._sentences())

    def _reservations(self) -> list[str]:
        return [*self._caveats, *super()._reservations()]


def describe_inputs(space: CoverSpace, subject: Subject) -> Subject:
    """One by one, since no law stands for them all."""
    rows = enumerate(replace(subject, distribution=space.distribution).described())
    parts = tuple((name, repr(space.laws[k]) if k in space.laws else law) for k, (name, law) in rows)
    return replace(subject, distribution=None, parts=parts)


def caveats(kinds: Sequence[str]) -> tuple[str, ...]:
    return (PREDICTIVE,) * (Fit.kind in kinds) + (SEARCHED,) * (set(kinds) != {Fit.kind})


@stored("uncertain law result")
@dataclass(eq=False, repr=False)
class UncertainLawResult(Searched, ProbabilityResult):
    """The result of :class:`UncertainLawAnalysis`.

    Its estimate, its interval and its ``certify`` are of the predictive probability under the worst law. So a
    certificate holds for every law of the boxes and moment classes.

    Examples
    --------
    >>> import openturns as ot, otrare
    >>> margin = ot.SymbolicFunction(["strength", "load"], ["strength - load"])
    >>> inputs = ot.RandomVector(ot.Normal([30.0, 20.0], [2.0, 2.0]))
    >>> event = ot.ThresholdEvent(ot.CompositeRandomVector(margin, inputs), ot.Less(), 0.0)
    >>> tests = otrare.FittedLaw(ot.NormalFactory(), [31.0, 28.5, 33.2, 30.1, 29.4, 32.3])
    >>> algo = otrare.UncertainLawAnalysis(event, {"strength": tests})
    >>> algo.run()
    >>> result = algo.getResult()
    >>> result.computeProbabilityQuantile(0.5) < result.getProbabilityEstimate() / 10
    True
    """

    _ASSUMPTIONS = (
        "The model, the copula and the laws that are not in doubt describe the real system.",
        "Every failure mode that matters was learnt by the surrogate or found by the search.",
    )
    _doubtful: tuple[str, ...]  # the names of those inputs
    _kinds: tuple[str, ...]
    _members: tuple[str, ...]  # the worst of each, in words
    _worst: ot.Distribution | None
    _gains: Array | None
    _indices: Array | None
    _correction: float

    def getWorstProbability(self) -> float:
        """The highest probability over the boxes and moment classes. It is :meth:`getProbabilityEstimate`.

        Returns
        -------
        float
        """
        return self._value

    def getWorstDistribution(self) -> ot.Distribution:
        """The law of all the inputs that gives it. A fitted input has its predictive law, and a moment class atoms.

        Returns
        -------
        ot.Distribution
        """
        return self._known(self._worst, "worst law")

    def computeProbabilityQuantile(self, level: float) -> float:
        """The value that the true probability is below with this degree of belief, given the data of the fitted laws.

        Any other law in doubt is at its worst. With no fitted law, every quantile is the worst probability.

        Parameters
        ----------
        level : float
            From 0.001 to 0.999.

        Returns
        -------
        float
            An estimate by the surrogate, which is checked at the levels 0.05, 0.5 and 0.95. It is not a bound.
        """
        level = checked_belief("level", level)
        if Fit.kind not in self._kinds:
            return self._value
        return min(1.0, float(self._correction * quantile(self._known(self._indices, "quantiles"), level)))

    def getDoubtfulInputs(self) -> list[str]:
        """The names of the inputs in doubt. The one whose doubt matters most comes first.

        Returns
        -------
        list of str
        """
        return [self._doubtful[k] for k in self._ranking]

    def getDataGains(self) -> ot.Sample:
        """What the probability would become with more data on one input, if they bore out its central law.

        Twice the data shrink the doubt on a fitted law, or a box around its middle, by the root of 2. A moment class
        does not shrink; its known law is the beta law with its moments. The other inputs stay as they are.

        Returns
        -------
        ot.Sample
            A row for each of :meth:`getDoubtfulInputs`. The columns are for twice the data, for four times as many, and
            for a law that is known. They are estimates by the surrogate; NaN where there is none.
        """
        return compat.named_sample(self._value * self._known(self._gains, "gains")[self._ranking], _GAINS)

    def drawDataGains(self) -> ot.Graph:
        """The probabilities of :meth:`getDataGains`, with a line for each input.

        Returns
        -------
        ot.Graph
        """
        title = "What more data on one input would gain"
        figure = graphs.graph(
            title, "part of the doubt on that input that is removed (%)", "probability", "bottomleft", "y"
        )
        removed = 100 * (1 - np.array([1.0, *SHARES]))
        for rank, (name, row) in enumerate(zip(self.getDoubtfulInputs(), np.array(self.getDataGains()))):
            values = graphs.positive(np.maximum([self._value, *row], _SHOWN_DEPTH * self._value))
            figure.add(graphs.curve(removed, values, graphs.color(rank), name))
            figure.add(graphs.cloud(removed, values, graphs.color(rank)))
        return graphs.captioned(figure, _GAINS_CAPTION)

    def drawProbabilityQuantiles(self) -> ot.Graph:
        """The curve of :meth:`computeProbabilityQuantile`, beside the predictive probability, which is its mean.

        Returns
        -------
        ot.Graph
        """
        levels = np.linspace(0.01, 0.99, 99)
        values = np.array([self.computeProbabilityQuantile(level) for level in levels])
        values[values < _SHOWN_DEPTH * self._value] = np.nan
        title = "How well the data tell the probability"
        figure = graphs.graph(title, "belief that the true probability is lower (%)", "probability", "bottomright", "y")
        figure.add(graphs.curve(100 * levels, graphs.positive(values), graphs.BLUE, "quantile"))
        figure.add(graphs.curve([0, 100], graphs.positive([self._value] * 2), graphs.ORANGE, "predictive", "dashed"))
        return figure

    @property
    def _value(self) -> float:
        return math.nan if self._worst is None else super()._value

    @property
    def _ranking(self) -> Array:
        return np.arange(len(self._doubtful)) if self._gains is None else np.argsort(self._gains[:, -1], kind="stable")

    def _known(self, value: Any, name: str) -> Any:
        if value is None:
            raise ValueError(f"the study stopped before it had the {name} (its status is {self.getStatus()!r})")
        return value

    def _caveats(self) -> tuple[str, ...]:
        return caveats(self._kinds)

    def _certificate(self, risk: float, confidence: float) -> Certificate:
        plain = super()._certificate(risk, confidence)
        values = {field.name: getattr(plain, field.name) for field in fields(plain)}
        return _Certificate(**values, _caveats=self._caveats())

    def _figures(self) -> dict[str, Any]:
        laws = dict(self._subject.parts)
        inputs = [{"input": name, "kind": kind, "law": laws[name]} for name, kind in zip(self._doubtful, self._kinds)]
        for row, member in zip(inputs, self._members):
            row["worstLaw"] = member
        for row, gains in zip(inputs, () if self._gains is None else self._value * self._gains):
            row.update(zip(("twiceTheData", "fourTimesTheData", "lawKnown"), gains))
        beliefs = () if self._indices is None else BELIEFS
        quantiles = {f"{belief:g}": self.computeProbabilityQuantile(belief) for belief in beliefs}
        return {**super()._figures(), "laws": [inputs[k] for k in self._ranking], "probabilityQuantiles": quantiles}

    def _summary(self) -> list[tuple[str, str]]:
        (_, value), interval, *_ = super()._summary()
        has_fits = Fit.kind in self._kinds
        name = "worst " * (set(self._kinds) != {Fit.kind}) + "predictive " * has_fits + "probability"
        rows = [(name, value), interval]
        if self._indices is not None:
            values = ", ".join(f"{self.computeProbabilityQuantile(belief):.2g}" for belief in BELIEFS)
            rows.append(("5%, 50% and 95% quantiles", values))
        members = zip(self._doubtful, self._kinds, self._members)
        rows += [(f"worst law of {name}", member) for name, kind, member in members if kind != Fit.kind]
        if self._gains is not None and self._value > 0:
            rows += [
                (f"doubt on {self._doubtful[k]}", _gains_in_words(self._kinds[k], self._value * self._gains[k]))
                for k in self._ranking
            ]
        return rows

    def _graphs(self) -> list[Any]:
        if self._gains is None or not self._value > 0:
            return []
        return [self.drawDataGains(), *([] if self._indices is None else [self.drawProbabilityQuantiles()])]


def _gains_in_words(kind: str, probabilities: Array) -> str:
    twice, fourfold, known = (f"{each:.2g}" if each >= LawScope.floor else "negligible" for each in probabilities)
    return {
        Fit.kind: f"the probability would be {twice} with twice the data, and {known} with no doubt left",
        Box.kind: f"the probability would be {fourfold} in the middle half of its box, and {known} at its middle",
        Moments.kind: f"the probability would be {known} with a beta law",
    }[kind]
