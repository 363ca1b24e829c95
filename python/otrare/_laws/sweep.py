"""Runs that compare the laws of the sets on the model itself. A surrogate would else trust its trend across them."""

import numpy as np

from .._learning import Learner, Pool
from .._study import Run, Steps
from .space import CoverSpace

_SIZE = 40  # a resonance at 1% of damping still shows between two of them


def sweep(space: CoverSpace, learner: Learner, pool: Pool, run: Run, most_calls: float) -> Steps[None]:
    """The likeliest failure of a pool is run again, with each input of a set spread evenly across that set."""
    if (size := int(min(_SIZE, most_calls - run.calls))) <= 0:
        return
    is_failing = pool.failing > 0
    costs = np.where(is_failing, (pool.points**2).sum(axis=1), np.inf) if is_failing.any() else pool.prediction.distance
    points = np.tile(pool.surrogate.whole_points(pool.points[[costs.argmin()]]), (size, 1))
    z = space.copula.forward(points[:, : space.dimension]).copy()
    for axis, laws in space.sets.items():
        fractions = (run.random.permutation(size) + 0.5) / size
        z[:, axis] = space.marginals[axis].to_score(laws.across(z[:, axis], fractions))
    points[:, : space.dimension] = space.copula.back(z)
    yield from learner.ask(points)
    learner.refit(anew=True)
