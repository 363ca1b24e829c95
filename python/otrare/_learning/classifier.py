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
from .chains import Chain, descend, usual_square
from .learner import Learner
from .pool import AIMING_SIZE, FLOOR, Pool, Ranks, aimed_proposal

_LEAST_CHAINS = 2  # of a round
_ROUND_SHARE = 0.15  # of the runs so far, which bounds the number of fits
_DRAWS = 8  # near the network's limit, for each chain. They tell it where the limit is, and the chains where it goes
_DRAWN_RANKS = (0.3, 10.0)  # times the probability, between which each order of magnitude is drawn alike
_LEAST_EXAMINED = 4  # ends, the furthest of which leaves out a fifth of the failures on average
_EXAMINED_SHARE = 0.5  # of all ends: the earlier ones examined a worse network
_HELD = 0.9  # of those ends, by the rank that is stated
_SAME_RUN = 0.15  # runs that are nearer, as those of a gradient, tell a network nothing more than one
_NEW_MODE = 10  # times the reach
_UNKNOWN = 5  # times the probability: a chain that ends at a higher rank has found something to explore


class _End(NamedTuple):
    point: Array
    rank: float
    probability: float  # by the network that gave the rank


class Classifier:
    """It guides the search, whose probes are at the coordinates ``fixed``."""

    judge = None

    def __init__(self, problem: Problem, run: Run, search: Search, learner: Learner, least: float = 0.0) -> None:
        """No probability under ``least`` matters."""
        self._problem = problem
        self._run = run
        self._search = search
        self._learner = learner
        self._least = least
        self._dimension = learner.scope.dimension
        self._read = 0  # batches of the run
        self._runs = Answer.empty(problem)
        self._ends: list[_End] = []
        self._leads: list[_End] = []  # failures around which the network knows little
        self._chain_calls = 0
        self._chains = 0
        self.fixed: tuple[float, ...] = ()

    @property
    def branches(self) -> list[events.Node]:
        return [self._problem.tree]

    @property
    def has_failures(self) -> bool:
        return self._learner.network is not None

    @property
    def reach(self) -> float:
        """The rank within which most failures lie, by the last examinations."""
        if len(self._ends) < _LEAST_EXAMINED:
            return 1.0
        reach = float(np.quantile([end.rank for end in self._examined_ends], _HELD))
        # A new mode has had no examination.
        return max([reach, *(lead.rank for lead in self._leads if lead.rank > _NEW_MODE * max(reach, lead.probability))])

    @property
    def round_calls(self) -> float:
        return self._round_size * self._calls_a_chain

    def start(self) -> Steps[None]:
        """Takes over all the runs so far, and the search."""
        self._learner.distrust()
        self._search.keep_rare_modes()
        runs = self._learner.earlier.joined(self._new_runs())
        yield from self._explain(runs[_distinct(runs.points, self._problem.fails(runs.margins))])
        self._search.hand_over(self)

    def learn(self) -> Steps[None]:
        """From the runs that were made since it last did."""
        yield from self._explain(self._new_runs())

    def explore(self) -> Steps[None]:
        """One round: chains from where the network knows least and from where it fails, and draws near its limit."""
        self._runs = self._runs.joined(self._new_runs())
        random = self._run.random
        size = self._round_size
        pools = self._learner.scope.telling(self._learner.pools)
        pool = self._ranked(pools[random.integers(len(pools))])
        probability = self._probability(pool)
        self._leads.sort(key=lambda lead: -lead.rank)
        leads = self._leads[: size // 2 + 1]
        del self._leads[: len(leads)]
        starts = [*(lead.point for lead in leads), *self._draws(pool, size - len(leads), probability, probability)]
        yield from self._follow([Chain(u, self._dimension, self._index, kicked=True) for u in starts], pool)
        low, high = probability * np.array(_DRAWN_RANKS)
        yield Batch(self._draws(pool, _DRAWS * size, low, max(high, self._usual_rank)), "learning")
        self._runs = self._runs.joined(self._new_runs())
        self._learner.classify(self._runs)

    def examine(self, failures: Array, ranks: Array) -> None:
        """Adds failures that other runs have found at high ranks."""
        probability = self._probability(self._learner.pools[0])
        for point, rank in zip(failures, ranks):
            if self._run.decide("far", rank > self.reach):
                self._ends.append(_End(point, rank, probability))
                self._leads.append(self._ends[-1])

    def expects_failure(self, u: Array) -> Array:
        if (network := self._learner.network) is None:
            return np.full(len(u), False)
        return network.may_fail(self._learner.surrogate.at(*self.fixed).whole_points(u))

    def is_beyond(self, probes: Answer) -> Array:
        return np.full((len(probes), 1), False)

    def absorb(self, probes: Answer) -> Steps[bool]:
        if self._problem.fails(probes.margins).any():
            yield from self.learn()
        return True

    @property
    def _usual_rank(self) -> float:
        ranks = [end.rank for end in self._examined_ends]
        return float(np.median(ranks)) if len(ranks) >= _LEAST_EXAMINED else 0.0

    @property
    def _examined_ends(self) -> list[_End]:
        return self._ends[-max(_LEAST_EXAMINED, round(_EXAMINED_SHARE * len(self._ends))) :]

    @property
    def _calls_a_chain(self) -> float:
        return _DRAWS + (self._chain_calls + 15) / (self._chains + 1)

    @property
    def _round_size(self) -> int:
        return max(_LEAST_CHAINS, round(_ROUND_SHARE * len(self._runs) / self._calls_a_chain), width(self._run) // 2)

    @property
    def _index(self) -> float:
        """That of the rarest failures that matter; 0 if nothing is known."""
        rarest = min((pool.bracket.value for pool in self._learner.pools), default=0.0) if self.has_failures else 0.0
        probability = max(rarest, self._least)
        return self._run.decide("index", reliability_index(min(probability, 0.5)) if probability else 0.0)

    def _new_runs(self) -> Answer:
        answers = self._run.answers[self._read :]
        self._read += len(answers)
        runs = Answer.gathered([Answer.empty(self._problem), *answers])
        return runs[~np.isnan(runs.margins).any(axis=1)]

    def _explain(self, runs: Answer) -> Steps[None]:
        """Takes in these runs. The failures that were not expected are followed down, the nearest first."""
        fails = self._problem.fails(runs.margins)
        self._runs = self._runs.joined(runs[~fails])
        waiting = runs[fails]
        waiting = waiting[np.argsort((waiting.points[:, : self._dimension] ** 2).sum(axis=1))]
        while len(waiting := self._unexpected(waiting)):
            index = self._index
            squares = (waiting.points[:, : self._dimension] ** 2).sum(axis=1)
            count = np.count_nonzero(squares <= usual_square(self._dimension, index))
            if count:
                self._leads += [_End(waiting.points[k], 1.0, 0.0) for k in spread_rows(waiting.points[:count], _LEAST_CHAINS)]
            else:
                yield from self._follow([Chain(waiting.points[0], self._dimension, index, kicked=False)], None)
            self._runs = self._runs.joined(waiting[: max(count, 1)]).joined(self._new_runs())
            waiting = waiting[max(count, 1) :]
            self._learner.classify(self._runs)
        if self.has_failures:
            self._learner.classify(self._runs)

    def _unexpected(self, failures: Answer) -> Answer:
        """The others join the runs."""
        if not self.has_failures or not len(failures):
            return failures
        is_expected = self._learner.surrogate.at().distance(failures.points) <= 0
        is_expected = np.array(self._run.decide("expected", is_expected.tolist()))
        self._runs = self._runs.joined(failures[is_expected])
        return failures[~is_expected]

    def _follow(self, chains: list[Chain], pool: Pool | None) -> Steps[None]:
        """Runs the chains, and examines the network at their ends."""
        start = self._run.calls
        yield from descend(self._problem, self._run, chains)
        self._chain_calls += self._run.calls - start
        self._chains += len(chains)
        for chain in chains:
            if not chain.has_come_down and self.has_failures:
                continue
            end = _End(chain.point, *self._run.decide("examined", self._examined(chain.point, pool)))
            if pool is not None:  # the probes meet far modes as often as likely ones
                self._ends.append(end)
            if end.rank > _UNKNOWN * end.probability:
                self._leads.append(end)

    def _examined(self, point: Array, pool: Pool | None) -> tuple[float, float]:
        if not self.has_failures:
            return 1.0, 0.0
        u, fixed = np.split(point, [self._dimension])
        if pool is None or not np.allclose(pool.surrogate.fixed, fixed):
            pool = self._ranked(min(self._learner.pools, key=lambda each: math.dist(each.surrogate.fixed, fixed)))
        return float(pool.ranks(u[None])[0]), self._probability(pool)

    def _probability(self, pool: Pool) -> float:
        return max(pool.bracket.value, self._least, FLOOR)

    def _ranked(self, pool: Pool) -> Pool:
        """Of the same surrogate, but out to the ranks that the examinations have shown."""
        target = Ranks(max(self._probability(pool), self._usual_rank / 10))
        proposal = aimed_proposal(pool.surrogate, target, self._learner.failures, self._run.random, pool)
        return Pool.draw(pool.surrogate, proposal, AIMING_SIZE, self._run.random)

    def _draws(self, pool: Pool, count: int, low: float, high: float) -> Array:
        """Whole points, evenly up to the first multiple of the probability, and thinning out up to the second."""
        ranks = pool.ranks(pool.points)
        weights = (ranks <= max(high, ranks.min())) * pool.weights / np.maximum(ranks, low)
        return pool.surrogate.whole_points(pool.points[resample(weights, count, self._run.random.random())])


def _distinct(u: Array, fails: Array) -> Array:
    """Which runs are not next to an earlier one of the same outcome."""
    squares = (u * u).sum(axis=1)
    is_same = (squares[:, None] + squares - 2 * u @ u.T < _SAME_RUN**2) & (fails[:, None] == fails)
    return ~np.tril(is_same, -1).any(axis=1)
