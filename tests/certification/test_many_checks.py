"""Events on many outputs, each of which gets a surrogate of its own. All probabilities are exact."""

import pickle
import warnings

import numpy as np
import openturns as ot
import pytest
from helpers import Recorded, assert_estimates, event, joint, needs_recent_openturns, solve
from scipy import special

import otrare
from otrare._ledger import Score
from otrare._problem import StandardSpace, events
from otrare._sampling import modes_of
from otrare._surrogates import Features, Polynomial, System

INDICES = np.linspace(4.2, 5.3, 12)


def axes(dimension, count):
    return np.linalg.qr(np.random.default_rng(dimension).standard_normal((dimension, count)))[0]


def any_of(indices):
    return float(-np.expm1(special.log_ndtr(indices).sum()))


def any_above_one(utilisations, dimension):
    model = Recorded(utilisations, dimension, utilisations(np.zeros((1, dimension))).shape[1])
    return otrare.buildAnyExceedanceEvent(model.function, ot.Normal(dimension), upper=1.0), model


def members(dimension=14):
    """Lognormal utilisations, in independent directions."""
    directions = axes(dimension, len(INDICES))
    return any_above_one(lambda u: np.exp(0.3 * (u @ directions - INDICES)), dimension)


def certified(study, risk, **settings):
    result = solve(otrare.Certification(study, risk), **settings)
    return result, result.getCertificate().getVerdict()


def test_a_dozen_members_take_few_more_calls_than_one_and_the_certificate_verifies(tmp_path):
    study, model = members()
    result, verdict = certified(study, 3 * any_of(INDICES))
    assert verdict == "certified" and model.calls == result.getCallsNumber() < 160
    assert result.getProbabilityEstimate() == pytest.approx(any_of(INDICES), rel=0.15)
    otrare.writeCertificate(result, tmp_path / "members.zip")
    assert otrare.verifyCertificate(tmp_path / "members.zip")
    assert certified(study, any_of(INDICES) / 2)[1] == "refuted"


def test_the_stored_surrogate_gives_the_sign_of_the_event():
    study, model = members()
    surrogate = pickle.loads(pickle.dumps(certified(study, 1e-3)[0])).getMetaModel()
    u = 2.5 * np.random.default_rng(0).standard_normal((500, 14))
    fails = np.array(model.function(u)).max(axis=1) > 1
    assert 0.1 < fails.mean() < 0.9 and np.mean((np.ravel(surrogate(u)) <= 0) == fails) > 0.99


def test_unions_and_intersections_may_nest():
    """The system fails by x0, or by x1 together with x2 or x3."""
    inputs = ot.RandomVector(ot.Normal(12))
    solver = Recorded(lambda u: np.exp(0.2 * u[:, :4]), 12, 4).function
    checks = [
        event(solver.getMarginal(k), inputs, ot.Greater(), np.exp(0.2 * b)) for k, b in enumerate([4.6, 2, 3, 3.2])
    ]
    study = ot.UnionEvent([checks[0], ot.IntersectionEvent([checks[1], ot.UnionEvent(checks[2:])])])
    truth = special.ndtr(-4.6) + special.ndtr(-2) * any_of(np.array([3, 3.2]))
    result, verdict = certified(study, 3 * truth)
    assert verdict == "certified" and result.getCallsNumber() < 160
    assert result.getProbabilityEstimate() == pytest.approx(truth, rel=0.15)
    table = otrare.CriterionTable(result)
    shares = special.ndtr(-2) * np.array([any_of(np.array([3, 3.2])), special.ndtr(-3), special.ndtr(-3.2)]) / truth
    assert list(table.getShares())[:3] == pytest.approx(shares, abs=0.03)
    assert list(table.getReliabilityIndices()) == pytest.approx([2, 3, 3.2, 4.6], abs=0.02)


HIDDEN = {
    "in small units": lambda own, hidden: np.minimum(own, 100 * hidden),
    "in the same units": np.minimum,
    "behind a cliff": lambda own, hidden: np.where(hidden < 0, -1.0, own),
}


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("kind", HIDDEN)
def test_a_mode_that_one_output_hides_is_found_although_others_fail_at_most_probes(kind, seed):
    directions = axes(14, 13)
    indices = np.append(INDICES + 0.5, 3.8)

    def utilisations(u):
        gaps = indices - u @ directions
        gaps[:, -2] = HIDDEN[kind](gaps[:, -2], gaps[:, -1])
        return 1 - gaps[:, :-1] / 6

    study, _ = any_above_one(utilisations, 14)
    assert any_of(indices[:-1]) < any_of(indices) / 10
    assert certified(study, any_of(indices) / 3, Seed=seed)[1] == "refuted"


def test_checks_on_loads_of_either_sign_fail_in_both_ways():
    directions = axes(12, 4)
    study, _ = any_above_one(lambda u: np.abs(u @ directions) / INDICES[:4], 12)
    result, verdict = certified(study, 6 * any_of(INDICES[:4]))
    assert verdict == "certified" and result.getCallsNumber() < 300
    assert result.getProbabilityEstimate() == pytest.approx(2 * any_of(INDICES[:4]), rel=0.25)


def test_the_steps_of_a_history_follow_a_few_leaders():
    """Their directions make an arc of one radian, whose probability is that of Rice's formula."""
    angles = np.linspace(0, 1, 600)
    shapes = axes(12, 2) @ [np.cos(angles), np.sin(angles)]
    study, _ = any_above_one(lambda u: np.exp(0.2 * (u @ shapes - 4.3)), 12)
    truth = special.ndtr(-4.3) + np.exp(-(4.3**2) / 2) / (2 * np.pi)
    result, verdict = certified(study, 3 * truth)
    assert verdict == "certified" and result.getProbabilityEstimate() == pytest.approx(truth, rel=0.3)
    assert len(result._surrogate.system["outputs"]) < 30


@pytest.mark.parametrize("method", [otrare.MetaImportanceSampling, otrare.ActiveKriging])
def test_the_gaussian_process_methods_learn_each_member(method):
    result = solve(method(members()[0]))
    assert_estimates(result, any_of(INDICES))
    assert result.getCallsNumber() < 300 and result.drawLeaveOneOut().getNbColumns() == 2


@pytest.mark.long
def test_the_paths_of_many_outputs_bound_their_probability():
    result = solve(otrare.GaussianProcessBound(members()[0]), ParticleNumber=50)
    assert 0.9 * any_of(INDICES) < result.getBound() < 2 * any_of(INDICES)


def test_a_fragility_curve_of_many_members():
    directions = axes(13, 12)
    model = Recorded(lambda x: x[:, 13:] * np.exp(0.3 * (x[:, :13] @ directions - INDICES)), 14, 12)
    study = otrare.buildAnyExceedanceEvent(model.function, ot.Normal(14), upper=1.0)
    result = solve(otrare.FragilityAnalysis(study, 13, 1.0, 2.0))
    curve = np.array(result.getCurve())
    truths = np.array([any_of(INDICES - np.log(level) / 0.3) for level in curve[:, 0]])
    assert model.calls < 600 and curve[:, 1] == pytest.approx(truths, rel=0.3)


def test_a_study_of_many_outputs_resumes_from_its_journal_and_pays_for_no_run_twice(tmp_path):
    study, model = members()
    for budget in (50, 90, 1000):
        algo = otrare.Certification(study, 3 * any_of(INDICES))
        algo.setJournal(tmp_path / "members.journal")
        result = solve(algo, Seed=1, MaximumCallsNumber=budget)
    assert result.getCertificate().isCertified() and model.calls == result.getCallsNumber() < 160


@pytest.mark.long
def test_outputs_that_are_constant_or_yes_and_no_do_no_harm():
    def utilisations(u):
        return np.column_stack([u[:, 0] / 4.2, 0 * u[:, 1], 2.0 * (u[:, 2] > 4.0), (u[:, 3] / 5).clip(0)])

    truth = any_of(np.array([4.2, 4.0, 5.0]))
    study, _ = any_above_one(utilisations, 12)
    assert certified(study, 3 * truth)[1] == "certified" and certified(study, truth / 2)[1] == "refuted"


@pytest.mark.parametrize("seed", range(5))
def test_the_ledger_scores_a_system_as_its_surrogate_does(seed):
    random = np.random.default_rng(seed)
    correlation = ot.CorrelationMatrix(10)
    correlation[0, 5] = 0.2 * seed
    law = joint([ot.Gumbel()] * 5 + [ot.LogNormal(0, 0.2)] * 5, ot.NormalCopula(correlation))
    choices = Features.choices(StandardSpace(ot.Distribution(law)))
    u = 2 * random.standard_normal((60, 10))
    x = choices[-1](u)
    margins = 9 + x @ random.standard_normal((10, 9)) * (1 + 0.05 * x[:, :9])
    tree = events.from_plain({"any": [0, {"all": [1, {"any": [2, 3]}]}, {"all": [4, 5]}, 6, 7, 8]})
    surrogate = System(10, tree).with_every_output(choices, u, margins).surrogate
    points = 2 * random.standard_normal((200, 10))
    assert Score(surrogate.frozen(), 10)(points) == pytest.approx(surrogate.distance(points), abs=0.03)
    model = surrogate.pieces[0].model
    differences = (model.mean(points[0] + 1e-3 * np.eye(10)) - model.mean(points[:1])) / 1e-3
    assert model.features.tables is not None and model.tangents(points[:1])[1][0] == pytest.approx(
        differences, abs=0.05
    )


@pytest.mark.parametrize("seed", range(5))
def test_a_polynomial_learns_a_load_over_a_strength_and_gives_its_gradient(seed):
    random = np.random.default_rng(seed)

    def margin(u):
        return 1 - (3 + 0.4 * u[:, 0] + 0.3 * u[:, 1] + 0.02 * u[:, 1] ** 2) / 6 * np.exp(-0.08 * u[:, 2])

    u = 1.5 * random.standard_normal((70, 20)) + np.eye(3, 20).sum(axis=0) * [2, 2, -2, *[0] * 17]
    model = Polynomial.fit(Features.choices(StandardSpace(ot.Distribution(ot.Normal(20)))), u[:50], margin(u[:50]))
    assert model.margin(u[50:]) == pytest.approx(margin(u[50:]), abs=0.03)
    differences = (model.mean(u[0] + 1e-3 * np.eye(20)) - model.mean(u[:1])) / 1e-3
    assert model.tangents(u[:1])[1][0] == pytest.approx(differences, abs=1e-3)


def test_the_design_point_of_an_intersection_is_its_corner():
    def plane(axis, index):
        return lambda u: (index - u[:, axis], -np.eye(3)[[axis] * len(u)])

    (mode,) = modes_of([plane(0, 3.0), plane(1, 2.0), plane(2, -1.0)], np.zeros((1, 3)), 8)
    assert mode.centre == pytest.approx([3, 2, 0], abs=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_a_condition_contributes_where_a_whole_cut_set_with_it_fails(seed):
    random = np.random.default_rng(seed)
    ranks = iter(range(99))

    def grown(depth):
        if not depth or random.random() < 0.3:
            return next(ranks)
        return events.Combination(bool(random.integers(2)), (grown(depth - 1), grown(depth - 1)))

    tree = grown(3)
    fails = random.random((200, 8)) < 0.6
    expected = np.zeros_like(fails)
    for cut in events.cut_sets(tree, np.zeros(8)):
        expected[:, cut] |= fails[:, cut].all(axis=1, keepdims=True)
    assert (events.contributing(tree, fails) == expected).all()


@needs_recent_openturns
def test_a_certificate_is_verified_against_the_same_union_in_another_order(tmp_path):
    study, model = members()
    otrare.writeCertificate(certified(study, 1e-3)[0], tmp_path / "members.zip")
    inputs = ot.RandomVector(ot.Normal(14))

    def union(last_limit):
        limits = {k: 1.0 for k in range(11, 0, -1)} | {0: last_limit}
        return ot.UnionEvent([event(model.function.getMarginal(k), inputs, ot.Greater(), t) for k, t in limits.items()])

    assert otrare.verifyCertificate(tmp_path / "members.zip", union(1.0))
    assert "has the condition y0 > 1," in str(otrare.verifyCertificate(tmp_path / "members.zip", union(1.1)))


def test_inputs_that_are_named_in_another_order_are_warned_of_before_any_call():
    model = Recorded(lambda u: u / 4, 2, 2)
    model.function.setInputDescription(["load", "wind"])
    law = ot.Normal([0.0, 0.0], [1.0, 0.5])
    law.setDescription(["wind", "load"])
    algo = otrare.Certification(otrare.buildAnyExceedanceEvent(model.function, law, upper=1.0), 1e-3)
    with warnings.catch_warnings(), pytest.raises(UserWarning, match="law of wind feeds the model's load"):
        warnings.simplefilter("error", UserWarning)
        algo.run()
    assert model.calls == 0


def test_outputs_that_all_follow_one_leader():
    study, _ = any_above_one(lambda u: u[:, :1] / np.linspace(4.2, 5, 60), 12)
    result, verdict = certified(study, 1e-4)
    assert verdict == "certified" and result.getProbabilityEstimate() == pytest.approx(special.ndtr(-4.2), rel=0.1)


def test_crashes_that_count_as_failures_are_put_down_to_no_check():
    study, _ = any_above_one(lambda u: np.where(u[:, 5:6] > 3.5, np.nan, u[:, :3] / 4.5), 12)
    result, verdict = certified(study, 5e-5, NanPolicy="failure")
    with pytest.warns(UserWarning, match="belong to no check"):
        assert verdict == "refuted" and np.isnan(otrare.CriterionTable(result).getShares()).all()


def test_the_report_names_the_inputs_that_are_correlated(tmp_path):
    correlation = ot.CorrelationMatrix(3)
    correlation[0, 2] = 0.4
    law = joint([ot.Gumbel()] * 3, ot.NormalCopula(correlation))
    study = otrare.buildAnyExceedanceEvent(Recorded(lambda x: x / 12, 3, 3).function, law, upper=1.0)
    otrare.writeReport(certified(study, 1e-3)[0], tmp_path / "report.html")
    assert "correlates X0 and X2 0.4." in (tmp_path / "report.html").read_text(encoding="utf-8")
