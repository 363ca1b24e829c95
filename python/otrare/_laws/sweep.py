"""Runs that compare the laws of the sets on the model itself. A surrogate would else trust its trend across them."""

import numpy as np

from .._learning import Learner, Pool
from .._problem import Array
from .._study import Run, Steps
from .doubt import WIDE_STEP, LawSet, Member
from .space import CoverSpace, LawView

_SIZE = 40  # a resonance at 1% of damping still shows between two of them
_SURPRISE = 0.3  # as a distance, beyond three standard deviations: a factor of 3 on a probability


def sweep(space: CoverSpace, learner: Learner, pool: Pool, run: Run, most_calls: float) -> Steps[LawView | None]:
    """The likeliest failure of a pool is run again, with each input of a set spread evenly across that set.

    If the deepest of those runs is a failure that the surrogate did not expect, it gives the law of that run.
    """
    if (size := int(min(_SIZE, most_calls - run.calls))) <= 0:
        return None
    is_failing = pool.failing > 0
    costs = np.where(is_failing, (pool.points**2).sum(axis=1), np.inf) if is_failing.any() else pool.prediction.distance
    points = np.tile(pool.surrogate.whole_points(pool.points[[costs.argmin()]]), (size, 1))
    z = space.copula.forward(points[:, : space.dimension]).copy()
    for axis, laws in space.sets.items():
        fractions = (run.random.permutation(size) + 0.5) / size
        z[:, axis] = space.marginals[axis].to_score(laws.across(z[:, axis], fractions))
    points[:, : space.dimension] = space.copula.back(z)
    before = learner.surrogate
    yield from learner.ask(points)
    runs = learner.runs[-size:]
    margins = learner.margins[-size:]
    errors, deviations = before.errors(runs.points, runs.margins, margins)
    learner.refit(anew=True)
    row = run.decide("deepest", int(margins.argmin()))
    if not run.decide("has witness", margins[row] <= 0 and errors[row] > 3 * deviations[row] + _SURPRISE):
        return None
    x = space.to_physical(runs.points[[row]])[0]
    return LawView.predictive(space).with_members({axis: _around(laws, x[axis]) for axis, laws in space.sets.items()})


def _around(laws: LawSet, value: Array) -> Member:
    """The member that has the most mass near a value."""
    candidates = laws.candidates(None, WIDE_STEP, np.array([value]))
    gaps = np.array([abs(each.values(np.zeros(1), np.empty((1, 0)))[0] - value) for each in candidates])
    return laws.worst(candidates, 1.0 * (gaps == gaps.min()))
