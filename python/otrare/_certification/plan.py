"""Which zone should decide in the fewest runs. A plan only steers: no bound rests on it being right."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from .._ledger import LOWER, UPPER, Bets, log_wealth
from .._problem import Array
from .._study import Rule, Run
from .ranking import Ranking
from .scatter import Scatter

OUTER_PART = 1 / 3  # a failure beyond this part of a border shows that it may end too soon
MASS_ERROR = 0.04  # relative: about what the ledger's bound on a mass differs from a rank by
_STEPS_AN_OCTAVE = 64  # ranks are tried a percent apart; runs are pooled over a factor of 2
_DEPTH = 1e-3  # of the probability: no zone is smaller
_PRIOR_RUNS = 3  # that the ranking's own chances count for in an octave; more in one that is larger than the risk
_MOST_CONCEDED = 0.92  # of the risk, so that the ledger's bound on that mass leaves some to the border
_SPARE = 0.12  # of the way from the probability to the risk, conceded for the surrogate's own errors
_MOST_FAR = 0.25  # of the risk, for failures beyond the zones: most of a bound should rest on runs
_UNEXPLAINED = 0.01  # of the risk: the most that is expected to fail beyond the border
# The least extent of the zones. If runs have come out as predicted, little can fail far from the surrogate's limit; if
# not, the zones must hold most failures although the probability be as large as the risk.
_REACH = 15  # times the probability
_RISK_REACH = 2  # times the risk
_ROUGH_REACH = 20  # times the risk
_LENGTHS = np.unique(np.geomspace(1, 1e15, 800).round())  # of the trials that are foreseen


class Plan(NamedTuple):
    """A trial between two ranks. Before it, all is conceded."""

    estimate: float
    side: str
    start: float
    end: float
    loss_rate: float  # the share of its runs that should go against its verdict
    far: float = 0.0  # that a stochastic model may fail by, beyond its end


def plan_for(
    ranking: Ranking,
    risk: float,
    u: Array,
    fails: Array,
    is_rough: bool,
    reach: float,
    scatter: Scatter | None,
    run: Run,
) -> Plan:
    """``u`` are the runs of earlier trials, and ``fails`` what they counted for. An upper bound must hold ``reach``."""
    if ranking.is_blind:
        return blind_plan(float(fails.mean()) if len(u) else 0.0, risk)
    least = max(_DEPTH * min(ranking.probability, risk), _DEPTH**2 * risk, ranking.resolution)
    ranks = 2.0 ** (-np.arange(math.floor(-math.log2(least) * _STEPS_AN_OCTAVE), -1, -1) / _STEPS_AN_OCTAVE)
    seen = ranking.rank(u)
    is_corrected = run.fires(Rule.CORRECTED_PLAN, len(u))
    expected = _corrected(ranking, risk, ranks, seen, fails) if is_corrected else ranking.expected(ranks)
    estimate = float(expected[-1])
    if estimate > risk:
        rates = np.minimum(expected / ranks, 1 - 1e-9)
        best = np.argmax(
            np.where((1 - MASS_ERROR) * expected > risk, _growth(rates, risk / ((1 - MASS_ERROR) * ranks)), -1)
        )
        best = best or np.searchsorted(ranks[:-1], estimate)  # too near the risk for any zone: the runs still teach
        return Plan(estimate, LOWER, 0.0, float(ranks[best]), 1 - float(rates[best]))
    usual = (
        _ROUGH_REACH * risk if run.fires(Rule.WIDE_IF_ROUGH, is_rough) else max(_REACH * estimate, _RISK_REACH * risk)
    )
    extents = [
        ranking.looseness * max(usual, _RISK_REACH * ranking.probability),
        0.0 if scatter else ranks[np.argmax(expected >= estimate - _UNEXPLAINED * risk)],
        reach,
        seen[fails > 0].max(initial=0) / OUTER_PART,
    ]
    end = min(1.0, float(max(extents)))
    end = end if scatter is None else _best_end(ranks, expected, end, risk, scatter)
    far = 0.0 if scatter is None else scatter.beyond(end)
    start = _best_start(ranks, expected, end, risk - far)
    start = start if start >= least else 0.0
    failing = np.interp(end, ranks, expected) - np.interp(start, ranks, expected, left=0)
    # A new trial in the same zone must not pass for a way to forget the failures there.
    seen_rate = np.mean(fails[is_inside]) if (is_inside := (start < seen) & (seen <= end)).any() else 0.0
    return Plan(estimate, UPPER, start, end, float(max(failing / (end - start), seen_rate)), far)


def blind_plan(estimate: float, risk: float) -> Plan:
    """Plain Monte Carlo."""
    if estimate > risk:
        return Plan(estimate, LOWER, 0.0, 1.0, 1 - estimate)
    return Plan(estimate, UPPER, 0.0, 1.0, estimate)


def runs_needed(rate: float, losses: float, wins: float, loss_rate: float, error: float, bets: Bets) -> float:
    """How many more would rule out this rate of losses, if they came at ``loss_rate``."""
    if rate <= 0:
        return math.inf
    more_losses = (loss_rate * _LENGTHS).round()
    counts = np.column_stack([losses + more_losses, wins + _LENGTHS - more_losses])
    wealth = log_wealth(np.array([-1.0, rate / max(1 - rate, 1e-15)]), counts, bets)
    return float(_LENGTHS[wealth > -math.log(error)].min(initial=math.inf))


def _best_end(ranks: Array, expected: Array, least: float, risk: float, scatter: Scatter) -> float:
    """A wider zone takes more runs, but leaves less of the risk to the failures beyond it."""

    def growth(end: float) -> float:
        left = risk - scatter.beyond(end)
        failing = np.interp(end, ranks, expected)
        return float(_growth(np.array(failing / end), np.array(left / end))) if failing < left else end - 2

    ends = [least, *ranks[ranks > least][:: -_STEPS_AN_OCTAVE // 4].tolist()]
    return max((end for end in ends if scatter.beyond(end) <= _MOST_FAR * risk), key=growth)


def _best_start(ranks: Array, expected: Array, end: float, risk: float) -> float:
    """Conceding more leaves fewer failures to the border, but less of the risk too."""
    estimate = expected[-1]
    starts = np.append(0, ranks[ranks < risk])
    failing = np.interp(end, ranks, expected) - np.append(0, expected)[: len(starts)]
    growth = _growth(failing / (end - starts), (risk - starts) / (end - starts))
    start = starts[np.argmax(np.where(failing < risk - starts, growth, 0))]
    spared = min(start + _SPARE * (risk - start), estimate + _SPARE * min(risk - estimate, 2 * estimate))
    return float(min(max(start, spared), _MOST_CONCEDED * risk))


def _growth(rate: Array, ruled_out: Array) -> Array:
    """What the best bet gains at each run, in the logarithm of the wealth: the divergence of Kullback and Leibler."""
    rate = rate.clip(0, 1)
    ruled_out = ruled_out.clip(1e-300, 1 - 1e-9)
    return special.rel_entr(rate, ruled_out) + special.rel_entr(1 - rate, 1 - ruled_out)


def _corrected(ranking: Ranking, risk: float, ranks: Array, seen: Array, fails: Array) -> Array:
    """The probability of failing before each rank: the ranking's, drawn towards the runs of about that rank."""
    widths = np.diff(ranks, prepend=0)
    chances = np.diff(ranking.expected(ranks), prepend=0) / widths
    # An octave ends where the expected failures do.
    octaves = (
        np.arange(len(ranks)) - np.searchsorted(ranks, ranking.looseness * ranking.probability)
    ) // _STEPS_AN_OCTAVE
    octaves -= octaves[0]
    steps = np.minimum(np.searchsorted(ranks, seen), len(ranks) - 1)
    # A surrogate that expects too many failures at some ranks does so at the others too, as a plane on a narrow mode.
    chances *= min(1.0, (fails.sum() + _PRIOR_RUNS) / (chances[steps].sum() + _PRIOR_RUNS))
    runs = np.bincount(octaves[steps], minlength=octaves[-1] + 1)
    errors = np.bincount(octaves[steps], fails - chances[steps], octaves[-1] + 1)
    middles = np.bincount(octaves, ranks) / np.bincount(octaves)
    shifts = (errors / (runs + _PRIOR_RUNS * np.maximum(middles / max(risk, ranking.probability), 1)))[octaves]
    # What fails unforeseen at one rank may do so before it too.
    missed = np.maximum.accumulate(np.maximum(shifts, 0)[::-1])[::-1]
    return np.cumsum(widths * np.clip(chances + np.where(shifts < 0, shifts, missed), 0, 1))
