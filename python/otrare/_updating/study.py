"""A study of a failure, given observations."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .._learning import Scope
from .._ledger import Ledger, digest
from .._problem import Problem
from .._results import Estimate, Quotient
from .._study import InitialDesign, Run, Steps, Study
from .observer import Observer

Recipe = Callable[[Problem, Run, InitialDesign | None], Study]
_MEASURING_SHARE = 0.2  # of a budget, that an estimator spends on the chance of the observations
_BUDGET_VARIATION = 2.0  # over the root of a budget: about what the study of the failure would reach with it


class ObservedStudy(Study):
    """The observations come first. The usual study then follows, whose probabilities it divides by theirs."""

    def __init__(self, problem: Problem, run: Run, observer: Observer, recipe: Recipe) -> None:
        self._problem = problem
        self._run = run
        self._observer = observer
        self._recipe = recipe
        self._study: Study | None = None

    def steps(self) -> Steps[str]:
        observer = self._observer
        yield from self._observe()
        self._run.begin_given(*self._run.decide("portion", (observer.portion, observer.estimate()[1].variation)))
        self._study = self._recipe(observer.problem, self._run, observer.design())
        status = yield from self._study.steps()
        observer.finish()
        return status

    def result(self) -> Any:
        observer = self._observer
        # Until the study has begun, one that never will says that nothing is known.
        result = (self._study or self._recipe(self._problem, copy.copy(self._run), None)).result()
        record = result._record
        update = observer.update()
        record = replace(
            record,
            warnings=(*observer.warnings(), *record.warnings),
            history=tuple((calls, self._divided(estimate)) for calls, estimate in record.history),
            search=replace(record.search, portion=self._run.portion),
            unresolved=self._unresolved(),
            update=update,
        )
        changes = result._given(update, self._divided)
        if changes.get("_failures") is not None and (weigher := observer.last_weigher) is not None:
            changes["_failures"] = changes["_failures"]._weighed_by(weigher, observer.problem.space)
        return replace(result, _record=record, **changes)

    def _observe(self) -> Steps[None]:
        return self._observer.steps(math.inf)

    def _divided(self, estimate: Estimate) -> Estimate:
        """From one of the study's own to that given the observations."""
        return Quotient(estimate, *self._observer.estimate())

    def _unresolved(self) -> float:
        return min(1.0, self._problem.unresolved / (self._observer.portion * self._observer.unit))


class _Estimation(ObservedStudy):
    def __init__(self, problem: Problem, run: Run, observer: Observer, recipe: Recipe, variation: float) -> None:
        super().__init__(problem, run, observer, recipe)
        self._variation = variation

    def _observe(self) -> Steps[None]:
        """Until they add little to the interval: one side of theirs is then half as wide as one of the study's."""
        run = self._run
        observer = self._observer
        budget = run.room
        target = run.target_variation(self._variation) or _BUDGET_VARIATION / math.sqrt(min(budget, 1e6))

        def is_enough() -> bool:
            rate = observer.estimate()[1]
            return rate.lower(0.975) >= rate.value * math.exp(-target)

        yield from observer.steps(budget)
        yield from observer.sharpen(is_enough, run.calls + min(_MEASURING_SHARE * budget, 20 / target**2))


def estimating(
    problem: Problem,
    run: Run,
    given: InitialDesign | None,
    variation: float,
    recipe: Recipe,
    scope_of: Callable[[Problem], Scope] | None = None,
) -> Study:
    """The study of an estimator, with any observations. ``variation`` is the one that it aims at by default."""
    if problem.observations is None:
        return recipe(problem, run, given)
    ledger = Ledger({"observations": digest(problem.observations.plain()), "seed": run.seed})
    return _Estimation(problem, run, Observer(problem, run, given, ledger, 0, scope_of), recipe, variation)
