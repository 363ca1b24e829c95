"""Where the draws of the finish go often enough to meet a mode by themselves. The probes can stay out of there."""

import math
from dataclasses import dataclass

import numpy as np

from .._problem import Array, events
from .._results import ESCAPE
from .._sampling import Mixture
from .._study import Answer, Steps


@dataclass(frozen=True)
class Reach:
    """A guide of the search. A mode of the given probability that lies within it escapes the draws only rarely."""

    proposal: Mixture
    draws: int
    probability: float
    branches: list[events.Node]
    judge: None = None

    def expects_failure(self, u: Array) -> Array:
        # The wide part is left out. It reaches all that is far, and so would hide the far side of every mode.
        log_ratios = math.log(self.proposal.shares[0]) + self.proposal.parts[0].log_ratio(u)
        return log_ratios + math.log(self.draws * self.probability) > math.log(-math.log(ESCAPE))

    def is_beyond(self, probes: Answer) -> Array:
        return np.ones((len(probes), 1), bool)

    def absorb(self, probes: Answer) -> Steps[bool]:
        yield from ()
        return True
