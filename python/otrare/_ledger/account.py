"""What one trial has shown, and the part of the chance of error that it may spend on it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from .betting import MASS_BETS, RUN_BETS, STOCHASTIC_BETS, Bets, Tally, highest_mean, lowest_mean

UPPER = "upper"  # the side of a trial that bounds the probability from above
LOWER = "lower"
LIKELIHOOD = "likelihood"  # the side of a trial that bounds, both ways, how likely some observations were
LIKELIHOOD_SHARE = 0.2  # of the chance of error on a conditional probability: nearly all runs there agree
_FIRST_SHARE = 0.7  # most verdicts need one trial
_MASS_SHARE = 0.02  # of a trial's share, for each of two masses: draws of a score cost nothing, so they need little


def error_share(rank: int) -> float:
    """The part of the chance of error that goes to the trial of this rank on one side. All ranks add up to 1."""
    return _FIRST_SHARE if rank == 1 else (1 - _FIRST_SHARE) / (rank * (rank - 1))


def run_error(rank: int, confidence: float) -> float:
    """The chance of error that the runs of a trial may spend."""
    return (1 - confidence) * error_share(rank) * (1 - 2 * _MASS_SHARE)


def run_bets(is_stochastic: bool) -> Bets:
    return STOCHASTIC_BETS if is_stochastic else RUN_BETS


def _mass_error(rank: int, confidence: float) -> float:
    return (1 - confidence) * error_share(rank) * _MASS_SHARE


@dataclass(frozen=True)
class Mass:
    """The probability of a zone, by importance sampling. A bet needs bounded outcomes, so the weights are capped."""

    cap: float = 0.0
    weights: Tally = field(default_factory=Tally)  # over the cap; 0 for a draw outside of the zone
    excess: float = 0.0  # the probability that the cap cut off, as far as the draws saw it

    def upper(self, error: float) -> float:
        return min(1.0, self.cap * highest_mean(self.weights, error, MASS_BETS))

    def lower(self, error: float) -> float:
        return self.cap * lowest_mean(self.weights, error, MASS_BETS)


@dataclass(frozen=True)
class Account:
    """Runs are drawn in the *sampled* zone. The *conceded* zone, which only an upper bound has, counts as failing."""

    side: str
    rank: int
    conceded: Mass
    sampled: Mass
    outcomes: Tally = field(default_factory=Tally)
    is_withdrawn: bool = False  # its share stays spent
    portion: float = 1.0  # of the chance of error, that all the trials of its side have together
    is_stochastic: bool = False
    far: float = 0.0  # the probability that is allowed for failures beyond the zones

    def upper(self, confidence: float) -> float:
        """It holds if no more than ``far`` fails beyond the zones. Without a run, nothing has checked them."""
        if self.side != UPPER or self.is_withdrawn or not self.outcomes.size:
            return 1.0
        return min(1.0, sum(term["bound"] for term in self.terms(confidence)))

    def lower(self, confidence: float) -> float:
        return self.terms(confidence)[0]["bound"] if self.side == LOWER else 0.0

    def terms(self, confidence: float) -> list[dict[str, Any]]:
        """Those whose sum is the bound."""
        mass_error = self.portion * _mass_error(self.rank, confidence)
        error = self.portion * run_error(self.rank, confidence)
        bets = run_bets(self.is_stochastic)
        if self.side == LOWER:
            mass = self.sampled.lower(mass_error)
            rate = lowest_mean(self.outcomes, error, bets)
            return [_term("core", mass, self.outcomes, (error + mass_error) / (1 - confidence), mass * rate)]
        conceded = self.conceded.upper(mass_error) + self.conceded.excess + self.sampled.excess
        mass = self.sampled.upper(mass_error)
        rate = highest_mean(self.outcomes, error, bets)
        return [
            _term("conceded", conceded, Tally(), mass_error / (1 - confidence), conceded),
            _term("border", mass, self.outcomes, (error + mass_error) / (1 - confidence), mass * rate),
            *[_term("far", max(1 - conceded - mass, 0.0), Tally(), 0.0, self.far)] * bool(self.far),
        ]


def likelihood_bounds(accounts: Sequence[Account], confidence: float) -> tuple[float, float]:
    """On the mean likelihood of the observations, from below and from above."""
    own = [account for account in accounts if account.side == LIKELIHOOD]
    lower = max((replace(account, side=LOWER).lower(confidence) for account in own), default=0.0)
    return lower, min((replace(account, side=UPPER).upper(confidence) for account in own), default=1.0)


def conditional_bounds(accounts: Sequence[Account], confidence: float) -> tuple[float, float]:
    """On the likelihood of the failures over that of all points. Each bound takes the other one of its denominator."""
    least, most = likelihood_bounds(accounts, confidence)
    lower = max((account.lower(confidence) for account in accounts), default=0.0)
    upper = min((account.upper(confidence) for account in accounts), default=1.0)
    return min(1.0, lower / most), min(1.0, upper / least) if least else 1.0


def _term(name: str, mass: float, outcomes: Tally, share: float, bound: float) -> dict[str, Any]:
    total = outcomes.total
    return {
        "name": name,
        "probability": mass,
        "runs": outcomes.size,
        "failures": round(total) if total.is_integer() else total,
        "errorShare": share,
        "bound": bound,
    }
