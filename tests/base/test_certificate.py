import numpy as np
import openturns as ot
import pytest
from helpers import assert_covers, normal_event, solve
from scipy import stats

import otrare
from otrare._results import WeightSums


def monte_carlo(event, blocks, block_size, experiment=None):
    algorithm = ot.ProbabilitySimulationAlgorithm(event, experiment or ot.MonteCarloExperiment())
    return solve(algorithm, MaximumOuterSampling=blocks, BlockSize=block_size, MaximumCoefficientOfVariation=0.0)


@pytest.mark.parametrize(("blocks", "block_size"), [(5000, 1), (50, 100), (1, 5000)])
def test_monte_carlo_bound_is_the_exact_binomial_one(blocks, block_size):
    result = monte_carlo(normal_event("2.5 - x0"), blocks, block_size)
    bound = otrare.Certificate.FromMonteCarlo(result, 0.02, 0.95).getUpperBound()
    assert stats.binom.cdf(round(5000 * result.getProbabilityEstimate()), 5000, bound) == pytest.approx(0.05)


def test_no_failure_says_how_many_more_calls():
    certificate = otrare.Certificate.FromMonteCarlo(monte_carlo(normal_event("9 - x0"), 10, 100), 1e-3)
    assert certificate.getVerdict() == "undecided"
    assert certificate.getAdditionalCallsNumber() == 2995 - 1000
    assert certificate.getMargin() < 0


def test_weighted_results_are_not_taken_for_monte_carlo():
    event = normal_event("3 - x0")
    weighted = monte_carlo(event, 10, 100, ot.ImportanceSamplingExperiment(ot.Normal([3, 0], [1, 1])))
    for result in (weighted, solve(ot.SubsetSampling(event))):
        with pytest.raises(ValueError, match="plain Monte Carlo"):
            otrare.Certificate.FromMonteCarlo(result, 0.1)


def test_verdicts():
    result = solve(otrare.MovingParticles(normal_event("3 - x0")))
    estimate, bound = result.getProbabilityEstimate(), result.computeUpperBound()
    assert result.certify(2 * estimate).getVerdict() == "certified"
    assert result.certify(estimate / 2).getVerdict() == "refuted"
    halfway = result.certify((estimate * bound) ** 0.5)
    assert not halfway
    assert halfway.getAdditionalCallsNumber() == pytest.approx(3 * result.getCallsNumber(), abs=2)
    with pytest.raises(ValueError, match="confidence.*95"):
        result.certify(1e-3, 95)


@pytest.mark.long
def test_false_certificates_are_no_more_frequent_than_stated():
    risk, runs = 0.999 * stats.norm.sf(3.5), 100
    event = normal_event("3.5 - x0")
    false = sum(solve(otrare.MovingParticles(event)).certify(risk, 0.95).isCertified() for _ in range(runs))
    assert false <= stats.binom.ppf(0.999, runs, 0.05)


def test_planner_is_exact_for_monte_carlo():
    planner = otrare.CertificationPlanner(1e-2, 0.95)
    certifying = [k for k in range(50) if stats.beta.ppf(0.95, k + 1, 2000 - k) <= 1e-2]
    assert planner.computePower(2000, 5e-3, "MonteCarlo") == pytest.approx(stats.binom.cdf(max(certifying), 2000, 5e-3))
    assert planner.drawPower().getDrawables().getSize() == 6
    with pytest.raises(ValueError, match="below the risk"):
        planner.computeCallsNumber(0.1)


@pytest.mark.slow
def test_planned_walks_certify_about_as_often_as_planned():
    truth, runs = stats.norm.sf(4), 60
    calls = otrare.CertificationPlanner(2 * truth).computeCallsNumber(truth, 0.8)
    algorithm = otrare.MovingParticles(normal_event("4 - x0"))
    results = [solve(algorithm, MaximumCallsNumber=calls, ImportanceSamplingFinish=False) for _ in range(runs)]
    assert sum(result.certify(2 * truth).isCertified() for result in results) >= stats.binom.ppf(1e-3, runs, 0.8)


def weighted_mean(weights):
    sums = WeightSums()
    sums.add(weights, len(weights))
    return sums.estimate()


@pytest.mark.parametrize(("size", "sigma"), [(450, 1.5), (100, 1.0), (2000, 0.5)])
def test_the_bounds_hold_for_skewed_weights(size, sigma):
    random, truth = np.random.default_rng(0), 1e-6
    estimates = [weighted_mean(truth * random.lognormal(-(sigma**2) / 2, sigma, size)) for _ in range(3000)]
    assert_covers([estimate.upper(0.95) >= truth for estimate in estimates])
    assert_covers([estimate.lower(0.95) <= truth for estimate in estimates])
    assert np.mean([estimate.upper(0.8) >= truth for estimate in estimates]) < 0.93  # and not by being wide


@pytest.mark.parametrize(("failures", "size"), [(3, 50), (10, 1000), (300, 1000)])
def test_equal_weights_have_the_binomial_bounds(failures, size):
    estimate = weighted_mean(1.0 * (np.arange(size) < failures))
    assert estimate.interval(0.9) == pytest.approx(tuple(stats.binomtest(failures, size).proportion_ci(0.9)), rel=0.06)
