"""What the search for unseen failure modes covered, and so what could have escaped it."""

import math
from dataclasses import dataclass
from typing import Any

from scipy import special

from .storage import stored

# The chance of escape that a search aims at, for a mode as likely as the estimate. It is small beside the 5% of a
# verdict, since one model may hide many modes, and curved ones are harder to hit than the flat one of the formula.
ESCAPE = 1e-3
ORDER_ESCAPE = 0.01  # the same, for a mode that needs several conditions at once
STATED_ORDERS = (1, 2, 3, 4)
_WIDEST_CUT = 40.0  # standard deviations, beyond which a normal tail underflows


def reliability_index(probability: float) -> float:
    return -float(special.ndtri(probability))


def tolerated_escape(confidence: float, order: int = 1) -> float:
    """The most with which a verdict may be given."""
    return min(max(1 - confidence, ESCAPE), ORDER_ESCAPE if order > 1 else 1.0)


@stored("probes")
@dataclass(frozen=True)
class Probes:
    """Safe runs drawn from N(0, scale^2) along each standard axis, and cut back to the limit."""

    scale: float
    limit: float
    count: int = 1
    exposure: float = 1.0  # the part of their chance to hit a mode that is left, since they avoid the known failures
    corner_exposure: float | None = None  # the same beyond the first order, if it differs: no known mode is like those

    def hit_chance(self, probability: float, order: int = 1) -> float:
        """For one of them, and a mode of this probability where so many like half-spaces meet at right angles.

        It does not depend on the number of inputs.
        """
        index = max(reliability_index(probability ** (1 / order)), 0.0)
        if index >= self.limit:
            return 0.0
        cut = min(self.limit / self.scale, _WIDEST_CUT)
        tail = special.ndtr(-cut)
        density = math.exp(-(cut**2) / 2) / math.sqrt(2 * math.pi)
        deviation = self.scale * math.sqrt(1 - 2 * tail - 2 * cut * density + 2 * cut**2 * tail)
        exposure = self.exposure if order == 1 or self.corner_exposure is None else self.corner_exposure
        return exposure * float(special.ndtr(-index / deviation)) ** order


@stored("search")
@dataclass(frozen=True)
class SearchRecord:
    is_on: bool
    probes: tuple[Probes, ...] = ()
    has_open_failure: bool = False  # a probe failed, and the calls ran out before its mode was found
    calls: int = 0
    modes: int = 0
    rare_values: int = 0
    pulled_back: int = 0  # probes at which the model gave no output
    order: int = 1  # that a verdict waits for
    portion: float = 1.0  # the probability of a mode among the probes' points, over that given some observations

    def escape(self, probability: float, order: int = 1) -> float:
        """The chance that a mode of this probability and order would have gone unseen."""
        if not self.is_on or self.has_open_failure:
            return 1.0
        own = min(probability * self.portion, max(probability, 0.5))
        return math.exp(sum(each.count * math.log1p(-each.hit_chance(own, order)) for each in self.probes))

    def suffices(self, risk: float, confidence: float) -> bool:
        """Whether a verdict may rest on it; a search that is off is the user's own choice."""
        return not self.is_on or self.escape(risk, self.order) <= tolerated_escape(confidence, self.order)

    def summary(self, probability: float) -> str:
        chance = f"a flat mode of probability {probability:.2g} escapes it {self.how_often(probability)}"
        return f"{self.calls:,} calls; {chance}" if self.is_on else "off"

    def describe(self, probability: float) -> str:
        if not self.is_on:
            return "The search for unseen failure modes was switched off: one that the output hides would be missed."
        if self.has_open_failure:
            return "The search met a new failure, and had no calls left to measure its mode."
        text = f"The search for unseen failure modes took {self.calls:,} calls"
        if self.rare_values:
            text += f", tried {_counted(self.rare_values, 'rare value')} of discrete inputs,"
        if self.modes:
            text += f" and located {_counted(self.modes, 'way')} to fail."
        else:
            text += " and found no other way to fail."
        first, second, third, fourth = (self.percentage(probability, order) for order in STATED_ORDERS)
        text += (
            f" A hidden one of probability {probability:.2g} would escape it with a chance of {first} if it needs one"
            f" condition, {second} if two at once, {third} if three and {fourth} if four; more often if it is narrow,"
            " or close beside a known one."
        )
        if self.pulled_back:
            text += f" The model gave no output at {self.pulled_back} far points, so the search stayed short of them."
        return text

    def figures(self, probability: float) -> dict[str, Any]:
        return {
            "on": self.is_on,
            "calls": self.calls,
            "modes": self.modes,
            "rareValues": self.rare_values,
            "pulledBack": self.pulled_back,
            "escapeProbability": self.escape(probability),
            "escapeProbabilityByOrder": {str(order): self.escape(probability, order) for order in STATED_ORDERS},
        }

    def how_often(self, probability: float) -> str:
        escape = self.escape(probability)
        return "less than once in a million" if escape < 1e-6 else f"{float(f'{100 * escape:.2g}'):g}% of the time"

    def percentage(self, probability: float, order: int) -> str:
        escape = self.escape(probability, order)
        return "under 0.0001%" if escape < 1e-6 else f"{float(f'{100 * escape:.2g}'):g}%"


def _counted(count: int, thing: str) -> str:
    return f"{count} {thing}" if count == 1 else f"{count} {thing}s"
