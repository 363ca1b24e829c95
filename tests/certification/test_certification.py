"""Verdicts, what they cost, and how they go on."""

import pickle
import re

import numpy as np
import openturns as ot
import pytest
from helpers import Recorded, assert_covers, ends, event, inside, joint, normal_event, solve, symbolic, turned
from scipy import stats

import otrare
from otrare import Certification
from otrare._study import Rule, without_rules
from otrare._surrogates import Process

tail = stats.norm.sf
PLANE = tail(4)
MODELS = {  # the margin on three directions, the inputs, the probability, and the most calls
    "plane": (lambda x, y, z: 4 - x, 8, PLANE, 130),
    "orders of magnitude": (lambda x, y, z: 1 - np.exp(3 * (x - 4)), 5, PLANE, 130),
    "flat zone": (lambda x, y, z: 1.5 - np.maximum(x - 2.5, 0), 5, PLANE, 200),
    "hidden mode": (lambda x, y, z: np.minimum(4.8 - x, 200 * (4 - y)), 6, PLANE + tail(4.8), 250),
    "yes or no": (lambda x, y, z: np.where(x > 4, -1.0, 1.0), 3, PLANE, 600),
    "parallel": (lambda *x: 2 - np.min(x, axis=0), 4, tail(2) ** 3, 600),
    "many inputs": (lambda x, y, z: np.minimum(4.8 - x, 200 * (4 - y)), 120, PLANE + tail(4.8), 700),
}


def plane(dimension=3):
    model = Recorded(lambda x: 4 - x.sum(axis=1) / dimension**0.5, dimension)
    return model, event(model.function, ot.Normal(dimension))


def verdict(result):
    return result.getCertificate().getVerdict()


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("factor", "right"), [(3, "certified"), (1 / 3, "refuted")])
def test_the_verdict_is_right_and_cheap(name, factor, right):
    margin, dimension, truth, calls = MODELS[name]
    result = solve(Certification(event(*turned(margin, dimension)), factor * truth))
    assert (verdict(result), result.getStatus()) == (right, "decided")
    assert result.getCallsNumber() <= calls
    assert inside(truth, result.getConfidenceInterval(0.999))


@pytest.mark.long
def test_a_risk_just_below_the_probability_is_seldom_certified():
    """The whole study, at a confidence so low that false verdicts can be counted. The ledger's tests run far more."""
    noisy = Recorded(lambda x: 2 - x[:, 0] + 0.5 * stats.norm.ppf((1e5 * x[:, 0] % 1).clip(1e-9)), 1).function
    truth, confidence = tail(2 / np.hypot(1, 0.5)), 0.6
    question = event(noisy, ot.Normal(1)), 0.999 * truth, confidence
    settings = {"MaximumCallsNumber": 160, "BlockSize": 40, "ModeSearch": False}
    results = [solve(Certification(*question), **settings) for _ in range(20)]
    assert_covers([verdict(result) != "certified" for result in results], confidence)
    assert_covers([inside(truth, result.getConfidenceInterval(0.9)) for result in results], 0.9)


def test_a_reviewer_can_add_up_the_bound():
    model, failure = plane()
    result = solve(Certification(failure, 3 * PLANE))
    certificate = pickle.loads(pickle.dumps(result.getCertificate()))
    conceded, border = certificate.getParts()
    # On a plane the zones are slabs, which the draws must fill; 30 of them reach far towards either end.
    draws = list(result._dossier.trial_calls[0])
    heights = np.vstack(model.batches)[draws].sum(axis=1) / 3**0.5
    ranks = (tail(heights) - conceded["probability"]) / border["probability"]
    assert -0.02 < ranks.min() < 0.25 and 0.7 < ranks.max() < 1
    assert PLANE < conceded["probability"] < 2 * PLANE
    rate = (certificate.getUpperBound() - conceded["probability"]) / border["probability"]
    exact = stats.beta.isf(0.05 * border["errorShare"], border["failures"] + 1, border["runs"] - border["failures"])
    assert exact <= rate <= 1.2 * exact
    assert 0 < conceded["errorShare"] < conceded["errorShare"] + border["errorShare"] < 0.71
    assert certificate.asDict()["parts"] == [conceded, border]
    assert result.certify(3 * PLANE, 0.999).getParts()[0]["probability"] > conceded["probability"]


def test_the_result_explains_itself_in_plain_words():
    model = Recorded(lambda x: np.minimum(4.8 - x[:, 0], 200 * (4 - x[:, 1])), 6)
    result = solve(Certification(event(model.function, ot.Normal(6)), 3 * (PLANE + tail(4.8))))
    purposes, certificate = result.getCallsByPurpose(), result.getCertificate()
    assert purposes.keys() == {"learning", "search", "design points", "check"}
    assert sum(purposes.values()) == model.calls
    assert 0 < certificate.getLowerBound() == certificate.asDict()["lowerBound"] < PLANE
    assert str(result).count("Certified") == 1 and str(result).endswith(str(certificate))
    assert len(str(certificate).splitlines()) <= 5
    assert not re.search(r"conceded|border|\(s\)", str(result), re.IGNORECASE)
    surrogate = pickle.loads(pickle.dumps(result)).getMetaModel()
    assert surrogate([0, 4.1, 0, 0, 0, 0])[0] < 0 < surrogate([0, 3.9, 0, 0, 0, 0])[0]


@pytest.mark.long
def test_a_trial_that_a_run_belies_is_withdrawn_and_the_next_has_a_smaller_share():
    """The surrogate is taught by an older model, whose limit is further out."""
    x, results = 2.5 * np.random.default_rng(0).standard_normal((60, 3)), []
    for _ in range(3):
        algorithm = Certification(normal_event("3.3 - x0", 3), tail(3.3) / 1.5)
        algorithm.setInitialDesign(x, 4.4 - x[:, 0])
        results.append(solve(algorithm, ModeSearch=False, MaximumCallsNumber=150))
    assert all(verdict(result) != "certified" for result in results)
    assert all("so the check begins again" in result.getDecisions()[0] for result in results)
    assert all(sum(part["errorShare"] for part in result.getCertificate().getParts()) < 0.16 for result in results)


def test_another_seed_or_risk_on_the_same_journal_does_not_get_the_same_chance_of_error(tmp_path):
    def share(seed, risk=3 * PLANE):
        result = solve(Certification(plane()[1], risk), Seed=seed, Journal=tmp_path / "journal")
        return sum(part["errorShare"] for part in result.getCertificate().getParts())

    assert [share(1), share(2), share(1), share(1, 4 * PLANE)] == pytest.approx([0.7, 0.15, 0.7, 0.05])


def test_a_study_that_goes_on_from_a_journal_on_another_processor_still_verifies(tmp_path, monkeypatch):
    settings = {"Seed": 1, "Journal": tmp_path / "journal"}
    model, failure = plane()
    assert solve(Certification(failure, 2 * PLANE), MaximumCallsNumber=85, **settings).getCallsByPurpose()["check"]
    coefficients = Process.coefficients
    monkeypatch.setattr(Process, "coefficients", lambda process: [each * (1 + 1e-9) for each in coefficients(process)])
    result = solve(Certification(failure, 2 * PLANE), **settings)
    otrare.writeCertificate(result, tmp_path / "certificate.zip")
    assert model.calls == result.getCallsNumber()
    assert otrare.verifyCertificate(tmp_path / "certificate.zip").getVerdict() == "certified"


@pytest.mark.parametrize(("period", "risk", "right"), [(10, 1e-2, "refuted"), (25, 0.5, "certified")])
def test_scattered_crashes_end_in_a_trial_over_the_whole_space(period, risk, right):
    model = Recorded(lambda x: np.where(1e6 * x[:, 0] % 1 < 1 / period, np.nan, 2.5 - x[:, 0]))
    result = solve(Certification(event(model.function, ot.Normal(2)), risk), NanPolicy="failure", BlockSize=50)
    assert (verdict(result), result.getStatus()) == (right, "scattered crashes")
    assert result.getCertificate().getAssumption() == "None."
    assert inside(1 / period + tail(2.5), result.getConfidenceInterval(0.999))


def test_a_known_failure_beyond_the_zones_widens_them():
    """A dot of failure on the safe side of a plane, which the user's own runs have met."""
    dot = np.array([-2.0, 1.0, 0.0])
    model = Recorded(lambda x: np.where(np.abs(x - dot).max(axis=1) < 1e-3, -1.0, 4 - x[:, 0]), 3)
    algorithm = without_rules(Certification(event(model.function, ot.Normal(3)), 30 * PLANE), Rule.SURROGATE)
    algorithm.setInitialDesign([dot], [[-1.0]])
    result = solve(algorithm)
    assert verdict(result) == "certified"
    # The dot is further from the plane than nearly all inputs are.
    assert sum(part["probability"] for part in result.getCertificate().getParts()) > 0.5


def test_a_mode_that_the_process_knows_costs_no_descent_once_a_hidden_one_is_found():
    failure = event(*turned(lambda x, y, z: np.minimum(4.5 - x, 50 * (4 - y)), 20))
    results = [solve(Certification(failure, 3 * (PLANE + tail(4.5)))) for _ in range(3)]
    assert min(result.getCallsByPurpose()["design points"] for result in results) < 2 * 20


def test_a_refutation_assumes_nothing():
    certificate = solve(Certification(plane()[1], PLANE / 3)).getCertificate()
    (core,) = certificate.getParts()
    assert certificate.getAssumption() == "None."
    assert PLANE / 3 < core["bound"] <= core["probability"] * core["failures"] / core["runs"]


@pytest.mark.parametrize("has_journal", [False, True])
def test_more_budget_goes_on_with_the_same_study(has_journal, tmp_path):
    whole = solve(Certification(plane()[1], 1.5 * PLANE), Seed=1)
    model, failure = plane()
    algorithm = Certification(failure, 1.5 * PLANE)
    settings = {"Seed": 1, "Journal": tmp_path / "journal" if has_journal else None}
    for budget in (30, whole.getCallsNumber() - 20):
        result = solve(algorithm, MaximumCallsNumber=budget, **settings)
        assert (verdict(result), result.getStatus()) == ("undecided", "budget")
        assert model.calls == result.getCallsNumber() <= budget
    assert 10 <= result.getCertificate().getAdditionalCallsNumber() <= 40
    algorithm = Certification(failure, 1.5 * PLANE) if has_journal else algorithm
    result = solve(algorithm, MaximumCallsNumber=1000, **settings)
    assert model.calls == result.getCallsNumber() == whole.getCallsNumber()
    assert result.getCertificate().getUpperBound() == pytest.approx(whole.getCertificate().getUpperBound())


def test_at_the_limit_it_ends_undecided():
    result = solve(Certification(plane(2)[1], PLANE), BlockSize=50)
    assert (verdict(result), result.getStatus()) == ("undecided", "budget")
    assert result.getCallsNumber() < 3000


@pytest.mark.parametrize("source", ["table", "journal"])
def test_earlier_runs_spare_the_learning(source, tmp_path):
    alone = solve(Certification(plane(12)[1], 3 * PLANE)).getCallsNumber()
    failure = plane(12)[1]
    settings = {"Journal": tmp_path / "journal"}
    solve(otrare.ActiveKriging(failure), ModeSearch=False, **settings)
    algorithm, earlier = Certification(failure, 3 * PLANE), otrare.Journal(tmp_path / "journal")
    if source == "table":
        algorithm.setInitialDesign(earlier.getInputSample(), earlier.getOutputSample())
    result = solve(algorithm, **settings if source == "journal" else {})
    assert verdict(result) == "certified"
    assert result.getCallsNumber() <= alone - 12


def test_few_batches_keep_many_workers_busy():
    model, failure = plane(6)
    assert verdict(solve(Certification(failure, 3 * PLANE), BlockSize=20)) == "certified"
    assert [len(batch) for batch in model.batches] == [20] * len(model.batches)
    assert len(model.batches) <= 8


def test_gradients_free_the_calls_from_the_inputs(tmp_path):
    dimension, calls = 300, []
    function = ot.PythonFunction(
        dimension,
        1,
        lambda x: calls.append(1) or [4 - np.log(x).sum() / dimension**0.5],
        gradient=lambda x: -1 / np.array(x)[:, None] / dimension**0.5,
    )
    failure, settings = event(function, joint([ot.LogNormal()] * dimension)), {"Journal": tmp_path / "journal"}
    for _ in range(2):  # the journal holds the gradients too
        result = solve(Certification(failure, 3 * PLANE), UseGradient=True, **settings)
        assert verdict(result) == "certified"
        assert len(calls) == result.getCallsNumber() < 150
        assert result.getProbabilityEstimate() == pytest.approx(PLANE, rel=0.1)


def test_finite_differences_do_not_pass_for_a_gradient():
    model, failure = plane()
    with pytest.raises(ValueError, match="useGradient is True, but .* no gradient"):
        solve(Certification(failure, 1e-3), UseGradient=True)
    assert model.calls == 0


def test_a_rare_switch_is_not_certified_away():
    law = joint([ot.Normal()] * 3 + [ot.Bernoulli(1e-4)])
    failure = event(symbolic("5 - (x0 + x1 + x2) / sqrt(3) - 10 * x3", 4), law)
    assert [verdict(solve(Certification(failure, risk))) for risk in (3e-5, 4e-4)] == ["refuted", "certified"]


def test_a_model_that_cannot_fail_is_certified_unless_it_is_constant():
    assert verdict(solve(Certification(normal_event("1 + x0^2 + x1^2"), 1e-5))) == "certified"
    result = solve(Certification(normal_event("1"), 1e-7))
    assert (verdict(result), result.getStatus()) == ("undecided", "plateau")
    assert ends(result.getConfidenceInterval())[1] > 1e-4


def test_a_process_that_errs_at_the_probes_learns_on():
    """Near the origin both margins are alike, and far from the risk."""

    def learning(ripple):
        model = Recorded(lambda x: 9 - x[:, 0] + ripple * (np.abs(x[:, 1:]) > 4.5).any(axis=1), 4)
        return solve(Certification(event(model.function, ot.Normal(4)), 1e-5)).getCallsByPurpose()["learning"]

    assert learning(0) == 12 < learning(5)


@pytest.mark.parametrize(("factor", "right"), [(3, "certified"), (1 / 3, "refuted")])
def test_the_particles_take_over_where_no_surrogate_will_do(factor, right):
    result = solve(without_rules(Certification(plane()[1], factor * PLANE), Rule.SURROGATE))
    assert verdict(result) == right
    assert result.getCallsByPurpose().keys() == {"particles", "check"}
    assert "moving particles" in result.getDecisions()[0]
    assert inside(PLANE, result.getConfidenceInterval(0.999))


def test_the_failure_sample_serves_the_sensitivity_classes_and_the_report(tmp_path):
    result = solve(Certification(normal_event("4 - 0.6 * x0 - 0.8 * x1"), 3 * PLANE))
    depth = stats.norm.pdf(4) / PLANE
    assert np.allclose(result.getFailureSample().computeMean(), depth * np.array([0.6, 0.8]), atol=0.1)
    assert otrare.PerturbedLawIndices(result).draw() is not None
    otrare.writeReport(result, tmp_path / "report.html")
    assert "<h1>Certified" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("risk", "confidence", "words"), [(0, 0.95, "risk.*got 0"), (1e-3, 95, "confidence.*got 95")])
def test_bad_arguments(risk, confidence, words):
    with pytest.raises(ValueError, match=words):
        Certification(plane()[1], risk, confidence)
