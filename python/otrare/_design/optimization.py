"""The public class."""

from collections.abc import Mapping
from typing import Any

import openturns as ot

from .._evaluation import JournalOptions
from .._laws import CoverSpace
from .._problem import Problem, checks
from .._search import ModeSearching
from .._study import DesignAlgorithm, Run, Study
from .options import Options
from .sight import Views
from .steering import Limit
from .study import DesignStudy
from .variables import variables_of


class DesignOptimization(ModeSearching, DesignAlgorithm):
    """The cheapest design whose probability of failure is certified to be within a risk.

    One surrogate over the design and the inputs proposes a design, with a margin that weighs calls against cost. A
    :class:`Certification` then tries it on fresh runs. Each candidate spends its share of the chance of error, so the
    confidence holds for the design that is returned. With a budget, the study goes on to cheaper designs.

    Parameters
    ----------
    event : ot.RandomVector or ConditionalEvent
        The failure. The design variables are among its inputs, each with an ``ot.Dirac`` or with its scatter. Each such
        law is moved so that its mean is the design value.
    cost : ot.Function
        A cheap function of the design.
    bounds : dict
        From the name of each design variable, in the order of the cost's inputs, to its lower and upper bound; or to
        three or more catalogue sizes. Give two sizes as a set.
    risk : float, optional
        The limit on the probability of the event.
    confidence : float, optional
        Of the certificate.
    reliabilityIndex : float, optional
        The limit as a reliability index, in place of ``risk``.

    Examples
    --------
    >>> import openturns as ot, otrare
    >>> stress = ot.SymbolicFunction(["load", "area"], ["load / area"])
    >>> inputs = ot.RandomVector(ot.JointDistribution([ot.LogNormal(4.6, 0.2), ot.Dirac(1.0)]))
    >>> event = ot.ThresholdEvent(ot.CompositeRandomVector(stress, inputs), ot.Greater(), 235.0)
    >>> algo = otrare.DesignOptimization(event, ot.SymbolicFunction("area", "area"), {"area": (0.5, 2.0)}, 1e-4)
    >>> algo.run()
    >>> round(algo.getResult().getOptimalValue(), 1), algo.getResult().getCertificate().getVerdict()
    (0.9, 'certified')
    """

    _PLANS_FOR_BUDGET = False
    _TAKES_OBSERVATIONS = True
    _STEERED_SINCE = "0.3.0"

    def __init__(
        self,
        event: Any,
        cost: Any,
        bounds: Any,
        risk: float | None = None,
        confidence: float = 0.95,
        *,
        reliabilityIndex: float | None = None,
    ) -> None:
        self._own = Problem(event)
        variables = variables_of(self._own, bounds)
        self._views = Views(CoverSpace(self._own.space, variables), variables)
        super().__init__(self._own.on(self._views.space))
        self._cost = self._of_design("cost", cost)
        if self._cost.getOutputDimension() != 1:
            raise ValueError(f"cost must have 1 output, got {self._cost.getOutputDimension()}")
        self._risk = checks.risk(risk, reliabilityIndex)
        self._confidence = checks.confidence("confidence", confidence)
        self._own.require_resolved(self._risk)
        self._constraints: list[ot.Function] = []
        self._check_risks: dict[str, float] = {}

    def addConstraint(self, function: Any) -> None:
        """A cheap rule that the design must meet, such as a ratio of two sizes.

        Parameters
        ----------
        function : ot.Function
            Of the design, as the cost is. Each of its outputs must be at least 0.
        """
        self._constraints.append(self._of_design("function", function))

    def getConstraints(self) -> list[ot.Function]:
        """Those given to :meth:`addConstraint`.

        Returns
        -------
        list of ot.Function
        """
        return list(self._constraints)

    def setCheckRisks(self, risks: Mapping[str, float]) -> None:
        """Limits on single checks, beside that on the whole event. Each takes a certification of its own.

        Parameters
        ----------
        risks : dict
            From the names of some checks, as :class:`CriterionTable` gives them, to their risks.
        """
        if not isinstance(risks, Mapping):
            raise TypeError(f"risks must be a dict from the names of checks to probabilities, got {risks!r:.200}")
        if risks and self._own.observations is not None:
            raise TypeError("a ConditionalEvent takes no limits on single checks: make a study of each such check")
        for name, risk in risks.items():
            checks.choice("each key of risks", name, self._own.condition_names())
            self._own.require_resolved(checks.probability(f"risks[{name!r}]", risk))
        self._check_risks = {name: float(risk) for name, risk in risks.items()}

    def getCheckRisks(self) -> dict[str, float]:
        """The value given to :meth:`setCheckRisks`.

        Returns
        -------
        dict
        """
        return dict(self._check_risks)

    def getRisk(self) -> float:
        """The limit on the probability of the whole event.

        Returns
        -------
        float
        """
        return self._risk

    def getConfidence(self) -> float:
        """The confidence of the certificate.

        Returns
        -------
        float
        """
        return self._confidence

    def run(self) -> None:
        """Runs the study. After a larger budget is set, it goes on with the last one."""
        self._memory = self._memory or JournalOptions.scratch()
        super().run()

    @property
    def _options(self) -> Options:
        return Options(list(self._views.variables.values()), self._cost, self._constraints)

    def _of_design(self, name: str, value: Any) -> ot.Function:
        function = checks.convert(name, value, ot.Function)
        names = [self._own.input_names[axis] for axis in self._views.variables]
        own = list(function.getInputDescription())
        if len(own) != len(names) or (own != names and set(own) == set(names)):
            raise ValueError(f"{name} must have the inputs {names}, in the order of bounds, got {own}")
        return function

    def _check_settings(self) -> None:
        super()._check_settings()
        self._options.check()

    def _arguments(self) -> list[Any]:
        sizes = [[axis, each.sizes.tolist(), each.is_catalogue] for axis, each in self._views.variables.items()]
        return [*super()._arguments(), self._risk, self._confidence, sizes, self._check_risks, self._options.identity()]

    def _shares_error(self, own: dict[str, Any], other: dict[str, Any]) -> bool:
        """All searches for a design against one event do, whatever their bounds, costs, risks and seeds."""
        return other["method"].startswith("DesignOptimization ") and other["event"] == own["event"]

    def _create_study(self, run: Run) -> Study:
        names = self._own.condition_names()
        limits = [Limit(self._risk), *(Limit(risk, names.index(name)) for name, risk in self._check_risks.items())]
        given = self._earlier_runs(run)
        return DesignStudy(self._own, run, self._views, self._options, limits, self._confidence, given)
