"""The whole space in order, from where failures are expected most to where they are expected least.

The *rank* of a point is the probability of all those that come before it, and a *zone* lies between two ranks. These
figures only steer: the ledger measures the zones of a trial again.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import special

from .._learning import AIMING_SIZE, Pool, Ranks, aimed_proposal
from .._ledger import Density, Score
from .._problem import Array, weighed
from .._results import effective_size
from .._sampling import CLONES, Defensive, Failures, Mixture, Mode, build_proposal
from .._surrogates import Surrogate
from .._threads import single_threaded
from .._updating import Measure

_POOLS = 5  # which give the ranks to about 2%; one at a time, to bound the memory
_RESOLVED = 30  # points, with which the probability of a zone is known to about a fifth
# Of a good classifier: the part of its failures that are true, all true ones over its own, and their last rank.
_PRECISION = 0.9
_UNSEEN = 1.15
_LEAST_REACH = 3.0
_GUESS_WORTH = 4  # failures of a trial
_QUANTILES = np.append(np.linspace(0.1, 0.9, 9), [0.95, 0.98, 0.99, 1.0])  # of failures, between which they are even


@dataclass(frozen=True)
class Ranking:
    surrogate: Surrogate  # blind if the score is not its distance
    frozen: dict[str, Any]  # the dimension, the proposal and the score of a trial
    score: Callable[[Array], Array]
    scores: Array  # of a pool, ascending
    weights: Array
    curve: tuple[Array, Array]  # some ranks, and the probability of failing before each
    failures: tuple[Array, Array]  # points at which one is expected, with their weights
    measure: Measure
    looseness: float = 1.0  # what the envelope gives to those failures, over what they are expected to count for
    safeties: Array = field(default_factory=lambda: np.empty(0))  # of a run at each point of the pool, by the surrogate

    @classmethod
    @single_threaded()
    def by_surrogate(
        cls,
        surrogate: Surrogate,
        failures: Array,
        start: Pool | None,
        risk: float,
        measure: Measure,
        random: np.random.Generator,
    ) -> "Ranking":
        """``failures`` are runs, and ``start`` a pool that covers the surrogate's."""
        if surrogate.is_blind:
            return cls.blind(surrogate.dimension, measure)
        surrogate = surrogate.weighted(measure.highest)
        proposal = aimed_proposal(surrogate, Ranks(risk), failures, random, start)
        terms = surrogate.frozen()
        frozen = _frozen(surrogate.dimension, proposal, terms, measure)
        score = Score(terms, surrogate.dimension)
        tables = []
        expected = []
        for _ in range(_POOLS):
            pool = Pool.draw(surrogate, proposal, AIMING_SIZE, random)
            worths = _worths(measure, pool.points)
            tables.append([score(pool.points), pool.weights / _POOLS, pool.prediction.run_safety, worths])
            expected.append((pool.points[pool.failing > 0], (pool.failing * worths)[pool.failing > 0]))
        table = np.hstack(tables)
        scores, weights, safeties, worths = table[:, np.argsort(table[0])]
        chances = special.ndtr(-safeties)
        points, point_weights = map(np.concatenate, zip(*expected[: 1 + _POOLS // 2]))
        curve = np.cumsum(weights), np.cumsum(weights * chances * worths)
        looseness = float(weights @ chances / curve[1][-1]) if measure.highest and curve[1][-1] else 1.0
        own = points, point_weights
        ranking = cls(surrogate, frozen, score, scores, weights, curve, own, measure, looseness, safeties)
        if len(failures) or len(points) or ranking.resolution < risk or (rarest := _rarest_member(surrogate)) is None:
            return ranking
        # Conditions that exclude each other come nearest in a sheet that is too thin to draw from.
        ranking = cls.by_surrogate(rarest, failures, None, risk, measure, random)
        nothing = ranking.curve[0], 0 * ranking.curve[1]
        return replace(ranking, surrogate=surrogate, curve=nothing, failures=own, looseness=1.0)

    @classmethod
    @single_threaded()
    def by_density(
        cls, found: Failures, modes: Sequence[Mode], risk: float, measure: Measure, random: np.random.Generator
    ) -> "Ranking":
        """With no surrogate: a point comes early if a density that is fitted to failures favours it."""
        dimension = found.points.shape[1]
        ess = effective_size(np.bincount(np.unique(found.groups, return_inverse=True)[1], found.weights)) * CLONES
        ess = min(ess, effective_size(found.weights))
        proposal = build_proposal(found.points, found.weights, Ranks(risk).centres([*modes]), risk, random, ess)
        frozen = _frozen(dimension, proposal, None, measure)
        score = Density(frozen["proposal"], dimension).log_weights
        draws = (proposal.sample(AIMING_SIZE, random) for _ in range(_POOLS))
        table = np.hstack([[score(u), weighed(measure.highest, u)] for u in draws])
        scores, weights = table[:, np.argsort(table[0])]
        weights *= np.exp(scores) / len(scores)
        ranks = np.interp(score(found.points), scores, np.cumsum(weights))
        order = np.argsort(ranks)
        masses = np.cumsum(found.weights[order])
        curve = np.interp(_QUANTILES * masses[-1], masses, ranks[order]), _QUANTILES * masses[-1]
        return cls(Surrogate(dimension), frozen, score, scores, weights, curve, (found.points, found.weights), measure)

    @classmethod
    def blind(cls, dimension: int, measure: Measure) -> "Ranking":
        """Plain Monte Carlo."""
        frozen = _frozen(dimension, Mixture.even(Defensive(dimension, 1.0)), [], measure)
        nothing = np.empty((0, dimension)), np.empty(0)
        curve = np.ones(1), np.zeros(1)
        return cls(Surrogate(dimension), frozen, Score([], dimension), np.zeros(1), np.ones(1), curve, nothing, measure)

    def blurred(self, median: float, reach: float, weights: Array) -> "Ranking":
        """For a classifier, whose failures have this ``median`` rank, and thin out evenly in its logarithm.

        What it takes for failing is too little if it is poor, and the median rank too much: the truth lies between.
        ``weights`` are those of the failures of earlier trials, whose sum is another estimate.
        """
        ranks = self.curve[0]
        inside = max(float(self.weights[self.scores <= 0].sum()), float(ranks[ranks > 0][0]))
        guess = math.sqrt(inside * np.clip(median, inside, 1.0)) * _UNSEEN
        count = effective_size(weights) if weights.any() else 0.0
        probability = (_GUESS_WORTH * guess + count * weights.sum() * self.looseness) / (_GUESS_WORTH + count)
        sure = _PRECISION * min(1.0, probability / inside)
        beyond = probability - sure * inside
        depths = np.log(np.maximum(ranks / inside, 1.0)) / math.log(max(min(reach, 1.0) / inside, _LEAST_REACH))
        failing = sure * np.minimum(ranks, inside) + beyond * depths.clip(0, 1)
        return replace(self, curve=(ranks, np.minimum(failing, ranks) / self.looseness))

    @property
    def is_blind(self) -> bool:
        return self.frozen["score"] == []

    @property
    def probability(self) -> float:
        return min(1.0, float(self.curve[1][-1]))

    @property
    def resolution(self) -> float:
        """No zone may end before this rank, which is large only if the order begins in a thin sheet or a dot."""
        return min(0.5, float(self.weights[self.weights > 0][: _RESOLVED + 1].sum()))

    def rank(self, u: Array) -> Array:
        return np.interp(self.score(u), self.scores, np.cumsum(self.weights))

    def expected(self, ranks: Array) -> Array:
        """The probability of failing before each rank."""
        return np.interp(ranks, np.append(0, self.curve[0]), np.append(0, self.curve[1]))

    def edge(self, rank: float) -> float | None:
        """The score at this rank; None at either end."""
        ranks = np.cumsum(self.weights)
        return float(np.interp(rank, ranks, self.scores)) if 0 < rank < min(1, ranks[-1]) else None

    def deviation(self, rank: float) -> float:
        """That of one draw of the proposal, as a measure of this rank."""
        weights = self.weights[np.cumsum(self.weights) <= rank]
        return math.sqrt(max(len(self.weights) * float(weights @ weights) - weights.sum() ** 2, 0.0))


def _frozen(dimension: int, proposal: Mixture, score: Any, measure: Measure) -> dict[str, Any]:
    frozen = {"dimension": dimension, "proposal": proposal.components(), "score": score}
    return frozen if measure.envelope is None else {**frozen, "envelope": measure.envelope}


def _rarest_member(surrogate: Surrogate) -> Surrogate | None:
    """Of an intersection."""
    if isinstance(surrogate.tree, int) or surrogate.tree.is_union:
        return None
    origin = np.zeros((1, surrogate.dimension))
    return max(map(surrogate.part, surrogate.tree.members), key=lambda member: member.distance(origin)[0])


def _worths(measure: Measure, u: Array) -> Array:
    """What failures at these points are expected to count for."""
    return np.minimum(weighed(measure.expected, u) / weighed(measure.highest, u).clip(1e-300), 1.0)
