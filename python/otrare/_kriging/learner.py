"""The loop that all Gaussian-process methods share: an initial design, then fit, integrate, choose and call."""

import math
from collections.abc import Callable

import numpy as np

from .._problem import Array, Problem, events
from .._results import MOST_STORED_NUMBERS, UNKNOWN, Ceiling, Estimate, LogNormal, reliability_index, resample
from .._sampling import Mode, modes_of
from .._search import Search
from .._study import Batch, InitialDesign, Run, Steps, Stopped, divisible
from .._surrogates import Features, MarginModel
from .criteria import CRITERIA, choose
from .design import initial_points, initial_size, spread_points
from .population import FLOOR, Bracket, Population
from .surrogate import SeriesModel, explained_by

DEFAULTS = {"learningCriterion": CRITERIA[0], "covariance": "Matern52", "trend": "linear"}
SETTLED_GAP = 0.2  # a surrogate this sure of the probability can tell the search where not to look
_NEAR = 2.0  # beyond the usual distance of a failure
_MISFIT = 4.0  # a leave-one-out error, in standard deviations, that a Gaussian process would hardly make
_HARMLESS_ERROR = 1e-3  # of the spread of the values
_RENEWAL = 3  # calls between fresh populations
_STALE = 0.2  # a population with this error is renewed at once
_MOST_RENEWALS, _WORST_VARIANCE = 4, 30  # relative, of one point; a fair aim gives under 10
_REFIT_GROWTH = 1.25  # of the design, between two choices of the model
_MODE_STARTS, _MODE_STEPS = 50, 20  # a mode of 5% then has a few, which come within its design point's error
_BATCH_SHARE = 1 / 40  # of the design: so small a batch loses nothing, and spares fits


class Learner:
    def __init__(self, problem: Problem, run: Run, search: Search, given: InitialDesign | None, size: int = 0) -> None:
        """``size`` is that of the initial design, if it is to be less than usual."""
        self.problem, self.run, self.search = problem, run, search
        self._settings = {**DEFAULTS, **run.settings}
        self._initial_size = int(min(size or math.inf, initial_size(problem.dimension)))
        self.points, self.margins = np.empty((0, problem.dimension)), np.empty((0, len(problem.conditions)))
        if given is not None:
            self.add(problem.space.to_bounded_standard(given.inputs), run.margins(problem, given.inputs, given.outputs))
        self.surrogate: MarginModel | None = None
        self.population: Population | None = None
        self._features = Features.choices(problem.space)
        self._scales: Array | None = None
        self._fitted_size = self._fitted_modes = self._steps = 0
        self.has_stalled = False  # whether the process has shown that it does not suit the model

    @property
    def default_budget(self) -> int:
        """The most calls that learning takes when the user has set no budget."""
        return min(200 + 20 * self.problem.dimension, 1000)

    def start(self) -> Steps[None]:
        """Completes the initial design, and fits it."""
        if (missing := self._initial_size - len(self.points)) > 0:
            # Whole rounds of the workers cost no more time.
            missing += -missing % (self.run.block_size or self.run.workers)
            yield from self.ask(initial_points(missing, self.points, self.run.random))
        self.refit()

    def learn(self, is_enough: Callable[[Bracket], bool], most_calls: float) -> Steps[str]:
        """Enriches the design until two steps in a row are good enough, and returns the status."""
        good_steps = 0
        while self.has_process:
            bracket = self.bracket() if self.has_seen_limit else None
            good_steps = good_steps + 1 if self.run.decide("enough", bool(bracket and is_enough(bracket))) else 0
            if good_steps >= 2 or (good_steps and self.batch_size >= 4):
                break
            if self.run.calls >= most_calls:
                return "budget"
            is_lost = not self.has_seen_limit and (self.population is None or self.is_flat or bool(self.fails.all()))
            if is_lost and len(self.points) >= 3 * self._initial_size:
                return "plateau" if self.is_flat else "floor" if self.population is None else "converged"
            yield from self.step(most_calls, is_lost)
        return "converged"

    def step(self, most_calls: float, is_blind: bool = False) -> Steps[None]:
        run, size = self.run, len(self.points)
        count = math.ceil(min(max(self.batch_size, 4 * is_blind), most_calls - run.calls))
        if is_blind or self.population is None or self.surrogate is None:
            u = spread_points(count, self.points, run.random)
        else:
            u = choose(self._settings["learningCriterion"], count, self.population, self.surrogate, run.random)
            if not self.fails.any() and self.population.bracket(1).gap < SETTLED_GAP:
                # With so little doubt, the chosen points hug the limit, and may all fall on its safe side.
                u[0] = self.population.points[resample(self.population.weights * (self.population.safety <= 0), 1)[0]]
        try:
            yield from self.ask(u)
        except Stopped:
            if len(self.points) > size:
                self.refit()  # so that the result has what was paid for
            raise
        self.refit()

    def posterior_variation(self, bracket: Bracket) -> float:
        """The bracket supposes that the surrogate errs the same way everywhere; this allows for errors that cancel."""
        assert self.population is not None and self.surrogate is not None
        density = self.population.weights * np.exp(-(self.population.safety.clip(-30, 30) ** 2) / 2)
        covariances = self.surrogate.covariances(self.population.points[resample(density, 100)])
        deviations = np.sqrt(covariances.diagonal().clip(1e-290))
        return bracket.gap * math.sqrt(np.clip((covariances / deviations / deviations[:, None]).mean(), 0.01, 1))

    def add(self, u: Array, margins: Array) -> None:
        self.points, self.margins = np.vstack([self.points, u]), np.vstack([self.margins, margins])

    def refit(self, anew: bool = False) -> None:
        """``anew`` chooses the model again, as after runs that may change it altogether."""
        modes, margins, settings, random = self.search.modes, self.margin(), self._settings, self.run.random
        is_own = ~explained_by(modes, self.points, margins)
        # A process that has not suited the model is kept only if the modes leave most failures unexplained.
        is_needed = (is_own & (margins <= 0)).sum() > self.has_stalled * (margins <= 0).sum() / 2
        has_process = not modes or bool(is_needed and is_own.sum() > self.problem.dimension + 4)
        u, margins, surrogate = self.points[is_own], margins[is_own], self.surrogate
        is_new = len(modes) > self._fitted_modes
        if surrogate is None or (has_process and (anew or is_new or len(u) >= _REFIT_GROWTH * self._fitted_size)):
            surrogate = MarginModel.fit(self._features, u, margins, settings["covariance"], settings["trend"])
            self._fitted_size = len(u)
        elif has_process:
            surrogate = surrogate.updated(u, margins)
        if modes:
            parts = surrogate.process, surrogate.features, surrogate.scale, surrogate.asymptote
            surrogate = SeriesModel(*parts, tuple(modes), has_process)
        population = None if is_new else self.population and self.population.judged_by(surrogate)
        self._steps, self._fitted_modes = self._steps + self.batch_size, len(modes)
        if population and (self._steps >= _RENEWAL or population.bracket(1).sampling_variation > _STALE):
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
        return bracket if self.has_seen_limit or self.fails.all() else Ceiling(bracket.value, UNKNOWN)

    @property
    def is_smooth(self) -> bool:
        """Whether the model has looked like a draw of one Gaussian process, whose bounds can then stand alone."""
        if self.surrogate is None or self.search.modes or self.has_stalled or self.is_noisy:
            return False
        process, margins = self.surrogate.process, self.margin()
        if np.isinf(margins[self.is_near(self.points)]).any():  # crashes, which the fit leaves out
            return False
        means, deviations = process.leave_one_out()
        errors = np.abs(process.values - means) / np.maximum(
            deviations, _HARMLESS_ERROR * process.values.std() + 1e-290
        )
        is_near = np.isin(process.points[:, 0], self.surrogate.features(self.points[self.is_near(self.points)])[:, 0])
        return bool(errors[is_near].max(initial=0) < _MISFIT and len(np.unique(margins)) > 0.9 * len(margins))

    def modes(self) -> list[Mode]:
        """Those that the search has located, and those of the process."""
        surrogate, population = self.surrogate, self.population
        if surrogate is None or population is None or not self.is_trusted or not (population.safety <= 0).any():
            return self.search.modes
        starts = population.points[resample(population.weights * (population.safety <= 0), _MODE_STARTS)]
        return [*self.search.modes, *modes_of(lambda u: MarginModel.mean(surrogate, u), starts, _MODE_STEPS)]

    def warnings(self) -> list[str]:
        if self.surrogate is not None and self.is_flat:
            return ["The model gave the same output everywhere, so the surrogate knows nothing of the limit state."]
        if not self.fails.any() and not self.search.modes:
            return ["No point of the design fails, so the surrogate only extrapolates to the limit state."]
        return []

    @property
    def is_trusted(self) -> bool:
        return self.has_process and not self.has_stalled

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
        return not self._fitted_modes and bool((self.margin() == self.margin()[0]).all())

    @property
    def has_seen_limit(self) -> bool:
        return bool(self._fitted_modes or (self.fails.any() and not self.fails.all()))

    @property
    def batch_size(self) -> int:
        least = 4 if self._settings["learningCriterion"] == "margin" else 1
        return self.run.block_size or max(self.run.workers, least, int(_BATCH_SHARE * len(self.points)))

    def is_near(self, u: Array) -> Array:
        """Whether points are no further out than failures may well be."""
        index = reliability_index(float(np.clip(self.estimate().value, FLOOR, 0.5)))
        return np.linalg.norm(u, axis=1) < math.sqrt(index**2 + self.problem.dimension) + _NEAR

    def margin(self) -> Array:
        if self._scales is None and len(self.margins) >= self._initial_size:
            self.search.scales = self._scales = events.common_scales(self.margins)
        return self.search.combined(self.margins)

    def ask(self, u: Array) -> Steps[None]:
        return divisible(Batch(u, "learning"), lambda answer: self.add(answer.points, answer.margins))
