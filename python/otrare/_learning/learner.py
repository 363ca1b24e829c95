"""The loop that all surrogate methods share: an initial design, then fit, integrate, choose and call."""

import math
from dataclasses import replace

import numpy as np

from .._problem import Array, Problem
from .._results import MOST_STORED_NUMBERS, UNKNOWN, Bracket, Ceiling, Estimate, LogNormal, reliability_index
from .._sampling import Mode
from .._search import Search
from .._study import Answer, Batch, Rule, Run, Steps, Stopped, check_repeatable, divisible, is_near
from .._surrogates import (
    FEW_VALUES,
    MarginModel,
    ModePart,
    Network,
    Polynomial,
    Probit,
    Surrogate,
    SurrogateRecord,
    System,
)
from .design import looks_noisy, spread_points
from .enrichment import next_points
from .pool import FLOOR, Pool, sharp_pool
from .rehearsal import Rehearsal, StandIns
from .scope import DEFAULTS, Scope
from .stopping import Learnt, StoppingRule

_WIDE_BATCH = 4  # runs: the least for a blind step or for k-means, and enough to confirm a stopping rule by itself
_BLIND_DESIGNS = 3  # times the initial design, after which a limit state that is not in sight is given up
_YES_OR_NO_RUNS = 6  # that are worth one with a number, among which few fail
_LEAST_SHARE = 0.01  # of the failures, for a process to matter
_ORDINARY_POINTS = 4096  # draws of the input law, which a network takes for safe at no call
_MOST_ORDINARY_WEIGHT = 1.0  # over that of all the runs
_MISLABELLED = 0.01  # the same, for those of them that would fail
_MODE_STARTS = 50  # a mode of 5% then has a few
_MODE_STEPS = 20  # which come within its design point's error


class Learner:
    """It reads the modes of the search, which become parts of its surrogate."""

    def __init__(self, problem: Problem, run: Run, search: Search, scope: Scope, earlier: Answer) -> None:
        self._problem = problem
        self._run = run
        self._search = search
        self._scope = scope
        self._criterion = (DEFAULTS | run.settings)["learningCriterion"]
        self.earlier = earlier
        self._runs = earlier
        self._stand_ins: StandIns | None = None
        self._network: Network | None = None
        self._system = System(scope.dimension, problem.tree, is_stochastic=run.is_stochastic)
        self._surrogate = self.processes
        self._pools: list[Pool] = []
        self._chosen_at = 0  # the size of the design when the model was last chosen
        self._fitted_at = 0
        self._is_calibrated = False
        self._has_stalled = False

    @property
    def scope(self) -> Scope:
        return self._scope

    @property
    def has_many_outputs(self) -> bool:
        return self._problem.single_condition is None

    @property
    def runs(self) -> Answer:
        return self._runs

    @property
    def size(self) -> int:
        """Of the design that it is fitted to, with any coarse runs."""
        return len(self._runs) + (0 if self._stand_ins is None else len(self._stand_ins.runs))

    @property
    def surrogate(self) -> Surrogate:
        return self._surrogate

    @property
    def processes(self) -> Surrogate:
        """The processes alone, as last fitted, even if the modes have made them needless."""
        return self._system.surrogate

    @property
    def system(self) -> System:
        return self._system

    @property
    def network(self) -> Network | None:
        """That which has taken the place of the processes, if one has."""
        return self._network

    @property
    def pools(self) -> list[Pool]:
        return self._pools

    @property
    def pool(self) -> Pool | None:
        """The first in which the surrogate may fail."""
        return next((pool for pool in self._pools if pool.doubtful.any()), None)

    @property
    def models(self) -> list[MarginModel | Polynomial]:
        """Those of the processes that may decide failures, the most often first."""
        pieces = self.processes.pieces
        if len(pieces) <= 1 or self._network is not None or (pool := self.pool) is None:
            return [piece.model for piece in pieces]
        pool = pool.scored_by(self.processes.seen_like(pool.surrogate))
        masses = np.bincount(pool.prediction.deciding, pool.doubtful)
        return [pieces[rank].model for rank in np.argsort(-masses) if masses[rank] >= _LEAST_SHARE * masses.sum()]

    @property
    def default_budget(self) -> int:
        """The most calls that learning takes when the user has set no budget."""
        return min(200 + 20 * self._problem.dimension, 1000)

    @property
    def patience(self) -> int:
        """The calls in which it should settle. A yes or a no tells far less than a number."""
        is_class = any(isinstance(piece.model, Probit) for piece in self.processes.pieces)
        return self._scope.patience * (_YES_OR_NO_RUNS if is_class else 1)

    @property
    def batch_size(self) -> int:
        return self._run.block_size or max(self._least_batch, int(self._scope.batch_share * len(self._runs)))

    def start(self) -> Steps[None]:
        """Completes the initial design."""
        run = self._run
        if run.coarse_cost is not None and len(self._runs) < self._scope.initial_size:
            twin = Learner(self._problem, run, self._search, self._scope, Answer.empty(self._problem))
            self._stand_ins = yield from Rehearsal(self, twin, run).steps()
        missing = self._scope.initial_size - self.size
        if missing > 0 and self._stand_ins is None:
            missing += -missing % (run.block_size or run.workers)  # whole rounds of the workers cost no more time
            has_pairs = run.fires(Rule.CLOSE_PAIRS)
            yield from self.ask(self._scope.initial_points(missing, self._runs.points, has_pairs, run.random))
            is_quantity = len(np.unique(self._runs.margins, axis=0)) >= FEW_VALUES
            if run.decide(
                "odd", is_quantity and looks_noisy(self._runs.points, self._runs.margins) != run.is_stochastic
            ):
                yield from check_repeatable(run, self._runs.points[-1])

    def learn(self, rule: StoppingRule, most_calls: float) -> Steps[Learnt]:
        """Enriches the design until the rule is met, or the run has made so many calls."""
        needed = 2 if rule.is_final and (self._run.block_size or self._least_batch) < _WIDE_BATCH else 1
        met = 0
        while self.has_process:
            met = met + 1 if self._run.decide("learnt", rule.is_met(self)) else 0
            if met == needed:
                break
            if self._run.calls >= most_calls:
                return "budget"
            is_lost = self._run.decide("lost", not self.has_seen_limit and (self.pool is None or self.is_flat))
            is_blind = is_lost or bool(self.fails.all())
            most_blind = self.patience if self._run.is_stochastic else _BLIND_DESIGNS * self._scope.initial_size
            if is_blind and not (rule.is_final and len(self._runs) < most_blind):
                return "plateau" if self.is_flat else "floor" if is_lost else "converged"
            yield from self.step(most_calls, is_blind)
        return "converged"

    def step(self, most_calls: float, is_blind: bool = False) -> Steps[None]:
        run = self._run
        count = math.ceil(min(max(self.batch_size, _WIDE_BATCH if is_blind else 1), most_calls - run.calls))
        u = self.choose(count, is_blind)
        size = len(self._runs)
        try:
            yield from self.ask(u)
        except Stopped:
            if len(self._runs) > size:
                self.refit()  # so that the result has what was paid for
            raise
        self.refit()

    def choose(self, count: int, is_blind: bool = False) -> Array:
        """The next points to run."""
        run = self._run
        pool = self.pool
        if is_blind or pool is None:
            return spread_points(count, self._runs.points, run.random)
        runs = Answer(self._runs.points, self._runs.margins[:, self._system.conditions])
        outputs = self._system.outputs
        u = next_points(self._criterion, count, self._pools, self.processes, outputs, runs, self._scope.floor, run)
        # With little doubt, the chosen points hug the limit, and may all fall on its safe side.
        is_sure = not self.fails.any() and pool.bracket.gap() < self._scope.settled_gap
        if run.fires(Rule.FIRST_FAILURE, is_sure):
            u[:1] = pool.surrogate.whole_points(pool.likely_failures(1))
        return u

    def ask(self, u: Array) -> Steps[None]:
        return divisible(Batch(u, "learning"), self.add)

    def add(self, runs: Answer) -> None:
        self._runs = self._runs.joined(runs)

    def distrust(self) -> None:
        """The process has shown that it does not suit the model."""
        self._has_stalled = True

    def join_pieces(self) -> bool:
        """For good: those that are cut across a smooth peak or wave never settle. Tells whether there were any."""
        if has_pieces := self._run.decide("pieces", len(self.processes.pieces) > len(self._system.outputs)):
            self._scope.join_pieces()
            self._system = replace(self._system, outputs=(), leaders=(0,))
            self.refit(anew=True)
        return has_pieces

    def refit(self, anew: bool = False) -> None:
        """``anew`` chooses the model again, as after runs that may change it altogether."""
        if self._network is not None:
            return
        anew |= self._review_stand_ins()
        self._calibrate()
        modes = self._search.modes
        has_new_modes = len(modes) > len(self._surrogate.modes)
        own = self._design[~self._is_explained()]
        has_process = not modes or self._needs_process(own)
        anew |= has_new_modes or len(own) >= self._scope.refit_growth * self._chosen_at
        if has_process or not self._system.outputs:
            self._fit(own, anew or not self._system.outputs)
        fitted = self.processes if has_process else Surrogate(self._scope.dimension)
        self._surrogate = fitted.with_modes(modes).weighted(self._run.weigher())
        old = [] if has_new_modes else self._pools
        self._pools = self._scope.pools(self._surrogate, self.failures, old, self._run.random)

    def refit_to(self, runs: Answer, anew: bool) -> None:
        """In place of all its own."""
        self._runs = runs
        self._fitted_at = 0
        self._is_calibrated = False
        self.refit(anew)

    def errors(self, runs: Answer) -> Array:
        """How much nearer to failing some runs are than its processes say."""
        return self.processes.errors(runs.points, runs.margins, self._search.combined(runs.margins))[0]

    def classify(self, runs: Answer) -> None:
        """Trains a network on these runs, which is the surrogate from now on."""
        modes = self._search.modes
        if self._network is not None and len(runs) == len(self._runs) and len(modes) == len(self._surrogate.modes):
            return
        self._runs = runs
        self._calibrate()
        self._network = Network.fit(self._scope.scores, runs.points, self.margins, self._ordinary_points())
        self._surrogate = Surrogate.of_modes(self._scope.dimension, modes, (self._network,)).weighted(
            self._run.weigher()
        )
        self.draw_pools()

    def draw_pools(self) -> None:
        """Afresh, as when its scope has changed."""
        self._pools = self._scope.pools(self._surrogate, self.failures, [], self._run.random)

    def sharpen(self, size: int) -> Pool | None:
        """A larger pool for a single probability."""
        size = min(size, MOST_STORED_NUMBERS // self._problem.dimension)
        if self.pool is not None:
            self._pools = [sharp_pool(self._surrogate, self.failures, self._run.random, self.pool, size)]
        return self.pool

    def bracket(self) -> Bracket | None:
        if (pool := self.pool) is None:
            return None
        return replace(pool.bracket, freedom=max(3, self.size - self._problem.dimension - 1))

    @property
    def gap(self) -> float:
        return max((pool.bracket.gap(self._scope.floor) for pool in self._pools), default=math.inf)

    @property
    def settled_gap(self) -> float:
        """No run removes the doubt that comes of noise."""
        return self._scope.settled_gap * (2 if self.is_noisy else 1)

    def estimate(self) -> Estimate:
        """What the surrogate says; nothing if it has only seen one value, since it then has no sense of scale."""
        if self._surrogate.is_blind or self.is_flat:
            return Ceiling(float(len(self._runs) > 0 and self.fails.all()), UNKNOWN)
        if (bracket := self.bracket()) is None:
            return Ceiling(0.0, LogNormal(FLOOR, 1.0, 10.0) if self._run.status == "floor" else UNKNOWN)
        # Until the design has crossed the limit state, the surrogate only extrapolates to it.
        return bracket if self.has_seen_limit or self.fails.all() else Ceiling(bracket.value, UNKNOWN)

    def design_points(self) -> list[Mode]:
        """Those that the search has located, and those of the process."""
        pool = self.pool
        if pool is None or not (self.is_trusted or self._network) or not pool.failing.any():
            return list(self._search.modes)
        if self._network is not None:
            return self._surrogate.design_points(pool.likely_failures(_MODE_STARTS), _MODE_STEPS)
        own = self.processes.design_points(pool.likely_failures(_MODE_STARTS), _MODE_STEPS)
        return [*self._search.modes, *own]

    def record(self) -> SurrogateRecord | None:
        space = self._problem.space
        modes = self._surrogate.modes
        if self._system.outputs and self.has_many_outputs:
            runs = self._runs.points, self._runs.margins, self._search.scales
            record = SurrogateRecord.of_system(space, self._system, modes, self.has_process, runs)
            return record.with_network(self._network)
        return SurrogateRecord.of(space, next(iter(self.models), None), modes, self.has_process, self._network)

    def is_near(self, u: Array) -> Array:
        """Whether points are no further out than failures may well be."""
        rarest = min((pool.bracket.value for pool in self._pools), default=0.0)
        index = reliability_index(float(np.clip(rarest, self._scope.floor or FLOOR, 0.5)))
        return is_near(u[:, : self._scope.dimension], index)

    @property
    def has_process(self) -> bool:
        """False once the modes explain the failures."""
        return bool(self._surrogate.pieces) or self._surrogate.is_blind

    @property
    def has_stalled(self) -> bool:
        return self._has_stalled

    @property
    def is_trusted(self) -> bool:
        return self.has_process and not self._has_stalled

    @property
    def is_noisy(self) -> bool:
        return bool(self._surrogate.pieces) and any(model.is_noisy for model in self.models)

    @property
    def fails(self) -> Array:
        return self._problem.fails(self._runs.margins)

    @property
    def failures(self) -> Array:
        """The random coordinates of the failing runs."""
        return self._runs.points[self.fails, : self._scope.dimension]

    @property
    def margins(self) -> Array:
        """That of the whole event, for each run."""
        return self._search.combined(self._runs.margins)

    @property
    def is_flat(self) -> bool:
        return not (self._surrogate.modes or self._network) and len(np.unique(self.margins)) == 1

    @property
    def has_seen_limit(self) -> bool:
        return bool(self._surrogate.modes or (self.fails.any() and not self.fails.all()))

    @property
    def _least_batch(self) -> int:
        return max(self._run.workers, _WIDE_BATCH if self._criterion == "margin" else 1)

    @property
    def _design(self) -> Answer:
        return self._runs if self._stand_ins is None else self._runs.joined(self._stand_ins.runs)

    def _review_stand_ins(self) -> bool:
        """Drops them once they mislead or are outnumbered, if the fine runs can do alone. Tells whether it has."""
        if (stand_ins := self._stand_ins) is None:
            return False
        is_telling = self.fails & self.is_near(self._runs.points) & ~self._is_explained()[: len(self._runs)]
        is_misled = self._has_stalled or stand_ins.are_contradicted(self._runs.points[is_telling])
        is_needless = is_misled or self.is_near(self._runs.points).sum() > len(stand_ins.runs)
        if is_dropped := self._run.decide("dropped", is_needless and len(self._runs) >= self._scope.initial_size):
            self._stand_ins = None
        if is_dropped and is_misled:
            self._run.explain("The coarse model misses some failures, so the surrogate learns from fine runs alone.")
            self._run.compare_coarse(1.0, False)
        self._system = replace(self._system, misfit=0.0 if is_dropped else stand_ins.error)
        return is_dropped

    def _calibrate(self) -> None:
        if not self._is_calibrated:
            self._search.calibrate(self._design.margins)
            self._is_calibrated = True

    def _ordinary_points(self) -> tuple[Array, Array]:
        """With their weights: the rarer the failures by the last network, the surer that such a point is safe."""
        if self._network is None:
            return self._runs.points, np.zeros(len(self._runs))
        size = _ORDINARY_POINTS // len(self._pools)
        u = self._run.random.standard_normal((size, max(pool.surrogate.dimension for pool in self._pools)))
        points = np.vstack([pool.surrogate.whole_points(u[:, : pool.surrogate.dimension]) for pool in self._pools])
        weights = [min(_MOST_ORDINARY_WEIGHT, _MISLABELLED / (pool.bracket.value or FLOOR)) for pool in self._pools]
        return points, np.repeat(weights, size)

    def _is_explained(self) -> Array:
        design = self._design
        margins = self._search.combined(design.margins)
        rows = [ModePart(mode).explains(design.points, margins) for mode in self._search.modes]
        return np.any([np.full(len(design), False), *rows], axis=0)

    def _needs_process(self, own: Answer) -> bool:
        """Beside the modes. One that has not suited the model is kept only if they leave most failures unexplained."""
        if self.has_many_outputs and not self._has_stalled:
            return True  # an output may matter that no run has failed yet
        least = self.fails.sum() / 2 if self._has_stalled else 0
        return bool(self._problem.fails(own.margins).sum() > least and len(own) > self._problem.dimension + 4)

    def _fit(self, runs: Answer, anew: bool) -> None:
        if anew:
            fitter = replace(self._scope.fitter, is_stochastic=self._run.is_stochastic)
            self._system = self._system.refitted(fitter, runs.points, runs.margins)
            self._chosen_at = len(runs)
        elif len(runs) != self._fitted_at:
            self._system = self._system.updated(runs.points, runs.margins)
        self._fitted_at = len(runs)
