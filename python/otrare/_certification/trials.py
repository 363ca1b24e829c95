"""Bounds on a probability that may be looked at after every run.

A *trial* draws runs of the input law within one zone, and counts those that fail. To rule out a rate q, it bets a part
k of its wealth on each run being safe, at the odds that are fair if the rate is q. If the rate is q or more, the wealth
then ever reaches 1 / alpha with a chance of at most alpha (Ville's inequality). Trials share that chance of error.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy import special

from .._problem import Array
from .._results import Estimate, stored

# The parts that are bet, and the wealth that begins with each. Betting all gives Clopper and Pearson's bound as long as
# no run fails; the smaller bets survive failures.
_BETS = np.array([1.0, 0.85, 0.6, 0.35, 0.18, 0.09, 0.04, 0.015])
_STAKES = np.array([0.6, 0.12, 0.09, 0.07, 0.05, 0.03, 0.02, 0.02])
SEARCH_SHARE, _FIRST_SHARE = 0.02, 0.7  # of the chance of error; most verdicts need one trial
_LENGTHS = np.unique(np.geomspace(1, 1e15, 800).round())  # of the trials that are foreseen


def error_share(rank: int) -> float:
    """That of the first trial on one side, the second... With that of the search, they add up to 1."""
    return (1 - SEARCH_SHARE) * (_FIRST_SHARE if rank == 1 else (1 - _FIRST_SHARE) / (rank * (rank - 1)))


def log_wealth(rate: float, losses: Array | int, wins: Array | int) -> Array:
    """After bets against events of this rate, of which so many came and so many did not."""
    lost, won = np.asarray(losses)[..., None], np.asarray(wins)[..., None]
    logs = special.xlogy(lost, 1 - _BETS) + won * np.log1p(_BETS * rate / (1 - rate))
    return np.logaddexp.reduce(logs + np.log(_STAKES), axis=-1)


def highest_rate(losses: int, wins: int, error: float) -> float:
    """The highest rate that the bets have not ruled out."""

    def excess(log_odds: float) -> float:
        return float(log_wealth(special.expit(log_odds), losses, wins)) + math.log(error)

    return float(special.expit(scipy.optimize.brentq(excess, -700, 35, xtol=1e-12))) if excess(35) > 0 else 1.0


@dataclass(frozen=True)
class Trial(Estimate):
    """Runs drawn in a zone of this probability."""

    probability: float
    share: float  # of the chance of error
    runs: int = 0
    failures: int = 0

    @property
    def value(self) -> float:  # type: ignore[override]
        return self.probability * self.failures / max(self.runs, 1)

    @property
    def variance(self) -> float:
        return self.value * (self.probability - self.value) / max(self.runs, 1)

    @property
    def losses(self) -> int:
        """The runs that have gone against its verdict."""
        raise NotImplementedError

    def rate_at(self, risk: float) -> float:
        """That of the losses, if the probability is the risk."""
        raise NotImplementedError

    def with_runs(self, fails: Array) -> "Trial":
        return replace(self, runs=self.runs + len(fails), failures=self.failures + int(fails.sum()))

    def runs_needed(self, risk: float, confidence: float, loss_rate: float) -> float:
        """How many more would reach its verdict, if losses came at this rate."""
        if (rate := self.rate_at(risk)) <= 0:
            return math.inf
        losses = (loss_rate * _LENGTHS).round()
        wealth = log_wealth(min(rate, 1 - 1e-15), self.losses + losses, self.runs - self.losses + _LENGTHS - losses)
        return float(_LENGTHS[wealth > -math.log(self._error(confidence))].min(initial=math.inf))

    def _error(self, confidence: float) -> float:
        return (1 - confidence) * self.share

    def _highest_rate(self, confidence: float) -> float:
        return highest_rate(self.losses, self.runs - self.losses, self._error(confidence))


@stored("core trial")
@dataclass(frozen=True)
class CoreTrial(Trial):
    """Where failures are expected. Those that come bound the probability from below, with no assumption."""

    @property
    def losses(self) -> int:
        return self.runs - self.failures

    def rate_at(self, risk: float) -> float:
        return 1 - risk / self.probability

    def lower(self, confidence: float) -> float:
        return self.probability * (1 - self._highest_rate(confidence))

    def upper(self, confidence: float) -> float:
        return 1.0


@stored("border trial")
@dataclass(frozen=True)
class BorderTrial(Trial):
    """Around a zone that is conceded to fail whole. It bounds the probability, if nothing fails beyond it."""

    conceded: float = 0.0

    @property
    def losses(self) -> int:
        return self.failures

    def rate_at(self, risk: float) -> float:
        return (risk - self.conceded) / self.probability

    def lower(self, confidence: float) -> float:
        return 0.0

    def upper(self, confidence: float) -> float:
        # Without a run, nothing has checked the zones.
        return min(1.0, self.conceded + self.probability * self._highest_rate(confidence)) if self.runs else 1.0


@stored("look")
@dataclass(frozen=True)
class Look(Estimate):
    """The estimate of a whole run of the particles, with its shares of the chance of error on each side."""

    estimate: Estimate
    runs: int
    lower_share: float
    upper_share: float

    @property
    def value(self) -> float:  # type: ignore[override]
        return self.estimate.value

    @property
    def variance(self) -> float:
        return self.estimate.variance

    def lower(self, confidence: float) -> float:
        return self.estimate.lower(1 - (1 - confidence) * self.lower_share)

    def upper(self, confidence: float) -> float:
        return self.estimate.upper(1 - (1 - confidence) * self.upper_share)


@stored("sequential")
@dataclass(frozen=True)
class Sequential(Estimate):
    """A best guess, between the tightest bounds of all the trials and looks."""

    value: float
    parts: tuple[Estimate, ...] = ()

    @property
    def variance(self) -> float:
        """As for a normal law with this interval; with its lower half, if there is no upper bound."""
        lower, upper = self.interval(0.95)
        return ((self.value - lower) / 2 if upper == 1 else (upper - lower) / 4) ** 2

    def lower(self, confidence: float) -> float:
        return max((part.lower(confidence) for part in self.parts), default=0.0)

    def upper(self, confidence: float) -> float:
        return min((part.upper(confidence) for part in self.parts), default=1.0)
