import numpy as np
import pytest
from helpers import assert_unbiased
from scipy import special, stats

from otrare._sampling.mixture import Defensive, Proposal, _log_sphere_mean, fit_gaussians


@pytest.mark.parametrize("dimension", [1, 2, 10, 31, 32, 200])
def test_sphere_mean_is_the_hypergeometric_function(dimension):
    lengths = np.array([0.0, 0.5, 7.0, 40.0])
    truth = np.log(special.hyp0f1(dimension / 2, lengths**2 / 4))
    assert _log_sphere_mean(dimension, lengths) == pytest.approx(truth, abs=2e-5)


@pytest.mark.parametrize("dimension", [1, 3, 12])
@pytest.mark.parametrize("defensive_share", [0.1, 0.9])
def test_weights_match_the_sampler(dimension, defensive_share):
    random = np.random.default_rng(0)
    points = random.standard_normal((500, dimension)) * 1.1 + 2 * np.eye(dimension)[0]
    gaussians = fit_gaussians(points, np.ones(500), 500, None, random).with_inflated(0.3)
    proposal = Proposal(gaussians, Defensive(dimension, (1.0, 2.0)), defensive_share)
    u = proposal.sample(50_000, random)
    assert_unbiased((u[:, 0] > 1) * np.exp(-proposal.log_ratio(u)), stats.norm.sf(1))
