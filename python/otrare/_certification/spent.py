"""The shares of the chance of error that the studies of a journal have spent on one probability."""

from collections import Counter
from typing import Any

from .._ledger import LIKELIHOOD, LOWER, UPPER

Decisions = list[tuple[str, Any]]


def highest_ranks(studies: list[Decisions]) -> dict[str, int]:
    """On each side, among the trials that they opened."""
    highest = {UPPER: 0, LOWER: 0, LIKELIHOOD: 0}
    for decisions in studies:
        ranks = [(record["side"], record["rank"]) for name, record in decisions if name == "trial"]
        for side, rank in [*ranks, *_counted_trials(decisions).items()]:
            highest[side] = max(highest[side], rank)
    return highest


def _counted_trials(decisions: Decisions) -> Counter[str]:
    """Release 0.2.0 kept no record of a trial, but the decisions that opened one. A doubt counts as spent."""
    counts = Counter[str]()
    side = None
    has_fallen_back = False
    for name, value in decisions:
        if name in ("border", "core"):
            side = UPPER if name == "border" else LOWER
        elif name == "restart" and value and side:
            counts[side] += 1
        elif name == "check" and value:
            counts[LOWER] += 1
        elif name == "variation" or (name == "poor" and value and side and not has_fallen_back):
            counts.update([UPPER, LOWER])  # a run of the particles
            has_fallen_back = True
    return counts
