"""The way to a fragility curve: learn, search, and check; or, if no surrogate will do, particles at each level."""

import math

import numpy as np

from .._kriging.population import FLOOR
from .._particles.moving_particles import particle_run
from .._problem import LevelSpace, Problem, common_scales
from .._results import UNKNOWN, Ceiling, Estimate, SearchRecord, Subject, Sum, reliability_index
from .._search import LEAST_PROBES, Search, SearchedStudy
from .._study import Answer, InitialDesign, Run, Steps
from .check import WINDOW, Check
from .grid import missing_fractions
from .learning import USABLE_GAP, LevelLearner
from .probing import LevelGuide, at_level
from .result import FragilityResult

_DEFAULT_VARIATION, _DEFAULT_BUDGET = 0.1, 50_000
_SEARCHED_LEVELS = 3  # a mode that matters over a third of the curve meets the probes of one
_ESCAPE = 0.03  # at each of them; a mode seldom matters at one alone
_LEARNING_SHARE, _SEARCH_SHARE = 0.45, 0.8  # of a budget, by which each must have ended
_FIRST_REVIEW, _GAIN, _MOST_DESIGN = 3 * WINDOW, 4, 400  # as for one probability
_PARTICLE_CALLS = 10_000  # with fewer, the particles would not get through the levels
_PARTICLE_STEP = 1.2  # between the indices of their levels


class FragilityStudy(SearchedStudy):
    def __init__(self, problem: Problem, space: LevelSpace, run: Run, given: InitialDesign | None) -> None:
        super().__init__(problem, run)
        self._space, self._at_one_level, self._floor = (
            space,
            problem.on(space.others),
            run.settings["minimumProbability"],
        )
        self._target, self._budget = run.target_variation(_DEFAULT_VARIATION), min(run.budget, run.plan)
        if math.isinf(run.budget):
            run.ignore_budget(_DEFAULT_BUDGET)
        run.earlier_probes.clear()  # they were drawn at other levels
        self._learner = LevelLearner(problem, space, run, self._floor)
        if given is not None:
            margins = run.margins(problem, given.inputs, given.outputs)
            self._learner.add(Answer(space.to_bounded_standard(given.inputs), margins))
        self._searches, self._has_searched = list[Search](), not self._search.is_on
        self._check: Check | None = None
        self._walked: dict[float, Estimate] = {}

    def _steps(self) -> Steps[str]:
        learner, run = self._learner, self._run
        yield from learner.start()
        if not learner.has_quantities:
            return (yield from self._walk())
        learner.refit()
        yield from learner.learn(_LEARNING_SHARE * self._budget)
        if not self._is_poor:
            yield from self._search_for_modes()
            if self._has_searched and self._is_poor:  # the probes have shaken it
                yield from learner.learn(run.calls + (self._budget - run.calls) / 3)
        review = _FIRST_REVIEW
        while self._has_searched and not self._is_poor:
            if (status := (yield from self._sample(review))) is not None:
                return status
            assert self._check is not None
            if not self._may_relearn(self._check):
                break
            learner.add(self._check.runs)
            learner.refit(anew=True)
            yield from learner.learn(run.calls + (self._budget - run.calls) / 3)
            review *= 2
        return (yield from self._walk())

    def _may_relearn(self, check: Check) -> bool:
        return len(self._learner.points) + len(check.runs.points) <= _MOST_DESIGN

    @property
    def _may_walk(self) -> bool:
        return self._run.remaining >= _PARTICLE_CALLS

    @property
    def _is_poor(self) -> bool:
        """With no room for the particles, any surrogate is worth checking."""
        return self._run.decide("poor", self._may_walk and self._learner.gap > USABLE_GAP)

    def _search_for_modes(self) -> Steps[None]:
        learner, run, end = self._learner, self._run, _SEARCH_SHARE * self._budget
        if not self._search.is_on:
            return
        guide, are_whole = LevelGuide(learner, end), []
        for rank, (fraction, probability) in enumerate(run.decide("searched", self._levels_to_search())):
            self._searches.append(search := Search(self._at_one_level, run))
            search.guide, search.escape, search.scales = guide, _ESCAPE, common_scales(learner.margins)
            calls = (end - run.calls) / (1 + (rank == 0))
            yield from guide.search(fraction, search.steps(probability, FLOOR, calls, LEAST_PROBES // _SEARCHED_LEVELS))
            are_whole.append(search.record().suffices(probability, 0.9))
        self._has_searched = guide.is_trusted and all(are_whole)

    def _levels_to_search(self) -> list[tuple[float, float]]:
        """With their probabilities, the rarest first; they are spread over the indices of the curve."""
        levels = [level for level in self._learner.levels if self._floor / 10 <= level.probability < 0.5]
        if not levels:
            return [(t, min(max(self._learner.levels[-int(t)].probability, self._floor), 0.5)) for t in (0.0, 1.0)]
        indices = np.array([reliability_index(level.probability) for level in levels])
        wanted = np.linspace(indices.max(), indices.min(), _SEARCHED_LEVELS)
        ranks = dict.fromkeys(np.abs(indices - wanted[:, None]).argmin(axis=1).tolist())
        return [(levels[k].fraction, levels[k].probability) for k in ranks]

    def _sample(self, review: int) -> Steps[str | None]:
        """None if the surrogate is given up."""
        run, check, size, revised_at = self._run, Check(self._learner), 0, 0
        if not run.decide("has levels", check.has_levels):
            self._check = check
            return "floor"
        while True:
            count = run.block_size or max(run.workers, WINDOW // 3, size // 10)
            try:
                yield from check.draw(count)
            finally:
                size = len(check.runs.points)
                self._check = check if self._check is None or size >= WINDOW else self._check
            if size < _FIRST_REVIEW:
                continue
            if size >= 2 * revised_at and self._may_relearn(check):
                revised_at = size
                check.revise()
            variation = check.variation()
            if run.decide("converged", variation <= self._target):
                return "converged"
            run.advance(0.5 + 0.5 * (self._target / variation) ** 2)
            needed = min(size * (min(variation, 1e3) / (self._target or _DEFAULT_VARIATION)) ** 2, size + run.remaining)
            is_slow = needed > (_GAIN * size if self._may_relearn(check) else _PARTICLE_CALLS)
            if size >= review and run.decide("given up", is_slow):
                return None

    def _walk(self) -> Steps[str]:
        if not self._may_walk:
            return (yield from self._sample_to_the_end())
        fractions, self._searches = [1.0, 0.0, 0.5], []
        while fractions:
            self._walked |= dict.fromkeys(fractions, UNKNOWN)
            for fraction in fractions:
                walk = particle_run(self._at_one_level, self._run, self._target or _DEFAULT_VARIATION)
                _, self._walked[fraction], _, search = yield from at_level(fraction, walk)
                self._searches.append(search)
            values = {fraction: estimate.value for fraction, estimate in self._walked.items()}
            fractions = self._run.decide("levels", missing_fractions(values, self._floor, _PARTICLE_STEP))
        return "converged"

    def _sample_to_the_end(self) -> Steps[str]:
        """What is left to a study that has no room for the particles."""
        if self._learner.surrogate is None or not self._has_searched:
            return "budget"
        return (yield from self._sample(review=_DEFAULT_BUDGET)) or "budget"

    def _curve(self) -> dict[float, Estimate]:
        if self._walked:
            return dict(sorted(self._walked.items()))
        if self._check is not None:
            return {level.fraction: each for level, each in zip(self._check.levels, self._check.estimates())}
        guesses = {level.fraction: Ceiling(level.probability, UNKNOWN) for level in self._learner.levels}
        return {**guesses} or {0.0: UNKNOWN, 1.0: UNKNOWN}

    def _search_record(self, plain_draws: int) -> SearchRecord:
        """The power is that at the rarest level, where a mode is the hardest to hit."""
        records = [search.record() for search in self._searches] or [self._search.record()]
        rarest = max(records, key=lambda record: max(probes.scale for probes in record.probes))
        sums = [
            sum(getattr(record, key) for record in records) for key in ("calls", "modes", "rare_values", "pulled_back")
        ]
        return SearchRecord(rarest.is_on, rarest.probes, any(record.has_open_failure for record in records), *sums)

    def result(self) -> FragilityResult:
        problem, space, curve, warnings = self._problem, self._space, self._curve(), []
        if self._walked:
            warnings.append("No surrogate would do, so moving particles were run at each of a few levels.")
        if any(estimate.upper(0.5) >= 1 and estimate.value < 0.5 for estimate in curve.values()):
            warnings.append(
                "Too few calls were left to search for unseen failure modes and to check the curve: at some levels the "
                f"band says nothing. A smooth model needs about 300, and a rough one {_PARTICLE_CALLS:,} or more."
            )
        rate = self._crashes.rate
        estimates = [each if rate is None else Sum((each, Ceiling(rate.value, rate))) for each in curve.values()]
        levels, name = space.level_at(np.array(list(curve))), problem.input_names[space.axis]
        subject = Subject(f"the chance that {problem.describe()}, against {name}", *_random_inputs(problem, space))
        record, independent = self._record(warnings), len(self._walked) or 1
        return FragilityResult(subject, record, name, levels, tuple(estimates), self._floor, independent)


def _random_inputs(problem: Problem, space: LevelSpace) -> tuple:
    return tuple(name for k, name in enumerate(problem.input_names) if k != space.axis), space.others.distribution
