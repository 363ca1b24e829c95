"""Bounds on the mean of independent outcomes between 0 and 1, which may be looked at after every outcome.

To rule out a mean m, a gambler bets a fixed part of their wealth on each outcome, at the odds that are fair if the mean
is m. If it is, the wealth ever reaches 1 / error with a chance of at most that error (Ville's inequality). The bound is
the furthest mean that has not been ruled out. See Waudby-Smith and Ramdas, *Estimating means of bounded random
variables by betting*.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy import special

Array = NDArray[Any]

# Outcomes are kept as counts at these levels. Half an octave apart, they add at most 3% to the second moment.
_LEVELS = np.append(0.0, 2.0 ** (np.arange(-80, 1) / 2))
_LOG_ODDS = (-700.0, 35.0)  # of the means that a double can tell from 0 and from 1


@dataclass(frozen=True)
class Bets:
    """Several gamblers share one unit of wealth: each starts with a stake, and always bets the same part of it."""

    parts: tuple[float, ...]
    stakes: tuple[float, ...]


# For runs of the model, which are few. Betting all is the best as long as no run is lost; small bets survive losses.
RUN_BETS = Bets(
    parts=(1.0, 0.85, 0.6, 0.35, 0.18, 0.09, 0.04, 0.015),
    stakes=(0.7, 0.09, 0.07, 0.05, 0.035, 0.025, 0.015, 0.015),
)
# For those of a model that draws random numbers, some of which fail in any zone: all-in would always be lost.
STOCHASTIC_BETS = replace(RUN_BETS, parts=(0.65, 0.95, 0.5, *RUN_BETS.parts[3:]))
# For the draws that measure a zone, which are so many that the best bet is small.
MASS_BETS = Bets(parts=tuple(0.8 / 2**k for k in range(12)), stakes=(1 / 12,) * 12)


@dataclass(frozen=True)
class Tally:
    """Outcomes, in bounded memory.

    One that lies between two levels is split among them so as to keep its mean. The logarithm of the wealth is concave
    in each outcome, so that can only lower it, and widen the bounds. Outcomes of 0 and 1 are kept exactly.
    """

    levels: tuple[float, ...] = ()
    counts: tuple[float, ...] = ()

    @property
    def size(self) -> int:
        return round(sum(self.counts))

    @property
    def total(self) -> float:
        return float(np.dot(self.levels, self.counts))

    def with_outcomes(self, outcomes: Array) -> "Tally":
        outcomes = np.asarray(outcomes, dtype=float)
        is_bounded = (outcomes >= 0) & (outcomes <= 1)
        if not is_bounded.all():
            raise ValueError(f"outcomes must lie between 0 and 1, got {outcomes[~is_bounded][0]}")
        above = np.searchsorted(_LEVELS, outcomes).clip(1)
        upper_parts = (outcomes - _LEVELS[above - 1]) / (_LEVELS[above] - _LEVELS[above - 1])
        counts = np.zeros(len(_LEVELS))
        counts[np.searchsorted(_LEVELS, self.levels)] = self.counts
        counts += np.bincount(above, upper_parts, len(_LEVELS))
        counts += np.bincount(above - 1, 1 - upper_parts, len(_LEVELS))
        is_used = counts > 0
        return Tally(tuple(_LEVELS[is_used].tolist()), tuple(counts[is_used].tolist()))


def log_wealth(gains: Array, counts: Array, bets: Bets) -> Array:
    """After so many bets at each gain. A gain is a multiple of what was bet, and -1 loses it all.

    ``counts`` may have a row for each of several histories.
    """
    returns = np.outer(bets.parts, np.maximum(gains, -1.0))
    logs = special.xlog1py(np.asarray(counts)[..., None, :], returns).sum(axis=-1)
    return np.logaddexp.reduce(logs + np.log(bets.stakes), axis=-1)


@lru_cache(maxsize=1024)  # a study asks for the same bound at every look
def highest_mean(tally: Tally, error: float, bets: Bets) -> float:
    """The upper bound, from bets that each outcome falls below the mean."""
    levels = np.array(tally.levels)
    return _edge(lambda mean: (mean - levels) / (1 - mean), tally, error, bets, if_none=1.0)


@lru_cache(maxsize=1024)
def lowest_mean(tally: Tally, error: float, bets: Bets) -> float:
    """The lower bound, from bets that each outcome falls above the mean."""
    levels = np.array(tally.levels)
    return _edge(lambda mean: (levels - mean) / mean, tally, error, bets, if_none=0.0)


def _edge(gains_at: Callable[[float], Array], tally: Tally, error: float, bets: Bets, if_none: float) -> float:
    """The mean at which the wealth is just 1 / error. The gains are monotone in the mean, so there is at most one."""

    def excess(log_odds: float) -> float:
        gains = gains_at(float(special.expit(log_odds)))
        return float(log_wealth(gains, np.array(tally.counts), bets)) + math.log(error)

    if max(map(excess, _LOG_ODDS)) <= 0:
        return if_none
    return float(special.expit(scipy.optimize.brentq(excess, *_LOG_ODDS, xtol=1e-12)))
