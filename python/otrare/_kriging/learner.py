"""The loop that all Gaussian-process methods share: an initial design, then fit, integrate, choose and call."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._problem import Array, Problem, events
from .._results import MOST_STORED_NUMBERS, UNKNOWN, Ceiling, Estimate, Evidence, LogNormal, reliability_index, resample
from .._search import FEW_INPUTS, LEAST_PROBES, Search
from .._study import Answer, Batch, InitialDesign, Run, Steps, Stopped, divisible
from .._surrogates import Features, MarginModel
from .criteria import choose
from .design import initial_size, spread_points
from .population import FLOOR, Bracket, Population
from .surrogate import SeriesModel, explained_by

_SETTLED_GAP = 0.2  # a surrogate this sure of the probability can tell the search where not to look
_PATIENCE, _PATIENCE_AN_INPUT = 40, 4  # calls in which a process settles, if it suits the model
_PAIRS, _PAIR_GAP = 3, 0.005  # far closer than the shortest correlation
_NEAR = 2.0  # beyond the usual distance of a failure
_SURPRISE = 3.0  # standard deviations
_MISFIT = 4.0  # a leave-one-out error, in standard deviations, that a Gaussian process would hardly make
_HARMLESS_ERROR = 1e-3  # of the spread of the values
_LEAST_DOUBT = 0.1  # of the margin at the origin: no process is surer than that, as far out as a probe
_RENEWAL = 3  # calls between fresh populations
_MOST_RENEWALS, _WORST_VARIANCE = 4, 30  # relative, of one point; a fair aim gives under 10
_REFIT_GROWTH = 1.25  # of the design, between two choices of the model
_BATCH_SHARE = 1 / 40  # of the design: so small a batch loses nothing, and spares fits
_SEARCH_SHARE = 0.7  # of the calls left; the rest is to measure what it finds


class Learner:
    def __init__(self, problem: Problem, run: Run, search: Search, given: InitialDesign | None) -> None:
        self.problem, self.run, self.search = problem, run, search
        self.points, self.margins = np.empty((0, problem.dimension)), np.empty((0, len(problem.conditions)))
        if given is not None:
            self.add(problem.space.to_bounded_standard(given.inputs), run.margins(problem, given.inputs, given.outputs))
        self.surrogate: MarginModel | None = None
        self.population: Population | None = None
        self._features = Features.choices(problem.space)
        self._scales: Array | None = None
        self._fitted_size = self._fitted_modes = self._steps = 0
        self._most_calls, self._has_stalled, self._has_neighbours = math.inf, False, False

    @property
    def default_budget(self) -> int:
        """The most calls that learning takes when the user has set no budget."""
        return min(200 + 20 * self.problem.dimension, 1000)

    def start(self) -> Steps[None]:
        """Completes the initial design, and fits it."""
        if (missing := initial_size(self.problem.dimension) - len(self.points)) > 0:
            # Whole rounds of the workers cost no more time.
            missing += -missing % (self.run.block_size or self.run.workers)
            yield from self._ask(spread_points(missing, self.points, self.run.random))
        self.refit()

    def explore(self, most_calls: float, kept_calls: int) -> Steps[None]:
        """Learns until the surrogate settles, then searches for other modes, leaving so many calls if it can."""
        search, run, end = self.search, self.run, most_calls - kept_calls
        self._most_calls = end - LEAST_PROBES if end >= 2 * LEAST_PROBES else max(end * 0.6, end - LEAST_PROBES)
        search.guide = self if (yield from self._settle()) else None
        if not search.is_on:
            return
        self._most_calls = end
        end = min(end, run.calls + max(_SEARCH_SHARE * (most_calls - run.calls), 1.2 * LEAST_PROBES))
        if search.guide is not None:
            yield from search.steps(self.estimate().value, FLOOR, end - run.calls)
        if search.guide is None:
            yield from self.search_alone(end - run.calls)

    def search_alone(self, calls: float) -> Steps[None]:
        """Locates the modes of the failures so far, and searches for others, with no trust in the process."""
        end, self._has_stalled = self.run.calls + calls, self._has_stalled or self._has_seen_limit
        self.search.drop_guide()
        nearest = np.argsort(np.where(self.fails, (self.points**2).sum(axis=1), np.inf))[: self.fails.sum()]
        if not (yield from self.search.follow(self.points[nearest], self._margin()[nearest], calls)):
            # The modes reach beyond their half-spaces, so even a rough process tells better where they end.
            self.refit()
            self.search.guide = FrozenGuide(self) if self.has_process else None
        yield from self.search.steps(0.0, FLOOR, end - self.run.calls)
        self.refit()
        if self.search.guide is not None and not self.has_process:
            self.search.drop_guide()
            yield from self.search.steps(0.0, FLOOR, end - self.run.calls)
            self.refit()

    def learn(self, is_enough: Callable[[Bracket], bool], most_calls: float) -> Steps[str]:
        """Enriches the design until two steps in a row are good enough, and returns the status."""
        good_steps = 0
        while self.has_process:
            bracket = self.bracket() if self._has_seen_limit else None
            good_steps = good_steps + 1 if self.run.decide("enough", bool(bracket and is_enough(bracket))) else 0
            if good_steps >= 2 or (good_steps and self._batch_size >= 4):
                break
            if self.run.calls >= most_calls:
                return "budget"
            is_lost = not self._has_seen_limit and (self.population is None or self.is_flat or bool(self.fails.all()))
            if is_lost and len(self.points) >= 3 * initial_size(self.problem.dimension):
                return "plateau" if self.is_flat else "floor" if self.population is None else "converged"
            yield from self.step(most_calls, is_lost)
        return "converged"

    def step(self, most_calls: float, is_blind: bool = False) -> Steps[None]:
        run, size = self.run, len(self.points)
        count = math.ceil(min(max(self._batch_size, 4 * is_blind), most_calls - run.calls))
        if is_blind or self.population is None or self.surrogate is None:
            u = spread_points(count, self.points, run.random)
        else:
            u = choose(run.settings["learningCriterion"], count, self.population, self.surrogate, run.random)
        try:
            yield from self._ask(u)
        except Stopped:
            if len(self.points) > size:
                self.refit()  # so that the result has what was paid for
            raise
        self.refit()

    def safety(self, u: Array) -> Array:
        assert self.surrogate is not None
        return self.surrogate.safety(u)

    def is_beyond(self, u: Array, margins: Array) -> Array:
        return (self._shortfall(u, margins) > _SURPRISE) & (self.problem.dimension > FEW_INPUTS)

    def absorb(self, probes: Answer) -> Steps[bool]:
        """Safe probes that are far out tell nothing of the limit state, unless they are far less safe than expected."""
        margins = self._combined(probes.margins)
        is_telling = (margins <= 0) | self._is_near(probes.points)
        is_telling |= self._shortfall(probes.points, margins) > 2 * _SURPRISE
        if not (is_telling := np.array(self.run.decide("telling", is_telling.tolist()), dtype=bool)).any():
            return True
        self.add(probes.points[is_telling], probes.margins[is_telling])
        self._fitted_size = 0  # the model may have to change altogether
        self.refit()
        return (yield from self._settle())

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
        modes, margins, settings, random = self.search.modes, self._margin(), self.run.settings, self.run.random
        is_own = ~explained_by(modes, self.points, margins)
        # A process that has not suited the model is kept only if the modes leave most failures unexplained.
        is_needed = (is_own & (margins <= 0)).sum() > self._has_stalled * (margins <= 0).sum() / 2
        has_process = not modes or bool(is_needed and is_own.sum() > self.problem.dimension + 4)
        u, margins, surrogate = self.points[is_own], margins[is_own], self.surrogate
        is_new = len(modes) > self._fitted_modes
        if surrogate is None or (has_process and (is_new or len(u) >= _REFIT_GROWTH * self._fitted_size)):
            surrogate = MarginModel.fit(self._features, u, margins, settings["covariance"], settings["trend"])
            self._fitted_size = len(u)
        elif has_process:
            surrogate = surrogate.updated(u, margins)
        if modes:
            parts = surrogate.process, surrogate.features, surrogate.scale, surrogate.asymptote
            surrogate = SeriesModel(*parts, tuple(modes), has_process)
        population = None if is_new else self.population and self.population.judged_by(surrogate)
        self._steps, self._fitted_modes = self._steps + self._batch_size, len(modes)
        if population and (self._steps >= _RENEWAL or population.bracket(1).sampling_variation > _SETTLED_GAP):
            population, self._steps = population.renewed(surrogate, random), 0
        self.surrogate, self.population = surrogate, population or Population.locate(surrogate, random)

    def sharpen(self, size: int) -> Population | None:
        """A larger population on the present surrogate; drawn again if a few heavy points show a missed region."""
        size, random = min(size, MOST_STORED_NUMBERS // self.problem.dimension), self.run.random
        for _ in range(_MOST_RENEWALS):
            if (population := self.population) is None or self.surrogate is None:
                break
            renewed = population.renewed(self.surrogate, random, size)
            self.population = renewed or Population.draw(population.proposal, self.surrogate, size, random)
            if size * self.population.bracket(1).sampling_variation ** 2 < _WORST_VARIANCE:
                break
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

    @property
    def is_smooth(self) -> bool:
        """Whether the model has looked like a draw of one Gaussian process, whose bounds can then stand alone."""
        if self.surrogate is None or self.search.modes or self._has_stalled or self.is_noisy:
            return False
        process, margins = self.surrogate.process, self._margin()
        means, deviations = process.leave_one_out()
        errors = np.abs(process.values - means) / np.maximum(
            deviations, _HARMLESS_ERROR * process.values.std() + 1e-290
        )
        is_near = np.isin(process.points[:, 0], self.surrogate.features(self.points[self._is_near(self.points)])[:, 0])
        return bool(errors[is_near].max(initial=0) < _MISFIT and len(np.unique(margins)) > 0.9 * len(margins))

    def evidence(self) -> Evidence:
        return Evidence(self.points, self._margin())

    def warnings(self) -> list[str]:
        if self.surrogate is not None and self.is_flat:
            return ["The model gave the same output everywhere, so the surrogate knows nothing of the limit state."]
        if not self.fails.any() and not self.search.modes:
            return ["No point of the design fails, so the surrogate only extrapolates to the limit state."]
        return []

    @property
    def is_trusted(self) -> bool:
        return self.has_process and not self._has_stalled

    @property
    def is_noisy(self) -> bool:
        return self.surrogate is not None and self.has_process and self.surrogate.is_noisy

    @property
    def has_process(self) -> bool:
        return getattr(self.surrogate, "has_process", True)

    @property
    def fails(self) -> Array:
        return self.problem.fails(self.margins)

    @property
    def is_flat(self) -> bool:
        return not self._fitted_modes and bool((self._margin() == self._margin()[0]).all())

    @property
    def _has_seen_limit(self) -> bool:
        return bool(self._fitted_modes or (self.fails.any() and not self.fails.all()))

    @property
    def _batch_size(self) -> int:
        least = 4 if self.run.settings["learningCriterion"] == "margin" else 1
        return self.run.block_size or max(self.run.workers, least, int(_BATCH_SHARE * len(self.points)))

    def _settle(self) -> Steps[bool]:
        """Tells whether the surrogate has settled, in the calls that it should need."""
        patience = max(_PATIENCE + _PATIENCE_AN_INPUT * self.problem.dimension, 4 * self._batch_size)
        end = self.run.calls + patience
        if self.search.is_on and self._has_seen_limit and len(np.unique(self._margin())) == 2:
            self._has_stalled = True  # a yes/no output
            return False
        while not self.run.decide("settled", self._is_settled):
            if self.run.calls >= min(end, self._most_calls) or self.is_flat or self.population is None:
                self._has_stalled |= self.run.calls >= end
                return self._has_seen_limit and self.run.calls < end and self.population is not None
            if not self._has_neighbours and self.run.calls >= end - patience * 0.7:
                # Short correlations can mimic noise; a few close pairs of runs tell them apart.
                self._has_neighbours, self._fitted_size, last = True, 0, self.points[-_PAIRS:]
                yield from self._ask(last + _PAIR_GAP * self.run.random.standard_normal(last.shape))
                self.refit()
            else:
                yield from self.step(min(end, self._most_calls))
        return True

    @property
    def _is_settled(self) -> bool:
        bracket, widest = self.bracket(), _SETTLED_GAP * (2 if self.is_noisy else 1)
        return bool(self.fails.all() or (self._has_seen_limit and bracket and bracket.gap < widest))

    def _is_near(self, u: Array) -> Array:
        """Whether points are no further out than failures may well be."""
        index = reliability_index(float(np.clip(self.estimate().value, FLOOR, 0.5)))
        return np.linalg.norm(u, axis=1) < math.sqrt(index**2 + self.problem.dimension) + _NEAR

    def _shortfall(self, u: Array, margins: Array) -> Array:
        """By how many standard deviations some margins fall short of their prediction."""
        assert self.surrogate is not None
        if not len(u):
            return margins
        mean, deviation = self.surrogate.predict(u)
        usual = np.maximum(np.abs(mean), np.abs(self.surrogate.mean(0 * u[:1])))
        deviation = np.hypot(np.hypot(deviation, self.surrogate.process.noise), _LEAST_DOUBT * usual)
        with np.errstate(over="ignore"):
            return (mean - self.surrogate.to_value(margins)) / deviation

    def _margin(self) -> Array:
        if self._scales is None and len(self.margins) >= initial_size(self.problem.dimension):
            self.search.scales = self._scales = events.common_scales(self.margins)
        return self._combined(self.margins)

    def _combined(self, margins: Array) -> Array:
        return events.combine(self.problem.tree, events.rescale(margins, self.search.scales))

    def _ask(self, u: Array) -> Steps[None]:
        return divisible(Batch(u, "learning"), lambda answer: self.add(answer.points, answer.margins))


@dataclass(frozen=True)
class FrozenGuide:
    """Guides the search without learning from it, as while draws are under way."""

    learner: Learner

    def safety(self, u: Array) -> Array:
        return self.learner.safety(u)

    def is_beyond(self, u: Array, margins: Array) -> Array:
        learner = self.learner
        return learner.is_beyond(u, margins) | (not learner.has_process or learner.problem.dimension <= FEW_INPUTS)

    def absorb(self, probes: Answer) -> Steps[bool]:
        yield None
        return True
