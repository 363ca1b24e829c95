import numpy as np
import pytest
from helpers import assert_unbiased
from scipy import stats

from otrare._sampling import Cell, Defensive, Mixture, Mode, fit_gaussians


@pytest.mark.parametrize("dimension", [1, 3, 12])
@pytest.mark.parametrize("shares", [(0.7, 0.1, 0.1, 0.1), (0.1, 0.3, 0.3, 0.3)])
def test_weights_match_the_sampler(dimension, shares):
    random, axis = np.random.default_rng(0), np.eye(dimension)[0]
    points = random.standard_normal((500, dimension)) * 1.1 + 2 * axis
    gaussians = fit_gaussians(points, np.ones(500), 500, [], random)
    pinned = Mode(0 * axis, 0.0, cell=Cell(0, 1.0, 0.01, 0.02))
    proposal = Mixture((gaussians, Defensive(dimension, 1.3), Mode(axis, 1.5), pinned), np.array(shares))
    u = proposal.sample(50_000, random)
    assert_unbiased((u[:, 0] > 1) * np.exp(-proposal.log_ratio(u)), stats.norm.sf(1))


def test_tuned_shares_follow_the_probabilities_of_separate_modes():
    random, modes = np.random.default_rng(0), (Mode(np.ones(1), 3.0), Mode(-np.ones(1), 3.5))
    proposal = Mixture.even(*modes)
    u = proposal.sample(20_000, random)
    shares = proposal.tuned(u, ((u[:, 0] > 3) | (u[:, 0] < -3.5)) * np.exp(-proposal.log_ratio(u))).shares
    # The best share of a mode is the root of its second moment, exp(b^2) Phi(-2 b); a fifth is split evenly.
    roots = np.sqrt([np.exp(mode.index**2) * stats.norm.sf(2 * mode.index) for mode in modes])
    assert shares == pytest.approx(0.8 * roots / roots.sum() + 0.1, abs=0.02)
