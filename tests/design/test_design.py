"""The cheapest certified design, against closed forms."""

import json
import pickle
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openturns as ot
import pytest
from helpers import Recorded, assert_covers, event, joint, of, solve
from scipy import optimize, stats

import otrare
from otrare import DesignOptimization
from otrare._problem import moved

RISK = 1e-4
SPREADS = np.array([0.1, 0.25])
PRICES = np.array([3.0, 1.0])
COST = of("a b", "3 * a + b")
RANGES = {"a": (1.0, 4.0), "b": (1.0, 4.0)}


def bars():
    """Two in series, each with its own load."""
    model = Recorded(lambda x: x[:, :2] / x[:, 2:], 4, 2)
    model.function.setOutputDescription(["first", "second"])
    law = joint([*(ot.LogNormal(0.0, spread) for spread in SPREADS), ot.Dirac(3.0), ot.Dirac(3.0)])
    law.setDescription(["p", "q", "a", "b"])
    return model, otrare.buildAnyExceedanceEvent(model.function, law, 1.0)


def chances(design):
    return stats.norm.sf(np.log(np.array(design)) / SPREADS)


def least_cost(risk=RISK):
    def cost(share):
        return PRICES @ np.exp(SPREADS * stats.norm.isf(risk * np.array([share, 1 - share])))

    return optimize.minimize_scalar(cost, bounds=(0.01, 0.99), method="bounded").fun


def bar(area=None, load=None):
    law = joint([load or ot.LogNormal(0.0, 0.2), area or ot.Dirac(1.0)])
    return event(of("load area", "area - load"), law)


@pytest.fixture(scope="module")
def sized():
    model, failure = bars()
    algo = DesignOptimization(failure, COST, RANGES, RISK)
    return model, failure, algo, solve(algo, Seed=0)


def test_the_design_is_safe_and_near_the_cheapest(sized):
    model, _, _, result = sized
    assert result.isCertified() and chances(result.getOptimalPoint()).sum() <= RISK
    assert result.getOptimalValue() == pytest.approx(PRICES @ result.getOptimalPoint())
    assert result.getOptimalValue() <= 1.04 * least_cost() and result.getCallsNumber() == model.calls <= 400
    assert sorted(result.getBindingChecks()) == ["first", "second"]


def test_the_margin_and_the_curve_are_true(sized):
    result = sized[-1]
    assert result.getMargin() == pytest.approx(RISK / chances(result.getOptimalPoint()).sum(), rel=0.2)
    assert result.getMarginCost() == pytest.approx(result.getOptimalValue() / least_cost() - 1, abs=0.006)
    for risk, cost in np.array(result.getCostCurve())[2:-2]:
        assert cost == pytest.approx(least_cost(risk), rel=0.02)


def test_the_certificate_verifies_against_the_event_only_at_its_design(sized, tmp_path):
    _, failure, _, result = sized
    copy = pickle.loads(pickle.dumps(result))
    digest = otrare.writeCertificate(copy, path := tmp_path / "design.zip")
    found = otrare.verifyCertificate(path, failure)
    assert found.getVerdict() == "certified" and "at the design a = " in str(found)
    otrare.writeReport(copy, tmp_path / "page.html")
    assert digest in (tmp_path / "page.html").read_text() and copy.asDict() == result.asDict()
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(forged := tmp_path / "forged.zip", "w") as new:
        for name in old.namelist():
            head = json.loads(old.read(name)) if name == "certificate.json" else None
            new.writestr(name, json.dumps({**head, "design": {"a": 1.2, "b": 2.0}}) if head else old.read(name))
    assert not otrare.verifyCertificate(forged, failure) and not otrare.verifyCertificate(forged)


@pytest.mark.long
def test_more_budget_gives_a_cheaper_design_from_a_later_share_of_the_error():
    model, failure = bars()
    algo = DesignOptimization(failure, COST, RANGES, RISK)
    first = solve(algo, Seed=0)
    cut = solve(algo, MaximumCallsNumber=first.getCallsNumber() + 60)
    assert (cut.getStatus(), cut.getOptimalValue(), cut.isCertified()) == ("budget", first.getOptimalValue(), True)
    last = solve(algo, MaximumCallsNumber=1300)
    assert last.isCertified() and least_cost() < last.getOptimalValue() < first.getOptimalValue()
    shares = [sum(part["errorShare"] for part in each.getCertificate().getParts()) for each in (first, last)]
    assert shares[0] == pytest.approx(0.7) and 0 < shares[1] < 0.15 + 1e-9  # rounding decides which later one
    assert model.calls == last.getCallsNumber()


@pytest.mark.long
def test_a_catalogue_a_constraint_and_workers():
    model, failure = bars()
    sizes = [1.2, 1.4, 1.6, 2.0, 2.4, 3.0, 3.6]
    algo = DesignOptimization(failure, COST, {"a": sizes, "b": sizes}, RISK)
    algo.addConstraint(of("a b", "1.6 * a - b"))
    with ThreadPoolExecutor(3) as pool:
        result = solve(algo, Seed=0, Executor=pool)
    assert result.isCertified() and list(result.getOptimalPoint()) == [2.0, 3.0]
    assert set(np.vstack(model.batches)[:, 2:].ravel()) <= set(sizes)


@pytest.mark.long
def test_a_separate_limit_binds_and_has_its_own_certificate():
    algo = DesignOptimization(bars()[1], COST, RANGES, 1e-3)
    result = solve(algo, Seed=0, CheckRisks={"first": 1e-6})
    first, second = chances(result.getOptimalPoint())
    assert result.isCertified() and 1e-7 < first <= 1e-6 and 2e-4 < first + second <= 1e-3
    assert result.getCertificate("first").getRisk() == 1e-6 and len(result.getBindingChecks()) == 2


@pytest.mark.long
def test_a_scattered_size_under_a_fitted_load():
    data = np.random.default_rng(0).normal(1.0, 0.1, 15)
    load = otrare.FittedLaw(ot.NormalFactory(), data)
    algo = DesignOptimization(bar(ot.Normal(1.0, 0.05), load), of("area", "area"), {"area": (1.0, 3.0)}, RISK)
    result = solve(algo, Seed=0)
    scatter = 0.05 * stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    predictive = stats.t(14, data.mean(), data.std(ddof=1) * (16 / 15) ** 0.5)
    least = optimize.brentq(lambda area: np.log(predictive.sf(area + scatter).mean() / RISK), 1, 3)
    assert result.isCertified() and least < result.getOptimalValue() < 1.04 * least
    assert result.getOptimalDistribution().getMean()[1] == pytest.approx(result.getOptimalValue())


@pytest.mark.long
@pytest.mark.parametrize("is_read", [False, True])
def test_what_was_observed_makes_the_design_cheaper(is_read):
    inputs = ot.RandomVector(joint([ot.Normal(10.0, 2.0), ot.Normal(5.0, 0.5), ot.Dirac(1.0)]))
    outputs = ot.CompositeRandomVector(of("strength load area", "strength + area - load - 10", "strength"), inputs)
    strengths = np.linspace(0, 20, 4001)
    weights = stats.norm.pdf(strengths, 10, 2) * (stats.norm.pdf(11, strengths, 0.5) if is_read else strengths > 9)
    observed = ot.ThresholdEvent(outputs.getMarginal(1), ot.Greater(), 9.0)
    observed = otrare.Measurement(outputs.getMarginal(1), 11.0, ot.Normal(0.0, 0.5)) if is_read else observed
    failure = otrare.ConditionalEvent(ot.ThresholdEvent(outputs.getMarginal(0), ot.Less(), 0.0), [observed])
    result = solve(DesignOptimization(failure, of("area", "area"), {"area": (3.0, 15.0)}, RISK), Seed=0)
    least = optimize.brentq(
        lambda area: np.average(stats.norm.sf(strengths + area - 10, 5, 0.5), weights=weights) - RISK, 3, 15
    )
    assert result.isCertified() and least < result.getOptimalValue() < 1.04 * least


@pytest.mark.long
def test_with_no_safe_design_it_says_so_and_gives_the_safest():
    result = solve(DesignOptimization(bar(), of("area", "area"), {"area": (1.0, 1.5)}, RISK), Seed=0)
    assert (result.getStatus(), result.getCertificate().getVerdict()) == ("no design", "refuted")
    assert result.getOptimalPoint()[0] == pytest.approx(1.5) and "do not build" in str(result)


@pytest.mark.long
def test_if_all_designs_are_safe_it_gives_the_cheapest():
    result = solve(DesignOptimization(bar(), of("area", "area"), {"area": (4.0, 9.0)}, RISK), Seed=0)
    assert result.isCertified() and result.getOptimalPoint()[0] == pytest.approx(4.0) and not result.getBindingChecks()


@pytest.mark.long
def test_a_mode_that_the_steering_has_missed_is_not_built():
    law = joint([ot.LogNormal(0.0, 0.1), ot.Normal(), ot.Dirac(1.0)])
    failure = event(of("load gust area", "area - load - (gust > 1.6 * area ? 9 : 0)"), law)
    result = solve(DesignOptimization(failure, of("area", "area"), {"area": (1.0, 4.0)}, RISK), Seed=0)
    assert result.isCertified() and stats.norm.sf(1.6 * result.getOptimalValue()) < RISK


@pytest.mark.slow
def test_the_design_is_safe_over_seeds():
    results = [solve(DesignOptimization(bars()[1], COST, RANGES, RISK), Seed=seed) for seed in range(20)]
    assert_covers([chances(result.getOptimalPoint()).sum() <= RISK for result in results])


def test_bad_questions_are_refused_before_any_call():
    model, failure = bars()
    for cost, bounds, words in (
        (COST, {}, "bounds must be a dict"),
        (COST, {"a": (1, 2), "c": (1, 2)}, "got 'c'"),
        (COST, {"a": (2, 1), "b": (1, 2)}, r"bounds\['a'\] must have a lower bound under"),
        (COST, {"a": 2.0, "b": (1, 2)}, "or a list of sizes"),
        (COST, {"a": (1, np.inf), "b": (1, 2)}, "must be finite"),
        (COST, {"b": (1, 2), "a": (1, 2)}, "in the order of bounds"),
        (of("a", "a"), RANGES, "cost must have the inputs"),
        (of("a b", "a", "b"), RANGES, "1 output"),
        (3.0, RANGES, "cost must be an ot.Function"),
    ):
        with pytest.raises((TypeError, ValueError), match=words):
            DesignOptimization(failure, cost, bounds, RISK)
    algo = DesignOptimization(failure, COST, RANGES, RISK)
    with pytest.raises(ValueError, match="'first', 'second', got 'third'"):
        algo.setCheckRisks({"third": 1e-5})
    algo.addConstraint(of("a b", "a + b - 9"))
    with pytest.raises(ValueError, match="meets the constraints"):
        algo.run()
    assert model.calls == 0


@pytest.mark.parametrize(
    "law", [ot.LogNormal(0.0, 0.3), ot.Beta(2, 3, 1, 2), ot.TruncatedNormal(1, 1, 0, 3), ot.Gamma(2, 3), ot.Chi(3)]
)
def test_a_law_is_moved_whole(law):
    other = moved(ot.Distribution(law), 7.0)
    for chance in (0.001, 0.4, 0.999):
        assert other.computeQuantile(chance)[0] - 7 == pytest.approx(law.computeQuantile(chance)[0] - law.getMean()[0])


@pytest.mark.long
def test_the_command_designs_and_verifies(tmp_path):
    (tmp_path / "study.py").write_text(
        "import openturns as ot\n"
        "law = getattr(ot, 'JointDistribution', None) or ot.ComposedDistribution\n"
        "inputs = ot.RandomVector(law([ot.LogNormal(0.0, 0.2), ot.Dirac(1.0)]))\n"
        "stress = ot.CompositeRandomVector(ot.SymbolicFunction(['load', 'area'], ['load / area']), inputs)\n"
        "event = ot.ThresholdEvent(stress, ot.Greater(), 1.0)\n"
        "cost, bounds = ot.SymbolicFunction('area', 'area'), {'area': (1.0, 3.0)}\n"
        "constraints = [ot.SymbolicFunction('area', 'area - 2.3')]\n"
    )

    def command(*words):
        return subprocess.run([sys.executable, "-m", "otrare", *words], cwd=tmp_path, capture_output=True, check=True)

    options = "--risk", "1e-4", "--certificate", "design.zip", "--report", "page.html", "--json"
    assert json.loads(command("run", "study.py", *options).stdout)["design"] == {"area": pytest.approx(2.3, 1e-3)}
    assert b"CERTIFIED" in command("verify", "design.zip", "--study", "study.py").stdout


@pytest.mark.slow
def test_many_wide_ranges_give_a_design_near_the_least():
    """Eight springs in a row must not stretch too far. The best has them all alike."""
    names = [f"r{k}" for k in range(8)]
    stretch = "load * (" + " + ".join(f"1 / {name}^3" for name in names) + ")"
    law = joint([*[ot.Dirac(1.0)] * 8, ot.LogNormal(0.0, 0.2)])
    failure = event(of(" ".join([*names, "load"]), f"8 - {stretch}"), law)
    cost = of(" ".join(names), " + ".join(names))
    result = solve(DesignOptimization(failure, cost, dict.fromkeys(names, (0.3, 4.0)), RISK), Seed=0)
    assert result.isCertified() and result.getOptimalValue() < 1.1 * 8 * np.exp(0.2 * stats.norm.isf(RISK) / 3)


def test_a_time_limit_does_not_lose_the_design_of_an_earlier_run():
    algo = DesignOptimization(bars()[1], COST, RANGES, RISK)
    first = solve(algo, Seed=0)
    again = solve(algo, MaximumCallsNumber=5000, MaximumTimeDuration=0.01)
    assert again.isCertified() and again.getOptimalValue() == first.getOptimalValue()


def test_a_cost_that_is_not_finite_is_named_with_a_catalogue():
    cost = ot.PythonFunction(2, 1, lambda x: [np.nan])
    with pytest.raises(ValueError, match="cost must be finite"):
        solve(DesignOptimization(bars()[1], cost, {"a": (1, 2), "b": [1, 2, 3]}, RISK))
