"""When a surrogate has learnt enough."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Protocol

from .._results import Bracket

if TYPE_CHECKING:
    from .learner import Learner

Learnt = Literal["converged", "budget", "plateau", "floor"]


class StoppingRule(Protocol):
    @property
    def is_final(self) -> bool:
        """Whether an estimate rests on it. It must then hold twice in a row, and is worth blind runs to be met."""

    def is_met(self, learner: "Learner") -> bool: ...


@dataclass(frozen=True)
class GapBelow:
    """The surrogate's doubt is small beside the probability, in each of its pools."""

    gap: float
    is_final: bool = False

    def is_met(self, learner: "Learner") -> bool:
        return learner.gap <= self.gap


@dataclass(frozen=True)
class Until:
    """A test of the probability, once the design has crossed the limit state."""

    is_enough: Callable[[Bracket], bool]
    is_final = True

    def is_met(self, learner: "Learner") -> bool:
        bracket = learner.bracket()
        return learner.has_seen_limit and bracket is not None and self.is_enough(bracket)
