"""The probability before the observations. It is only shown, so a surrogate that nothing checks will do."""

from collections.abc import Callable

import numpy as np

from .._learning import Learner, Scope
from .._problem import Problem
from .._search import Search
from .._study import Answer, Run, Steps, telling_rows
from .._surrogates import FEW_VALUES, MOST_PROCESS_INPUTS
from .runs import KnownRuns, of_conditions

_USABLE = 2  # times the gap of a settled surrogate
_FAR = 0.6  # of the distance at the origin: a smooth model errs by less, however far from its runs
_SURPRISE = 4.0  # standard deviations
_MOST_RUNS = 120  # of a fit, and one more for each input


class Before:
    """It is the stopping rule of its own learner."""

    is_final = True

    def __init__(self, problem: Problem, run: Run, known: KnownRuns, scope_of: Callable[[Problem], Scope]) -> None:
        assert problem.observations is not None
        self._problem, self._ranks = problem.part(problem.observations.failure)
        self._run = run
        self._known = known
        self._scope_of = scope_of
        self._learner: Learner | None = None

    def steps(self, calls: float) -> Steps[None]:
        """Nothing, if so many calls are too few."""
        run = self._run
        learner = self._new_learner(self._runs())
        scope = learner.scope
        if scope.dimension > MOST_PROCESS_INPUTS or calls < scope.initial_size - len(learner.runs):
            return
        end = run.calls + min(calls, scope.initial_size + scope.patience)
        yield from of_conditions(self._ranks, learner.start())
        if run.decide("quantity", len(np.unique(learner.runs.margins)) >= FEW_VALUES):
            learner.refit()
            yield from of_conditions(self._ranks, learner.learn(self, end))
            self._learner = learner

    def is_met(self, learner: Learner) -> bool:
        return learner.has_seen_limit and learner.gap <= learner.scope.settled_gap

    def refit(self) -> None:
        """With the runs that the study of the failure has made since, which cost nothing more."""
        if self._learner is not None:
            runs = self._runs()
            learner = self._new_learner(runs[self._learner.is_near(runs.points)])
            with self._run.unweighed():
                learner.refit()
            self._learner = None if self._is_surprised() else min(learner, self._learner, key=lambda each: each.gap)

    def probabilities(self) -> dict[tuple[float, ...], float]:
        """By the coordinate of the level, if there is one. Nothing, if the surrogate has not settled."""
        learner = self._learner
        if learner is None or not learner.has_seen_limit or learner.gap > _USABLE * learner.scope.settled_gap:
            return {}
        if self._is_surprised():
            return {}
        return {pool.surrogate.fixed: pool.bracket.value for pool in learner.pools}

    def _is_surprised(self) -> bool:
        """Whether a run has failed where it seemed about as safe as at the origin: that is another mode."""
        learner = self._learner
        assert learner is not None
        runs = self._runs()
        failures = runs.points[self._problem.fails(runs.margins) & learner.is_near(runs.points)]
        failures = failures[:: len(failures) // _MOST_RUNS + 1]
        if not len(failures):
            return False
        origins = failures * (np.arange(failures.shape[1]) >= learner.scope.dimension)  # at the same levels
        surrogate = learner.surrogate
        is_far = surrogate.distance(failures) > _FAR * np.maximum(surrogate.distance(origins), 1.0)
        return bool((is_far & (surrogate.predict(failures).run_safety > _SURPRISE)).any())

    def _new_learner(self, runs: Answer) -> Learner:
        problem = self._problem
        runs = runs[telling_rows(problem, runs, _MOST_RUNS + problem.dimension)] if len(runs) else runs
        return Learner(problem, self._run, Search(problem, self._run), self._scope_of(problem), runs)

    def _runs(self) -> Answer:
        table = self._known.table()
        return Answer(self._problem.space.to_bounded_standard(table.inputs), table.margins[:, self._ranks])
