"""The steps that the recipes of all Gaussian-process methods share."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._learning import Explorer, Learner, Scope, Until
from .._problem import Array, Problem
from .._results import (
    UNKNOWN,
    Bracket,
    Ceiling,
    Checked,
    Estimate,
    Evidence,
    Subject,
    WeightedFailureSample,
    failures_of,
)
from .._search import LEAST_PROBES, SearchedStudy
from .._study import InitialDesign, Run, Steps, as_runs
from .._surrogates import MarginModel
from .correction import LEAST_DRAWS, Correction

_DEFAULT_BUDGET = 3000  # where the particles would do as well
_CHECK_VARIATION = 0.1
_SEARCH_SHARE = 0.7  # of the calls left; the rest is to measure what it finds
_LEARNING_SHARE = 0.6  # of a budget that is too small for a whole search
_SMOOTH_SEARCH = LEAST_PROBES + 10  # calls, with the few probes that fail on a smooth model
_MISFIT = 4.0  # a leave-one-out error, in standard deviations, that a Gaussian process would hardly make
_HARMLESS_ERROR = 1e-3  # of the spread of the values


class SurrogateStudy(SearchedStudy):
    def __init__(
        self, problem: Problem, run: Run, given: InitialDesign | None, power: float = 1.0, kept_calls: int = 0
    ) -> None:
        """``kept_calls`` are those that exploring leaves, if it can."""
        super().__init__(problem, run)
        self._learner = Learner(problem, run, self._search, Scope(problem, run.settings), as_runs(given, problem, run))
        self._budget = self._default_budget() if math.isinf(run.budget) else run.budget
        self._end_of_exploring = min(self._budget, run.plan) - kept_calls
        self._explorer = Explorer(self._learner, self._search, run, most_calls=self._end_of_exploring)
        self._search.leave_rough_modes()
        run.keep_answers()
        self._correction = Correction(problem, run, self._search, self._learner, self._explorer, power)
        self._needs_check = False

    def _default_budget(self) -> float:
        return _DEFAULT_BUDGET

    def _start(self) -> Steps[None]:
        yield from self._learner.start()
        self._learner.refit()

    def _explore(self) -> Steps[None]:
        """Learns until the surrogate settles, then searches for other modes."""
        run = self._run
        budget = min(self._budget, run.plan)
        end = self._end_of_exploring
        yield from self._start()
        if (yield from self._explorer.settle(end - LEAST_PROBES if end >= 2 * LEAST_PROBES else end * _LEARNING_SHARE)):
            self._search.take_guide(self._explorer)
        if self._search.is_on:
            calls = min(end - run.calls, max(_SEARCH_SHARE * (budget - run.calls), _SMOOTH_SEARCH))
            yield from self._explorer.search(0.0, calls)
        if self._search.is_stuck:
            yield from self._correction.classify("The model has kinks, jumps or corners", budget)

    def _learn(self, is_enough: Callable[[Bracket], bool], most_calls: float) -> Steps[str]:
        """For a method that rests on the surrogate. It leaves most calls to a check, if one looks to be needed."""

        def noted(bracket: Bracket) -> bool:
            self._run.note(self._estimate())
            return is_enough(bracket)

        left = min(self._budget, self._run.plan) - self._run.calls
        if left >= LEAST_DRAWS and self._run.decide("rough", not self._is_smooth):
            is_useless = self._search.is_on and not self._learner.is_trusted
            most_calls = 0 if is_useless else min(most_calls, self._run.calls + min(left - LEAST_DRAWS, left / 4))
        return self._learner.learn(Until(noted), most_calls)

    def _check(self, status: str) -> Steps[str]:
        """Runs the correction, unless the surrogate's own bounds can be trusted."""
        run = self._run
        is_doubtful = not self._is_smooth or (status == "budget" and math.isinf(run.budget))
        is_needed = run.decide("check", is_doubtful and self._learner.estimate().lower(0.5) > 0)
        if not is_needed:
            return status
        if run.remaining < LEAST_DRAWS:
            return "budget"
        self._needs_check = True
        return (yield from self._correction.steps(self._check_variation(), self._budget))

    def _check_variation(self) -> float:
        return self._run.settings.get("maximumCoefficientOfVariation") or _CHECK_VARIATION

    @property
    def _is_smooth(self) -> bool:
        """Whether the model has looked like a draw of its Gaussian processes, whose bounds can then stand alone."""
        learner = self._learner
        if not learner.models or self._search.modes or learner.has_stalled or learner.is_noisy:
            return False
        margins = learner.margins
        is_near = learner.is_near(learner.runs.points)
        if np.isinf(margins[is_near]).any() or len(np.unique(margins)) <= 0.9 * len(margins):  # crashes; flat zones
            return False
        processes = [model for model in learner.models if isinstance(model, MarginModel)]  # a polynomial is then exact
        return all(_worst_error(model, learner.runs.points[is_near]) < _MISFIT for model in processes)

    @property
    def _is_unchecked(self) -> bool:
        return self._correction.stage is None and bool(self._needs_check or self._search.modes or self._learner.network)

    def _estimate(self) -> Estimate:
        estimate = self._learner.estimate()
        stage = self._correction.stage
        if stage is None:
            return Ceiling(estimate.value, UNKNOWN) if self._is_unchecked else estimate
        check = stage.estimate()
        # The surrogate's value is the sharper one, as long as the check agrees with it.
        agrees = self._learner.network is None and check.lower(0.84) <= estimate.value <= check.upper(0.84)
        return Checked(estimate.value if agrees else check.value, check)

    def _warnings(self) -> list[str]:
        learner = self._learner
        if self._correction.stage is not None:
            return ["The model is too rough for the surrogate's own bounds: these come from a check on the model."]
        if learner.models and learner.is_flat:
            return ["The model gave the same output everywhere, so the surrogate knows nothing of the limit state."]
        warnings = []
        if not learner.fails.any() and not self._search.modes:
            warnings.append("No point of the design fails, so the surrogate only extrapolates to the limit state.")
        if learner.models and not self._is_smooth:
            warnings.append("The model looks rough, and no calls were left to check the surrogate.")
        return warnings

    def _failures(self, estimate: Estimate) -> WeightedFailureSample | None:
        """The failing draws of the correction; without one, the pool's points at which the surrogate fails."""
        stage = self._correction.stage
        pool = self._learner.pool
        are_run = stage is not None and bool(stage.fails.any())
        if stage is not None and are_run:
            points = stage.runs.points
            weights = stage.weights * stage.fails
        elif pool is not None:
            points = pool.points
            weights = pool.failing
        else:
            return None
        runs = self._learner.runs if stage is None else self._learner.runs.joined(stage.runs)
        evidence = Evidence.of(self._problem, runs.points, runs.margins, self._learner.design_points())
        return failures_of(self._problem, evidence, points[weights > 0], weights[weights > 0], estimate, None, are_run)

    def _fields(self, estimate: Estimate, warnings: list[str]) -> tuple[Any, ...]:
        """Those of ``KrigingResult``."""
        problem = self._problem
        learner = self._learner
        return (
            Subject.of(problem),
            self._record([*warnings, *self._correction.warnings()]),
            self._crashes.added_to(estimate),
            problem.event,
            self._failures(estimate),
            learner.record(),
            problem.output_name,
            problem.single_condition,
            problem.space.to_physical(learner.runs.points),
            learner.fails,
            learner.margins,
        )


def _worst_error(model: MarginModel, u: Array) -> float:
    """In standard deviations, among those of these runs that it was fitted to, when each is left out."""
    process = model.process
    means, deviations = process.leave_one_out()
    errors = np.abs(process.values - means) / np.maximum(deviations, _HARMLESS_ERROR * process.values.std() + 1e-290)
    return float(errors[np.isin(process.points[:, 0], model.features(u)[:, 0])].max(initial=0))
