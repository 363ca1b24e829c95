"""The way to a family of probabilities from one set of runs: learn, search, and check.

If no process will do, a classifier takes its place.
"""

import math
from abc import abstractmethod

import numpy as np

from .._problem import Problem
from .._results import Ceiling, Estimate, SearchRecord, Sum
from .._search import Power, Search, SearchedStudy
from .._study import InitialDesign, Run, Steps, as_runs
from .._surrogates import FEW_VALUES, View
from .classifier import Classifier
from .explorer import Explorer
from .family_check import WINDOW, FamilyCheck
from .learner import Learner
from .outlook import Outlook, relayed_from
from .pool import FLOOR, Pool
from .scope import Scope
from .stopping import GapBelow

_DEFAULT_BUDGET = 50_000
_STOCHASTIC_BUDGET = 3000  # if no accuracy is asked for: with a wide scatter, the default one takes ten times more
_USABLE_GAP = 1.0  # of a surrogate that has not settled: the check can still correct it
_MOST_LEARNING = 200  # runs for one that is not even usable: few, beside those of a classifier
_LEARNING_SHARE = 0.45  # of a budget, by which it must have ended
_SEARCH_SHARE = 0.8  # the same
_FIRST_REVIEW = 3 * WINDOW  # runs of a check, after which it may end
_GAIN = 4  # a check is given up if it would need this many times the runs that it has had
_MOST_DESIGN = 400  # beyond, a fit takes too long for what it learns
_CLASSIFIER_CALLS = 600  # with fewer, a classifier would not get through the levels
_ROUGH_BUDGET = 2000  # if no accuracy is asked for: on the roughest models, that of the default takes five times more
_ROUGH_BORDER = 4.0  # times the probability: a failure beyond the border weighs so much that the check begins again
_TRAINING_SHARE = 0.7  # of the budget, by which a classifier must have ended
_LEAST_TRAINING = 150  # calls, before the search and after it
_GOOD_MULTIPLE = 1.0  # of the probability, for the median rank of failures: a perfect surrogate has a half


class FamilyStudy(SearchedStudy):
    """``variation`` is the coefficient that it aims at by default. Each search has a ``power``, and so many probes."""

    _view_of_probes: View | None = None

    def __init__(
        self,
        problem: Problem,
        run: Run,
        given: InitialDesign | None,
        scope: Scope,
        variation: float,
        power: Power,
        probes: int,
    ) -> None:
        super().__init__(problem, run)
        self._floor = scope.floor
        self._target = run.target_variation(variation)
        self._usual_variation = variation
        self._power = power
        self._probes = probes
        self._budget = min(run.budget, run.plan)
        if math.isinf(run.budget):
            run.ignore_budget(_STOCHASTIC_BUDGET if run.is_stochastic and not run.has_target else _DEFAULT_BUDGET)
        self._learner = Learner(problem, run, self._search, scope, as_runs(given, problem, run))
        self._searches: list[Search] = []
        self._has_searched = not self._search.is_on
        self._check: FamilyCheck | None = None
        self._classifier: Classifier | None = None
        run.keep_answers()

    @abstractmethod
    def _where_to_search(self) -> list[tuple[list[float], float]]:
        """For each search, any coordinates that it leaves fixed, and the probability of the modes that matter."""

    @abstractmethod
    def _pools_to_check(self) -> Steps[dict[float, Pool]]:
        """By their places."""

    def _allow_for_jumps(self) -> Steps[bool]:
        """At a sign of trouble. Tells whether it has found a jump of the output, which the surrogate now knows."""
        yield from ()
        return False

    @property
    def _gap(self) -> float:
        """The surrogate's doubt on what is to be checked."""
        return self._learner.gap

    def _keep(self, check: FamilyCheck) -> None:
        """From now on the result rests on it."""
        self._check = check

    def _steps(self) -> Steps[str]:
        learner = self._learner
        self._run.forget_earlier_probes()  # they were drawn for one member of the family
        yield from learner.start()
        is_class = all(len(np.unique(column)) < FEW_VALUES for column in learner.runs.margins.T)
        if is_class and not self._run.is_stochastic:
            return (yield from self._classify("The output takes only a few values"))
        learner.refit()
        yield from self._learn(_LEARNING_SHARE * self._budget)
        if self._is_poor and learner.join_pieces():
            yield from self._relearn()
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

    def _learn(self, most_calls: float) -> Steps[None]:
        """Until the surrogate has settled, if it does so in time; else until it is usable."""
        scope = self._learner.scope
        settled = GapBelow(scope.settled_gap, is_final=True)
        status = yield from self._learner.learn(settled, min(most_calls, self._run.calls + self._learner.patience))
        if status == "budget" and self._run.calls < most_calls and (yield from self._allow_for_jumps()):
            yield from self._learner.learn(settled, min(most_calls, self._run.calls + self._learner.patience))
        # Through a scatter, a run tells the surrogate far more than it tells a check.
        gap, most_runs = (scope.settled_gap, _MOST_DESIGN) if self._run.is_stochastic else (_USABLE_GAP, _MOST_LEARNING)
        end = self._run.calls + most_runs - len(self._learner.runs)
        yield from self._learner.learn(GapBelow(gap), min(most_calls, end))

    def _relearn(self) -> Steps[None]:
        return self._learn(self._run.calls + (self._budget - self._run.calls) / 3)

    def _may_relearn(self, check: FamilyCheck) -> bool:
        if self._classifier is not None:
            return self._run.calls < self._classifier.most_calls
        return len(self._learner.runs) + len(check.runs) <= _MOST_DESIGN

    @property
    def _may_classify(self) -> bool:
        return self._run.remaining >= _CLASSIFIER_CALLS and not self._run.is_stochastic

    @property
    def _is_poor(self) -> bool:
        """With no room for a classifier, any surrogate is worth checking."""
        return self._run.decide("poor", self._may_classify and self._gap > _USABLE_GAP)

    def _search_for_modes(self) -> Steps[None]:
        if not self._search.is_on:
            return
        end = _SEARCH_SHARE * self._budget
        are_whole = []
        places = self._run.decide("searched", self._where_to_search())
        for coordinates, probability in places:
            calls = (end - self._run.calls) / (1 if self._searches or len(places) == 1 else 2)
            search = Search(self._problem.on(self._problem.space.others), self._run, self._power)
            self._searches.append(search)
            search.calibrate(self._learner.runs.margins)
            outlook = Outlook(tuple(coordinates), self._view_of_probes)
            if self._classifier is None:
                search.take_guide(Explorer(self._learner, search, self._run, outlook=outlook, most_calls=end))
            else:
                self._classifier.guide(search, outlook)
            yield from relayed_from(outlook, self._run, search.steps(probability, FLOOR, calls, self._probes))
            if search.guide is None:
                return
            are_whole.append(search.record().suffices(probability, self._power.confidence))
        self._has_searched = all(are_whole)

    def _new_check(self, pools: dict[float, Pool]) -> FamilyCheck:
        width = 1.0 if self._classifier is None else _ROUGH_BORDER
        return FamilyCheck(self._problem, self._run, pools, self._floor, width)

    def _sample(self, review: int) -> Steps[str | None]:
        """None if the surrogate is given up."""
        run = self._run
        check = self._new_check((yield from self._pools_to_check()))
        if not run.decide("has pools", check.has_pools):
            self._keep(check)
            return "floor"
        while True:
            try:
                yield from check.draw(run.block_size or max(run.workers, WINDOW // 3, len(check.runs) // 10))
            finally:
                if self._check is None or len(check.runs) >= WINDOW:
                    self._keep(check)
            size = len(check.runs)
            if size < _FIRST_REVIEW:
                continue
            variation = check.variation()
            if run.decide("converged", variation <= self._target):
                return "converged"
            run.advance(0.5 + 0.5 * (self._target / variation) ** 2)
            aim = self._target or self._usual_variation
            needed = min(size * (min(variation, 1e3) / aim) ** 2, size + run.remaining)
            alternative = _CLASSIFIER_CALLS if self._classifier is None else math.inf
            is_slow = needed > (_GAIN * size if self._may_relearn(check) else alternative)
            if size >= review and run.decide("given up", is_slow and not run.is_stochastic):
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

    def _search_record(self, plain_draws: int) -> SearchRecord:
        """The power is that at the rarest level, where a mode is the hardest to hit."""
        records = [search.record() for search in self._searches] or [self._search.record()]
        rarest = max(records, key=lambda record: max(probes.scale for probes in record.probes))
        counts = ("calls", "modes", "rare_values", "pulled_back")
        sums = [sum(getattr(record, key) for record in records) for key in counts]
        return SearchRecord(rarest.is_on, rarest.probes, any(record.has_open_failure for record in records), *sums)

    def _with_crashes(self, estimate: Estimate) -> Estimate:
        rate = self._crashes.rate
        return estimate if rate is None else Sum((estimate, Ceiling(rate.value, rate)))
