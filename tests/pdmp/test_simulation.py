"""The simulator and the likelihood, against closed forms."""

import math

import numpy as np
import openturns as ot
import pytest
from helpers import assert_estimates, assert_unbiased, inside, of, solve
from scipy import integrate, optimize

import otrare
from otrare import usecases
from otrare._pdmp.system import System


def one_component(rate, flow=None, horizon=2.0, threshold=0.5, repair=0.0):
    """By default the event is that A fails before t = 1.5."""
    model = otrare.PDMPModel(["x", "clock"], [0.0, 0.0], horizon)
    model.addComponent("A", rate, repair)
    model.setFlow(flow or of("A", "A", "1"))
    return otrare.PDMPEvent(model, "x", ot.Greater(), threshold)


def crude(event, calls=20_000):
    return solve(otrare.PDMPMonteCarlo(event), MaximumCallsNumber=calls)


@pytest.mark.parametrize(
    ("rate", "hazard"),
    [(0.4, 0.6), (of("t", "t^2"), 1.125), (of("clock", "exp(-clock)"), 1 - math.exp(-1.5)), (of("t", "t > 1"), 0.5)],
)
def test_jump_times_follow_the_integrated_rate(rate, hazard):
    assert_estimates(crude(one_component(rate)), 1 - math.exp(-hazard), 0.01)


def test_python_functions_are_called_on_batches_and_once_a_mode_if_they_can():
    sizes = {"flow": [], "rate": []}

    def function(key, names, formula):
        wrapped = ot.PythonFunction(1, len(formula(np.zeros(1))), func_sample=lambda x: evaluate(key, formula, x))
        wrapped.setInputDescription(names)
        return wrapped

    def evaluate(key, formula, x):
        sizes[key].append(len(x))
        return np.column_stack(formula(np.array(x)[:, 0]))

    event = one_component(function("rate", ["t"], lambda t: [t]), function("flow", ["A"], lambda a: [a, 1 + 0 * a]))
    assert_estimates(crude(event, 2000), 1 - math.exp(-1.125), 0.02)
    assert sum(sizes["flow"]) == 2
    assert np.mean(sizes["rate"]) > 100


@pytest.mark.parametrize(("threshold", "is_reached"), [(0.99999, True), (1.0001, False)])
def test_a_brief_peak_is_not_stepped_over(threshold, is_reached):
    event = one_component(0.0, of("t", "cos(t)", "1"), horizon=3.0, threshold=threshold)
    assert crude(event, 5).getProbabilityEstimate() == is_reached


def test_boundary_crossings_are_located():
    model = otrare.PDMPModel(["x"], [1.0], 5.0)
    model.addMultiStateComponent("heater", ["on", "off"])
    model.addForcedTransition("heater", "on", of("x", "x^2 - 4"), "off")
    model.addForcedTransition("heater", "off", of("x", "1 - x"), "on")
    model.setFlow(of("x heater_on", "x * (2 * heater_on - 1)"))
    table = np.array(otrare.PDMPTrajectories.Simulate(otrare.PDMPEvent(model, "x", ot.Greater(), 3.0)).getTable())
    switches = table[1:, 1][np.diff(table[:, 3]) != 0]
    assert switches == pytest.approx(math.log(2) * np.arange(1, 8), abs=1e-4)


def standby_system():
    """The spare starts when A fails, or fails to; it then wears with time. All is lost 1 hour after both are down."""
    model = otrare.PDMPModel(["x"], [0.0], 10.0)
    model.setParameter("q", 0.01)
    model.addComponent("A", 2e-3)
    model.addMultiStateComponent("B", ["standby", "running", "broken"], ["broken"])
    model.addForcedTransition("B", "standby", of("A", "A"), {"running": of("q", "1 - q"), "broken": of("q", "q")})
    model.addTransition("B", "running", "broken", of("t", "1e-3 * t"))
    tree = otrare.FaultTree()
    tree.addAnd("down", ["A", "B"])
    model.setFaultTree(tree)
    model.setFlow(of("down", "down"))
    return otrare.PDMPEvent(model, "x", ot.Greater(), 1.0)


def standby_probability(q=0.01):
    def density(t):
        return 2e-3 * math.exp(-2e-3 * t) * (1 - (1 - q) * math.exp(-5e-4 * (81 - t * t)))

    return integrate.quad(density, 0, 9)[0]


@pytest.mark.parametrize("family", ["committor", "path sets", "cut sets", "components", of("A B", "A + B")])
def test_forced_jumps_and_varying_rates_are_biased_and_weighed_right(family):
    result = solve(otrare.PDMPImportanceSampling(standby_system()), MaximumCallsNumber=6000, Family=family)
    assert_estimates(result, standby_probability(), 0.03)
    # The nominal 3% of the draws bound the weights by 1 / 0.03, hence their variance too.
    assert result.getMeanLikelihoodRatio() == pytest.approx(1, abs=4 * math.sqrt(1 / 0.03 / 4000))
    function, error = result.getProbabilityFunction(["q"]), result.getStandardErrorFunction(["q"])
    assert function([0.03])[0] == pytest.approx(standby_probability(0.03), abs=4 * error([0.03])[0])


@pytest.mark.parametrize("outcome", ["dry-out", "overflow", "overheating"])
def test_the_tank_agrees_with_its_published_figures(outcome):
    case = usecases.HoldUpTank(outcome)
    assert inside(case.probability, crude(case.event, 600).getConfidenceInterval(0.999))


@pytest.mark.parametrize(
    ("rate", "flow", "message"),
    [
        (of("clok", "clok"), None, "rate of component A from working to broken.*'clok'.*did you mean 'clock'"),
        (of("t", "1e-9 * (1 - t)"), None, "rate of component A from working to broken is -"),
        (of("A", "sqrt(A - 1)"), None, "rate of component A from working to broken is nan.*initial mode"),
        (5.0, of("A", "log(0.5 - A)", "1"), "flow of x is nan while A is broken"),
        (0.0, of("clock", "0", "1 + clock^2"), "no headway at t = 1.57"),
    ],
)
def test_bad_functions_are_named(rate, flow, message):
    with pytest.raises(ValueError, match=message):
        crude(one_component(rate, flow), 10)


def test_endless_instant_jumps_are_named():
    event = one_component(1.0)
    event.getModel().addForcedTransition("A", "working", of("A", "1"), "broken")
    event.getModel().addForcedTransition("A", "broken", of("A", "1"), "working")
    with pytest.raises(ValueError, match="component A jumps without end at t = 0"):
        crude(event, 10)


def test_likelihood_of_a_recorded_table():
    event = one_component(of("t", "t"), repair=3.0)
    rows = [[7, 0, 0, 0, 0], [7, 1.0, 0, 1.0, 1], [7, 1.25, 0.25, 1.25, 0], [7, 2.0, 0.25, 2.0, 0]]
    trajectories = otrare.PDMPTrajectories(event, rows)

    def truth(repair):  # the last segment, cut by the horizon, has no rate
        return math.log(1.0) - 0.5 + math.log(repair) - repair / 4 - (4 - 1.25**2) / 2

    assert trajectories.computeLogLikelihood()[0] == pytest.approx(truth(3))
    assert trajectories.computeLogLikelihood({"A_repairRate": 5.0})[0] == pytest.approx(truth(5))
    with pytest.raises(ValueError, match="back in time.*row 1"):
        otrare.PDMPTrajectories(event, rows[::-1])


def test_simulated_tables_read_back_with_their_likelihood_and_its_gradient():
    event = standby_system()
    simulated = otrare.PDMPTrajectories.Simulate(event, 30, guided=True)
    recorded, alpha = otrare.PDMPTrajectories(event, simulated.getTable()), np.array([0.7, 1.1])
    assert list(recorded.getFailures()) == list(simulated.getFailures()) != []
    assert list(recorded.computeLogLikelihood()) == pytest.approx(list(simulated.computeLogLikelihood()), abs=1e-6)
    slopes = optimize.approx_fprime(alpha, lambda a: sum(recorded.computeImportanceLogLikelihood(a)), 1e-7)
    assert list(recorded.computeImportanceLogLikelihoodGradient(alpha)) == pytest.approx(slopes, rel=1e-4)


def test_the_importance_law_is_a_probability_law():
    trajectories = otrare.PDMPTrajectories.Simulate(usecases.SpentFuelPool().event, 3000)
    logs = np.array(trajectories.computeImportanceLogLikelihood([0.15]) - trajectories.computeLogLikelihood())
    assert_unbiased(np.exp(logs), 1.0)


@pytest.mark.parametrize(
    "formula",
    [
        "0.1 + abs(sin(lambda * t) - cos(clock)) / sqrt(1 + t) + tanh(t)^2",
        "max(0.1, -t^2 + 1, min(t, 0.5)) + (t >= 1) + (t < 0.3) * log(2 + t) * exp(-t)",
        "1.2^t^2",
        "t > 1 ? 2 : 0.1",
        "erf(t)",
    ],
)
def test_a_symbolic_rate_gives_what_its_callback_gives(formula):
    symbolic = of("t clock lambda", formula)
    callback = ot.PythonFunction(3, 1, func_sample=symbolic)
    callback.setInputDescription(symbolic.getInputDescription())
    tables = []
    for rate in (symbolic, callback):
        ot.RandomGenerator.SetSeed(1)
        event = one_component(rate, repair=2.0)
        event.getModel().setParameter("lambda", 3.0)
        tables.append(np.array(otrare.PDMPTrajectories.Simulate(event, 10).getTable()))
    assert tables[0] == pytest.approx(tables[1], abs=1e-7)


def test_the_use_cases_need_no_callback_along_their_flow():
    assert System.of(usecases.HoldUpTank().event).programs
    assert System.of(usecases.SpentFuelPool().event).programs


def test_rates_whose_sum_overflows_still_draw_a_transition():
    model = otrare.PDMPModel(["x"], [0.0], 1.0)
    for name in "AB":
        model.addComponent(name, 1e308, 0.0)
    model.setFlow(ot.SymbolicFunction(["A", "B"], ["A * B"]))
    algorithm = otrare.PDMPMonteCarlo(otrare.PDMPEvent(model, "x", ot.Greater(), 0.5))
    assert solve(algorithm, MaximumCallsNumber=100).getProbabilityEstimate() == 1
