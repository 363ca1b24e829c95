"""The result of a certification, and its certificate, which shows the parts of its bound."""

from dataclasses import dataclass, fields
from typing import Any

from .._results import Certificate, ProbabilityResult, Searched, Widened, stored
from .trials import BorderTrial, CoreTrial, Look, Sequential

_SHOWN = 1e-6  # of a bound: a smaller part changes none of its printed digits
_ASSUMPTION = "Beyond the border, nothing fails that matters: the search for unseen failure modes is the evidence."
_PARTICLE_ASSUMPTION = "Every failure mode that matters was reached by the particles or found by the search."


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

    def getParts(self) -> list[dict[str, Any]]:
        """The terms whose sum is the upper bound; if the risk is refuted, the lower bound.

        Returns
        -------
        list of dict
            Each has its ``name``, the ``probability`` of its zone, the ``runs`` drawn there and their ``failures``,
            its ``errorShare`` of one less the confidence, and its term, ``bound``. Empty while there is no bound.
        """

        def row(*values: Any) -> dict[str, Any]:
            return dict(zip(("name", "probability", "runs", "failures", "errorShare", "bound"), values))

        part, is_refuted = self._deciding_part(), self.getVerdict() == "refuted"
        mass = self._estimate.mass * (-1 if is_refuted else 1) if isinstance(self._estimate, Widened) else 0.0
        bound, laws = (self._lower if is_refuted else self._upper) - mass, []
        if abs(mass) > _SHOWN * bound:
            laws = [row("input laws", abs(mass), 0, 0, 0.0, mass)]
        if isinstance(part, Look):
            share = part.lower_share if is_refuted else part.upper_share
            return [row("particles", 1.0, part.runs, None, share, bound), *laws]
        if isinstance(part, CoreTrial):
            return [row("core", part.probability, part.runs, part.failures, part.share, bound), *laws]
        if isinstance(part, BorderTrial):
            border = row("border", part.probability, part.runs, part.failures, part.share, bound - part.conceded)
            return [row("conceded", part.conceded, 0, 0, 0.0, part.conceded), border, *laws]
        return []

    def getAssumption(self) -> str:
        """What the bound takes for granted, besides the model and the input laws.

        Returns
        -------
        str
        """
        part = self._deciding_part()
        if isinstance(part, BorderTrial) and part.conceded + part.probability < 1 - 1e-12:
            return _ASSUMPTION if self._search and self._search.is_on else "Nothing fails beyond the border."
        return _PARTICLE_ASSUMPTION if isinstance(part, Look) and self.getVerdict() != "refuted" else "None."

    def getAdditionalCallsNumber(self) -> int | None:
        """About how many more calls would decide if the estimate is right: 0 once decided, None if unknown.

        Returns
        -------
        int or None
        """
        if self._needed is not None and self.getVerdict() == "undecided":
            return self._needed
        return super().getAdditionalCallsNumber()

    def asDict(self) -> dict[str, Any]:
        """The certificate, ready for JSON.

        Returns
        -------
        dict
        """
        return {**super().asDict(), "parts": self.getParts(), "assumption": self.getAssumption()}

    def _deciding_part(self) -> Any:
        """None if scattered crashes have set the trials aside."""
        estimate = self._estimate.inner if isinstance(self._estimate, Widened) else self._estimate
        parts, confidence = estimate.parts if isinstance(estimate, Sequential) else (), self._confidence
        if self.getVerdict() == "refuted":
            return max(parts, key=lambda part: part.lower(confidence), default=None)
        return min(parts, key=lambda part: part.upper(confidence)) if parts and self._upper < 1 else None

    def _grounds(self) -> list[str]:
        return list(map(_in_words, self.getParts()))

    def _reservations(self) -> list[str]:
        assumption = [] if (text := self.getAssumption()) == "None." else [f"Assumed: {text[0].lower()}{text[1:]}"]
        return [*assumption, *super()._reservations()]


def _in_words(part: dict[str, Any]) -> str:
    runs = f"{part['failures']} of {part['runs']:,} runs failed"
    return {
        "conceded": f"Conceded: {part['bound']:.3g}, a zone around the expected failures that counts as failing whole.",
        "border": f"Border: at most {part['bound']:.3g}, since {runs} in the next zone, of {part['probability']:.3g}.",
        "core": f"Core: {runs} in a zone of probability {part['probability']:.3g}.",
        "input laws": f"Input laws: {part['bound']:.3g}, for the far tails in which they have no digits.",
        "particles": f"No surrogate would do, so the bound is that of {part['runs']:,} calls of moving particles.",
    }[part["name"]]


@stored("certification result")
@dataclass(eq=False, repr=False)
class CertificationResult(Searched, ProbabilityResult):
    """The result of :class:`Certification`. Its interval is only as narrow as the verdict needed.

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
    _needed: int

    def getCertificate(self) -> SequentialCertificate:
        """The verdict on the risk, at the confidence, that the study was given.

        Returns
        -------
        :class:`SequentialCertificate`
        """
        return self.certify(self._risk, self._confidence)

    def certify(self, risk: float, confidence: float = 0.95) -> SequentialCertificate:
        """The verdict on "the probability is at most ``risk``", from the same runs.

        Parameters
        ----------
        risk, confidence : float
            For others than the study's own, the verdict holds too, but is often undecided.

        Returns
        -------
        :class:`SequentialCertificate`
        """
        plain = super().certify(risk, confidence)
        is_own = (risk, confidence) == (self._risk, self._confidence)
        values = {field.name: getattr(plain, field.name) for field in fields(plain)}
        return SequentialCertificate(**values, _needed=self._needed if is_own else None)

    def _searched_probability(self) -> float:
        return min(self._risk, 0.5)

    def _figures(self) -> dict[str, Any]:
        return {**super()._figures(), "certificate": self.getCertificate().asDict()}

    def _summary(self) -> list[tuple[str, str]]:
        return [*super()._summary()[:2], ("verdict", self.getCertificate()._verdict_in_words())]
