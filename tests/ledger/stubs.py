"""Cheap studies on the ledger alone, with stub scores and the truth at the risk, so that every verdict is false."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

from otrare._ledger import LOWER, UPPER, Ledger

tail = stats.norm.sf
P = tail(3.0)


def normal(mean, spread=1.0, share=1.0):
    return {"share": share, "mean": list(mean), "spread": spread, "axes": [], "spreads": [], "slab": None}


def plane(direction):
    """Its score is minus the coordinate along the direction."""
    return [{"kind": "polyhedron", "normals": [list(direction)], "offsets": [0.0], "slab": None}]


def zones(direction, start, end, proposal):
    edges = [None if rank in (0, 1) else -stats.norm.isf(rank) for rank in (start, end)]
    return {"dimension": len(direction), "proposal": proposal, "score": plane(direction), "edges": edges, "chunks": 1}


def opened(ledger, side, frozen):
    return ledger.open({**ledger.heading(side, ledger.next_rank(side)), **frozen})


@dataclass(frozen=True)
class Stub:
    side: str
    frozen: dict
    outcome: Callable
    truth: float

    def is_fooled(self, seed, confidence, trials=3, runs=60, losses=3):
        """It looks whenever the bound is at its best, and begins again once a trial goes badly."""
        ledger = Ledger({"seed": seed})
        for _ in range(trials):
            number = opened(ledger, self.side, self.frozen)
            u = ledger.next_draws(number, runs)
            outcomes = self.outcome(u).astype(float)
            is_loss = outcomes > 0 if self.side == UPPER else outcomes == 0
            ends = [*np.flatnonzero(is_loss), runs][:losses]
            for start, end in zip([0, *ends], ends):
                ledger.enter(number, u[start:end], outcomes[start:end])
                if ledger.upper(confidence) < self.truth or ledger.lower(confidence) > self.truth:
                    return True
        return False


def beyond_three(u):
    return u[:, 0] > 3


STUBS = {
    "good score": Stub(UPPER, zones([1.0], 0.5 * P, 4 * P, [normal([3.0])]), beyond_three, P),
    "nearly all conceded": Stub(UPPER, zones([1.0], 0.8 * P, 1.8 * P, [normal([3.0])]), beyond_three, P),
    # The score says nothing of failure, and the proposal leans away from it.
    "misleading score": Stub(
        UPPER, zones([0.0, 1.0], 0, 1, [normal([-0.5, 0.5], 1.3)]), lambda u: u[:, 0] > 1.1, tail(1.1)
    ),
    # The weight of a failure is uniform between 0 and 1.
    "weighted outcomes": Stub(
        UPPER, zones([1.0], 0, 3 * P, [normal([3.0])]), lambda u: beyond_three(u) * tail(u[:, 0]) / P, P / 2
    ),
    "refutation": Stub(LOWER, zones([1.0], 0, 1.2 * P, [normal([3.0])]), beyond_three, P),
}
