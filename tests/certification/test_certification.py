"""Verdicts, what they cost, and how they go on."""

import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import Recorded, assert_covers, ends, event, inside, joint, normal_event, solve, symbolic, turned
from scipy import stats

import otrare
from otrare import Certification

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


@pytest.mark.slow
def test_a_risk_just_below_the_probability_is_seldom_certified():
    """At a confidence so low that a bound which spent more than its chance of error would show."""
    noisy = Recorded(lambda x: 3 - x[:, 0] + 0.2 * stats.norm.ppf((1e5 * x[:, 0] % 1).clip(1e-9)), 1).function
    truth, confidence = tail(3 / np.hypot(1, 0.2)), 0.6
    question = event(noisy, ot.Normal(1)), 0.999 * truth, confidence
    results = [solve(Certification(*question), MaximumCallsNumber=200, BlockSize=20) for _ in range(8)]
    assert_covers([verdict(result) != "certified" for result in results], confidence)
    assert_covers([inside(truth, result.getConfidenceInterval(0.9)) for result in results], 0.9)


def test_a_reviewer_can_add_up_the_bound():
    result = solve(Certification(plane()[1], 3 * PLANE))
    certificate = pickle.loads(pickle.dumps(result.getCertificate()))
    conceded, border = certificate.getParts()
    assert conceded["bound"] + border["bound"] == pytest.approx(certificate.getUpperBound())
    assert PLANE * 0.8 < conceded["probability"] < 3 * PLANE < border["probability"]
    exact = stats.beta.isf(0.05 * border["errorShare"], border["failures"] + 1, border["runs"] - border["failures"])
    assert exact <= border["bound"] / border["probability"] <= 2 * exact
    assert all(words in str(certificate) for words in ("Conceded", f"of {border['runs']} runs", "Assumed: beyond"))
    assert certificate.asDict()["parts"] == [conceded, border]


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


def test_a_process_that_errs_at_the_probes_goes_out_to_the_limit():
    """Near the origin both margins are alike, and far from the risk."""

    def has_met_limit(ripple):
        model = Recorded(lambda x: 9 - x[:, 0] + ripple * (np.abs(x[:, 1:]) > 4.5).any(axis=1), 4)
        solve(Certification(event(model.function, ot.Normal(4)), 1e-5))
        return any(np.abs(batch[:, 0]).max() > 8 for batch in model.batches)

    assert [has_met_limit(ripple) for ripple in (0, 5)] == [False, True]


def test_the_particles_take_over_where_no_surrogate_will_do(monkeypatch):
    monkeypatch.setattr("otrare._certification.study._WIDEST_BORDER", 0)
    result = solve(Certification(plane()[1], 3 * PLANE))
    assert (verdict(result), result.getCertificate().getParts()[0]["name"]) == ("certified", "particles")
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
