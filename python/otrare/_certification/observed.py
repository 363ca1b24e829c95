"""A certification given observations."""

import math

from .._ledger import LIKELIHOOD
from .._problem import Problem
from .._results import Estimate
from .._study import InitialDesign, Run
from .._updating import ObservedStudy, Observer
from .limit import Limit
from .spent import highest_ranks
from .study import CertificationStudy, new_ledger


class ObservedCertification(ObservedStudy):
    """One ledger holds the trials of the failure and those of the observations, so it makes the quotient itself."""

    def __init__(
        self,
        problem: Problem,
        run: Run,
        risk: float,
        confidence: float,
        given: InitialDesign | None,
        patience: float = math.inf,
    ) -> None:
        ledger = new_ledger(problem, run, risk, confidence)
        observer = Observer(problem, run, given, ledger, highest_ranks(run.past_decisions)[LIKELIHOOD])

        def recipe(own: Problem, run: Run, design: InitialDesign | None) -> CertificationStudy:
            return CertificationStudy(own, run, risk, confidence, design, observer, patience)

        super().__init__(problem, run, observer, recipe)
        self._risk = risk
        self._confidence = confidence

    def _divided(self, estimate: Estimate) -> Estimate:
        return estimate

    def _unresolved(self) -> float:
        return Limit(self._risk, self._confidence, self._problem, self._observer).unresolved
