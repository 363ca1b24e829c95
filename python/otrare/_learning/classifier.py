"""Learns where a rough model fails: chains explore the failures, and a network is trained on all the runs.

A network that has seen only far failures of a mode would put the whole mode far away, and keep the probes out of it.
So a failure joins its runs only if it was expected, or once a chain has followed it down.

A network also fits its own runs far better than the rest of the failures. The end of a chain owes next to nothing to
those runs, so its rank, before the network learns it, is a fair *examination*.
"""

import math
from typing import NamedTuple

import numpy as np

from .._problem import Array, Problem, events
from .._results import reliability_index, resample
from .._sampling import spread_rows
from .._search import Search, width
from .._study import Answer, Batch, Run, Steps
from .chains import Chain, descend
from .learner import Learner
from .outlook import Outlook
from .pool import AIMING_SIZE, FLOOR, Pool, Ranks, aimed_proposal

_LEAST_CHAINS = 2  # of a round
_ROUND_SHARE = 0.15  # of the runs so far, which bounds the number of fits
_USUAL_CHAIN = 15  # calls, until one has been run
_DRAWN_RANKS = (0.3, 10.0)  # times the probability, between which each order of magnitude is drawn alike
_LEAST_EXAMINED = 4  # ends: their median is seldom as low as the first quartile of all failures
_EXAMINED_SHARE = 0.5  # of all ends: the earlier ones examined a worse network
_UNKNOWN = 5  # times the probability: a chain that ends at a higher rank has found something to explore
_NEW_MODE = 15  # times the usual rank, which is as far as a check of the network reaches
_SAME_RUN = 0.15  # runs that are nearer, as those of a gradient, tell a network nothing more than one


class _End(NamedTuple):
    point: Array
    rank: float
    probability: float  # by the network that gave the rank, at the level of the point


class Classifier:
    """It is a guide of the search."""

    judge = None

    def __init__(
        self, problem: Problem, run: Run, learner: Learner, least: float = 0.0, most_calls: float = math.inf
    ) -> None:
        """No probability under ``least`` matters. It stops once the run has made ``most_calls``."""
        self._problem = problem
        self._run = run
        self._learner = learner
        self._least = least
        self._dimension = learner.scope.dimension
        self._read = 0  # batches of the run
        self._runs = Answer.empty(problem)
        self._ends: list[_End] = []
        self._leads: list[_End] = []  # failures around which the network knew little
        self._chain_calls = [_USUAL_CHAIN]
        self._outlook = Outlook()
        self.most_calls = most_calls

    @property
    def branches(self) -> list[events.Node]:
        return [self._problem.tree]

    @property
    def usual_rank(self) -> float:
        """The median one of a failure, by the last examinations; infinite until there are enough."""
        return float(np.median([end.rank for end in self._examined] or math.inf))

    @property
    def usual_multiple(self) -> float:
        """The same, over the probability."""
        return float(np.median([end.rank / end.probability for end in self._examined] or math.inf))

    @property
    def new_modes(self) -> int:
        """The chains that have ended so far from what the network knew that no examination speaks for them."""
        return sum(map(self._is_new, self._leads))

    @property
    def round_calls(self) -> float:
        return self._round_size * self._calls_a_chain

    def start(self, search: Search) -> Steps[None]:
        """Takes over all the runs so far, and the search."""
        self._learner.distrust()
        search.keep_rare_modes()
        runs = self._learner.earlier.joined(self._new_runs())
        if (yield from self._explain(runs[_distinct(runs.points, self._problem.fails(runs.margins))])):
            self.guide(search, Outlook())

    def guide(self, search: Search, outlook: Outlook) -> None:
        self._outlook = outlook
        search.hand_over(self)

    def explore(self, is_for_leads: bool = False) -> Steps[None]:
        """One round: chains from where the network knew least and from where it fails, and draws near its limit."""
        run = self._run
        scope = self._learner.scope
        size = min(self._round_size, self.new_modes + 1) if is_for_leads else self._round_size
        pools = scope.telling(self._learner.pools)
        chosen = int(run.random.random() * len(pools))
        pools[chosen] = pool = self._ranked(pools[chosen])
        self._leads.sort(key=lambda lead: -lead.rank)
        starts = [lead.point for lead in self._leads[: size - 1 if is_for_leads else max(size // 2, 1)]]
        del self._leads[: len(starts)]
        starts += list(self._draws([pool], size - len(starts), (1.0, 1.0)))
        chains = [Chain(u, self._dimension, self._index_at(u), kicked=True) for u in starts]
        yield from self._descend(chains)
        ends = self._ends_of(chains, pool)
        self._ends += ends
        self._keep_leads(ends)
        if (count := int(min(scope.draws_a_chain * size, self.most_calls - run.calls))) > 0:
            yield Batch(scope.scattered(self._draws(pools, count, _DRAWN_RANKS), pools, run.random), "learning")
        self._train(self._new_runs())

    def expects_failure(self, u: Array) -> Array:
        if (network := self._learner.network) is None:
            return np.full(len(u), False)
        return network.may_fail(self._outlook(self._learner.surrogate).whole_points(u))

    def is_beyond(self, probes: Answer) -> Array:
        return np.full((len(probes), 1), False)

    def absorb(self, probes: Answer) -> Steps[bool]:
        return not self._problem.fails(probes.margins).any() or (yield from self._explain(self._new_runs()))

    @property
    def _examined(self) -> list[_End]:
        count = max(_LEAST_EXAMINED, round(_EXAMINED_SHARE * len(self._ends)))
        return self._ends[-count:] if len(self._ends) >= count else []

    @property
    def _known_multiple(self) -> float:
        return self.usual_multiple if self._examined else 0.0

    @property
    def _calls_a_chain(self) -> float:
        return self._learner.scope.draws_a_chain + float(np.mean(self._chain_calls))

    @property
    def _round_size(self) -> int:
        return max(_LEAST_CHAINS, round(_ROUND_SHARE * len(self._runs) / self._calls_a_chain), width(self._run) // 2)

    def _is_new(self, end: _End) -> bool:
        return end.rank > _NEW_MODE * max(self._known_multiple, 1.0) * end.probability

    def _new_runs(self) -> Answer:
        answers = self._run.answers[self._read :]
        self._read += len(answers)
        runs = Answer.gathered([Answer.empty(self._problem), *answers])
        return runs[~np.isnan(runs.margins).any(axis=1)]

    def _train(self, runs: Answer) -> None:
        self._runs = self._runs.joined(runs)
        if self._problem.fails(self._runs.margins).any():
            self._learner.classify(self._runs)

    def _explain(self, runs: Answer) -> Steps[bool]:
        """Takes in these runs, and follows down the failures that were not expected. False if the calls ran out."""
        fails = self._problem.fails(runs.margins)
        self._runs = self._runs.joined(runs[~fails])
        waiting = runs[fails]
        waiting = waiting[np.argsort((waiting.points[:, : self._dimension] ** 2).sum(axis=1))]
        is_whole = True
        while len(waiting := self._unexpected(waiting)):
            chains = [Chain(u, self._dimension, self._index_at(u), kicked=False) for u in waiting.points]
            is_down = np.array([chain.has_come_down for chain in chains])
            if is_down.any():
                near = waiting.points[is_down]
                self._leads += [_End(near[k], 1.0, FLOOR) for k in spread_rows(near, _LEAST_CHAINS)]
            else:
                is_whole &= yield from self._descend(chains[:1])
                # The probes meet far modes as often as likely ones, so this end is no examination.
                self._keep_leads(self._ends_of(chains[:1], None))
                is_down[0] = True
            self._train(waiting[is_down].joined(self._new_runs()))
            waiting = waiting[~is_down]
        self._train(self._new_runs())
        return is_whole

    def _unexpected(self, failures: Answer) -> Answer:
        """The others join the runs."""
        if self._learner.network is None or not len(failures):
            return failures
        is_expected = self._learner.surrogate.at().distance(failures.points) <= 0
        is_expected = np.array(self._run.decide("expected", is_expected.tolist()))
        self._runs = self._runs.joined(failures[is_expected])
        return failures[~is_expected]

    def _descend(self, chains: list[Chain]) -> Steps[bool]:
        start = self._run.calls
        yield from descend(self._problem, self._run, chains, self.most_calls)
        self._chain_calls += [(self._run.calls - start) // len(chains)] * len(chains)
        return all(chain.has_ended for chain in chains)

    def _keep_leads(self, ends: list[_End]) -> None:
        self._leads += [end for end in ends if end.rank > _UNKNOWN * end.probability]

    def _ends_of(self, chains: list[Chain], ranked: Pool | None) -> list[_End]:
        """With their ranks by the present network. ``ranked`` is a pool of it that is at hand."""
        if self._learner.network is None:
            return [_End(chain.point, 1.0, FLOOR) for chain in chains]
        ends = []
        for point in (chain.point for chain in chains if chain.has_failed):
            pool = self._pool_at(point)
            is_ranked = ranked and (ranked.surrogate.fixed, ranked.surrogate.view) == (pool.surrogate.fixed, None)
            pool = ranked if ranked and is_ranked else self._ranked(pool)
            rank = float(pool.ranks(point[None, : self._dimension])[0])
            ends.append(_End(point, *self._run.decide("examined", (rank, self._probability(pool)))))
        return ends

    def _pool_at(self, point: Array) -> Pool:
        return min(self._learner.pools, key=lambda pool: math.dist(pool.surrogate.fixed, point[self._dimension :]))

    def _probability(self, pool: Pool) -> float:
        return max(pool.bracket.value, self._least, FLOOR)

    def _index_at(self, point: Array) -> float:
        """That of the failures that matter at its level; 0 if nothing is known."""
        is_known = self._learner.network is not None
        probability = self._probability(self._pool_at(point)) if is_known else self._least or 0.5
        return self._run.decide("index", reliability_index(min(probability, 0.5)))

    def _ranked(self, pool: Pool) -> Pool:
        """Of the same surrogate, but out to the ranks that the examinations have shown."""
        target = Ranks(min(self._probability(pool) * max(1.0, self._known_multiple / 10), 0.5))
        proposal = aimed_proposal(pool.surrogate, target, self._learner.failures, self._run.random, pool)
        return Pool.draw(pool.surrogate, proposal, AIMING_SIZE, self._run.random)

    def _draws(self, pools: list[Pool], count: int, multiples: tuple[float, float]) -> Array:
        """Whole points: evenly up to the first multiple of the probability, then thinning out up to the second."""
        low, high = multiples
        high = max(high, self._known_multiple) if high > low else high
        weights = []
        for pool in pools:
            ranks = pool.ranks(pool.points) / self._probability(pool)
            own = (
                (ranks <= max(high, ranks[pool.weights.argmax() if pool.weigher else ranks.argmin()]))
                * pool.weights
                / np.maximum(ranks, low)
            )
            weights.append(own / own.sum())
        points = np.vstack([pool.surrogate.whole_points(pool.points) for pool in pools])
        return points[resample(np.concatenate(weights), count, self._run.random.random())]


def _distinct(u: Array, fails: Array) -> Array:
    """Which runs are not next to the one before, with the same outcome."""
    is_same = (np.linalg.norm(np.diff(u, axis=0), axis=1) < _SAME_RUN) & (fails[1:] == fails[:-1])
    return np.append(True, ~is_same)[: len(u)]
