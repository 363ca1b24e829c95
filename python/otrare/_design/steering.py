"""One surrogate over the design and the inputs proposes the next design to certify. No bound rests on it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._laws import LawScope
from .._learning import GapBelow, Learner
from .._problem import Array, Problem, events
from .._search import Search
from .._study import Answer, Run, Steps
from .._surrogates import MANY_INPUTS, Surrogate
from .options import Options
from .sight import FLOOR, Sight, Views
from .variables import Variable

MARGINS = (1.25, 1.5, 2.0, 3.0, 5.0)  # the risk over the probability that a design aims at
_WORTH_OF_A_CALL = 1e-4  # as a part of the cost: a hundred calls are worth one percent
_TRIAL_RUNS = 70.0  # times the margin beyond what a trial concedes, on a smooth model
_CONCEDED = 1.1  # times the probability
_ROUGH_MARGIN = 3.0  # for a surrogate that has not settled, and tells a probability only within a factor of 2
_JITTER = 0.03  # of a range: how far around the design the surrogate learns, to know its slopes
_NEARBY = 0.1  # of the ranges: a run that is so far from the design counts for half
_ROUND_SHARE = 0.25  # of the runs so far, between two choices of the design
_HOPE = 3.0
_WORTH_LEARNING = 0.02  # a saving
_USABLE_GAP = 1.0
_MOST_MOVES = 6  # of the design, on one surrogate
_LEARNING_MOVES = 2  # the same, while it is still learning
_UNDAMPED = 3  # of those; later ones go half way, or two checks could take turns for ever
_CLOSE = 0.06  # on the logarithm of a probability: about the error of a pool
_STILL = 0.002  # a saving that is not worth another move
_LAST_POOL = 20_000
_CURVE = np.geomspace(1 / 100, 100, 9)  # of the risk
_YES_OR_NO = (
    "The output is only yes or no, so the design may be far dearer than the cheapest, and slow to certify. Let the "
    "model tell how near failure is."
)


@dataclass(frozen=True)
class Limit:
    risk: float
    check: int | None = None  # the rank of its condition; None for the whole event


@dataclass(frozen=True)
class Proposal:
    design: Array
    probabilities: Array  # for each limit
    margin: float  # that was aimed at
    is_feasible: bool  # if not, it is the safest
    saving: float  # that a design at the very limits would bring, as a part of the cost
    curve: Array  # rows of a risk, and the least cost for it
    shares: Array  # of each condition in the failures


def trial_runs(margin: float) -> float:
    """About how many certify a probability that is so many times under its risk."""
    return _TRIAL_RUNS / max(margin - _CONCEDED, 0.05)


class _Scope(LawScope):
    floor = FLOOR

    def __init__(self, problem: Problem, run: Run, variables: dict[int, Variable]) -> None:
        super().__init__(problem, run.settings)
        self._axes = list(variables)
        self._exact = [axis for axis, variable in variables.items() if variable.is_exact]
        if self.dimension >= MANY_INPUTS and self._exact:
            self.refit_growth = 1.0  # only polynomials are fitted, whose weights follow the design

    def centre_on(self, u: Array) -> None:
        """No polynomial follows a model over the whole of wide ranges, so runs near this point count for more.

        Only exact sizes tell: one that scatters is far from its mean in the very runs that fail.
        """

        def trust(points: Array) -> Array:
            gaps = special.ndtr(points[:, self._exact]) - special.ndtr(u[self._exact])
            return 1 / (1 + (gaps**2).mean(axis=1) / _NEARBY**2)

        self.fitter = replace(self.fitter, trust=trust if self._exact else None)

    def initial_points(self, count: int, design: Array, has_pairs: bool, random: np.random.Generator) -> Array:
        """Evenly over the ranges, where those of a random input reach into its tails."""
        u = super().initial_points(count, design, has_pairs, random)
        columns = u[:, self._axes]
        u[:, self._axes] = special.ndtri(0.5 + 0.49 * columns / np.abs(columns).max(axis=0).clip(1e-9))
        return u


class Steering:
    def __init__(
        self, problem: Problem, run: Run, options: Options, limits: Sequence[Limit], views: Views, earlier: Answer
    ) -> None:
        self._problem = problem
        self._run = run
        self._options = options
        self._limits = limits
        self._views = views
        self._scope = _Scope(problem, run, views.variables)
        self._learner = Learner(problem, run, Search(problem, run), self._scope, earlier)
        self._factors = np.ones(len(limits))  # by which certifications have found the surrogate to err

    @property
    def runs(self) -> Answer:
        return self._learner.runs

    def start(self, design: Array) -> Steps[None]:
        yield from self._learner.start()
        self._look_at(design)
        self._learner.refit()
        if self._learner.has_seen_limit and len(np.unique(self._learner.margins)) == 2:
            self._run.warn(_YES_OR_NO)

    def allow_for(self, design: Array, found: Array) -> Steps[None]:
        """For the probabilities that were found at a design, if the surrogate still errs once it has learnt there."""
        yield from self._learn(design)
        own = np.array([sight.probability for sight in self._sights(design)])
        ratios = np.where(np.isnan(found), 1.0, found / own.clip(FLOOR))
        self._factors = np.where(np.abs(np.log(ratios.clip(FLOOR))) > math.log(MARGINS[0]), ratios.clip(0.01, 100), 1.0)

    def propose(self, design: Array, margins: Sequence[float]) -> Steps[Proposal]:
        """From a design at hand, with the best of these margins."""
        run = self._run
        learner = self._learner
        end = run.calls + learner.default_budget // 2
        margin = margins[min(1, len(margins) - 1)]
        while True:
            design, sights = yield from self._choose(design, margin, _LEARNING_MOVES)
            self._look_at(design, self._rival(sights, design, margins[0]))
            learner.draw_pools()
            is_settled = learner.gap <= learner.settled_gap and (learner.has_seen_limit or run.calls >= end / 4)
            if run.decide("design learnt", is_settled or run.calls >= end):
                break
            yield from self._learn(design, end)
        if run.decide("rough", learner.pools[0].bracket.gap(FLOOR) > _USABLE_GAP):
            margins = [max(margins[0], _ROUGH_MARGIN)]
        margin = self._best_margin(design, margins)
        design, sights = yield from self._choose(design, margin, _MOST_MOVES, _LAST_POOL)
        return self._proposal(np.array(run.decide("design", design.tolist())), sights, margin)

    def _rival(self, sights: list[Sight], design: Array, margin: float) -> Array | None:
        """A design that would be much cheaper, if the surrogate erred there as far as it may."""
        found = self._cheapest([replace(sight, hope=_HOPE) for sight in sights], design, margin)
        return found if found is not None and self._options.saving(design, found) > _WORTH_LEARNING else None

    def _look_at(self, design: Array, rival: Array | None = None) -> None:
        views = [self._views.at(design), self._views.at(design, _JITTER * self._options.widths)]
        self._scope.centre_on(views[0](np.zeros((1, views[0].dimension)))[0])
        self._scope.look_through(views if rival is None else [*views, self._views.at(rival)])

    def _learn(self, design: Array, end: float = math.inf) -> Steps[None]:
        learner = self._learner
        start = self._run.calls
        end = min(end, start + max(learner.batch_size, _ROUND_SHARE * len(learner.runs)))
        yield from learner.learn(GapBelow(learner.settled_gap), end)
        if self._run.decide("blind", self._run.calls == start and not learner.has_seen_limit):
            yield from learner.step(end, is_blind=learner.pool is None)
        elif self._run.calls == start:
            yield from learner.step(end)

    def _surrogates(self) -> list[Surrogate]:
        learner = self._learner
        ranks = learner.system.ranks
        return [
            learner.surrogate if limit.check is None else learner.processes.part(ranks[limit.check])
            for limit in self._limits
        ]

    def _sights(self, design: Array, *size: int) -> list[Sight]:
        failures = self._learner.failures
        return [Sight.of(each, self._views, design, failures, self._run.random, *size) for each in self._surrogates()]

    def _slacks(self, sights: list[Sight], designs: Array) -> Array:
        """For each limit, the logarithm of its risk over its probability."""
        logs = np.column_stack([sight.log_probabilities(designs) for sight in sights])
        return np.log([limit.risk for limit in self._limits] / self._factors) - logs

    def _cheapest(self, sights: list[Sight], design: Array, margins: Array | float) -> Array | None:
        def slacks(designs: Array) -> Array:
            return np.arcsinh(self._slacks(sights, designs) - np.log(margins))

        return self._options.cheapest(slacks, design, self._run.random)

    def _safest(self, sights: list[Sight], design: Array) -> Array:
        def danger(designs: Array) -> Array:
            return -np.arcsinh(self._slacks(sights, designs).min(axis=1))

        found = self._options.least(danger, design, self._run.random)
        return design if found is None else found

    def _choose(self, design: Array, margin: float, moves: int, *size: int) -> Steps[tuple[Array, list[Sight]]]:
        """The cheapest that has this margin, or else the safest; and how things look from there."""
        options = self._options
        sights = self._sights(design, *size)
        seen = []
        for move in range(moves):
            yield None
            last = design
            found = self._cheapest(sights, design, margin)
            design = self._safest(sights, design) if found is None else found
            if move >= _UNDAMPED and not options.has_catalogue and not options.constraints:
                design = (design + last) / 2
            sights = self._sights(design, *size)
            lack = max(0.0, math.log(margin) - _CLOSE - self._slacks(sights, design[None]).min())
            seen.append((lack, options.cost(design), move, design, sights))
            if abs(options.saving(last, design)) < _STILL and (not lack or found is None):
                break
        return min(seen)[-2:]

    def _best_margin(self, design: Array, margins: Sequence[float]) -> float:
        """A small one takes many runs to certify, and a large one makes the design dear."""
        sights = self._sights(design)
        losses = []
        for margin in margins:
            if (found := self._cheapest(sights, design, margin)) is not None:
                real = math.exp(min(self._slacks(sights, found[None]).min(), 10.0))
                losses.append((self._options.saving(found, design) + _WORTH_OF_A_CALL * trial_runs(real), margin))
        return self._run.decide("margin", min(losses, default=(0.0, margins[0]))[1])

    def _proposal(self, design: Array, sights: list[Sight], margin: float) -> Proposal:
        options = self._options
        probabilities = self._factors * [sight.probability for sight in sights]
        factors = np.ones((len(_CURVE), len(self._limits)))
        factors[:, 0] = 1 / _CURVE
        designs = [self._cheapest(sights, design, row) for row in factors]
        costs = [math.nan if each is None else options.cost(each) for each in designs]
        limit = designs[len(_CURVE) // 2]
        return Proposal(
            design,
            probabilities,
            margin,
            self._run.decide("feasible", bool((probabilities < [each.risk for each in self._limits]).all())),
            0.0 if limit is None else max(options.saving(design, limit), 0.0),
            np.column_stack([self._limits[0].risk * _CURVE, costs]),
            self._shares(sights[0]),
        )

    def _shares(self, sight: Sight) -> Array:
        pool = sight.pool
        learner = self._learner
        if not pool.failing.any() or not learner.has_many_outputs:
            return np.full(len(self._problem.conditions), float(pool.failing.any()))
        distances = learner.processes.seen_like(pool.surrogate).output_distances(pool.points)
        fails = distances[:, learner.system.ranks] <= 0
        return pool.failing @ events.contributing(self._problem.tree, fails) / pool.failing.sum()
