"""The verdict on a risk limit."""

import math
from dataclasses import dataclass
from typing import Any

import openturns as ot

from .._problem import checks
from .estimate import Binomial, Estimate
from .search import SearchRecord, reliability_index
from .storage import stored

# Of the runs. A model may give NaN where it is safe, but a study runs it near failure, and so seldom only there.
_MOST_COUNTED_SAFE = 0.9


@stored("certificate")
@dataclass(eq=False, repr=False)
class Certificate:
    """Whether a probability is shown to be at most ``risk``, with a stated confidence.

    Made by a result's ``certify``, or by :meth:`FromMonteCarlo`. The confidence holds for a run whose length was
    chosen beforehand: running again and again until it says yes spends it.

    Examples
    --------
    >>> import otrare
    >>> algo = otrare.MovingParticles(otrare.usecases.Parabola().event)
    >>> algo.run()
    >>> result = algo.getResult()
    >>> result.certify(1e-2).getVerdict(), result.certify(1e-3).getVerdict()
    ('certified', 'refuted')
    """

    _estimate: Estimate
    _calls: int
    _risk: float
    _confidence: float
    _certain: bool = False
    _search: SearchRecord | None = None
    _counted_safe: int = 0  # runs that gave no output
    _lacks_outputs: bool = False  # whether those are nearly all, so that the bound tells nothing of the model

    def __post_init__(self) -> None:
        self._risk = checks.probability("risk", self._risk)
        self._confidence = checks.probability("confidence", self._confidence)
        self._upper = float(max(self._estimate.upper(self._confidence), self._estimate.value))
        self._lower = float(min(self._estimate.lower(self._confidence), self._estimate.value))

    @staticmethod
    def FromMonteCarlo(
        result: ot.ProbabilitySimulationResult,
        risk: float | None = None,
        confidence: float = 0.95,
        *,
        reliabilityIndex: float | None = None,
    ) -> "Certificate":
        """The certificate of a plain Monte Carlo result of OpenTURNS, by the exact binomial bound.

        Parameters
        ----------
        result : ot.ProbabilitySimulationResult
            Of independent draws of equal weight.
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
        trials = monte_carlo_trials(result)
        risk = checks.risk(risk, reliabilityIndex)
        return Certificate(trials, trials.trials, risk, checks.confidence("confidence", confidence))

    def isCertified(self) -> bool:
        """Whether the upper bound is at most the risk, and unseen failure modes have been searched for enough.

        It is false if over nine runs in ten gave no output and were counted as safe.

        Returns
        -------
        bool
        """
        is_searched = self._search is None or self._search.suffices(self._risk, self._confidence)
        return self._upper <= self._risk and is_searched and not self._lacks_outputs

    def isCertain(self) -> bool:
        """Whether the verdict rests on bounds that hold surely, as those of a monotone model do.

        Returns
        -------
        bool
        """
        return self._certain

    def getVerdict(self) -> str:
        """``"certified"``, ``"refuted"`` if the lower bound exceeds the risk, or ``"undecided"``.

        Returns
        -------
        str
        """
        return "certified" if self.isCertified() else "refuted" if self._lower > self._risk else "undecided"

    def getRisk(self) -> float:
        """The limit on the probability.

        Returns
        -------
        float
        """
        return self._risk

    def getReliabilityIndex(self) -> float:
        """The same limit as :meth:`getRisk`, as a reliability index.

        Returns
        -------
        float
        """
        return index_of_risk(self._risk)

    def getConfidence(self) -> float:
        """The confidence that was asked for.

        Returns
        -------
        float
        """
        return self._confidence

    def getUpperBound(self) -> float:
        """The one-sided upper bound on the probability.

        Returns
        -------
        float
        """
        return self._upper

    def getLowerBound(self) -> float:
        """The one-sided lower bound on the probability.

        Returns
        -------
        float
        """
        return self._lower

    def getMargin(self) -> float:
        """The risk less the upper bound; negative when the bound exceeds it.

        Returns
        -------
        float
        """
        return self._risk - self._upper

    def getAdditionalCallsNumber(self) -> int | None:
        """About how many more calls would decide if the estimate is right: 0 once decided, None if unknown.

        Returns
        -------
        int or None
        """
        if self.getVerdict() != "undecided":
            return 0
        value = self._estimate.value
        if value == 0 and isinstance(self._estimate, Binomial) and self._upper > self._risk:
            return math.ceil(math.log1p(-self._confidence) / math.log1p(-self._risk)) - self._calls
        if self._lower == 0 or value == self._risk or self._upper <= self._risk:
            return None
        # On the logarithmic scale, the bound closes in on the estimate as one over the root of the calls.
        bound = self._upper if value < self._risk else self._lower
        return max(1, math.ceil(self._calls * ((math.log(bound / value) / math.log(self._risk / value)) ** 2 - 1)))

    def asDict(self) -> dict[str, Any]:
        """The certificate, ready for JSON.

        Returns
        -------
        dict
        """
        return {
            "verdict": self.getVerdict(),
            "certain": self._certain,
            "risk": self._risk,
            "reliabilityIndex": self.getReliabilityIndex(),
            "confidence": self._confidence,
            "upperBound": self._upper,
            "lowerBound": self._lower,
            "margin": self.getMargin(),
            "additionalCalls": self.getAdditionalCallsNumber(),
            "search": self._search and self._search.figures(self._risk),
            "failedRunsCountedSafe": self._counted_safe,
            "upperBoundIfTheyFail": self._upper_if_they_fail,
        }

    def __bool__(self) -> bool:
        return self.isCertified()

    def __repr__(self) -> str:
        return " ".join(self._sentences())

    @property
    def _upper_if_they_fail(self) -> float:
        """If the runs counted as safe were failures, and could happen anywhere."""
        rate = Binomial(self._counted_safe, max(self._calls, self._counted_safe))
        return min(1.0, self._upper + rate.upper(self._confidence)) if self._counted_safe else self._upper

    def _sentences(self) -> list[str]:
        return [self._verdict_in_words(), *self._grounds(), *self._reservations()]

    def _grounds(self) -> list[str]:
        return []

    def _reservations(self) -> list[str]:
        sentences = []
        if self._search is not None and self._upper <= self._risk:
            sentences.append(self._search.describe(self._risk))
        if self._counted_safe:
            sentences.append(
                f"{self._counted_safe:,} of {self._calls:,} runs gave NaN and were counted as safe; if such runs are "
                f"failures, the probability could be as high as {self._upper_if_they_fail:.2g}."
            )
        return sentences

    def _verdict_in_words(self) -> str:
        grounds = "certain" if self._certain else f"{100 * self._confidence:g}%"
        risk = risk_in_words(self._risk)
        if self.isCertified():
            return f"Certified: the {grounds} upper bound {self._upper:.3g} is within the risk {risk}."
        if self.getVerdict() == "refuted":
            return f"Refuted: the {grounds} lower bound {self._lower:.3g} exceeds the risk {risk}."
        if self._lacks_outputs:
            return f"Undecided: nearly all runs gave no output, so nothing is known about the risk {risk}."
        if self._upper <= self._risk:
            bound = f"the {grounds} upper bound {self._upper:.3g} is within the risk {risk}"
            return f"Undecided: {bound}, but too few calls were left to search for unseen failure modes."
        calls = self.getAdditionalCallsNumber()
        advice = " How many more calls would decide is not known."
        if calls is not None:
            advice = f" About {float(f'{calls:.2g}'):,.0f} more calls would decide."
        if self._upper >= 1:
            return f"Undecided: there is no upper bound yet to compare with the risk {risk}.{advice}"
        return f"Undecided: the {grounds} upper bound {self._upper:.3g} exceeds the risk {risk}.{advice}"


def lacks_outputs(counted_safe: int, calls: int) -> bool:
    """Whether so many runs gave no output that the solver is taken to be broken."""
    return counted_safe > _MOST_COUNTED_SAFE * calls


def index_of_risk(risk: float) -> float:
    """Rounded, so that an index that was given comes back as it was."""
    return round(reliability_index(risk), 12) + 0.0  # never -0.0


def risk_in_words(risk: float) -> str:
    return f"{risk:g} (reliability index {index_of_risk(risk):.4g})"


def monte_carlo_trials(result: Any) -> Binomial:
    """The counts behind an OpenTURNS result; refused unless it shows the marks of independent, unweighted draws."""
    if not isinstance(result, ot.ProbabilitySimulationResult):
        raise TypeError(f"result must be an ot.ProbabilitySimulationResult, got {result!r:.200}")
    trials = result.getOuterSampling() * result.getBlockSize()
    value = result.getProbabilityEstimate()
    counts = Binomial(round(value * trials), trials)
    is_whole = abs(value * trials - counts.failures) < 1e-9 * max(trials, 1) and (counts.failures > 0 or value == 0)
    is_plain = type(result) is ot.ProbabilitySimulationResult and is_whole
    if is_plain and 0 < counts.failures < trials:
        is_plain = math.isclose(result.getVarianceEstimate(), counts.variance, rel_tol=0.01 + 2 / trials)
    if not is_plain:
        raise ValueError(f"result must come from plain Monte Carlo, but {trials} trials cannot give {result}")
    return counts
