"""Which zones should decide in the fewest runs. A plan only steers: no bound rests on it being right."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._problem import Array
from .ranking import Ranking

_STEP, _STEPS_A_BIN = 2 ** (1 / 64), 64  # ranks are tried a percent apart; runs are pooled over a factor of 2
_DEPTH = 1e-3  # of the probability: no zone is smaller
_PRIOR_RUNS = 3  # that the forecast counts for in each bin
_SPARE = 0.12  # of the way from the probability to the risk, conceded for the forecast's own errors
_UNEXPLAINED = 0.01  # of the risk: the most that is expected to fail beyond the border
# The least extent of the zones. If runs have come out as forecast, little can fail far from its limit; if not, they
# must hold most failures although the probability be as large as the risk.
_REACH, _RISK_REACH, _ROUGH_REACH = 15, 2, 20
OUTER_PART = 1 / 3  # a failure beyond this part of a border shows that it may end too soon
_BEYOND_FAILURES = 8  # times the rank of the furthest failure, so that the next one seldom shows that again


@dataclass(frozen=True)
class Plan:
    """A trial between two ranks, with the share of its runs that should fail. Before it, all is conceded."""

    estimate: float
    refutes: bool
    start: float
    end: float
    failing: float


def plan_for(ranking: Ranking, risk: float, u: Array, fails: Array, is_rough: bool) -> Plan:
    """``u`` are the runs of earlier trials."""
    if ranking.forecast.is_blind:
        return Plan(float(fails.mean()) if len(u) else 0.0, False, 0.0, 1.0, 0.0)
    own = ranking.probability
    least = max(_DEPTH * min(own, risk), _DEPTH**2 * risk, ranking.resolution)
    ranks, seen = _STEP ** -np.arange(np.log(1 / least) // np.log(_STEP), -1, -1), ranking.rank(u)
    expected = _corrected(ranking, ranks, seen, fails)
    estimate = float(expected[-1])
    if estimate > risk:
        rates = np.minimum(expected / ranks, 1 - 1e-9)
        best = np.argmax(np.where(expected > risk, _growth(rates, np.minimum(risk / ranks, 1 - 1e-9)), -1))
        return Plan(estimate, True, 0.0, float(ranks[best]), float(rates[best]))
    reach = _ROUGH_REACH * risk if is_rough else max(_REACH * estimate, _RISK_REACH * risk)
    explained = ranks[np.argmax(expected >= estimate - _UNEXPLAINED * risk)]
    end = min(1.0, max(reach, explained, _RISK_REACH * own, _BEYOND_FAILURES * seen[fails].max(initial=0)))
    within, starts = float(np.interp(end, ranks, expected)), np.append(0, ranks[ranks < risk])
    rates = (within - np.append(0, expected)[: len(starts)]) / (end - starts)
    best = np.argmax(
        np.where(rates * (end - starts) < risk - starts, _growth(rates, (risk - starts) / (end - starts)), 0)
    )
    start = float(starts[best])
    start += max(0.0, min(_SPARE * (risk - start), estimate + _SPARE * min(risk - estimate, 2 * estimate) - start))
    start *= start >= least
    failing = within - float(np.interp(start, ranks, expected, left=0))
    return Plan(estimate, False, start, end, failing / (end - start))


def _growth(rate: Array, ruled_out: Array) -> Array:
    """What the best bet gains at each run, in the logarithm of the wealth: the divergence of Kullback and Leibler."""
    rate, ruled_out = rate.clip(0, 1), ruled_out.clip(1e-300, 1 - 1e-9)
    return special.rel_entr(rate, ruled_out) + special.rel_entr(1 - rate, 1 - ruled_out)


def _corrected(ranking: Ranking, ranks: Array, seen: Array, fails: Array) -> Array:
    """The probability of failing before each rank: the forecast's, drawn towards the runs of about that rank."""
    widths = np.diff(ranks, prepend=0)
    chances = np.diff(ranking.expected(ranks), prepend=0) / widths
    # A bin ends where the forecast's failures do.
    bins = (np.arange(len(ranks)) - np.searchsorted(ranks, ranking.probability)) // _STEPS_A_BIN
    bins -= bins[0]
    steps = np.minimum(np.searchsorted(ranks, seen), len(ranks) - 1)
    # A forecast that expects too many failures at some ranks does so at the others too, as a plane on a narrow mode.
    chances *= min(1.0, (fails.sum() + _PRIOR_RUNS) / (chances[steps].sum() + _PRIOR_RUNS))
    runs, errors = (np.bincount(bins[steps], terms, bins[-1] + 1) for terms in (None, fails - chances[steps]))
    shifts = (errors / (runs + _PRIOR_RUNS))[bins]
    # What fails unforeseen at one rank may do so before it too.
    missed = np.maximum.accumulate(np.maximum(shifts, 0)[::-1])[::-1]
    return np.cumsum(widths * np.clip(chances + np.where(shifts < 0, shifts, missed), 0, 1))
