"""When a process first fails: the probability of failure against time."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._problem import Array
from .estimate import Estimate
from .storage import stored
from .weights import effective_size


@stored("passage")
@dataclass(frozen=True)
class Passage:
    """The times of the mesh; and for weighted failures in independent groups, the time of each."""

    times: Array
    failure_times: Array
    weights: Array
    groups: Array

    def table(self, estimate: Estimate, level: float) -> Array:
        """Rows of a time, the probability of failing by then, and its bounds: those of the whole times a share's."""
        weights = self.weights / self.weights.sum()
        error = (1 - level) / 2
        totals = np.bincount(self.groups, weights)
        rows = []
        for time in self.times:
            parts = np.bincount(self.groups, weights * (self.failure_times <= time))
            share = min(float(parts.sum()), 1.0)
            # Clopper and Pearson's bounds, on the trials that would give this variance (Korn and Graubard).
            variance = np.square(parts - share * totals).sum()
            size = effective_size(totals)
            size = min(size, share * (1 - share) / variance) if variance > 1e-20 else size
            lower = special.betaincinv(share * size, (1 - share) * size + 1, error) if share else 0.0
            upper = special.betaincinv(share * size + 1, (1 - share) * size, 1 - error) if share < 1 else 1.0
            rows.append((share, 1.0 if time == self.times[-1] else lower, upper))
        return np.column_stack([self.times, np.array(rows) * (estimate.value, *estimate.interval(level))])
