"""What the studies of all Gaussian-process methods share."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._problem import Problem
from .._results import UNKNOWN, Ceiling, Estimate, Evidence, Subject, WeightedFailureSample, failures_of, stored
from .._search import SearchedStudy
from .._study import InitialDesign, Run, Steps
from .correction import LEAST_DRAWS, Correction
from .exploration import Explorer
from .learner import Learner
from .population import Bracket

DEFAULT_BUDGET = 3000  # where the particles would do as well
_CHECK_VARIATION = 0.1


@stored("checked")
@dataclass(frozen=True)
class Checked(Estimate):
    """A surrogate's estimate, with the bounds that runs of the true model give."""

    value: float
    check: Estimate

    @property
    def variance(self) -> float:
        return self.check.variance * ((self.value / self.check.value) ** 2 if self.check.value else 1.0)

    def lower(self, confidence: float) -> float:
        return self.check.lower(confidence)

    def upper(self, confidence: float) -> float:
        return self.check.upper(confidence)


class SurrogateStudy(SearchedStudy):
    def __init__(self, problem: Problem, run: Run, given: InitialDesign | None, power: float = 1.0) -> None:
        super().__init__(problem, run)
        self._learner = Learner(problem, run, self._search, given)
        self._explorer = Explorer(self._learner)
        self._correction, self._needs_check = Correction(self._learner, self._explorer, power), False
        self._budget: float = run.settings["maximumCallsNumber"] or DEFAULT_BUDGET

    def _explore(self, kept_calls: int = 0) -> Steps[None]:
        yield from self._learner.start()
        yield from self._explorer.explore(min(self._budget, self._run.plan), kept_calls)

    def _learn(self, is_enough: Callable[[Bracket], bool], most_calls: float) -> Steps[str]:
        """For a method that rests on the surrogate. It leaves most calls to a check, if one looks to be needed."""

        def noted(bracket: Bracket) -> bool:
            self._run.note(self._estimate())
            return is_enough(bracket)

        left = min(self._budget, self._run.plan) - self._run.calls
        is_check_due = left >= LEAST_DRAWS and self._run.decide("rough", not self._learner.is_smooth)
        end = self._run.calls + min(left - LEAST_DRAWS, left / 4) if is_check_due else math.inf
        is_useless = self._search.is_on and not self._learner.is_trusted and is_check_due
        return self._learner.learn(noted, 0 if is_useless else min(most_calls, end))

    def _check(self, status: str) -> Steps[str]:
        """Runs the correction, unless the surrogate's own bounds can be trusted."""
        learner, run = self._learner, self._run
        is_doubtful = not learner.is_smooth or (status == "budget" and math.isinf(run.budget))
        if not run.decide("check", is_doubtful and learner.estimate().lower(0.5) > 0) or run.remaining < LEAST_DRAWS:
            return status
        self._needs_check = True
        target = run.settings.get("maximumCoefficientOfVariation") or _CHECK_VARIATION
        return (yield from self._correction.steps(target, self._budget, lambda: learner.learn(lambda _: True, 0)))

    @property
    def _is_unchecked(self) -> bool:
        return self._correction.stage is None and (self._needs_check or bool(self._search.modes))

    def _estimate(self) -> Estimate:
        learner, stage = self._learner, self._correction.stage
        estimate = learner.estimate()
        if stage is None:
            return Ceiling(estimate.value, UNKNOWN) if self._is_unchecked else estimate
        check = stage.estimate()
        # The surrogate's value is the sharper one, as long as the check agrees with it.
        agrees = check.lower(0.84) <= estimate.value <= check.upper(0.84)
        return Checked(estimate.value if agrees else check.value, check)

    def _warnings(self) -> list[str]:
        learner = self._learner
        if self._correction.stage is not None:
            return ["The model is too rough for the surrogate's own bounds: these come from a check on the model."]
        if learner.surrogate is not None and not learner.is_flat and not learner.is_smooth:
            return [*learner.warnings(), "The model looks rough, and no calls were left to check the surrogate."]
        return learner.warnings()

    def _failures(self, estimate: Estimate) -> WeightedFailureSample | None:
        """The failing draws of the correction; without one, the population's points at which the surrogate fails."""
        learner, stage, population = self._learner, self._correction.stage, self._learner.population
        runs: list[Any] = [learner, *([] if stage is None else [stage])]
        are_run = stage is not None and bool(stage.fails.any())
        if stage is not None and are_run:
            points, weights = stage.points, stage.weights * stage.fails
        elif population is not None:
            points, weights = population.points, population.weights * (population.safety <= 0)
        else:
            return None
        u, margins = np.vstack([each.points for each in runs]), np.vstack([each.margins for each in runs])
        evidence = Evidence.of(self._problem, u, margins, learner.modes())
        return failures_of(self._problem, evidence, points[weights > 0], weights[weights > 0], estimate, None, are_run)

    def _fields(self, estimate: Estimate, warnings: list[str]) -> tuple[Any, ...]:
        """Those of ``KrigingResult``."""
        problem, learner, failures = self._problem, self._learner, self._failures(estimate)
        common = Subject.of(problem), self._record(warnings), self._crashes.added_to(estimate), problem.event, failures
        design = problem.space.to_physical(learner.points), learner.fails, learner.margin()
        return *common, learner.surrogate, problem.output_name, problem.single_condition, *design
