"""Where a stage of draws has gone often enough to meet a mode by itself. The search need not look there again."""

import math

import numpy as np

from .._problem import Array, events
from .._results import ESCAPE
from .._sampling import Draws
from .._search import Search
from .._study import Answer, Batch, Run, Steps

# runs beside a mode, their spread to the side, and their distance from its half-space
_ROUND_RUNS = 12
_ROUND_SPREAD = 1.3
_ROUND_DISTANCE = 0.4


def is_round(search: Search, family: Array, run: Run) -> Steps[bool]:
    """Whether the first mode bends towards the origin, so that its usual failures lie short of its half-space.

    The ``family`` of particles that led to it may show that; else a few runs tell.
    """
    if not search.modes or (mode := search.modes[0]).slope or mode.cell is not None:
        return False
    if np.median(mode.distance(family)) > _ROUND_DISTANCE:
        return True
    u = mode.centre + _ROUND_SPREAD * run.random.standard_normal((_ROUND_RUNS, len(mode.normal)))
    u += np.outer(mode.index - _ROUND_DISTANCE - np.einsum("ij,j->i", u, mode.normal), mode.normal)
    answer = yield Batch(u, "moves", may_crash=True, task="design points")
    return bool(np.mean(search.combined(answer.margins) <= 0) >= 0.5)


class Reach:
    """A guide of the search, and its judge. A mode of this probability within it escapes the draws as seldom."""

    def __init__(self, stage: Draws, probability: float) -> None:
        self._proposal = stage.proposal
        self._least_log_ratio = math.log(-math.log(ESCAPE) / (stage.sums.size * probability))
        self.branches = [stage.tree]
        self.judge = self

    def expects_failure(self, u: Array) -> Array:
        return self._proposal.log_ratio(u) > self._least_log_ratio

    def is_beyond(self, probes: Answer) -> Array:
        return np.ones((len(probes), 1), bool)

    def absorb(self, probes: Answer) -> Steps[bool]:
        yield from ()
        return True

    def is_clear(self, runs: Answer) -> Array:
        """Each probe that fails is followed down, so none is left as a suspect."""
        return events.combine_each(self.branches, runs.margins) > 0

    def inputs_of(self, branch: events.Node) -> None:
        return None

    def has_limit_near(self, u: Array, branch: events.Node) -> bool:
        return bool(self.expects_failure(u[None])[0])
