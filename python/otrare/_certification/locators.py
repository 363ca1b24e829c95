"""The two ways to a forecast: planes from gradients, which take any number of inputs; and a process beside them."""

import math

import numpy as np

from .._kriging.exploration import Explorer
from .._kriging.learner import Learner
from .._kriging.population import FLOOR
from .._problem import Problem
from .._results import reliability_index
from .._sampling import distances, linear_slope
from .._search import Search
from .._study import Answer, Run, Steps, telling_rows
from .._surrogates import MarginModel
from .forecast import Forecast

_SPARE_RUNS = 8  # of an initial design, beyond one for each input: a linear trend, its error and the close pairs
_MOST_DESIGN = 240  # beyond, a fit takes too long for what it learns
_CLEAR = 20  # times below the risk, a process need not have met a failure before it is checked
_SHARPNESS = 0.2  # of the gap to the risk: a process with more doubt adds more runs to a trial than learning takes
_JUMP = 2  # a settled process whose probability grows so much at one fit has met a kink or a cliff
_SLOPE_POINTS = 500


class Planes:
    """``earlier`` are the runs that the user had."""

    def __init__(self, problem: Problem, run: Run, search: Search, risk: float, earlier: Answer) -> None:
        self._problem, self._run, self._search, self._risk, self._earlier = problem, run, search, risk, earlier

    @property
    def design(self) -> Answer:
        return self._earlier

    def start(self, calls: float) -> Steps[bool]:
        """Tells whether there is a forecast worth trying, before any search."""
        u, margins, end = self._earlier.points, self._search.combined(self._earlier.margins), self._run.calls + calls
        yield from self._search.lead(calls, *(-slope for slope in linear_slope(u, margins)))
        yield from self._follow(self._earlier, end - self._run.calls)
        return bool(self._search.modes)

    def search(self, probability: float, calls: float) -> Steps[None]:
        yield from self._search.steps(probability, FLOOR, calls)

    def learn(self, runs: Answer, calls: float) -> Steps[bool]:
        """From the runs of a trial, with at most so many more. False if the search must begin again."""
        if any(mode.slope for mode in self._search.modes) or not self._search.modes:
            yield from self._follow(runs, calls)
        return True

    def forecast(self) -> Forecast:
        modes = tuple(self._search.modes)
        return Forecast(modes, is_rough=self._search.has_narrowed or not all(mode.slope for mode in modes))

    def _follow(self, runs: Answer, calls: float) -> Steps[None]:
        """The failures that are furthest from the modes are the likeliest to lead to another."""
        margins = self._search.combined(runs.margins)
        u, margins = runs.points[margins <= 0], margins[margins <= 0]
        order = np.lexsort(((u**2).sum(axis=1), -distances(self._search.modes, u)))
        if calls > self._search.gradient_calls:
            yield from self._search.follow(u[order], margins[order], calls)


class Process(Planes):
    def __init__(self, problem: Problem, run: Run, search: Search, risk: float, earlier: Answer) -> None:
        super().__init__(problem, run, search, risk, earlier)
        self._learner = learner = Learner(problem, run, search, None, problem.dimension + _SPARE_RUNS)
        rows = telling_rows(problem, earlier, _MOST_DESIGN // 2, reliability_index(risk))
        learner.add(earlier.points[rows], earlier.margins[rows])
        self._explorer = Explorer(learner, harmless=risk / _CLEAR)

    @property
    def design(self) -> Answer:
        return Answer(self._learner.points, self._learner.margins)

    def start(self, calls: float) -> Steps[bool]:
        yield from self._learner.start()
        if has_settled := (yield from self._explorer.settle()):
            self._search.guide = self._explorer
            yield from self._sharpen(self._learner.default_budget)
        return has_settled

    def search(self, probability: float, calls: float) -> Steps[None]:
        self._explorer.probability = probability
        yield from self._explorer.search(probability, calls)
        self._learner.refit()

    def learn(self, runs: Answer, calls: float) -> Steps[bool]:
        learner, end, modes = self._learner, self._run.calls + calls, len(self._search.modes)
        before = learner.estimate().value
        if not learner.is_trusted or learner.is_flat:
            yield from super().learn(runs, calls)
        if has_room := len(learner.points) + len(runs.points) <= _MOST_DESIGN:
            learner.add(runs.points, runs.margins)
        if has_room or len(self._search.modes) > modes:
            learner.refit(anew=True)
        has_jumped = learner.estimate().value > _JUMP * max(before, self._risk)
        if self._run.decide("jump", learner.is_trusted and has_jumped):
            learner.has_stalled = True
            self._search.drop_guide()
            return False
        yield from self._sharpen(end - self._run.calls)
        return True

    def forecast(self) -> Forecast:
        learner, planes = self._learner, super().forecast()
        if learner.surrogate is None or not learner.has_process or (learner.is_flat and not learner.fails.any()):
            return planes
        # For a plane, the deviation over the input law is the slope.
        means = MarginModel.mean(
            learner.surrogate, self._run.random.standard_normal((_SLOPE_POINTS, self._problem.dimension))
        )
        slope = max(float(means.std()), 1e-3 * float(np.abs(means).mean()), 1e-290)
        hint = None if learner.population is None else learner.population.proposal
        return Forecast(planes.modes, learner.surrogate, slope, planes.is_rough or learner.has_stalled, hint)

    def _sharpen(self, calls: float) -> Steps[None]:
        """Near the risk, a sharper process leaves more of it to the border."""
        learner, run, end = self._learner, self._run, self._run.calls + calls

        def is_sharp() -> bool:
            if (bracket := learner.bracket()) is None or self._explorer.is_clear(bracket) or not bracket.value:
                return True
            return bracket.gap < _SHARPNESS * abs(math.log(self._risk / bracket.value))

        while learner.is_trusted and not learner.is_noisy and len(learner.points) < _MOST_DESIGN and run.calls < end:
            if run.decide("sharp", is_sharp()):
                return
            yield from learner.step(end)
