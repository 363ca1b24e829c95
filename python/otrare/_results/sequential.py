"""The bounds of a ledger, as an estimate."""

from dataclasses import dataclass
from typing import Any

from .._ledger import Account, Mass, Tally
from .estimate import Estimate
from .storage import stored

stored("tally")(Tally)
stored("mass")(Mass)
stored("account")(Account)


@stored("sequential")
@dataclass(frozen=True)
class Sequential(Estimate):
    """A best guess, between the tightest bounds of all the trials."""

    value: float
    parts: tuple[Any, ...] = ()  # their accounts

    @property
    def variance(self) -> float:
        """As for a normal law with this interval; with its lower half, if there is no upper bound."""
        lower, upper = self.interval(0.95)
        return ((self.value - lower) / 2 if upper == 1 else (upper - lower) / 4) ** 2

    def lower(self, confidence: float) -> float:
        return max((part.lower(confidence) for part in self.parts), default=0.0)

    def upper(self, confidence: float) -> float:
        return min((part.upper(confidence) for part in self.parts), default=1.0)
