"""The correction of a surrogate's probability by runs of the true model.

With pi the surrogate's chance of failure, the estimate is its mean plus the weighted mean of (failure - pi) over fresh
draws. If they show that the surrogate is poor, it learns from them, and a new *stage* of draws begins.
"""

import math
from collections.abc import Callable

import numpy as np

from .._learning import FLOOR, CheckDensity, Classifier, Explorer, Learner, Pool
from .._problem import Array, Problem, weighed
from .._results import UNKNOWN, Asymptotic, Ceiling, Estimate, WeightedMean
from .._sampling import Mixture, build_proposal, truncated
from .._search import Search
from .._study import Answer, Batch, Rule, Run, Steps, divisible

LEAST_DRAWS = 30  # before which no interval is stated
_POOL = 60_000  # the least points that integrate the surrogate
_POOL_ERROR = 0.2  # their share of the error
_FIRST_REVIEW = 60  # draws, after which a stage may be given up; twice as many for each next one
_GAIN = 4  # a stage is given up if it would need this many times the draws that it has had
_MOST_CORRECTION = 2  # beyond this factor, a surrogate is too poor to be a control variate
_MOST_DESIGN = 400  # beyond, a fit takes too long for what it learns
_NOISE_REACH = 3.0  # standard deviations, within which a failure is the noise that the surrogate knows of
_BLIND_ERROR = 0.25  # of an estimate that is good enough to set the power of the search
_HELD_WEIGHT = 10  # times the probability: a known failure that would weigh more is outside of the border
_HEAVIEST = 200  # the same, for one that not even the widest border holds
_GOOD_MULTIPLE = 0.8  # of the probability, for the median rank of failures: a perfect surrogate has a half
_CHECK_SHARE = 0.35  # of the calls left, which a classifier leaves
_FIRST_TRAINING = 0.15  # of the calls left, before the search
_TRAINING = 0.35  # and at any later time
_EVEN_SHARES = np.full(3, 1 / 3)
_PUBLISHED_SHARES = np.array([1.0, 0.0, 0.0])


class Stage:
    """Draws from one density. Only its border changes, and only before the draws that it weighs."""

    def __init__(self, problem: Problem, run: Run, density: CheckDensity, is_noisy: bool) -> None:
        self._problem = problem
        self._run = run
        self._density = density
        self._is_noisy = is_noisy
        self._width = 1.0
        self._controls = np.empty(0)  # the terms that the surrogate expects
        self.leaves_out_failures = False
        self.runs = Answer.empty(problem)
        self.weights = np.empty(0)

    @property
    def augmented(self) -> float:
        return self._density.probability

    @property
    def fails(self) -> Array:
        return self._problem.fails(self.runs.margins)

    @property
    def hits(self) -> int:
        """The failures that have a weight: one that some readings rule out has none."""
        return int(np.count_nonzero(self.weights[self.fails]))

    def draw(self, count: int) -> Steps[None]:
        mixture = self._density.mixture(self._width)
        u = mixture.sample(count, self._run.random)
        return divisible(Batch(u, "draws", -mixture.log_ratio(u), task="check"), self._receive)

    def estimate(self) -> Estimate:
        if len(self.runs) < LEAST_DRAWS or self.hits < 3 or self.leaves_out_failures:
            return self._unbounded()
        terms, is_correction = self._terms()
        least, most = self._density.extreme_terms(self._width) if is_correction else (0.0, 0.0)
        value = terms.mean() + (self.augmented if is_correction else 0.0)
        return WeightedMean.of_terms(value, terms, least, most, self._density.variation**2)

    def hold(self, failures: Array) -> None:
        """Makes the border reach the failures that are known, and notes whether it could."""

        def weights() -> Array:
            ratios = self._density.mixture(self._width).log_ratio(failures)
            return np.exp(-ratios.clip(-600)) * weighed(self._density.pool.weigher, failures)

        if len(failures) and self._density.shares[1]:
            self.widen_for(failures, weights() / _HELD_WEIGHT)
            self.leaves_out_failures = bool(weights().max() > _HEAVIEST * self.augmented)

    def widen_for(self, failures: Array, weights: Array) -> None:
        """Makes the border reach well beyond the failures that the surrogate has missed, unless they weigh little."""
        safety = self._density.pool.surrogate.predict(failures[weights > self.augmented]).run_safety
        missed = safety[safety > (_NOISE_REACH if self._is_noisy else 0.0)]
        width = self._density.width_to_hold(missed.max()) if len(missed) else 0.0
        if self._run.fires(Rule.WIDER_BORDER, width > self._width):
            self._width = max(self._width, width)

    def _receive(self, answer: Answer) -> None:
        assert answer.log_weights is not None
        weights = answer.draw_weights
        self.runs = self.runs.joined(answer)
        self.weights = np.append(self.weights, weights)
        self._controls = np.append(self._controls, np.exp(answer.log_weights) * self._density.chances(answer.points))
        fails = self._problem.fails(answer.margins)
        self.widen_for(answer.points[fails], weights[fails])

    def _terms(self) -> tuple[Array, bool]:
        """Those whose mean is the estimate, and whether they use the surrogate: a poor one would only add noise."""
        plain = self.weights * self.fails
        errors = plain - self._controls
        is_near = self.augmented / _MOST_CORRECTION < self.augmented + errors.mean()
        is_useful = is_near and errors.var() < plain.var() + plain.mean() ** 2
        return (errors, True) if is_useful else (plain, False)

    def _unbounded(self) -> Estimate:
        return Ceiling(float(self.weights @ self.fails) / max(len(self.runs), 1), UNKNOWN)


class ProductStage(Stage):
    """As published: all draws follow the chance of failure, and the estimate is its mean times a correction factor."""

    def estimate(self) -> Estimate:
        mean = Asymptotic.of_terms(self.weights * self.fails)
        if len(self.runs) < LEAST_DRAWS or not isinstance(mean, Asymptotic):
            return self._unbounded()
        # The two factors are independent.
        variance = (1 + mean.variation**2) * (1 + self._density.variation**2) - 1
        return Asymptotic(mean.value, mean.value * math.sqrt(variance))


class Correction:
    def __init__(
        self, problem: Problem, run: Run, search: Search, learner: Learner, explorer: Explorer, power: float
    ) -> None:
        """The draws among the failures follow the chance of failure to this power."""
        self._problem = problem
        self._run = run
        self._search = search
        self._learner = learner
        self._explorer = explorer
        self._power = power
        self._is_published = run.settings.get("estimator") == "product"
        self._stages: list[Stage] = []
        self._has_searched = False
        self._classifier: Classifier | None = None

    @property
    def stage(self) -> Stage | None:
        """The one that the estimate rests on: a stage that has just begun knows less than the one before."""
        begun = [stage for stage in self._stages if len(stage.runs) >= LEAST_DRAWS]
        return next(reversed(begun or self._stages), None)

    def steps(self, target: float, most_calls: float, relearn: Callable[[], Steps[str]] | None = None) -> Steps[str]:
        """Draws until the coefficient of variation is at most the target, and returns the status."""
        size = max(_POOL, int(1 / (_POOL_ERROR * max(target or 0.02, 4e-3)) ** 2))
        while (pool := self._learner.sharpen(size)) is not None:
            stage = self._next_stage(pool)
            may_classify = self._classifier is None and not self._run.is_stochastic
            if self._run.decide("unexplained", stage.leaves_out_failures and may_classify):
                yield from self.classify("A run that failed lies far from where the surrogate fails", most_calls)
                continue
            self._stages.append(stage)
            status = yield from self._sample(stage, target, most_calls)
            if status is not None:
                return status
            yield from self._learn_from(stage, most_calls)
            if relearn is not None:
                yield from relearn()
        return "plateau" if self._learner.is_flat else "floor"

    def classify(self, cause: str, most_calls: float) -> Steps[None]:
        """Gives up the processes, for a network that learns and searches with a part of the calls left."""
        run = self._run
        run.explain(f"{cause}, so a classifier learns where the failures are.")
        room = self._room(most_calls)
        end = run.calls + room - max(LEAST_DRAWS, _CHECK_SHARE * room)
        classifier = Classifier(self._problem, run, self._learner, most_calls=end)
        self._classifier = classifier
        yield from classifier.start(self._search)
        yield from classifier.explore()
        yield from self._train(classifier, _FIRST_TRAINING * self._room(most_calls))
        yield from self._search.steps(self._learner.estimate().value, FLOOR, end - run.calls)
        yield from self._train(classifier, _TRAINING * self._room(most_calls))

    def warnings(self) -> list[str]:
        if self.stage is None or not self.stage.leaves_out_failures:
            return []
        return ["A run that failed lies where the check hardly draws, so there is no upper bound: allow more calls."]

    def _train(self, classifier: Classifier, calls: float) -> Steps[None]:
        end = min(self._run.calls + calls, classifier.most_calls)
        while self._run.calls + classifier.round_calls < end and (
            classifier.new_modes or classifier.usual_multiple > _GOOD_MULTIPLE
        ):
            yield from classifier.explore()

    def _next_stage(self, pool: Pool) -> Stage:
        shares = _PUBLISHED_SHARES if self._is_published else _EVEN_SHARES
        density = CheckDensity(pool, self._smooth(pool), shares, self._power)
        stage = (ProductStage if self._is_published else Stage)(
            self._problem, self._run, density, self._learner.is_noisy
        )
        # A stage is given up for its large weights, so the next must not forget where they were.
        for earlier in self._stages:
            stage.widen_for(earlier.runs.points[earlier.fails], earlier.weights[earlier.fails])
        runs = Answer.gathered([self._learner.earlier, *self._run.answers])
        failures = runs.points[self._problem.fails(runs.margins)]
        stage.hold(failures[self._learner.is_near(failures)])
        return stage

    def _smooth(self, pool: Pool) -> Mixture:
        """Fitted to the failures that the model has given, once there are enough; at first, to the surrogate's."""
        points = pool.points
        weights = pool.failing
        if sum(stage.hits for stage in self._stages) >= LEAST_DRAWS / 3:
            points = np.vstack([stage.runs.points[stage.fails] for stage in self._stages])
            weights = truncated(np.concatenate([stage.weights[stage.fails] for stage in self._stages]))
        return build_proposal(points, weights, self._search.modes, FLOOR, self._run.random, defensive_share=0.0)

    def _sample(self, stage: Stage, target: float, most_calls: float) -> Steps[str | None]:
        """None if the stage is given up."""
        run = self._run
        while run.calls < most_calls:
            count = run.block_size or max(run.workers, 5, len(stage.runs) // 10)
            yield from stage.draw(int(min(count, most_calls - run.calls)))
            size = len(stage.runs)
            if size < LEAST_DRAWS:
                continue
            estimate = stage.estimate()
            room = self._room(most_calls)
            if (yield from self._search_again(estimate, room / 3)):
                run.explain("The search has found a new failure mode, so the check begins again.")
                self._stages.clear()
                return None
            run.note(estimate)
            if run.decide("converged", run.is_sharp(estimate, target)):
                return "converged"
            run.advance(0.5 + 0.5 * (target / estimate.variation) ** 2 if target else 0)
            variance = size * min(estimate.variation, 1e3) ** 2
            needed = variance / target**2 - size if target else room if variance > 1 else 0
            may_improve = not (self._is_published or run.is_stochastic)  # a scatter costs its draws whatever is learnt
            is_reviewed = may_improve and size >= _FIRST_REVIEW * 2 ** (len(self._stages) - 1)
            if is_reviewed and run.decide("poor", bool(min(needed, room) > _GAIN * size)):
                run.explain("The check shows a poor surrogate, which learns from it before the check begins again.")
                return None
        return "budget"

    def _search_again(self, estimate: Estimate, calls: float) -> Steps[bool]:
        """The surrogate may have been far out, so the search is held to the estimate. True if it finds a mode."""
        if self._has_searched or not self._run.fires(Rule.SECOND_SEARCH, estimate.variation < _BLIND_ERROR):
            return False
        self._has_searched = True
        known = self._modes_found
        if self._classifier is None:
            self._explorer.guide_without_learning()
        yield from self._search.steps(estimate.upper(0.9), FLOOR, calls, probes=0)
        return self._search.is_stuck or self._modes_found > known

    @property
    def _modes_found(self) -> int:
        return len(self._search.modes) + (0 if self._classifier is None else self._classifier.new_modes)

    def _learn_from(self, stage: Stage, most_calls: float) -> Steps[None]:
        learner = self._learner
        search = self._search
        if self._classifier is not None:
            yield from self._classifier.explore()
            yield from self._train(self._classifier, _TRAINING * self._room(most_calls))
            return
        # The failures that the half-spaces miss most may lead to further ones, cheaply if the output has a slope.
        if self._run.fires(Rule.HEAVIEST_FAILURES, any(mode.slope for mode in search.modes)):
            heaviest = stage.runs[np.argsort(-stage.weights * stage.fails)[: min(5, stage.fails.sum())]]
            yield from search.follow(heaviest.points, search.combined(heaviest.margins), self._room(most_calls) / 4)
        if learner.has_process and len(learner.runs) + len(stage.runs) < _MOST_DESIGN:
            learner.add(stage.runs)
        is_hopeless = not learner.is_noisy and len(self._stages) > 1
        if search.is_stuck or self._run.fires(Rule.GIVE_UP_PROCESS, is_hopeless):
            self._has_searched = False
            yield from self.classify("Learning has not mended the surrogate", most_calls)
        else:
            learner.refit()

    def _room(self, most_calls: float) -> float:
        return min(most_calls - self._run.calls, self._run.room)
