"""Durations, resets, tests, crews, common causes, stiff flows and the journal."""

import sqlite3
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import openturns as ot
import pytest
from helpers import assert_calibrated, assert_estimates, assert_unbiased, inside, of, solve
from pdmp import plants
from scipy import integrate, stats

import otrare


def crude(event, calls=20_000, **settings):
    return solve(otrare.PDMPMonteCarlo(event), MaximumCallsNumber=calls, **settings)


def guided(event, calls=2000, **settings):
    return solve(otrare.PDMPImportanceSampling(event), MaximumCallsNumber=calls, **settings)


@pytest.mark.parametrize("name", plants.PLANTS)
def test_a_plant_agrees_with_its_reference(name):
    plant = plants.PLANTS[name]()
    assert_estimates(guided(plant.event), plant.probability, 3 / 1500**0.5)


def test_the_intervals_are_neither_narrow_nor_wide():
    case = otrare.usecases.ParallelSystem()
    results = [guided(case.event, 800) for _ in range(30)]
    assert_calibrated(results, case.probability)
    scores = [(each.getProbabilityEstimate() - case.probability) / each.getStandardDeviation() for each in results]
    assert np.sum(np.square(scores)) > stats.chi2.ppf(1e-3, 30) / 1.3  # less what the bounds allow for an unseen weight


@pytest.mark.parametrize("family", ["path sets", "cut sets", "components"])
def test_the_families_of_levels_know_common_causes_and_wear(family):
    for plant in (plants.crew_and_common_cause(shock=1e-6), plants.wear(5000.0)):
        assert_estimates(guided(plant.event, 3000, Family=family), plant.probability, 0.15)


@pytest.mark.parametrize(
    "law",
    [ot.WeibullMin(2.0, 0.6), ot.Uniform(1.0, 2.0), ot.Binomial(4, 0.4), ot.Mixture([ot.Dirac(1.0), ot.Gamma(2, 1)])],
)
@pytest.mark.parametrize("clock", ["1", "1 + 0 * clock"])
def test_any_law_is_a_duration_whether_the_flow_varies_or_not(law, clock):
    model = otrare.PDMPModel(["x", "clock"], [0.0, 0.0], 2.0)
    model.addComponent("A", law)
    model.setFlow(of("A clock" if "clock" in clock else "A", "A", clock))
    event = otrare.PDMPEvent(model, "x", ot.Greater(), 0.4)
    assert_estimates(crude(event, 5000), law.computeCDF(1.6), 0.03)
    assert_estimates(guided(event, 600, Family="components"), law.computeCDF(1.6), 0.1)


def test_a_reset_may_depend_on_the_positions():
    """At each of a Poisson number of shocks, x gains half of itself and y takes its old value."""
    model = otrare.PDMPModel(["x", "y"], [1.0, 0.0], 1.0)
    model.addMultiStateComponent("S", ["even", "odd"])
    for source, target in (("even", "odd"), ("odd", "even")):
        model.addTransition("S", source, target, 2.0, {"x": of("x", "1.5 * x"), "y": of("x", "x")})
    model.setFlow([0.0, 0.0])
    assert_estimates(crude(otrare.PDMPEvent(model, "y", ot.Greater(), 2.0)), stats.poisson.sf(2, 2.0), 0.02)
    model.addForcedTransition("S", "odd", of("y", "y - 1.2"), "even", {"x": of("x", "log(-x)")})
    with pytest.raises(ValueError, match="a reset at a transition of component S from odd gives -?nan"):
        crude(otrare.PDMPEvent(model, "y", ot.Greater(), 9.0))


def everything():
    model, tree = otrare.PDMPModel(["outage"], [0.0], 100.0), otrare.FaultTree()
    model.setParameter("found", 0.7)
    model.addComponent("A", ot.WeibullMin(60.0, 2.0), ot.LogNormal(2.0, 0.5))
    model.addMultiStateComponent("B", ["working", "hidden", "broken"], ["hidden", "broken"])
    model.addTransition("B", "working", "hidden", 0.01)
    model.addPeriodicTest(
        "B", "hidden", {"broken": of("found", "found"), "hidden": of("found", "1 - found")}, 15.0, 5.0
    )
    model.addTransition("B", "broken", "working", ot.Dirac(4.0), {"outage": of("outage", "outage / 2")})
    model.addRepairCrew(["A", "B"])
    model.addCommonCause("fire", ["A", "B"], 2e-3)
    tree.addAnd("down", ["A", "B"])
    model.setFaultTree(tree)
    model.setFlow(of("down", "down"))
    return model, otrare.PDMPEvent(model, "outage", ot.Greater(), 8.0)


@pytest.mark.long
def test_all_features_together_are_weighed_and_reweighted_right():
    model, event = everything()
    result, plain = guided(event, 4000), crude(event, 100_000)
    assert inside(plain.getProbabilityEstimate(), result.getConfidenceInterval(0.99999))
    names = ["found", "fire_rate", "A_failureFactor"]
    value, error = (
        f(names)([0.6, 4e-3, 1.44])[0] for f in (result.getProbabilityFunction, result.getStandardErrorFunction)
    )
    model.setParameter("found", 0.6)
    model.addCommonCause("flood", ["A", "B"], 2e-3)
    model.addTransition("A", "working", "broken", ot.WeibullMin(60.0 / 0.44**0.5, 2.0))
    changed = crude(event, 100_000)
    assert value == pytest.approx(
        changed.getProbabilityEstimate(), abs=4 * np.hypot(error, changed.getStandardDeviation())
    )
    assert value - 8 * error > plain.getProbabilityEstimate()


def test_their_tables_read_back_with_their_likelihood():
    event, changes = everything()[1], {"found": 0.6, "A_repairFactor": 0.8}
    simulated = otrare.PDMPTrajectories.Simulate(event, 300)
    recorded = otrare.PDMPTrajectories(event, simulated.getTable())
    ratios = [
        np.subtract(each.computeLogLikelihood(changes), each.computeLogLikelihood()) for each in (simulated, recorded)
    ]
    assert ratios[1] == pytest.approx(ratios[0], abs=1e-6)
    assert_unbiased(np.exp(ratios[0]), 1.0)
    # Only a shock that breaks one component looks like that one's own failure.
    assert np.isclose(recorded.computeLogLikelihood(), simulated.computeLogLikelihood()).mean() > 0.85


def test_a_crew_makes_the_second_repair_wait():
    model = otrare.PDMPModel(["x"], [0.0], 10.0)
    model.addComponent("A", ot.Dirac(1.0), ot.Dirac(3.0))
    model.addComponent("B", ot.Dirac(2.0), ot.Dirac(3.0))
    model.addRepairCrew(["B", "A"])
    model.setFlow(of("B_waiting t", "B_waiting * (t < 5)"))
    table = otrare.PDMPTrajectories.Simulate(otrare.PDMPEvent(model, "x", ot.Greater(), 9.0)).getTable()
    assert table[-1, 2] == pytest.approx(2.0)


def test_a_stiff_flow_takes_few_steps_and_is_right():
    """x follows sin(t) within microseconds, and sets the rate; y only watches the failure."""
    model = otrare.PDMPModel(["x", "y"], [0.5, 0.0], 3.0)
    model.addComponent("A", of("x", "0.3 * x^2"))
    model.setTolerance(1e-4)
    model.setFlow(of("x t A", "-1e7 * (x - sin(t))", "A"))
    event = otrare.PDMPEvent(model, "y", ot.Greater(), 1.0)
    assert_estimates(crude(event, 400), -np.expm1(-integrate.quad(lambda t: 0.3 * np.sin(t) ** 2, 0, 2)[0]), 0.1)
    table = np.array(otrare.PDMPTrajectories.Simulate(event).getTable())
    assert table[table[:, 1] > 1e-4, 2] == pytest.approx(np.sin(table[table[:, 1] > 1e-4, 1]), abs=1e-3)
    assert len(table) < 50_000  # an explicit method needs ten million steps


@pytest.mark.parametrize("formula", ["1.e-3 * t", "ln(2 + t)", "pi_ * e_ * t", "log10(2 + t) + tan(t / 9) * sinh(+t)"])
def test_usual_formulas_are_compiled_and_others_are_told_of(formula):
    def event(rate):
        model = otrare.PDMPModel(["x"], [0.0], 2.0)
        model.addComponent("A", of("t", rate))
        model.setFlow(of("A", "A"))
        return otrare.PDMPEvent(model, "x", ot.Greater(), 0.5)

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        otrare.PDMPMonteCarlo(event(formula))
    with pytest.warns(UserWarning, match="cannot compile the rate of component A"):
        otrare.PDMPMonteCarlo(event(f"erf({formula})"))


@pytest.mark.parametrize("study", [crude, guided])
def test_a_study_that_was_cut_short_resumes_with_other_workers(study, tmp_path):
    def stored():
        with closing(sqlite3.connect(path)) as file:
            return file.execute("SELECT total(size) FROM trajectories").fetchone()[0]

    plant, path = plants.crew_and_common_cause(3e-3), tmp_path / "journal"
    study(plant.event, 3000, Journal=path, StopCallback=lambda: stored() > 500)
    paid = stored()
    with ThreadPoolExecutor(3) as pool:
        result = study(plant.event, 3000, Journal=path, Executor=pool)
    assert 500 < paid == result._record.trace.replayed < stored() == result.getCallsNumber() == 3000
    assert inside(plant.probability, result.getConfidenceInterval(0.9999))
    assert [study(plant.event, calls, Journal=path).asDict() for calls in (3000, 0)] == [result.asDict()] * 2
    assert otrare.Journal(path)._status()["runs"] == stored() == 3000
    with pytest.raises(otrare.JournalError, match="another model"):
        study(plants.crew_and_common_cause(3.0001e-3).event, Journal=path)


def test_mistakes_are_named():
    model = everything()[0]
    for call, words in [
        (lambda: model.addComponent("C", ot.Normal(1.0, 1.0)), "failureRate of C must be the law of one duration"),
        (lambda: model.addTransition("A", "working", "broken", 1.0, {"level": 0}), "a position of resets.*'level'"),
        (lambda: model.addPeriodicTest("B", "hidden", "broken", 0.0), "period must be positive, got 0"),
        (lambda: model.addCommonCause("flood", ["A", "Z"], 1.0), "components must be one of.*'Z'"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()
    model.addRepairCrew(["A", "B"])
    with pytest.raises(ValueError, match="by no other crew"):
        otrare.PDMPMonteCarlo(otrare.PDMPEvent(model, "outage", ot.Greater(), 1.0))
