"""The whole space in order, from where a forecast expects failures most to where it expects them least.

The *rank* of a point is the probability of all those that come before it, and a *zone* lies between two ranks. Their
probabilities are integrals on the forecast, so they cost no call.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._problem import Array
from .._results import effective_size, reliability_index
from .._sampling import Defensive, Mixture, fit_gaussians, linear_slope, truncated
from .._threads import single_threaded
from .forecast import Forecast

FITTED_INPUTS = 50  # up to which a density is fitted to the zones; beyond, the modes alone give it
_CHUNK, _LEAST_CHUNKS, _MOST_CHUNKS = 4000, 4, 100  # points at a time, which bounds the memory
_FITS, _MOST_FITS = 3, 12  # each reaches about ten times further
_ELITE = 0.1  # of a chunk, which the next density is fitted to if the zones hold fewer
_REACH = 30  # times the risk: the usual extent of the zones. Unit normals there still cover ten times as much
_DEFENSIVE_SHARE = 0.1
_PRECISION, _BEST_PRECISION = 1 / 40, 0.004  # of the gap to the risk: the error of the integrals then costs few runs
_CAUTION = 2.0  # standard errors of an integral, by which it is rounded to the safe side
_RESOLVED = 30  # points, with which the probability of a zone is known to about a fifth
_THINNING = 10  # effective points for each that is drawn, so that resampling follows the input law closely


class Ranking:
    """``failures`` are points at which the forecast expects one, with their weights.

    No zone may end before the rank ``resolution``, which is large only if the order begins in a thin sheet or a dot.
    """

    @single_threaded()
    def __init__(self, forecast: Forecast, dimension: int, risk: float, random: np.random.Generator) -> None:
        self.forecast, self._random = forecast, random
        self._proposal = _aimed(forecast, dimension, risk, random)
        chunks, failures = list[Array](), list[tuple[Array, Array]]()
        while len(chunks) < _LEAST_CHUNKS or (len(chunks) < _MOST_CHUNKS and not _is_sharp(np.hstack(chunks), risk)):
            u, scores, weights, chances = self.draw()
            chunks.append(np.array([scores, weights, chances]))
            if len(chunks) < _LEAST_CHUNKS:
                failures.append((u[chances > 0.5], weights[chances > 0.5]))
        self.failures = np.vstack([u for u, _ in failures]), np.concatenate([weights for _, weights in failures])
        table = np.hstack(chunks)
        self._scores, weights, chances = table[:, np.argsort(table[0])]
        weights /= len(chunks)
        self._ranks, self._squares = np.cumsum(weights), np.cumsum(weights**2)
        self._expected = np.cumsum(weights * chances)
        self.probability = min(1.0, float(self._expected[-1]))
        self.resolution = min(0.5, float(self._ranks[_RESOLVED]))

    def draw(self) -> tuple[Array, Array, Array, Array]:
        """Points, their scores, weights that integrate, and their chances of failure."""
        return _judged(self.forecast, self._proposal, self._random)

    def rank(self, u: Array) -> Array:
        return np.interp(self.forecast.judge(u)[0], self._scores, self._ranks)

    def expected(self, ranks: Array) -> Array:
        """The probability of failing before each rank, by the forecast."""
        return np.interp(ranks, np.append(0, self._ranks), np.append(0, self._expected))

    def zone(self, start: float, end: float) -> "Zone":
        low, high = np.interp([start, end], self._ranks, self._scores)
        return Zone(self, low if start > 0 else -math.inf, high if end < min(1, self._ranks[-1]) else math.inf)

    def bounds(self, rank: float) -> tuple[float, float]:
        """On the true probability of the zone that ends at this rank."""
        if rank >= min(1, self._ranks[-1]):
            return 1.0, 1.0
        squares = np.interp(rank, np.append(0, self._ranks), np.append(0, self._squares))
        error = _CAUTION * math.sqrt(max(squares - rank**2 / len(self._ranks), 0))
        return max(rank - error, rank / 10), min(rank + error, 1.0)


@dataclass
class Zone:
    """The points whose score lies between two values."""

    ranking: Ranking
    low: float
    high: float

    def __post_init__(self) -> None:
        self._drawn: list[Array] = []

    def holds(self, u: Array) -> Array:
        return self._holds(self.ranking.forecast.judge(u)[0])

    def sample(self, size: int, random: np.random.Generator) -> list[Array]:
        """Independent draws of the input law within it."""
        while len(self._drawn) < size:
            u, scores, weights, _ = self.ranking.draw()
            if (rows := np.flatnonzero(self._holds(scores) & (weights > 0))).size:
                count = math.ceil(effective_size(weights[rows]) / _THINNING)
                self._drawn.extend(u[random.choice(rows, count, replace=False, p=weights[rows] / weights[rows].sum())])
        drawn, self._drawn = self._drawn[:size], self._drawn[size:]
        return drawn

    def _holds(self, scores: Array) -> Array:
        return (self.low < scores) & (scores <= self.high)


def _judged(forecast: Forecast, proposal: Mixture, random: np.random.Generator) -> tuple[Array, Array, Array, Array]:
    u = proposal.sample(_CHUNK, random)
    scores, chances = forecast.judge(u)
    return u, scores, np.exp(-proposal.log_ratio(u)) / _CHUNK, chances


def _is_sharp(table: Array, risk: float) -> bool:
    masses = table[1] * table[2] * _CHUNK / table.shape[1]
    gap = abs(masses.sum() - risk)
    return bool(np.linalg.norm(masses) <= max(_PRECISION * gap, _BEST_PRECISION * risk))


def _aimed(forecast: Forecast, dimension: int, risk: float, random: np.random.Generator) -> Mixture:
    """A density that serves all ranks alike, from the failures to well beyond the risk: by cross-entropy steps."""
    if forecast.is_blind:
        return Mixture.even(Defensive(dimension, 1.0))
    modes, fitted = forecast.modes, None
    least = sum(mode.probability for mode in modes)
    # With the border, the modes move towards the origin together.
    inwards = reliability_index(np.clip(least, 1e-300, 0.5)) - reliability_index(min(_REACH * max(risk, least), 0.5))
    known = Mixture.of_modes([*modes]), Mixture.of_modes([replace(mode, index=mode.index - inwards) for mode in modes])

    def proposal() -> Mixture:
        aimed = [part for part in (fitted, forecast.hint, *known) if part is not None]
        shares = [*[(1 - _DEFENSIVE_SHARE) / max(len(aimed), 1)] * len(aimed), _DEFENSIVE_SHARE if aimed else 1.0]
        return Mixture((*aimed, Defensive.reaching(dimension, risk)), np.array(shares))

    good_fits = 0
    for _ in range(_MOST_FITS if dimension <= FITTED_INPUTS else 0):
        u, scores, weights, chances = _judged(forecast, proposal(), random)
        order, probability = np.argsort(scores), float(weights @ chances)
        u, scores, weights, ranks = u[order], scores[order], weights[order], np.cumsum(weights[order])
        size = int(np.searchsorted(ranks, _REACH * max(risk, probability)))
        good_fits, size = good_fits + (size >= _ELITE * _CHUNK), max(size, int(_ELITE * _CHUNK))
        aim = truncated(weights[:size] / np.maximum(ranks[:size], max(probability, risk / _REACH))) + 1e-300
        directions = [*(mode.normal for mode in modes), *linear_slope(u, scores)]
        fitted = fit_gaussians(u[:size], aim, effective_size(aim), directions, random)
        if good_fits == _FITS:
            break
    return proposal()
