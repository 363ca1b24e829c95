"""The family of probabilities that a fragility curve is."""

import numpy as np

from .._learning import FamilyStudy, Pool
from .._problem import LevelSpace, Problem
from .._results import UNKNOWN, Ceiling, Estimate, Subject, reliability_index
from .._search import LEAST_PROBES, Power
from .._study import InitialDesign, Run, Steps
from .grid import LevelScope, fraction_of
from .jumps import find_jumps
from .result import FragilityResult

DEFAULT_VARIATION = 0.1
_SEARCHED_LEVELS = 3  # a mode that matters over a third of the curve meets the probes of one
_POWER = Power(escape=0.03, confidence=0.9, escape_at_order=0.1)  # at each of them; a mode seldom matters at one alone
CHECKED_POOL = 20_000  # points a level, for an error near 1%
CHECKED_STEP = 0.5  # between the indices of those levels, for less


class FragilityStudy(FamilyStudy):
    """The place of a level is its fraction of the range."""

    def __init__(self, problem: Problem, run: Run, given: InitialDesign | None) -> None:
        space = problem.space
        assert isinstance(space, LevelSpace)
        self._space = space
        self._scope = LevelScope(space, run.settings["minimumProbability"] * run.portion)
        super().__init__(problem, run, given, self._scope, DEFAULT_VARIATION, _POWER, LEAST_PROBES // _SEARCHED_LEVELS)
        self._has_looked_for_jumps = False

    def _allow_for_jumps(self) -> Steps[bool]:
        """Once, at the first sign of trouble. Tells whether the output jumps at some level."""
        if self._has_looked_for_jumps or self._run.is_stochastic:
            return False
        self._has_looked_for_jumps = True
        learner = self._learner
        start = len(self._run.answers)
        nearest = learner.runs.points[self._run.decide("nearest", int(np.abs(learner.margins).argmin())), :-1]
        if not (jumps := (yield from find_jumps(self._search, nearest))):
            return False
        levels = ", ".join(f"{level:.4g}" for level in self._space.level_at(np.mean(jumps, axis=1)))
        self._run.explain(f"The output jumps at the level {levels}, so the surrogate learns each side.")
        self._scope.allow_for(jumps)
        learner.add(self._run.answers[start])
        learner.refit(anew=True)
        return True

    def _where_to_search(self) -> list[tuple[list[float], float]]:
        return [([float(LevelSpace.coordinate_of(fraction))], value) for fraction, value in self._levels_to_search()]

    def _levels_to_search(self) -> list[tuple[float, float]]:
        """With their probabilities, the rarest first; they are spread over the indices of the curve."""
        curve = [(fraction_of(pool), pool.bracket.value) for pool in self._learner.pools]
        curve = curve or [(0.0, 0.0), (1.0, 0.0)]
        levels = [(fraction, value) for fraction, value in curve if self._floor / 10 <= value < 0.5]
        if not levels:
            return [(fraction, min(max(value, self._floor), 0.5)) for fraction, value in (curve[0], curve[-1])]
        indices = np.array([reliability_index(value) for _, value in levels])
        wanted = np.linspace(indices.max(), indices.min(), _SEARCHED_LEVELS)
        return [levels[k] for k in dict.fromkeys(np.abs(indices - wanted[:, None]).argmin(axis=1).tolist())]

    def _pools_to_check(self) -> Steps[dict[float, Pool]]:
        yield from ()
        learner = self._learner
        pools = self._scope.grid(learner.surrogate, learner.failures, self._run.random, CHECKED_STEP, CHECKED_POOL)
        return {fraction_of(pool): pool for pool in pools}

    def _curve(self) -> dict[float, Estimate]:
        if self._check is not None:
            return self._check.estimates()
        if not self._learner.pools:
            return {0.0: UNKNOWN, 1.0: UNKNOWN}
        return {fraction_of(pool): Ceiling(pool.bracket.value, UNKNOWN) for pool in self._learner.pools}

    def result(self) -> FragilityResult:
        problem = self._problem
        curve = self._curve()
        warnings = []
        if any(estimate.upper(0.5) >= 1 and estimate.value < 0.5 for estimate in curve.values()):
            warnings.append(
                "Too few calls were left to search for unseen failure modes and to check the curve: at some levels the "
                "band says nothing. A smooth model needs about 300, and a rough one 1,000 or more."
            )
        estimates = map(self._with_crashes, curve.values())
        name = problem.input_names[self._space.axis]
        others = tuple(other for k, other in enumerate(problem.input_names) if k != self._space.axis)
        event = problem.describe_briefly() if problem.observations else problem.describe()
        text = f"the chance that {event}, against {name}"
        subject = Subject(text, others, self._space.others.distribution)
        if dependents := [problem.input_names[k] for k in self._space.dependents]:
            text += f", on which {', '.join(dependents):.200} {'depend' if len(dependents) > 1 else 'depends'}"
            subject = Subject(text, tuple(problem.input_names), self._space.whole.distribution)
        levels = self._space.level_at(np.array(list(curve)))
        floor = self._run.settings["minimumProbability"]
        return FragilityResult(subject, self._record(warnings), name, levels, tuple(estimates), floor, 1)
