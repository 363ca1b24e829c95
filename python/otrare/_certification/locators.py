"""The ways to a ranking: modes from gradients; a process beside them; a classifier; the particles."""

import math
from dataclasses import dataclass

import numpy as np

from .._learning import FLOOR, Classifier, Explorer, Learner, Scope
from .._particles import ParticleRun
from .._problem import Array, Problem
from .._results import reliability_index
from .._sampling import distances, linear_slope
from .._search import Search
from .._study import Answer, Rule, Run, Steps, telling_rows
from .._surrogates import Surrogate, SurrogateRecord
from .._updating import Measure
from .ranking import Ranking
from .trials import Trials

_SPARE_RUNS = 8  # of an initial design, beyond one for each input: a linear trend, its error and the close pairs
_MOST_DESIGN = 240  # beyond, a fit takes too long for what it learns
_DESIGN_AN_INPUT = 4
_MOST_CLASSIFIED = 2000  # of the user's runs: more would drown those of the chains
_HARMLESS = 20  # times below the risk, a process need not have met a failure before it is checked
_SHARPNESS = 0.2  # of the gap to the risk: a process with more doubt adds more runs to a trial than learning takes
_FAR_MODE = 0.003  # of the risk: a curved mode may hold ten times more than its half-space
_WORTH = 3  # rounds of learning, which a trial must take for another to be worth its runs
_REACH = 5  # times the median rank of the failures: about nine in ten lie within it
_JUMP = 2  # a settled process whose probability grows so much at one fit has met a kink or a cliff


def _most_design(problem: Problem) -> int:
    """Polynomials need runs in proportion to the inputs, and cost less."""
    return _MOST_DESIGN + (0 if problem.single_condition else _DESIGN_AN_INPUT * problem.dimension)


class ByModes:
    """``earlier`` are the runs that the user had."""

    is_classifier = False

    def __init__(self, problem: Problem, run: Run, search: Search, risk: float, earlier: Answer) -> None:
        self._problem = problem
        self._run = run
        self._search = search
        self._risk = risk
        self._earlier = earlier

    @property
    def design(self) -> Answer:
        return self._earlier

    @property
    def surrogate(self) -> Surrogate:
        return Surrogate.of_modes(self._problem.dimension, self._search.modes)

    @property
    def is_rough(self) -> bool:
        """Whether the surrogate is known to describe the model only roughly."""
        return self._search.has_narrowed or not all(mode.slope for mode in self._search.modes)

    @property
    def reach(self) -> float:
        """The rank within which most failures were found to lie, by runs that the surrogate did not choose."""
        return 0.0

    def record(self) -> SurrogateRecord | None:
        return SurrogateRecord.of(self._problem.space, None, self._search.modes, uses=False)

    def ranking(self, failures: Array, trials: Trials, measure: Measure) -> Ranking:
        """Its proposal reaches these failures."""
        return Ranking.by_surrogate(self.surrogate, failures, None, self._risk, measure, self._run.random)

    def start(self, calls: float) -> Steps[bool]:
        """Tells whether there is a surrogate worth trying, before any search."""
        end = self._run.calls + calls
        slopes = linear_slope(self._earlier.points, self._search.combined(self._earlier.margins))
        yield from self._search.lead(calls, -slopes[0] if slopes else None)
        yield from self._follow(self._earlier, end - self._run.calls)
        return bool(self._search.modes)

    def search(self, probability: float, calls: float) -> Steps[None]:
        yield from self._search.steps(probability, FLOOR, calls)

    def sharpen(self, needed: float) -> Steps[bool]:
        """Learns for a while, if that is worth it before a trial of so many runs. Tells whether it was."""
        yield from ()
        return False

    def learn(self, runs: Answer, calls: float) -> Steps[bool]:
        """From the runs of a trial, with at most so many more. False if the search must begin again."""
        if any(mode.slope for mode in self._search.modes) or not self._search.modes:
            yield from self._follow(runs, calls)
        return True

    def _follow(self, runs: Answer, calls: float) -> Steps[None]:
        """The failures that are furthest from the modes are the likeliest to lead to another."""
        failures = runs[self._problem.fails(runs.margins)]
        failures = failures[
            np.lexsort(((failures.points**2).sum(axis=1), -distances(self._search.modes, failures.points)))
        ]
        if calls > self._search.gradient_calls:
            yield from self._search.follow(failures.points, self._search.combined(failures.margins), calls)


@dataclass(frozen=True)
class _Sharp:
    """A stopping rule: near the risk, a sharper process leaves more of it to the border."""

    risk: float
    explorer: Explorer
    run: Run
    most_design: int
    is_final = False

    def is_met(self, learner: Learner) -> bool:
        bracket = learner.bracket()
        is_useless = not learner.is_trusted or learner.is_noisy or len(learner.runs) >= self.most_design
        if is_useless or bracket is None or not bracket.value or self.explorer.is_harmless():
            return True
        return not self.run.fires(Rule.SHARPEN, bracket.gap() >= _SHARPNESS * abs(math.log(self.risk / bracket.value)))


class ByProcess(ByModes):
    def __init__(self, problem: Problem, run: Run, search: Search, risk: float, earlier: Answer) -> None:
        super().__init__(problem, run, search, risk, earlier)
        scope = Scope(problem, run.settings, problem.dimension + _SPARE_RUNS)
        telling = earlier[telling_rows(problem, earlier, _most_design(problem) // 2, reliability_index(risk))]
        self._learner = Learner(problem, run, search, scope, telling)
        self._explorer = Explorer(self._learner, search, run, harmless=risk / _HARMLESS)
        search.leave_rough_modes()
        self._sharp = _Sharp(risk, self._explorer, run, _most_design(problem))

    @property
    def design(self) -> Answer:
        return self._learner.runs

    @property
    def surrogate(self) -> Surrogate:
        return self._learner.processes.with_modes(self._search.modes) if self._has_process else super().surrogate

    @property
    def is_rough(self) -> bool:
        if not self._has_process or self._learner.has_stalled:
            return self._has_process or super().is_rough
        # Beside a process, a far mode matters too little for its roughness to.
        return self._search.has_narrowed or any(
            not mode.slope and mode.probability > _FAR_MODE * self._risk for mode in self._search.modes
        )

    def record(self) -> SurrogateRecord | None:
        return self._learner.record()

    def ranking(self, failures: Array, trials: Trials, measure: Measure) -> Ranking:
        learner = self._learner
        return Ranking.by_surrogate(self.surrogate, failures, learner.pool, self._risk, measure, self._run.random)

    def start(self, calls: float) -> Steps[bool]:
        yield from self._learner.start()
        self._learner.refit()
        has_settled = yield from self._explorer.settle()
        if has_settled:
            self._search.take_guide(self._explorer)
            yield from self._learner.learn(self._sharp, self._run.calls + self._learner.default_budget)
        return has_settled

    def search(self, probability: float, calls: float) -> Steps[None]:
        yield from self._explorer.search(probability, calls)
        self._learner.refit()

    def learn(self, runs: Answer, calls: float) -> Steps[bool]:
        learner = self._learner
        end = self._run.calls + calls
        before = learner.estimate().value
        if not learner.is_trusted or learner.is_flat:
            yield from super().learn(runs, calls)
        has_room = len(learner.runs) + len(runs) <= self._sharp.most_design
        if has_room:
            learner.add(runs)
        if has_room or len(self._search.modes) > len(learner.surrogate.modes):
            learner.refit(anew=True)
        has_jumped = (
            learner.is_trusted
            and not self._run.is_stochastic
            and learner.estimate().value > _JUMP * max(before, self._risk)
        )
        if self._run.fires(Rule.JUMP, has_jumped):
            self._run.explain(
                "The surrogate's probability jumped, as at a kink or a cliff, so the search begins again."
            )
            learner.distrust()
            self._search.drop_guide()
            return False
        yield from learner.learn(self._sharp, end)
        return True

    @property
    def _has_process(self) -> bool:
        """A process that has seen one value, and no failure, ranks nothing."""
        learner = self._learner
        return bool(learner.surrogate.pieces) and not (learner.is_flat and not learner.fails.any())


class ByNetwork(ByModes):
    """For a rough model. It takes over all the runs of the study."""

    is_classifier = True

    def __init__(self, problem: Problem, run: Run, search: Search, risk: float, earlier: Answer) -> None:
        super().__init__(problem, run, search, risk, earlier)
        telling = earlier[telling_rows(problem, earlier, _MOST_CLASSIFIED, reliability_index(risk))]
        self._learner = Learner(problem, run, search, Scope(problem, run.settings), telling)
        self._classifier = Classifier(problem, run, self._learner, risk / _HARMLESS)

    @property
    def design(self) -> Answer:
        return self._learner.runs

    @property
    def surrogate(self) -> Surrogate:
        return self._learner.surrogate

    @property
    def is_rough(self) -> bool:
        return False

    @property
    def reach(self) -> float:
        return _REACH * self._classifier.usual_rank

    def record(self) -> SurrogateRecord | None:
        return self._learner.record()

    def ranking(self, failures: Array, trials: Trials, measure: Measure) -> Ranking:
        learner = self._learner
        extent = max(self._risk, min(self.reach, 1.0) / 10)
        ranking = Ranking.by_surrogate(self.surrogate, failures, learner.pool, extent, measure, self._run.random)
        return ranking.blurred(self._classifier.usual_rank, self.reach, trials.failures()[1])

    def start(self, calls: float) -> Steps[bool]:
        yield from self._classifier.start(self._search)
        return True

    def search(self, probability: float, calls: float) -> Steps[None]:
        yield from self._search.steps(probability, FLOOR, math.inf)

    def sharpen(self, needed: float) -> Steps[bool]:
        classifier = self._classifier
        is_worth = self._run.decide("round", needed > _WORTH * classifier.round_calls)
        if is_due := is_worth or classifier.new_modes > 0:
            yield from classifier.explore(is_for_leads=not is_worth)
        return is_due

    def learn(self, runs: Answer, calls: float) -> Steps[bool]:
        """The network stays as it is during a trial, whose runs thus examine it."""
        yield from ()
        return True


class ByParticles(ByModes):
    """The last resort. Their estimate only steers: a density is fitted to their failures, and a trial draws from it."""

    def __init__(self, problem: Problem, run: Run, found: ParticleRun, risk: float, earlier: Answer) -> None:
        super().__init__(problem, run, found.search, risk, earlier)
        assert found.failures is not None
        self._failures = found.failures
        self._ranking: Ranking | None = None

    @property
    def is_rough(self) -> bool:
        return True

    def ranking(self, failures: Array, trials: Trials, measure: Measure) -> Ranking:
        if self._ranking is None or measure.highest is not None:
            self._ranking = Ranking.by_density(
                self._failures, self._search.modes, self._risk, measure, self._run.random
            )
        return self._ranking

    def learn(self, runs: Answer, calls: float) -> Steps[bool]:
        yield from ()
        return True
