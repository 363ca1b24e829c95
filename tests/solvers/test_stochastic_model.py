import json
import sys
import warnings
import zipfile

import numpy as np
import openturns as ot
import pytest
from helpers import Recorded, event, inside, normal_event, solve
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import otrare
from otrare._cli.main import main
from otrare._evaluation import seeds_of

TRUTH = stats.norm.sf(2.3 / np.hypot(0.6, 0.35))
SOLVER = (
    "import random, sys; print('margin', 1.6 - 0.6 * float(sys.argv[1]) - random.Random(sys.argv[2]).gauss(0, 0.2))"
)


def shaken(seed=0, dimension=2, output=lambda margins: margins):
    random = np.random.default_rng(seed)
    model = Recorded(lambda u: output(2.3 - 0.6 * u[:, 0] - 0.35 * random.standard_normal(len(u))), dimension)
    return event(model.function, ot.Normal(dimension)), model


def certify(failure, risk, **settings):
    return solve(otrare.Certification(failure, risk), StochasticModel=True, **settings)


@pytest.mark.parametrize(("dimension", "output"), [(2, np.positive), (2, np.sign), (60, np.positive)])
def test_the_bound_is_over_the_scatter_too(dimension, output, tmp_path):
    failure, model = shaken(0, dimension, output)
    result = certify(failure, 4 * TRUTH)
    certificate = result.getCertificate()
    assert certificate and inside(TRUTH, result.getConfidenceInterval(0.999))
    assert model.calls == result.getCallsNumber() < 1 / TRUTH and "design points" not in result.getCallsByPurpose()
    parts = {part["name"]: part["bound"] for part in certificate.getParts()}
    assert parts["far"] > 0 and sum(parts.values()) == pytest.approx(certificate.getUpperBound())
    otrare.writeCertificate(result, tmp_path / "c.zip")
    verification = otrare.verifyCertificate(tmp_path / "c.zip", failure, reruns=5)
    assert verification and "takes no seed" in str(verification)


def test_a_risk_that_only_the_scatter_passes_is_not_certified():
    assert stats.norm.sf(2.3 / 0.6) < 0.2 * TRUTH
    results = [certify(shaken(seed)[0], 0.8 * TRUTH, MaximumCallsNumber=600) for seed in range(3)]
    assert not any(result.getCertificate() for result in results)


def test_an_estimate_and_a_curve_hold():
    result = solve(otrare.MetaImportanceSampling(shaken()[0]), StochasticModel=True, MaximumCallsNumber=1200)
    assert inside(TRUTH, result.getConfidenceInterval(0.999)) and result.certify(5 * TRUTH)
    random = np.random.default_rng(0)
    model = Recorded(lambda x: np.log(x[:, 0] / x[:, 1]) - 0.3 * random.standard_normal(len(x)))
    law = ot.JointDistribution([ot.LogNormal(0.0, 0.4), ot.Dirac(1.0)])
    algo = otrare.FragilityAnalysis(event(model.function, law), 1, 0.3, 2.0)
    interval = solve(algo, StochasticModel=True, MaximumCallsNumber=1500).computeConfidenceInterval(0.5, 0.999)
    assert inside(stats.norm.cdf(np.log(0.5) / 0.5), interval)
    assert interval.getUpperBound()[0] < 0.5


def dice():
    """Its inputs take four values, so nearly all of its runs are at a point that has been run before."""
    random = np.random.default_rng(0)
    model = Recorded(lambda x: 3 - x.sum(axis=1) - random.standard_normal(len(x)))
    return event(model.function, ot.JointDistribution([ot.Bernoulli(0.1)] * 2)), model


def test_the_journal_never_hands_out_one_run_as_two_draws(tmp_path):
    results = []
    for calls in (200, 0):
        failure, model = dice()
        algo = otrare.Certification(failure, 0.01)
        algo.setJournal(tmp_path / "runs.journal", "v1")
        results.append(solve(algo, StochasticModel=True, MaximumCallsNumber=200))
        assert model.calls == calls
    assert str(results[0]) == str(results[1])
    assert len(np.unique(otrare.Journal(tmp_path / "runs.journal").getOutputSample())) == 200


def test_runs_at_one_point_are_each_told():
    failure, model = dice()
    algo = otrare.Certification(failure, 0.01)
    algo.setStochasticModel(True)
    algo.setMaximumCallsNumber(60)
    while (x := algo.ask(20)).getSize():
        algo.tell(x, model.function(x))
    assert len(np.unique(algo.getResult()._dossier.outputs)) == model.calls == 60


@given(st.integers(0, 2**52), st.integers(0, 10**6))
def test_no_two_calls_share_a_seed(seed, first):
    seeds = seeds_of([seed, 0], first + np.arange(100_000))
    assert len(np.unique(seeds)) == len(seeds) and 0 <= seeds.min() <= seeds.max() < 2**31


def seeded():
    command = [sys.executable, "-IS", "-c", SOLVER, "@x@", "@seed@"]
    return event(otrare.buildCommandModel(command, ["x"], [], {"margin": r"margin (\S+)"}), ot.Normal(1))


def test_a_command_is_rerun_with_its_seed(tmp_path):
    with pytest.raises(ValueError, match="call setStochasticModel"):
        solve(otrare.Certification(seeded(), 0.1))
    otrare.writeCertificate(certify(seeded(), 0.1), tmp_path / "c.zip")
    verification = otrare.verifyCertificate(tmp_path / "c.zip", seeded(), reruns=10)
    assert verification and "gave the stored outputs again at 10" in str(verification)
    with zipfile.ZipFile(tmp_path / "c.zip") as old, zipfile.ZipFile(tmp_path / "altered.zip", "w") as new:
        head = json.loads(old.read("certificate.json"))
        head["seeds"] = [seed + 1 for seed in head["seeds"]]
        for name in old.namelist():
            new.writestr(name, json.dumps(head) if name == "certificate.json" else old.read(name))
    assert not otrare.verifyCertificate(tmp_path / "altered.zip", seeded(), reruns=2)


def test_the_seeds_of_a_command_are_asked_with_its_points():
    algo = otrare.Certification(seeded(), 0.1)
    algo.setStochasticModel(True)
    first = algo.ask(5)
    algo.tell(first, np.ones((5, 1)))
    assert list(first.getDescription()) == ["x", "seed"]
    assert not set(np.array(first)[:, 1]) & set(np.array(algo.ask(5))[:, 1])


@pytest.mark.parametrize("dimension", [2, 60])
def test_a_model_that_was_not_declared_is_named(dimension):
    with pytest.warns(UserWarning, match="setStochasticModel"):
        result = solve(otrare.Certification(shaken(0, dimension)[0], 3 * TRUTH), MaximumCallsNumber=40)
    assert result.getCallsByPurpose()["repeats"] == 2 and "draws random numbers" in str(result)


@pytest.mark.parametrize(("formula", "repeats"), [("3 - x0", 0), ("3 - x0 + 0.3 * sin(1e7 * x0 * x1 + 1e6 * x0)", 2)])
def test_a_repeatable_model_is_not_named(formula, repeats):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = solve(otrare.Certification(normal_event(formula), 0.01), MaximumCallsNumber=40)
    assert result.getCallsByPurpose().get("repeats", 0) == repeats


def test_other_classes_refuse_it_by_name(tmp_path, capsys):
    with pytest.raises(TypeError, match="ActiveKriging takes no stochastic model"):
        otrare.ActiveKriging(shaken()[0]).setStochasticModel(True)
    script = tmp_path / "study.py"
    script.write_text("import otrare\nevent = otrare.usecases.Parabola().event\n")
    assert main(["run", str(script), "--stochastic", "--method", "moving-particles"]) == 2
    assert "MovingParticles takes no stochastic model" in capsys.readouterr().err


def test_a_declared_model_that_repeats_its_draws_is_named(tmp_path, capsys):
    script = tmp_path / "study.py"
    script.write_text("import otrare\nevent = otrare.usecases.Parabola().event\n")
    with pytest.warns(UserWarning, match="same outputs twice"):
        main(["run", str(script), "--stochastic", "--risk", "0.05", "--budget", "30"])
    assert "THIS RESULT IS VOID" in capsys.readouterr().out
