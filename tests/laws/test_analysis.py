"""Studies of laws in doubt, against closed forms."""

import json
import pickle
import subprocess
import sys

import numpy as np
import openturns as ot
import pytest
from helpers import Recorded, assert_covers, event, inside, joint, of, solve
from scipy import optimize, special, stats

import otrare
from otrare import FittedLaw, MomentClass, ParameterBox, UncertainLawAnalysis

DATA = np.random.default_rng(0).normal(10.0, 1.0, 12)
GRID = np.linspace(-9, 9, 1801)
BOX = ParameterBox(ot.Normal(), [3.5, 0.5], [4.5, 1.0])


def posterior(data, size=400_000):
    random = np.random.default_rng(1)
    deviations = data.std(ddof=1) * np.sqrt((len(data) - 1) / random.chisquare(len(data) - 1, size))
    return random.normal(data.mean(), deviations / len(data) ** 0.5), deviations


def over_normal(values):
    return values @ stats.norm.pdf(GRID) * (GRID[1] - GRID[0])


def check(result, truth, calls=500):
    assert inside(truth, result.getConfidenceInterval(0.999)), (truth, result)
    assert result.getWorstProbability() == pytest.approx(truth, rel=0.2)
    assert result.getCallsNumber() <= calls and not result.certify(0.7 * truth) and result.certify(min(2 * truth, 0.9))


@pytest.fixture(scope="module")
def mixed():
    laws = {"strength": FittedLaw(ot.NormalFactory(), DATA), "load": BOX}
    return solve(UncertainLawAnalysis(event(of("strength load", "strength - load"), ot.Normal(2)), laws), Seed=0)


def test_mixed_kinds_give_the_worst_predictive_probability_and_its_quantiles(mixed):
    means, deviations = posterior(DATA)
    chances = special.ndtr((4.5 - means) / np.hypot(deviations, 1.0))
    check(mixed, chances.mean())
    assert list(mixed.getWorstDistribution().getMarginal(1).getParameter()) == [4.5, 1.0]
    for belief in (0.05, 0.5, 0.95):
        assert mixed.computeProbabilityQuantile(belief) == pytest.approx(np.quantile(chances, belief), rel=0.2)
    with pytest.raises(ValueError, match="level must be from"):
        mixed.computeProbabilityQuantile(1.0)


def test_the_gains_are_those_of_narrower_doubts(mixed):
    means, deviations = posterior(DATA)
    central = np.median(deviations)
    rows = dict(zip(mixed.getDoubtfulInputs(), np.array(mixed.getDataGains())))
    assert mixed.getDoubtfulInputs() == sorted(rows, key=lambda name: rows[name][-1])
    assert rows["load"][1] == pytest.approx(special.ndtr((4.25 - means) / np.hypot(deviations, 0.875)).mean(), rel=0.2)
    assert rows["strength"][2] == pytest.approx(special.ndtr((4.5 - DATA.mean()) / np.hypot(central, 1.0)), rel=0.2)


def test_the_result_is_stored_and_says_what_it_rests_on(mixed, tmp_path):
    copy = pickle.loads(pickle.dumps(mixed))
    assert json.dumps(copy.asDict()) == json.dumps(mixed.asDict()) and b"otrare._laws" not in pickle.dumps(mixed)
    otrare.writeReport(copy, tmp_path / "page.html", 1e-2)
    for text in ((tmp_path / "page.html").read_text(), str(pickle.loads(pickle.dumps(copy.certify(1e-2))))):
        assert "numerical search" in text and "predictive law" in text
    assert (np.diff(copy.getFailureSample(), axis=1) > -0.1).all()


@pytest.mark.long
def test_the_worst_law_may_lie_inside_the_box():
    def chance(mean):
        frequency = mean + 0.05 * GRID
        return over_normal(stats.norm.sf(np.log(7 * np.hypot(1 - frequency**2, 0.3 * frequency)) / 0.2))

    margin = of("f force", "7 - force / sqrt((1 - f^2)^2 + (0.3 * f)^2)")
    laws = {"f": ParameterBox(ot.Normal(), [0.7, 0.05], [1.6, 0.05])}
    result = solve(UncertainLawAnalysis(event(margin, joint([ot.Normal(), ot.LogNormal(0.0, 0.2)])), laws), Seed=0)
    worst = optimize.minimize_scalar(lambda mean: -np.log(chance(mean)), bounds=(0.9, 1.1), method="bounded")
    check(result, chance(worst.x))
    assert result.getWorstDistribution().getMean()[0] == pytest.approx(worst.x, abs=0.02)


@pytest.mark.long
def test_a_resonance_is_found_against_a_trend_that_leads_away_from_it():
    """Now and then a study cannot follow so sharp a peak. It must then say so, and give no bound."""
    gain = "1 + w^2 + 0.44 * w^2 / sqrt((1 - w^2)^2 + (0.04 * w)^2)"
    peak = np.max(of("w", gain)(np.linspace(0.9, 1.1, 2001)[:, None]))
    laws = [ot.LogNormal(np.log(peak) + 3.3 * np.hypot(0.1, 0.2), 0.1), ot.LogNormal(0.0, 0.2), ot.Dirac(1.0)]
    failure = event(of("strength force w", f"strength - force * ({gain})"), joint(laws))
    box = ParameterBox(ot.Dirac(), [0.3], [3.0])
    results = [solve(UncertainLawAnalysis(failure, {"w": box}), Seed=seed) for seed in range(3)]
    are_lost = [any("resonance" in warning for warning in result.getWarnings()) for result in results]
    assert not all(are_lost)
    for result, is_lost in zip(results, are_lost):
        if is_lost:
            assert not result.certify(0.9)
        else:
            check(result, stats.norm.sf(3.3), calls=1000)


@pytest.mark.long
def test_a_mode_that_only_a_corner_of_the_box_reaches_is_found():
    """Under the central law the first check fails a thousand times more often."""
    model = of("a b", "4.2 - a", "5.2 + b")
    laws = {"b": ParameterBox(ot.Normal(), [-1.0, 0.4], [1.0, 1.2])}
    result = solve(UncertainLawAnalysis(otrare.buildAnyExceedanceEvent(model, ot.Normal(2), lower=0.0), laws), Seed=0)
    check(result, stats.norm.sf(4.2) + stats.norm.sf(4.2 / 1.2))


@pytest.mark.long
def test_atoms_on_the_limit_state_reach_markovs_bound():
    """Nothing else is random, so the worst law fails by a hair."""
    laws = {"a": MomentClass(0.0, 100.0, 1.0), "b": ParameterBox(ot.Dirac(), [0.8], [1.25])}
    result = solve(UncertainLawAnalysis(event(of("a b", "50 - a * b"), ot.Normal(2)), laws), Seed=0)
    check(result, 1 / 40)
    assert result.getWorstDistribution().getMean()[0] == pytest.approx(1.0)


@pytest.mark.long
def test_a_copula_joins_each_law_that_the_data_allow():
    copula = ot.NormalCopula(ot.CorrelationMatrix(2, [1.0, 0.8, 0.8, 1.0]))
    failure = event(of("strength load", "strength - load"), joint([ot.Normal(), ot.Normal(7.0, 1.0)], copula))
    result = solve(UncertainLawAnalysis(failure, {"strength": FittedLaw(ot.NormalFactory(), DATA)}), Seed=0)
    means, deviations = posterior(DATA, 4_000_000)
    check(result, special.ndtr((7 - means) / np.sqrt(deviations**2 + 1 - 1.6 * deviations)).mean())


@pytest.mark.long
def test_a_yes_or_no_model_falls_back_on_a_classifier():
    failure = event(of("a b", "a + b > 6 ? -1 : 1"), ot.Normal(2))
    result = solve(UncertainLawAnalysis(failure, {"a": ParameterBox(ot.Normal(), [0, 1], [1.5, 1])}), Seed=0)
    assert "classifier" in result.getDecisions()[0]
    assert inside(stats.norm.sf(4.5 / 2**0.5), result.getConfidenceInterval(0.999)) and result.certify(5e-3)


@pytest.mark.slow
def test_the_interval_holds_over_seeds():
    failure = event(of("strength load", "log(strength) - load / 4"), joint([ot.LogNormal(2.0, 0.1), ot.Normal()]))
    truth = stats.norm.sf((2 - 4.5 / 4) / np.hypot(0.1, 0.25))
    results = [solve(UncertainLawAnalysis(failure, {"load": BOX}), Seed=seed) for seed in range(20)]
    assert_covers([inside(truth, result.getConfidenceInterval()) for result in results])


def test_an_algorithm_is_pickled_with_its_laws():
    failure = event(of("a b c d", "9 - a - b - c - d"), ot.Normal(4))
    laws = {"a": BOX, "b": MomentClass(0, 1, 0.5), "c": FittedLaw(ot.NormalFactory(), DATA)}
    for algo in (UncertainLawAnalysis(failure, laws), otrare.FragilityAnalysis(failure, "d", 0, 1, laws)):
        copy = pickle.loads(pickle.dumps(algo))
        assert str(copy.getLaws()) == str(laws)
        copy.setSeed(0)
        algo.setSeed(0)
        assert copy.ask(3) == algo.ask(3)


def test_bad_questions_are_refused_before_any_call():
    model = Recorded(lambda x: 4 - x.sum(axis=1))
    model.function.setInputDescription(["a", "b"])
    plain = event(model.function, ot.Normal(2))
    tied = event(model.function, ot.Normal([0.0] * 2, [1.0] * 2, ot.CorrelationMatrix(2, [1.0, 0.5, 0.5, 1.0])))
    for failure, laws, words in (
        (plain, {}, "laws must be a dict"),
        (plain, {"c": BOX}, "'a', 'b', got 'c'"),
        (plain, {"a": ot.Normal()}, r"laws\['a'\] must be a FittedLaw"),
        (plain, {"a": BOX, 0: BOX}, "twice"),
        (tied, {"a": MomentClass(0, 1, 0.5)}, "independent.*ties it to b"),
        (otrare.ConditionalEvent(plain, [plain]), {"a": BOX}, "ConditionalEvent"),
    ):
        with pytest.raises((TypeError, ValueError), match=words):
            UncertainLawAnalysis(failure, laws)
    with pytest.raises(ValueError, match="b, which is the level"):
        otrare.FragilityAnalysis(plain, "b", 0, 1, {"b": BOX})
    with pytest.raises(ValueError, match="no input may depend on the level"):
        otrare.FragilityAnalysis(tied, "b", 0, 1, {"a": BOX})
    assert model.calls == 0


@pytest.mark.long
def test_a_journal_replays_the_study_and_tells_other_laws_apart(tmp_path):
    model = Recorded(lambda x: 9 - x.sum(axis=1))

    def study(laws):
        algo = UncertainLawAnalysis(event(model.function, ot.Normal(2)), laws)
        algo.setJournal(tmp_path / "runs.journal", "model")
        return solve(algo)

    first = study({0: BOX})
    paid = model.calls
    assert study({0: BOX}).asDict() == first.asDict() and model.calls == paid
    check(study({0: ParameterBox(ot.Normal(), [3.5, 0.5], [4.0, 1.0])}), stats.norm.sf(5 / 2**0.5))


@pytest.mark.long
def test_the_command_takes_the_laws_of_a_script(tmp_path):
    (tmp_path / "study.py").write_text(
        "import openturns as ot, otrare\n"
        "output = ot.CompositeRandomVector(ot.SymbolicFunction(['a', 'b'], ['a + b']), ot.RandomVector(ot.Normal(2)))\n"
        "event = ot.ThresholdEvent(output, ot.Greater(), 6.0)\n"
        "laws = {'a': otrare.ParameterBox(ot.Normal(), [0, 1], [1.5, 1])}\n"
    )

    def run(*options):
        command = [sys.executable, "-m", "otrare", "run", "study.py", "--risk", "1e-4", *options]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    done = run("--json")
    assert (done.returncode, json.loads(done.stdout)["certificate"]["verdict"]) == (1, "refuted")
    assert "uncertain-laws" in run("--method", "certification").stderr


@pytest.mark.long
def test_the_family_of_fragility_curves_and_its_hclpf_capacity():
    data = np.array([0.81, 1.32, 0.95, 1.1, 0.74, 1.21, 1.05, 0.9])
    laws = {
        "capacity": FittedLaw(ot.LogNormalFactory(), data),
        "gain": ParameterBox(ot.LogNormal(), [0, 0.2, 0], [0.1, 0.2, 0]),
    }
    failure = event(of("capacity pga gain", "capacity - gain * pga"), ot.Normal(3))
    result = pickle.loads(pickle.dumps(solve(otrare.FragilityAnalysis(failure, "pga", 0.3, 1.0, laws), Seed=0)))
    means, deviations = posterior(np.log(data))
    spreads = np.hypot(deviations, 0.2)
    hclpf = np.quantile(np.exp(means - 0.1 + special.ndtri(0.05) * spreads), 0.05)
    assert result.computeHCLPFCapacity() == pytest.approx(hclpf, rel=0.03) == result.asDict()["hclpfCapacity"]
    for level, *curves in np.array(result.getCurveFamily())[1::3]:
        chances = special.ndtr((np.log(level) + 0.1 - means) / spreads)
        assert curves == pytest.approx([*np.quantile(chances, [0.05, 0.5, 0.95]), chances.mean()], rel=0.25, abs=1e-6)
        assert inside(chances.mean(), result.computeConfidenceInterval(level, 0.999))
    assert len(result.drawCurveFamily(True).getDrawables()) == 5
