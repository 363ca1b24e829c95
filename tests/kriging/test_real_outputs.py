"""Outputs that no one smooth process describes."""

import numpy as np
import openturns as ot
import pytest
from helpers import Recorded, assert_calibrated, assert_estimates, inside, solve
from scipy import stats

import otrare
from otrare._problem import StandardSpace
from otrare._surrogates import Features, MarginModel

tail = stats.norm.sf
DIRECTION = np.array([2.0, -1.0, 2.0, 4.0]) / 5


def noise(u):
    return stats.norm.ppf(np.clip(1e5 * u[:, 0] % 1, 1e-9, 1 - 1e-9))


# The margin from the coordinate along DIRECTION, the probability, and the calls that should give it to 10%.
OUTPUTS = {
    "orders of magnitude": (lambda x, u: 1 - np.exp(3 * (x - 4)), tail(4), 300),
    "a life": (lambda x, u: np.exp(4 * (4 - x)) - 1, tail(4), 300),
    "noise": (lambda x, u: 4 - x + 0.1 * noise(u), tail(4 / np.hypot(1, 0.1)), 300),
    "rounding": (lambda x, u: np.round(4 - x, 1), tail(3.95), 300),
    "flat zone": (lambda x, u: np.minimum(4 - x, 1.5), tail(4), 300),
    "yes or no": (lambda x, u: np.where(x > 4, -1.0, 1.0), tail(4), 1000),
    "kink": (lambda x, u: np.minimum(np.where(x > 3.5, 4 - x, 0.85 - 0.1 * x), 2.5 + x / 2), tail(4) + tail(5), 600),
}


def problem(name):
    return Recorded(lambda u: OUTPUTS[name][0](u @ DIRECTION, u), 4).function, ot.Normal(4)


@pytest.mark.parametrize("name", OUTPUTS)
def test_meta_importance_sampling_is_right_in_few_calls(name):
    result = solve(otrare.MetaImportanceSampling(*problem(name)), MaximumCoefficientOfVariation=0.1)
    assert_estimates(result, OUTPUTS[name][1])
    assert result.getCallsNumber() <= OUTPUTS[name][2]


@pytest.mark.parametrize("name", ["noise", "yes or no"])
@pytest.mark.slow
def test_meta_importance_sampling_is_calibrated_on_rough_outputs(name):
    algorithm = otrare.MetaImportanceSampling(*problem(name))
    results = [solve(algorithm, MaximumCoefficientOfVariation=0.15) for _ in range(20)]
    assert_calibrated(results, OUTPUTS[name][1])
    assert np.median([result.getCallsNumber() for result in results]) <= OUTPUTS[name][2]


@pytest.mark.slow
def test_a_ring_is_not_taken_for_the_half_spaces_that_touch_it():
    """They leave a third of the probability in their corners, far from where a thin border would look."""
    model = Recorded(lambda u: np.minimum(4.8 - u[:, 0], 20 * (4.4 - np.hypot(u[:, 1], u[:, 2]))), 5)
    algorithm = otrare.MetaImportanceSampling(model.function, ot.Normal(5))
    results = [solve(algorithm, MaximumCoefficientOfVariation=0.08) for _ in range(8)]
    assert_calibrated(results, tail(4.8) + np.exp(-(4.4**2) / 2))


def test_many_small_curvatures_are_learnt_as_one():
    model = Recorded(lambda u: 5.5 - u[:, 0] - 0.06 * (u**2).sum(axis=1), 20)
    result = solve(otrare.ActiveKriging(model.function, ot.Normal(20)))
    assert_estimates(result, stats.norm.expect(lambda x: stats.chi2.sf((5.5 - x) / 0.06 - x**2, 19)))
    assert result.getCallsNumber() < 250


@pytest.mark.parametrize("method", [otrare.ActiveKriging, otrare.GaussianProcessBound])
@pytest.mark.parametrize("name", ["noise", "rounding", "yes or no"])
def test_a_surrogate_that_does_not_suit_the_model_is_checked(method, name):
    result, truth = solve(method(*problem(name))), OUTPUTS[name][1]
    assert "check on the model" in result.getWarnings()[0]
    assert inside(truth, result.getConfidenceInterval(0.9999))
    assert result.certify(2 * truth) and not result.certify(truth / 1.3)


def fit(name):
    random = np.random.default_rng(0)
    u = 2 * random.standard_normal((60, 4)) + 2 * DIRECTION
    u = np.vstack([u, u[:5] + 1e-3 * random.standard_normal((5, 4))])
    return MarginModel.fit(
        Features.choices(StandardSpace(ot.Distribution(ot.Normal(4)))), u, OUTPUTS[name][0](u @ DIRECTION, u)
    )


@pytest.mark.parametrize("name", ["orders of magnitude", "a life", "flat zone"])
def test_a_plane_in_disguise_is_seen_as_one(name):
    lateral = np.random.default_rng(1).standard_normal((200, 4))
    lateral -= np.outer(lateral @ DIRECTION, DIRECTION)
    assert (fit(name).mean(lateral + 3.99 * DIRECTION) > 0).all()
    assert (fit(name).mean(lateral + 4.01 * DIRECTION) < 0).all()


def test_noise_is_measured():
    assert fit("noise").process.noise == pytest.approx(0.1, rel=4 / (2 * 60) ** 0.5)
    assert not fit("kink").is_noisy
