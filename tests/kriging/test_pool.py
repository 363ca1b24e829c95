"""The draws on which a surrogate is integrated, against the probability of a half-space."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

from otrare._learning import sharp_pool
from otrare._sampling import Mode
from otrare._surrogates import Prediction

INDEX = 3.5
DEVIATION = 0.01


@dataclass
class Plane:
    """Its design point is misplaced, as a descent leaves it where an input has atoms."""

    stated_index: float
    dimension = 6
    fitted = True
    weigher = None
    is_stochastic = False

    def own_points(self, points):
        return points

    def design_points(self, starts):
        return [Mode(np.eye(self.dimension)[0], self.stated_index)]

    def predict(self, u):
        distance = INDEX - u[:, 0]
        safety = distance / DEVIATION
        return Prediction(distance, np.full(len(u), DEVIATION), safety, safety, np.zeros(len(u), int))


@pytest.mark.parametrize("stated_index", [0.0, 2.0, INDEX, 6.0, 8.0])
@pytest.mark.parametrize("seed", range(3))
def test_a_pool_finds_the_likely_failures_from_a_design_point_too_near_or_too_far(stated_index, seed):
    pool = sharp_pool(Plane(stated_index), np.empty((0, Plane.dimension)), np.random.default_rng(seed))
    variation = pool.variation(pool.failing)
    assert variation < 0.1
    assert pool.failing.sum() == pytest.approx(stats.norm.sf(INDEX), rel=4 * variation)
