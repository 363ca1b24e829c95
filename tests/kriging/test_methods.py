import numpy as np
import openturns as ot
import pytest
from helpers import (
    Recorded,
    assert_calibrated,
    assert_estimates,
    ends,
    event,
    inside,
    joint,
    normal_event,
    solve,
    symbolic,
)
from scipy import stats

import otrare
from otrare import ActiveKriging, BayesianImportanceSampling, GaussianProcessBound, MetaImportanceSampling, usecases

tail = stats.norm.sf
ALL = [ActiveKriging, MetaImportanceSampling, BayesianImportanceSampling, GaussianProcessBound]


@pytest.mark.parametrize("criterion", ["variance reduction", "U", "expected feasibility", "margin"])
def test_each_criterion_finds_four_branches(criterion):
    case = usecases.FourBranch(6)
    result = solve(ActiveKriging(case.event), LearningCriterion=criterion)
    assert result.getProbabilityEstimate() == pytest.approx(case.probability, rel=0.08)
    assert inside(case.probability, result.getBounds(3.0))
    # The kinks between the branches may call for a check on the model, of 30 draws or a few more. They surround the
    # origin, so the probes have less than half of their power.
    learning, search, check = 60 if criterion == "variance reduction" else 120, 150, 40 * bool(result.getWarnings())
    assert result.getCallsNumber() <= learning + search + check


@pytest.mark.parametrize(
    "case", [usecases.Truss(0.12), usecases.PressureVessel(), usecases.AuBeck(5)], ids=["truss", "vessel", "au-beck"]
)
def test_active_kriging_on_use_cases(case):
    result = solve(ActiveKriging(case.event))
    assert_estimates(result, case.probability, 0.15)
    x = np.array(result.getInputSample())[np.argsort(np.ravel(result.getOutputSample()))[1:-1]]  # a fit may skip those
    assert np.ravel(result.getMetaModel()(x)) == pytest.approx(
        np.ravel(case.model(x)), abs=1e-3 * np.ptp(case.model(x))
    )
    assert result.drawLimitState(1, 0).getXTitle() == case.distribution.getDescription()[1]


def test_very_rare_event_with_no_failing_initial_point():
    result = solve(ActiveKriging(normal_event("exp(6.5 - x0) - 1")), MaximumCoefficientOfVariation=0.04)
    assert_estimates(result, tail(6.5), 0.04)
    assert np.min(result.getOutputSample()[:12]) > 0


def test_union_and_discrete_inputs():
    x = ot.RandomVector(joint([ot.Normal(), ot.Binomial(4, 0.5), ot.Dirac(1.0)]))
    union = ot.UnionEvent([event(symbolic("1e6 * (5 + x2 - x0 - x1)", 3), x), event(symbolic("3.5 + x0", 3), x)])
    truth = stats.binom.pmf(range(5), 4, 0.5) @ tail(6 - np.arange(5)) + tail(3.5)
    assert_estimates(solve(MetaImportanceSampling(union)), truth, 0.05)


def test_batches_and_earlier_runs():
    model = Recorded(lambda x: 3 - x[:, 0] - 0.1 * x[:, 1] ** 2)
    x = 2 * np.array(ot.Normal(2).getSample(20))
    algorithm = ActiveKriging(model.function, ot.Normal(2))
    algorithm.setInitialDesign(x, 3 - x[:, 0] - 0.1 * x[:, 1] ** 2)
    result = solve(algorithm, BlockSize=4, LearningCriterion="margin")
    assert np.array(result.getInputSample()[:20]) == pytest.approx(x)
    assert 20 < result.getInputSample().getSize() <= 20 + model.calls  # far, safe probes stay out of the design
    assert max(map(len, model.batches)) == 4


@pytest.mark.filterwarnings("ignore:.*effective points")
@pytest.mark.parametrize("algorithm", [MetaImportanceSampling, BayesianImportanceSampling])
def test_corrected_estimates_are_calibrated(algorithm):
    case = usecases.Parabola()
    results = [solve(algorithm(case.event)) for _ in range(8)]
    assert_calibrated(results, case.probability)
    assert all(0.01 < result.getCoefficientOfVariation() <= 0.05 for result in results)
    assert results[0].getAugmentedProbability() * results[0].getCorrectionFactor() == pytest.approx(
        results[0].getProbabilityEstimate()
    )
    truth = (
        1
        - case.probability
        / solve(
            otrare.MovingParticles(case.model, ot.Normal([0, -0.3], [1, 1])), MaximumCallsNumber=30_000
        ).getProbabilityEstimate()
    )
    assert inside(truth, otrare.PerturbedLawIndices(results[0]).computeMeanShiftInterval(1, -0.3, 0.9999))


@pytest.mark.slow
def test_a_wrong_surrogate_is_corrected():
    x, results = np.array(ot.Normal([0, 0], [2, 2]).getSample(60)), []
    for _ in range(6):
        algorithm = MetaImportanceSampling(normal_event("3 - x0"))
        algorithm.setInitialDesign(x, 3.3 - x[:, 0])  # runs of an older, safer model
        results.append(solve(algorithm, MaximumCallsNumber=300))
    assert_calibrated(results, tail(3))


@pytest.mark.parametrize("algorithm", ALL)
def test_a_flat_output_certifies_nothing(algorithm):
    result = solve(algorithm(normal_event("x0 > 7 ? -1 : 1")), MaximumCallsNumber=60)
    assert not result.certify(0.01).isCertified()
    assert result.getWarnings()


def test_bound_is_above_the_truth_and_near_it():
    case = usecases.AuBeck(5)
    result = solve(GaussianProcessBound(case.event), MaximumCallsNumber=150)
    assert case.probability < result.getBound() < 2 * case.probability  # a check of 30 draws gives about 1.5
    assert (result.getRank(), result.getBound()) == (45, max(result.getPathEstimates()))
    assert result.computeUpperBound(0.9) >= result.getBound()
    assert result.computeUpperBound(0.999) == 1


def test_enrichment_shrinks_the_surrogates_spread():
    algorithm = GaussianProcessBound(usecases.FourBranch().event, 0.2, 0.2)
    rough = solve(algorithm, Enrichment=False, PathNumber=30)
    sharp = solve(algorithm, Enrichment=True, MaximumRelativeGap=0.3)
    assert rough.getRank() == stats.binom.ppf(0.8, 30, 0.9) + 1
    assert sharp.getSurrogateSpread() < rough.getSurrogateSpread() / 2
    assert sharp.getBound() <= 1.3 * sharp.getProbabilityEstimate()


@pytest.mark.parametrize(("limit", "verdict"), [(1e-2, "certified"), (1e-4, "refuted")])
def test_enrichment_stops_at_a_verdict(limit, verdict):
    result = solve(GaussianProcessBound(usecases.Product().event), RiskLimit=limit)
    assert result.certify(limit, 0.9).getVerdict() == verdict
    assert ends(result.getConfidenceInterval())[0] > 0


def test_too_few_paths_are_refused():
    with pytest.raises(ValueError, match="at least 45.*got 44"):
        GaussianProcessBound(normal_event("3 - x0")).setPathNumber(44)
