"""The public class."""

import math
from typing import Any

from .._evaluation import JournalOptions, check_gradients
from .._problem import Problem, checks
from .._results import index_of_risk
from .._search import ModeSearching
from .._study import Convergent, DesignAlgorithm, Run, Steered, Stochastic, Study, setting, settings
from .observed import ObservedCertification
from .study import CertificationStudy


class Certification(Steered, Stochastic, ModeSearching, Convergent, DesignAlgorithm):
    r"""Whether a failure probability is at most a limit, in few calls. It stops as soon as it knows.

    A surrogate ranks all points by how near they are to failing. The zone around its failures, of probability
    :math:`c`, is *conceded* to fail whole. The *border* around that, of probability :math:`b`, is sampled on the true
    model, which bounds its rate of failure by :math:`\bar q`. A search covers the rest, and

    .. math:: p \le c + b \, \bar q.

    The bound holds whenever the study stops. So after an undecided run, raise the budget and call :meth:`run` again:
    the study goes on where it was. If no surrogate will do, :class:`MovingParticles` rank the points in its place.
    :func:`writeCertificate` stores all that anyone needs to verify the verdict.

    Parameters
    ----------
    event : ot.RandomVector or ConditionalEvent
        A threshold, domain, union or intersection event; with any observations.
    risk : float, optional
        The limit on its probability.
    confidence : float, optional
        Of the verdict.
    reliabilityIndex : float, optional
        The limit as a reliability index, in place of ``risk``.

    References
    ----------
    I. Waudby-Smith and A. Ramdas, *Estimating means of bounded random variables by betting*.

    Examples
    --------
    >>> import otrare
    >>> algo = otrare.Certification(otrare.usecases.Truss(0.14).event, 1e-4)
    >>> algo.run()
    >>> algo.getResult().getCertificate().getVerdict()
    'certified'
    """

    _PLANS_FOR_BUDGET = False
    _TAKES_OBSERVATIONS = True
    _STEERED_SINCE = "0.3.0"
    _INCIDENTAL = (*DesignAlgorithm._INCIDENTAL, "searchOrder")

    def __init__(
        self, event: Any, risk: float | None = None, confidence: float = 0.95, *, reliabilityIndex: float | None = None
    ) -> None:
        super().__init__(Problem(event))
        self._risk = checks.risk(risk, reliabilityIndex)
        self._confidence = checks.confidence("confidence", confidence)
        self._problem.require_resolved(self._risk)

    setUseGradient, getUseGradient = setting(
        "useGradient",
        settings.FLAG,
        False,
        "Whether to use the function's own gradient, as adjoint solvers give. A value with its gradient is one call.",
    )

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
        """The confidence of the verdict.

        Returns
        -------
        float
        """
        return self._confidence

    def run(self) -> None:
        """Runs the study; goes on with the last one if that has no verdict, or had a lower order of search."""
        last = self._current and self._current.run
        has_ended = last and last.status == "decided" and last.settings["searchOrder"] >= self.getSearchOrder()
        if self._memory is None or has_ended:
            self._memory = JournalOptions.scratch()
        super().run()

    def _check_settings(self) -> None:
        super()._check_settings()
        if self.getUseGradient():
            check_gradients(self._problem.models)

    def _arguments(self) -> list[Any]:
        return [*super()._arguments(), self._risk, self._confidence]

    def _shares_error(self, own: dict[str, Any], other: dict[str, Any]) -> bool:
        """All bounds on one probability share their error, whatever their risks, seeds, settings and releases."""

        def probability(question: dict[str, Any]) -> Any:
            text, *thresholds = question["event"]
            return text.replace("= ", " "), thresholds, question.get("law")  # strict or not

        return other["method"].startswith("Certification ") and probability(other) == probability(own)

    def _create_study(self, run: Run) -> Study:
        study = CertificationStudy if self._problem.observations is None else ObservedCertification
        return study(self._problem, run, self._risk, self._confidence, self._earlier_runs(run, math.inf))
