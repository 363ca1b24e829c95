"""The loop that all Gaussian-process methods share: an initial design, then fit, integrate, choose and call."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special
from scipy.spatial import distance

from .._problem import Array, Problem, events
from .._results import UNKNOWN, Ceiling, Estimate, Evidence, LogNormal, resample
from .._study import Batch, InitialDesign, Run, Steps, Stopped, divisible
from .._surrogates import Features, MarginModel
from .criteria import choose
from .population import FLOOR, REACH, Bracket, Population

_SURVEY, _SETTLING_GAP = 8, 0.2
_RENEWAL = 3  # steps between fresh populations


class Learner:
    def __init__(self, problem: Problem, run: Run, given: InitialDesign | None) -> None:
        self.problem, self.run = problem, run
        self.points, self.margins = np.empty((0, problem.dimension)), np.empty((0, len(problem.conditions)))
        if given is not None:
            self.add(problem.space.to_bounded_standard(given.inputs), run.margins(problem, given.inputs, given.outputs))
        self.surrogate: MarginModel | None = None
        self.population: Population | None = None
        self._features = Features.choices(problem.space)
        self._scales: Array | None = None
        self._fitted_size = self._steps = self._surveys = 0
        self._needs_survey = True

    @property
    def default_budget(self) -> int:
        """The most calls that learning takes when the user has set no budget."""
        return min(200 + 20 * self.problem.dimension, 1000)

    def start(self) -> Steps[None]:
        """Completes the initial design, and fits it."""
        missing = self._initial_size - len(self.points)
        if missing > 0:
            # Whole rounds of the workers cost no more time.
            missing += -missing % (self.run.block_size or self.run.workers)
            yield from self._ask(self._spread_points(missing, with_origin=not len(self.points)))
        self.refit()

    def learn(self, is_enough: Callable[[Bracket], bool], most_calls: float) -> Steps[str]:
        """Enriches the design until two steps in a row are good enough, and returns the status."""
        good_steps = 0
        while True:
            bracket = self.bracket()
            bracket = bracket if self._has_seen_limit else None
            good_steps = good_steps + 1 if self.run.decide("enough", bool(bracket and is_enough(bracket))) else 0
            is_settling = good_steps or self.run.decide("settling", bool(bracket and bracket.gap < _SETTLING_GAP))
            if is_settling and bracket is not None and self._needs_survey and self.run.calls < most_calls:
                yield from self._survey(bracket.value or bracket.at(REACH), most_calls)
                good_steps = 0
                continue
            if good_steps >= 2 or (good_steps and self._batch_size >= 4):
                return "converged"
            if self.run.calls >= most_calls:
                return "budget"
            if not self._has_seen_limit and (self.population is None or self.is_flat or self.fails.all()):
                if len(self.points) >= self._initial_size * (8 if self.is_flat else 3):
                    return "plateau" if self.is_flat else "floor" if self.population is None else "converged"
                yield from self._call(self._spread_points(max(self._batch_size, 4), with_origin=False), most_calls)
            else:
                yield from self.step(most_calls)

    def step(self, most_calls: float) -> Steps[None]:
        count, criterion = (
            int(min(self._batch_size, most_calls - self.run.calls)),
            self.run.settings["learningCriterion"],
        )
        if self.population is None or self.surrogate is None:
            yield from self._call(self._spread_points(count, with_origin=False), most_calls)
        else:
            yield from self._call(
                choose(criterion, count, self.population, self.surrogate, self.run.random), most_calls
            )

    def _survey(self, probability: float, most_calls: float) -> Steps[None]:
        """Calls the model in the holes that the design has left, at the distance of the failures.

        A process fitted to one smooth failure mode sees no reason to look for another. The first survey takes the
        largest holes; the next prefer those where the margin is low, and go on as long as they meet surprises.
        """
        assert self.surrogate is not None
        dimension, radius = self.problem.dimension, 0.5 - float(special.ndtri(np.clip(probability, FLOOR, 0.1)))
        candidates = self.run.random.standard_normal((500, dimension))
        candidates *= radius * max(1.0, math.sqrt(dimension) / 2.5) / np.linalg.norm(candidates, axis=1, keepdims=True)
        mean = self.surrogate.mean(candidates)
        nearness = (mean > 0) / (np.abs(mean) + np.median(np.abs(mean)) / 3 + 1e-300)
        appeal = nearness if self._surveys else 1.0
        gaps, chosen = distance.cdist(candidates, self.points).min(axis=1), list[int]()
        while len(chosen) < max(_SURVEY if dimension <= 5 else _SURVEY // 2, self._batch_size):
            scores = np.where(gaps > radius / 8, gaps * appeal, 0)
            if not scores.any():
                break
            chosen.append(int(scores.argmax()))
            gaps = np.minimum(gaps, np.linalg.norm(candidates - candidates[chosen[-1]], axis=1))
        size, self._surveys, self._needs_survey = len(self.points), self._surveys + 1, not self._surveys
        if chosen:
            before = self.surrogate
            self._fitted_size = 0  # the lengths may have to change altogether
            yield from self._call(candidates[chosen], most_calls)
            surprises = self.fails[size:] & (before.safety(self.points[size:]) > 1)
            self._needs_survey |= self.run.decide("surprise", bool(surprises.any()))

    def posterior_variation(self, bracket: Bracket) -> float:
        """The bracket supposes that the surrogate errs the same way everywhere; this allows for errors that cancel."""
        assert self.population is not None and self.surrogate is not None
        density = self.population.weights * np.exp(-(self.population.safety.clip(-30, 30) ** 2) / 2)
        covariances = self.surrogate.covariances(self.population.points[resample(density, 100)])
        deviations = np.sqrt(covariances.diagonal().clip(1e-290))
        return bracket.gap * math.sqrt(np.clip((covariances / deviations / deviations[:, None]).mean(), 0.01, 1))

    def add(self, u: Array, margins: Array) -> None:
        self.points, self.margins = np.vstack([self.points, u]), np.vstack([self.margins, margins])

    def refit(self) -> None:
        u, margins, settings = self.points, self._margin(), self.run.settings
        if self.surrogate is None or len(u) >= 1.25 * self._fitted_size:
            surrogate = MarginModel.fit(self._features, u, margins, settings["covariance"], settings["trend"])
            self._fitted_size = len(u)
        else:
            surrogate = self.surrogate.updated(u, margins)
        population = self.population and self.population.judged_by(surrogate)
        self._steps += self._batch_size
        if population and (self._steps >= _RENEWAL or population.bracket(1).sampling_variation > 0.2):
            population, self._steps = population.renewed(surrogate, self.run.random), 0
        self.surrogate, self.population = surrogate, population or Population.locate(surrogate, self.run.random)
        self.run.note(self.estimate())

    def sharpen(self, size: int) -> Population | None:
        """A larger population on the present surrogate."""
        if self.population is not None and self.surrogate is not None:
            size = min(size, 4_000_000 // self.problem.dimension)
            renewed = self.population.renewed(self.surrogate, self.run.random, size)
            self.population = renewed or Population.draw(
                self.population.proposal, self.surrogate, size, self.run.random
            )
        return self.population

    def bracket(self) -> Bracket | None:
        freedom = max(3, len(self.points) - self.problem.dimension - 1)
        return None if self.population is None else self.population.bracket(freedom)

    def estimate(self) -> Estimate:
        """What the surrogate says; nothing if it has only seen one value, since it then has no sense of scale."""
        if self.surrogate is None or self.is_flat:
            return Ceiling(float(len(self.points) > 0 and self.fails.all()), UNKNOWN)
        if (bracket := self.bracket()) is None:
            return Ceiling(0.0, LogNormal(FLOOR, 1.0, 10.0) if self.run.status == "floor" else UNKNOWN)
        # Until the design has crossed the limit state, the surrogate only extrapolates to it.
        return bracket if self._has_seen_limit or self.fails.all() else Ceiling(bracket.value, UNKNOWN)

    def evidence(self) -> Evidence:
        return Evidence(self.points, self._margin())

    def warnings(self) -> list[str]:
        if self.surrogate is not None and self.is_flat:
            return ["The model gave the same output everywhere, so the surrogate knows nothing of the limit state."]
        if not self.fails.any():
            return ["No point of the design fails, so the surrogate only extrapolates to the limit state."]
        return []

    @property
    def fails(self) -> Array:
        return self.problem.fails(self.margins)

    @property
    def _has_seen_limit(self) -> bool:
        return bool(self.fails.any() and not self.fails.all())

    @property
    def is_flat(self) -> bool:
        return bool((self._margin() == self._margin()[0]).all())

    @property
    def _initial_size(self) -> int:
        dimension = self.problem.dimension
        return max(12, min(2 * dimension, dimension + 10) + 2)

    @property
    def _batch_size(self) -> int:
        least = 4 if self.run.settings["learningCriterion"] == "margin" else 1
        return self.run.block_size or max(self.run.workers, least, len(self.points) // 40)

    def _margin(self) -> Array:
        if self._scales is None and len(self.margins) >= self._initial_size:
            self._scales = events.common_scales(self.margins)
        scales = np.ones(1) if self._scales is None else self._scales
        return events.combine(self.problem.tree, events.rescale(self.margins, scales))

    def _ask(self, u: Array) -> Steps[None]:
        return divisible(Batch(u, "learning"), lambda answer: self.add(answer.points, answer.margins))

    def _call(self, u: Array, most_calls: float) -> Steps[None]:
        size = len(self.points)
        try:
            yield from self._ask(u[: int(min(len(u), most_calls - self.run.calls))])
        except Stopped:
            if len(self.points) > size:
                self.refit()  # so that the result has what was paid for
            raise
        self.refit()

    def _spread_points(self, count: int, with_origin: bool) -> Array:
        """The Latin hypercube that keeps farthest from itself and from the design, out to where rare events lie."""
        dimension, random = self.problem.dimension, self.run.random
        half_width, radius = float(np.clip(9 / math.sqrt(dimension), 2.5, 4.5)), max(5.0, math.sqrt(dimension) + 2.5)

        def draw() -> Array:
            strata = random.permuted(np.tile(np.arange(count), (dimension, 1)), axis=1).T
            u = half_width * (2 * (strata + random.random(strata.shape)) / count - 1)
            lengths = np.linalg.norm(u, axis=1)
            u *= np.minimum(1, radius / lengths)[:, None]
            if with_origin:
                u[lengths.argmin()] = 0
            return u

        def clearance(u: Array) -> float:
            return min(distance.pdist(u).min(initial=np.inf), distance.cdist(u, self.points).min(initial=np.inf))

        return max((draw() for _ in range(50)), key=clearance)
