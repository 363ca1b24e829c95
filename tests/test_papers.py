"""The methods as they were published, where their assumptions hold."""

import numpy as np
import pytest
from helpers import assert_covers, assert_unbiased, inside, normal_event, solve
from scipy import stats

import otrare


def test_the_margins_and_their_power():
    planner = otrare.CertificationPlanner(1e-3, 0.95)
    assert planner.computeMargin(10**6, "MonteCarlo") == pytest.approx(1.6449 * (0.999e-3 / 1e6) ** 0.5, 1e-4)
    assert planner.computeMargin(100) == pytest.approx(1e-3 * (1 - np.exp(-1.6449 * (6.9078 / 100) ** 0.5)), 1e-4)
    for size, method in ((10**8, "MonteCarlo"), (10**5, "MovingParticles")):
        assert planner.computeMarginPower(size, 1e-3, method) == pytest.approx(0.05, abs=0.002)
    estimates = 0.99 ** np.random.default_rng(0).poisson(-100 * np.log(6e-4), 40_000)
    certified = np.mean(estimates + planner.computeMargin(100) <= 1e-3)
    assert planner.computeMarginPower(100, 6e-4) == pytest.approx(certified, abs=4 * 0.5 / 200)


def test_independent_walks_have_the_spread_of_their_particles():
    algorithm = otrare.GaussianProcessBound(normal_event("3 - x0"))
    result = solve(algorithm, ImportanceSamplingFinish=False, ModeSearch=False, MaximumCallsNumber=15)
    assert_unbiased(result.getPathEstimates(), stats.norm.sf(3))
    assert np.log(result.getPathEstimates()).std() > 0.7 * (-np.log(stats.norm.sf(3)) / 100) ** 0.5


@pytest.mark.parametrize("method", [otrare.MetaImportanceSampling, otrare.BayesianImportanceSampling])
def test_the_product_estimator(method):
    case = otrare.usecases.Product()
    result = solve(method(case.event), Estimator="product", ModeSearch=False, MaximumCoefficientOfVariation=0.04)
    assert result.getProbabilityEstimate() == pytest.approx(case.probability, rel=4 * 0.04)
    assert result.getCoefficientOfVariation() <= 0.04 and "published estimator" in result.getWarnings()[0]
    middle = np.mean([result.getConfidenceInterval().getLowerBound(), result.getConfidenceInterval().getUpperBound()])
    assert middle == pytest.approx(result.getAugmentedProbability() * result.getCorrectionFactor())


@pytest.mark.parametrize("estimator", ["Fisher", "first sequential", "second sequential"])
def test_the_monotone_estimators(estimator):
    truth, failure = stats.norm.sf(1.5), normal_event("1.5 - (x0 + x1) / sqrt(2)")
    results = [
        solve(otrare.MonotoneReliability(failure, [-1, -1]), Estimator=estimator, MaximumCallsNumber=60)
        for _ in range(12)
    ]
    assert_unbiased([result._estimate.inner.value for result in results], truth)
    assert_covers([inside(truth, result.getConfidenceInterval()) for result in results], 0.8)


def test_recycling_counts_every_trajectory():
    case = otrare.usecases.ParallelSystem()
    settings = {"Estimator": "recycled", "Family": "path sets", "MaximumCallsNumber": 5000}
    results = [solve(otrare.PDMPImportanceSampling(case.event), **settings) for _ in range(10)]
    assert_covers([inside(case.probability, result.getConfidenceInterval()) for result in results], 0.8)
    assert all(result._store.size == 5000 and result.getCoefficientOfVariation() < 0.3 for result in results)


def test_indices_on_a_surrogate_carry_its_error():
    def width(calls):
        result = solve(
            otrare.ActiveKriging(otrare.usecases.Product().event), MaximumCallsNumber=calls, ModeSearch=False
        )
        sample, boxes = result.getWeightedFailureSample(), []
        for doubt in (sample._doubt, 0.0):
            sample._doubt = doubt
            boxes.append(otrare.PerturbedLawIndices(sample).computeMeanShiftInterval(1, 0.3).getVolume())
        return boxes[0] / boxes[1]

    assert width(14) > 2
