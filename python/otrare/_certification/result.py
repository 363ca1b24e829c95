"""The result of a certification, and its certificate, which shows the parts of its bound."""

import math
from dataclasses import dataclass, fields
from typing import Any

import openturns as ot

from .._kriging import as_function
from .._ledger import LIKELIHOOD, error_share, likelihood_bounds
from .._problem import Condition, checks
from .._results import Certificate, Conditional, ProbabilityResult, Searched, Sequential, Sum, Updated, Widened, stored
from .._surrogates import MetaModel, SurrogateRecord
from .._verification import Dossier

_SHOWN = 1e-6  # of a bound: a smaller part changes none of its printed digits
_ASSUMPTION = "Nothing that matters fails further away: the search for unseen failure modes is the evidence."
_FAR_ASSUMPTION = (
    "No more fails further away than is allowed for. The evidence is the scatter that the runs have shown, and any "
    "search for unseen failure modes."
)
_ENVELOPE = "No inputs that matter agree with the observations much better than their surrogate says, as no run did."


@stored("sequential certificate")
@dataclass(eq=False, repr=False)
class SequentialCertificate(Certificate):
    """The verdict of a :class:`Certification`. Its confidence holds however often the study was looked at.

    Examples
    --------
    >>> import otrare
    >>> algo = otrare.Certification(otrare.usecases.Parabola().event, 0.02)
    >>> algo.run()
    >>> [part["name"] for part in algo.getResult().getCertificate().getParts()]
    ['conceded', 'border']
    """

    _needed: int | None = None  # calls, by the plan of the study
    _has_plan: bool = False  # if so, no other guess is made; a release before 0.3.0 made one

    def getParts(self) -> list[dict[str, Any]]:
        """The terms whose sum is the upper bound; if the risk is refuted, the lower bound.

        Returns
        -------
        list of dict
            Each has its ``name``, the ``probability`` of its zone, the ``runs`` drawn there and their ``failures``,
            its ``errorShare`` of one less the confidence, and its term, ``bound``. Empty while there is no bound.
            With observations, these probabilities are given them; a last part has the bound on their own.
        """

        part = self._deciding_part()
        if part is None:
            return []
        terms = self._given_observations(part.terms(self._confidence))
        mass = self._estimate.mass if isinstance(self._estimate, Widened) else 0.0
        if mass > _SHOWN * sum(term["bound"] for term in terms):
            bound = -mass if self.getVerdict() == "refuted" else mass
            laws = {"probability": mass, "runs": 0, "failures": 0, "errorShare": 0.0, "bound": bound}
            terms.append({"name": "input laws", **laws})
        return terms

    def getAssumption(self) -> str:
        """What the bound takes for granted, besides the model and the input laws.

        Returns
        -------
        str
        """
        if self._is_unconditional:
            return _ENVELOPE if self._rests_on_envelope else "None."
        if self._has_far_part:
            return _FAR_ASSUMPTION
        stored_words = getattr(self._deciding_part(), "assumption", _ASSUMPTION)  # an earlier release had its own
        words = stored_words if self._search and self._search.is_on else "Nothing fails further away."
        return f"{words} {_ENVELOPE}" if self._rests_on_envelope else words

    def getAdditionalCallsNumber(self) -> int | None:
        """About how many more calls would decide if the estimate is right: 0 once decided, None if unknown.

        Returns
        -------
        int or None
        """
        if self.getVerdict() == "undecided" and (self._needed is not None or self._has_plan):
            return self._needed
        return super().getAdditionalCallsNumber()

    def asDict(self) -> dict[str, Any]:
        """The certificate, ready for JSON.

        Returns
        -------
        dict
        """
        return {**super().asDict(), "parts": self.getParts(), "assumption": self.getAssumption()}

    def __repr__(self) -> str:
        return "\n".join(self._sentences())

    @property
    def _is_unconditional(self) -> bool:
        """Whether the verdict rests on no upper bound, or on one whose zones leave nothing out."""
        terms = self.getParts()
        if not terms or self.getVerdict() == "refuted":
            return True
        is_whole = terms[0]["name"] == "conceded" and sum(term["probability"] for term in terms) >= 1 - 1e-12
        return is_whole and not self._has_far_part and not isinstance(self._bounds, Conditional)

    @property
    def _has_far_part(self) -> bool:
        return any(part["name"] == "far" for part in self.getParts())

    @property
    def _bounds(self) -> Any:
        return self._estimate.inner if isinstance(self._estimate, Widened) else self._estimate

    @property
    def _rests_on_envelope(self) -> bool:
        if not isinstance(bounds := self._bounds, Conditional) or not self.getParts():
            return False
        return bounds.lower_has_surrogate if self.getVerdict() == "refuted" else bounds.upper_has_surrogate

    def _given_observations(self, terms: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """Each over the bound on their likelihood that goes against the verdict."""
        if not isinstance(self._bounds, Conditional):
            return terms
        own = [part for part in self._bounds.parts if part.side == LIKELIHOOD]
        least, most = likelihood_bounds(own, self._confidence)
        is_refuted = self.getVerdict() == "refuted"
        divisor = most if is_refuted else least
        terms = [
            {**term, "probability": term["probability"] / divisor, "bound": term["bound"] / divisor} for term in terms
        ]
        runs = sum(part.outcomes.size for part in own)
        share = sum(part.portion * error_share(part.rank) for part in own)
        observed = {"probability": divisor, "runs": runs, "failures": 0, "errorShare": share, "bound": 0.0}
        return [*terms, {"name": "observations", **observed}]

    def _deciding_part(self) -> Any:
        """None if there is no bound, or if unexamined crashes have set the trials aside."""
        parts = self._bounds.parts if isinstance(self._bounds, Sequential) else ()
        if self.getVerdict() == "refuted":
            return max(parts, key=lambda part: part.lower(self._confidence), default=None)
        return min(parts, key=lambda part: part.upper(self._confidence)) if parts and self._upper < 1 else None

    def _grounds(self) -> list[str]:
        parts = [part for part in self.getParts() if part["bound"] or part["name"] == "observations"]
        return [_in_words(part, is_first=part is parts[0]) for part in parts]

    def _reservations(self) -> list[str]:
        words = (
            "no more than that fails further away" if self._has_far_part else "nothing that matters fails further away"
        )
        assumption = [] if self._is_unconditional else [f"Assumed: {words}."]
        assumption += [f"Assumed: {_ENVELOPE[0].lower()}{_ENVELOPE[1:]}"] * self._rests_on_envelope
        return [*assumption, *super()._reservations()]


def _in_words(part: dict[str, Any], is_first: bool) -> str:
    bound = f"{part['bound']:.3g}"
    zone = f"a zone of probability {part['probability']:.3g}"
    nearest = "The inputs that seem nearest to failing" if is_first else "The inputs around those"
    runs = f"{part['failures']} of {part['runs']:,} fresh runs failed"
    if isinstance(part["failures"], float):
        runs = f"of {part['runs']:,} fresh runs, the failures count for {part['failures']:.3g} by their likelihoods"
    return {
        "conceded": f"The inputs at which failure is expected all count as failing: they add {bound}.",
        "border": f"{nearest}, {zone}, add at most {bound}: {runs} there.",
        "far": f"The model's scatter may make runs fail further away too: {bound} is added for them.",
        "core": f"Among the inputs at which failure is expected, {zone}, {runs}.",
        "observations": f"All this is given the observations: it allows for the doubt that {part['runs']:,} runs "
        "leave on their chance.",
        "input laws": f"The far tails in which the input laws have no digits add {bound}.",
        "particles": f"The bound is from {part['runs']:,} calls of moving particles: its confidence is approximate.",
    }[part["name"]]


@stored("certification result")
@dataclass(eq=False, repr=False)
class CertificationResult(Searched, Updated, ProbabilityResult):
    """The result of :class:`Certification`. Its interval is only as narrow as the verdict needed.

    Its estimate is NaN if the study stopped before its runs could support one.

    Examples
    --------
    >>> import otrare
    >>> algo = otrare.Certification(otrare.usecases.Parabola().event, 0.02)
    >>> algo.run()
    >>> algo.getResult().computeUpperBound() <= 0.02
    True
    """

    _ASSUMPTIONS = (
        "The input distribution and the model describe the real system.",
        "For the upper bound, every failure mode that matters was learnt or found by the search.",
    )
    _risk: float
    _confidence: float
    _needed: int | None
    _dossier: Dossier | None = None
    _surrogate: SurrogateRecord | None = None
    _output_name: str = ""
    _condition: Condition | None = None
    _has_estimate: bool = True

    def getCertificate(self) -> SequentialCertificate:
        """The verdict on the risk, at the confidence, that the study was given.

        Returns
        -------
        :class:`SequentialCertificate`
        """
        return self._certificate(self._risk, self._confidence)

    def getMetaModel(self) -> ot.Function:
        """The surrogate that steered the study, from the inputs to the output; to a scaled margin for a combined event.

        It was learnt only as far as the verdict needed, and only near the limit. The verdict does not rest on it.

        Returns
        -------
        ot.Function
        """
        if self._surrogate is None:
            raise ValueError("this result has no surrogate: none was fitted, or a release before 0.3.0 stored it")
        return as_function(MetaModel(self._surrogate, self._condition), self._subject.input_names, self._output_name)

    def certify(
        self, risk: float | None = None, confidence: float = 0.95, *, reliabilityIndex: float | None = None
    ) -> SequentialCertificate:
        """The verdict on "the probability is at most ``risk``", from the same runs.

        Parameters
        ----------
        risk, confidence : float, optional
            For others than the study's own, the verdict holds too, but is often undecided.
        reliabilityIndex : float, optional
            The limit as a reliability index, in place of ``risk``.

        Returns
        -------
        :class:`SequentialCertificate`
        """
        return self._certificate(checks.risk(risk, reliabilityIndex), checks.confidence("confidence", confidence))

    def _certificate(self, risk: float, confidence: float) -> SequentialCertificate:
        plain = super()._certificate(risk, confidence)
        is_own = (plain.getRisk(), confidence) == (self._risk, self._confidence)
        values = {field.name: getattr(plain, field.name) for field in fields(plain)}
        return SequentialCertificate(
            **values, _needed=self._needed if is_own else None, _has_plan=self._dossier is not None
        )

    def __str__(self) -> str:
        rows = [row for row in self._rows() if row[0] not in ("verdict", "mode search")]
        return f"{self._table(rows)}\n{self.getCertificate()}"

    @property
    def _value(self) -> float:
        return super()._value if self._has_estimate else math.nan

    @property
    def _accounts(self) -> tuple[Any, ...]:
        """Of the trials. Crashes that were not examined are added to their bounds."""
        bounds = self._estimate.parts[0] if isinstance(self._estimate, Sum) else self._estimate
        return bounds.parts if isinstance(bounds, Sequential) else ()

    def _searched_probability(self) -> float:
        return min(self._risk, 0.5)

    def _figures(self) -> dict[str, Any]:
        return {**super()._figures(), "certificate": self.getCertificate().asDict()}

    def _summary(self) -> list[tuple[str, str]]:
        estimate, (name, ends) = super()._summary()[:2]
        # It is wider than the bound of the verdict, which has all of its error on one side.
        return [estimate, (f"two-sided {name}", ends), ("verdict", self.getCertificate()._verdict_in_words())]
