"""Where a stage of draws has gone often enough to meet a mode by itself. The search need not look there again."""

import math

import numpy as np

from .._problem import Array, events
from .._results import ESCAPE
from .._sampling import Draws
from .._study import Answer, Steps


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
