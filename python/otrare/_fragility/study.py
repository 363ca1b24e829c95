"""The way to a fragility curve: learn, search, and check; with a classifier, if no process will do."""

import math

import numpy as np

from .._learning import FLOOR, Classifier, Explorer, GapBelow, Learner
from .._problem import LevelSpace, Problem
from .._results import UNKNOWN, Ceiling, Estimate, SearchRecord, Subject, Sum, reliability_index
from .._search import LEAST_PROBES, Power, Search, SearchedStudy
from .._study import InitialDesign, Run, Steps, as_runs
from .._surrogates import FEW_VALUES
from .check import WINDOW, Check
from .grid import LevelScope, fraction_of
from .jumps import find_jumps
from .one_level import at_level
from .result import FragilityResult

DEFAULT_VARIATION = 0.1
_DEFAULT_BUDGET = 50_000
_USABLE_GAP = 1.0  # of a surrogate that has not settled: the check can still correct it
_MOST_LEARNING = 200  # runs for one that is not even usable: few, beside those of a classifier
_SEARCHED_LEVELS = 3  # a mode that matters over a third of the curve meets the probes of one
_POWER = Power(escape=0.03, confidence=0.9, escape_at_order=0.1)  # at each of them; a mode seldom matters at one alone
_LEARNING_SHARE = 0.45  # of a budget, by which it must have ended
_SEARCH_SHARE = 0.8  # the same
_CHECKED_POOL = 20_000  # points a level, for an error near 1%
_CHECKED_STEP = 0.5  # between the indices of those levels, for less
_FIRST_REVIEW = 3 * WINDOW  # runs of a check, after which it may end
_GAIN = 4  # a check is given up if it would need this many times the runs that it has had
_MOST_DESIGN = 400  # beyond, a fit takes too long for what it learns
_CLASSIFIER_CALLS = 600  # with fewer, a classifier would not get through the levels
_ROUGH_BUDGET = 2000  # if no accuracy is asked for: on the roughest models, that of the default takes five times more
_ROUGH_BORDER = 4.0  # times the probability: a failure beyond the border weighs so much that the check begins again
_TRAINING_SHARE = 0.7  # of the budget, by which a classifier must have ended
_LEAST_TRAINING = 150  # calls, before the search and after it
_GOOD_MULTIPLE = 1.0  # of the probability, for the median rank of failures: a perfect surrogate has a half


class FragilityStudy(SearchedStudy):
    def __init__(self, problem: Problem, run: Run, given: InitialDesign | None) -> None:
        super().__init__(problem, run)
        space = problem.space
        assert isinstance(space, LevelSpace)
        self._space = space
        self._at_one_level = problem.on(space.others)
        self._floor = run.settings["minimumProbability"] * run.portion
        self._target = run.target_variation(DEFAULT_VARIATION)
        self._budget = min(run.budget, run.plan)
        if math.isinf(run.budget):
            run.ignore_budget(_DEFAULT_BUDGET)
        self._scope = LevelScope(space, self._floor)
        self._learner = Learner(problem, run, self._search, self._scope, as_runs(given, problem, run))
        self._searches: list[Search] = []
        self._has_searched = not self._search.is_on
        self._has_looked_for_jumps = False
        self._check: Check | None = None
        self._classifier: Classifier | None = None
        run.keep_answers()

    def _steps(self) -> Steps[str]:
        learner = self._learner
        self._run.forget_earlier_probes()  # they were drawn at other levels
        yield from learner.start()
        if all(len(np.unique(column)) < FEW_VALUES for column in learner.runs.margins.T):
            return (yield from self._classify("The output takes only a few values"))
        learner.refit()
        yield from self._learn(_LEARNING_SHARE * self._budget)
        if not self._is_poor:
            yield from self._search_for_modes()
            if self._searches and not self._has_searched and (yield from self._allow_for_jumps()):
                self._searches = []
                yield from self._relearn()
                yield from self._search_for_modes()
            if self._has_searched and self._is_poor:  # the probes have shaken it
                yield from self._relearn()
        review = _FIRST_REVIEW
        while self._has_searched and not self._is_poor:
            status = yield from self._sample(review)
            if status is not None:
                return status
            assert self._check is not None
            if not (yield from self._allow_for_jumps()) and not self._may_relearn(self._check):
                return (yield from self._classify("The check shows a poor surrogate"))
            self._run.explain("The check shows a poor surrogate, which learns from it before the check begins again.")
            learner.add(self._check.runs)
            learner.refit(anew=True)
            yield from self._relearn()
            review *= 2
        is_surprised = self._searches and not self._has_searched
        cause = "The surrogate cannot learn what the search finds" if is_surprised else "The surrogate does not settle"
        return (yield from self._classify(cause))

    def _allow_for_jumps(self) -> Steps[bool]:
        """Once, at the first sign of trouble. Tells whether the output jumps at some level."""
        if self._has_looked_for_jumps:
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

    def _learn(self, most_calls: float) -> Steps[None]:
        """Until the surrogate has settled, if it does so in time; else until it is usable."""
        settled = GapBelow(self._scope.settled_gap, is_final=True)
        status = yield from self._learner.learn(settled, min(most_calls, self._run.calls + self._scope.patience))
        if status == "budget" and self._run.calls < most_calls and (yield from self._allow_for_jumps()):
            yield from self._learner.learn(settled, min(most_calls, self._run.calls + self._scope.patience))
        end = self._run.calls + _MOST_LEARNING - len(self._learner.runs)
        yield from self._learner.learn(GapBelow(_USABLE_GAP), min(most_calls, end))

    def _relearn(self) -> Steps[None]:
        return self._learn(self._run.calls + (self._budget - self._run.calls) / 3)

    def _may_relearn(self, check: Check) -> bool:
        if self._classifier is not None:
            return self._run.calls < self._classifier.most_calls
        return len(self._learner.runs) + len(check.runs) <= _MOST_DESIGN

    @property
    def _may_classify(self) -> bool:
        return self._run.remaining >= _CLASSIFIER_CALLS

    @property
    def _is_poor(self) -> bool:
        """With no room for a classifier, any surrogate is worth checking."""
        return self._run.decide("poor", self._may_classify and self._learner.gap > _USABLE_GAP)

    def _search_for_modes(self) -> Steps[None]:
        if not self._search.is_on:
            return
        end = _SEARCH_SHARE * self._budget
        are_whole = []
        for fraction, probability in self._run.decide("searched", self._levels_to_search()):
            calls = (end - self._run.calls) / (1 if self._searches else 2)
            search = Search(self._at_one_level, self._run, _POWER)
            self._searches.append(search)
            search.calibrate(self._learner.runs.margins)
            fixed = (float(LevelSpace.coordinate_of(fraction)),)
            if self._classifier is None:
                search.take_guide(Explorer(self._learner, search, self._run, fixed=fixed, most_calls=end))
            else:
                self._classifier.guide(search, fixed)
            yield from at_level(fraction, search.steps(probability, FLOOR, calls, LEAST_PROBES // _SEARCHED_LEVELS))
            if search.guide is None:
                return
            are_whole.append(search.record().suffices(probability, _POWER.confidence))
        self._has_searched = all(are_whole)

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

    def _sample(self, review: int) -> Steps[str | None]:
        """None if the surrogate is given up."""
        run = self._run
        learner = self._learner
        pools = self._scope.grid(learner.surrogate, learner.failures, run.random, _CHECKED_STEP, _CHECKED_POOL)
        check = Check(self._problem, run, pools, self._floor, 1.0 if self._classifier is None else _ROUGH_BORDER)
        if not run.decide("has levels", check.has_levels):
            self._check = check
            return "floor"
        while True:
            try:
                yield from check.draw(run.block_size or max(run.workers, WINDOW // 3, len(check.runs) // 10))
            finally:
                if self._check is None or len(check.runs) >= WINDOW:
                    self._check = check
            size = len(check.runs)
            if size < _FIRST_REVIEW:
                continue
            variation = check.variation()
            if run.decide("converged", variation <= self._target):
                return "converged"
            run.advance(0.5 + 0.5 * (self._target / variation) ** 2)
            needed = min(size * (min(variation, 1e3) / (self._target or DEFAULT_VARIATION)) ** 2, size + run.remaining)
            alternative = _CLASSIFIER_CALLS if self._classifier is None else math.inf
            is_slow = needed > (_GAIN * size if self._may_relearn(check) else alternative)
            if size >= review and run.decide("given up", is_slow):
                return None

    def _classify(self, cause: str) -> Steps[str]:
        run = self._run
        if not self._may_classify:
            return (yield from self._sample_to_the_end())
        run.explain(f"{cause}, so a classifier learns where the failures are.")
        if math.isinf(self._budget) and not run.has_target:
            self._budget = max(_ROUGH_BUDGET, 2 * run.calls)
            run.ignore_budget(self._budget)
        classifier = Classifier(self._problem, run, self._learner, self._floor, _TRAINING_SHARE * self._budget)
        self._classifier = classifier
        self._check = None
        self._searches = []
        yield from classifier.start(self._search)
        yield from self._train(classifier, _LEAST_TRAINING)
        yield from self._search_for_modes()
        if self._learner.network is None:
            return "floor"
        yield from self._train(classifier, _LEAST_TRAINING)
        review = _FIRST_REVIEW
        while self._has_searched and (status := (yield from self._sample(review))) is None:
            run.explain("The check shows a poor surrogate, which learns from it before the check begins again.")
            yield from self._train(classifier, review)
            review *= 2
        return status if self._has_searched and status else "budget"

    def _train(self, classifier: Classifier, least_calls: int) -> Steps[None]:
        """And on, for up to as many calls as were made before, while chains find failures far from its own."""
        run = self._run
        start = run.calls
        while self._learner.network and run.calls < min(classifier.most_calls, 2 * start + least_calls):
            if (
                run.calls >= start + least_calls
                and classifier.usual_multiple < _GOOD_MULTIPLE
                and not classifier.new_modes
            ):
                return
            yield from classifier.explore()

    def _sample_to_the_end(self) -> Steps[str]:
        """What is left to a study that has no room for a classifier."""
        if self._learner.surrogate.is_blind or not self._has_searched:
            return "budget"
        return (yield from self._sample(review=_DEFAULT_BUDGET)) or "budget"

    def _curve(self) -> dict[float, Estimate]:
        if self._check is not None:
            return self._check.estimates()
        if not self._learner.pools:
            return {0.0: UNKNOWN, 1.0: UNKNOWN}
        return {fraction_of(pool): Ceiling(pool.bracket.value, UNKNOWN) for pool in self._learner.pools}

    def _search_record(self, plain_draws: int) -> SearchRecord:
        """The power is that at the rarest level, where a mode is the hardest to hit."""
        records = [search.record() for search in self._searches] or [self._search.record()]
        rarest = max(records, key=lambda record: max(probes.scale for probes in record.probes))
        counts = ("calls", "modes", "rare_values", "pulled_back")
        sums = [sum(getattr(record, key) for record in records) for key in counts]
        return SearchRecord(rarest.is_on, rarest.probes, any(record.has_open_failure for record in records), *sums)

    def result(self) -> FragilityResult:
        problem = self._problem
        curve = self._curve()
        warnings = []
        if any(estimate.upper(0.5) >= 1 and estimate.value < 0.5 for estimate in curve.values()):
            warnings.append(
                "Too few calls were left to search for unseen failure modes and to check the curve: at some levels the "
                "band says nothing. A smooth model needs about 300, and a rough one 1,000 or more."
            )
        rate = self._crashes.rate
        estimates = [each if rate is None else Sum((each, Ceiling(rate.value, rate))) for each in curve.values()]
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
