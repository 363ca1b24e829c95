import math

import numpy as np
import openturns as ot
import pytest
from helpers import assert_calibrated, assert_covers, assert_estimates, joint, of, solve

import otrare
from otrare import usecases


def sampled(event, calls=5000, **settings):
    return solve(otrare.PDMPImportanceSampling(event), MaximumCallsNumber=calls, **settings)


@pytest.mark.parametrize("case", [usecases.ParallelSystem(), usecases.SeriesSystem()])
@pytest.mark.parametrize("family", ["committor", "path sets"])
@pytest.mark.long
def test_intervals_cover(case, family):
    assert_calibrated([sampled(case.event, 2000, Family=family) for _ in range(30)], case.probability)


@pytest.mark.parametrize("tau", [20, 120, 170])
def test_ten_thousand_trajectories_give_one_percent_on_the_pool(tau):
    case = usecases.LinearPool(tau)
    assert_estimates(sampled(case.event, 10_000), case.probability, 0.01)


@pytest.mark.parametrize(("family", "dimension"), [("path sets", None), ("path sets", 4), ("cut sets", None)])
def test_the_families_of_levels_on_the_pool(family, dimension):
    case = usecases.LinearPool(120)
    assert_estimates(sampled(case.event, 10_000, Family=family, FamilyDimension=dimension), case.probability, 0.1)


def test_a_count_of_components_steps_aside_on_the_pool():
    result = sampled((case := usecases.LinearPool(120)).event, 5000, Family="components")
    assert_estimates(result, case.probability, 0.1)
    assert "family of cut sets was used" in result.getWarnings()[0]


def test_degenerate_weights_warn_and_certify_nothing():
    result = sampled(usecases.LinearPool(170).event, 40, Family=of("G0", "0 * G0"))
    assert "degenerate" in result.getWarnings()[0]
    assert not result.certify(0.5).isCertified()


def test_the_full_pool_agrees_with_crude_simulation():
    event = usecases.SpentFuelPool(18.9).event
    guided, crude = sampled(event, 3000), solve(otrare.PDMPMonteCarlo(event), MaximumCallsNumber=400_000)
    error = math.sqrt(guided.getVarianceEstimate() + crude.getVarianceEstimate())
    assert guided.getProbabilityEstimate() == pytest.approx(crude.getProbabilityEstimate(), abs=4 * error)
    assert error < 0.15 * crude.getProbabilityEstimate()


def pairs(rates):
    """Pairs of components without repair, in series. The event is that a pair is down by t = 9."""
    model, tree = otrare.PDMPModel(["x"], [0.0], 10.0), otrare.FaultTree()
    for k, rate in enumerate(rates):
        model.addComponent(f"a{k}", rate)
        model.addComponent(f"b{k}", rate)
        tree.addAnd(f"pair{k}", [f"a{k}", f"b{k}"])
    tree.addOr("down", [f"pair{k}" for k in range(len(rates))])
    model.setFaultTree(tree)
    model.setFlow(of("down", "down"))
    return otrare.PDMPEvent(model, "x", ot.Greater(), 1.0)


def test_a_hundred_components():
    assert_estimates(sampled(pairs([1e-4] * 50), 3000), 1 - (1 - math.expm1(-9e-4) ** 2) ** 50, 0.03)


def test_cut_sets_are_ranked_by_their_share():
    (first, share), (second, _) = sampled(pairs([1e-4, 2e-4])).getCutSetShares()
    assert (first, second) == (["a1", "b1"], ["a0", "b0"])
    assert share == pytest.approx(0.8, abs=4 * math.sqrt(0.8 * 0.2 / 2000))


def test_the_probability_as_a_function_of_the_rates():
    result = sampled(pairs([1e-3]))
    names, point = ["a0_failureRate", "b0_failureRate"], [2e-3, 5e-4]
    function, error = result.getProbabilityFunction(names), result.getStandardErrorFunction(names)(point)[0]
    truth = math.expm1(-9 * point[0]) * math.expm1(-9 * point[1])
    assert function(point)[0] == pytest.approx(truth, abs=4 * error)
    slopes = [truth * 9 / math.expm1(9 * rate) for rate in point]
    assert np.ravel(function.gradient(point)) == pytest.approx(slopes, rel=5 * error / truth)

    law = joint([ot.Uniform(5e-4, 2e-3), ot.Uniform(9.9e-4, 1e-3)])
    design = ot.SobolIndicesExperiment(law, 200).generate()
    indices = ot.MartinezSensitivityAlgorithm(design, function(design), 200).getTotalOrderIndices()
    assert indices[0] > 100 * indices[1]


def test_a_parameter_of_the_flow_cannot_be_reweighted():
    event = pairs([1e-3])
    event.getModel().setParameter("speed", 1.0)
    event.getModel().setFlow(of("down speed", "down * speed"))
    with pytest.raises(ValueError, match="'speed', which is not a parameter of the rates alone"):
        sampled(event, 600).getProbabilityFunction(["speed"])


@pytest.mark.slow
def test_the_best_design_is_found_at_the_stated_risk():
    designs = [{"a0_failureRate": 1e-3 * factor} for factor in (1.1, 1.0, 1.3)] + [{"a1_failureRate": 1.2e-3}]
    results = [solve(otrare.PDMPDesignSelection(pairs([1e-3, 1e-3]), designs)) for _ in range(20)]
    assert all(result.isDecided() for result in results)
    assert_covers([result.getBestDesign() == 1 for result in results])


def test_equal_designs_end_at_the_budget_and_say_so():
    designs = {"a": {"a0_failureRate": 5e-4}, "b": {"a1_failureRate": 5e-4}, "worse": {}}
    result = solve(otrare.PDMPDesignSelection(pairs([1e-3, 1e-3]), designs), MaximumCallsNumber=5000)
    assert (result.getStatus(), result.getCallsNumber(), result.getContenders()) == ("budget", 5000, ["a", "b"])
    assert "could not be told apart" in result.getWarnings()[0]
