"""Jumps, kinks and bands: the classifier, the order of the search, and what an unfinished study may say."""

import math
import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import Recorded, assert_covers, assert_estimates, event, inside, solve, turned
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import otrare
from otrare import Certification
from otrare._ledger.score import Score
from otrare._problem import StandardSpace
from otrare._results import Probes
from otrare._search.probes import with_one_input_at_limit
from otrare._surrogates import Features, Network

tail = stats.norm.sf
VALVE = tail(2.6) * (tail(2.4) + tail(5.5) * tail(-2.4))


def valve():
    """The output follows the load only up to a plateau, unless a second input passes a threshold."""
    model = Recorded(lambda x: 2.6 - np.where(x[:, 1] > 2.4, x[:, 0], np.minimum(x[:, 0], x[:, 2] - 2.9)), 4)
    return model, event(model.function, ot.Normal(4))


def verdict(result):
    return result.getCertificate().getVerdict()


def has_classified(result):
    return any("classifier" in decision for decision in result.getDecisions())


@pytest.fixture(scope="module")
def certified():
    model, failure = valve()
    return model, solve(Certification(failure, 3 * VALVE), Seed=0)


def test_a_valve_is_certified_by_a_classifier(certified):
    model, result = certified
    assert has_classified(result) and verdict(result) == "certified"
    assert model.calls == result.getCallsNumber() < 1000
    assert 1 / 3 < result.getProbabilityEstimate() / VALVE < 3


def test_its_certificate_verifies_and_its_result_is_stored(certified, tmp_path):
    _, result = certified
    otrare.writeCertificate(result, tmp_path / "valve.zip")
    assert otrare.verifyCertificate(tmp_path / "valve.zip")
    surrogate = pickle.loads(pickle.dumps(result)).getMetaModel()
    assert surrogate([3.4, 3.2, 0, 0])[0] < 0 < surrogate([1.5, 1.5, 0, 0])[0]


@pytest.mark.long
def test_a_valve_is_refuted():
    assert verdict(solve(Certification(valve()[1], VALVE / 3))) == "refuted"


@pytest.mark.long
def test_a_classifier_goes_on_from_its_journal(certified, tmp_path):
    model, failure = valve()
    for budget in (certified[1].getCallsNumber() * 2 // 3, 5000):
        algorithm = Certification(failure, 3 * VALVE)
        result = solve(algorithm, Seed=0, Journal=tmp_path / "runs.db", MaximumCallsNumber=budget)
    assert model.calls == result.getCallsNumber() == certified[1].getCallsNumber()


def test_a_checked_estimate_holds_on_a_valve():
    result = solve(otrare.MetaImportanceSampling(valve()[1]), MaximumCoefficientOfVariation=0.1)
    assert has_classified(result)
    assert_estimates(result, VALVE)


@pytest.mark.parametrize("method", [lambda failure: Certification(failure, 1e-5), otrare.MetaImportanceSampling])
@pytest.mark.long
def test_a_failure_that_was_given_is_never_left_out(method):
    """A ball that no search would meet, beside a far plane. One earlier run fell in it."""
    centre = np.array([0, -2.0, 2.0, 0])

    def margin(x):
        return np.where(np.linalg.norm(x - centre, axis=1) < 0.8, -1.0, 5.5 - x[:, 0])

    truth = stats.ncx2.cdf(0.8**2, 4, centre @ centre)
    algorithm = method(event(Recorded(margin, 4).function, ot.Normal(4)))
    design = np.vstack([centre, np.random.default_rng(0).standard_normal((12, 4))])
    algorithm.setInitialDesign(design, margin(design)[:, None])
    assert solve(algorithm, MaximumCallsNumber=900).computeUpperBound(0.999) > truth


def test_the_ledger_reads_a_network_as_the_study_does():
    space = StandardSpace(ot.Distribution(ot.Normal([0.0] * 2, ot.CovarianceMatrix([[1.0, 0.5], [0.5, 1.0]]))))
    u = 3 * np.random.default_rng(0).standard_normal((80, 2))
    network = Network.fit(Features.normal_scores(space), u, 3 - u[:, 0] - np.abs(u[:, 1]), (u, np.zeros(80)))
    inner = u.clip(-4, 4)
    assert Score([network.frozen()], 2)(inner) == pytest.approx(network.distance(inner), abs=1e-3)
    differences = (network.distance(inner + np.array([1e-6, 0])) - network.distance(inner)) / 1e-6
    assert network.tangents(inner)[1][:, 0] == pytest.approx(differences, abs=1e-2)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_the_stated_chance_to_hit_a_mode_of_each_order(order):
    """Against draws, on conditions that are along no axis."""
    random = np.random.default_rng(order)
    probes = Probes(4.2, 5.3)
    axes = np.linalg.qr(random.standard_normal((40, order)))[0]
    u = (probes.scale * random.standard_normal((40_000, 40))).clip(-probes.limit, probes.limit)
    hits = (u @ axes > stats.norm.isf(1e-4 ** (1 / order))).all(axis=1)
    assert abs(hits.mean() - probes.hit_chance(1e-4, order)) < 4 * stats.sem(hits)


def test_a_search_of_the_fourth_order_meets_such_a_mode():
    index = stats.norm.isf(1e-3**0.25)
    model = Recorded(lambda x: np.minimum(4.7 - x[:, 0], 200 * (index - x[:, 1:].min(axis=1))), 5)
    failure = event(model.function, ot.Normal(5))
    results = [solve(Certification(failure, 1e-4), SearchOrder=4, MaximumCallsNumber=360) for _ in range(4)]
    assert_covers([verdict(result) != "certified" for result in results], 0.99)


@pytest.mark.parametrize("has_journal", [False, True])
def test_raising_the_order_pays_only_for_the_probes(has_journal, tmp_path):
    model = Recorded(lambda x: 4.5 - x[:, 0], 3)
    algorithm = Certification(event(model.function, ot.Normal(3)), 1e-4)
    algorithm.setJournal(tmp_path / "runs.db" if has_journal else None)
    first = solve(algorithm)
    assert first.computeEscapeProbability(1e-4, 2) <= 0.01 < first.computeEscapeProbability(1e-4, 3)
    second = solve(algorithm, SearchOrder=3)
    assert verdict(second) == "certified" and second.computeEscapeProbability(1e-4, 3) <= 0.01
    more = dict(second.getCallsByPurpose())["search"] - dict(first.getCallsByPurpose())["search"]
    assert model.calls == first.getCallsNumber() + more
    if has_journal:  # the further probes could have belied the first certificate
        assert solve(algorithm, SearchOrder=2).getCallsNumber() == model.calls == second.getCallsNumber()


def test_no_certificate_comes_before_the_order_is_reached():
    failure = event(*turned(lambda x, y, z: 4.5 - x, 4))
    result = solve(Certification(failure, 1e-4), SearchOrder=4, MaximumCallsNumber=150)
    assert result.computeUpperBound() <= 1e-4 and verdict(result) == "undecided"


@pytest.mark.parametrize("order", [0, 7, 1.5])
def test_a_bad_order_is_refused(order):
    with pytest.raises((ValueError, TypeError), match="searchOrder"):
        Certification(valve()[1], 1e-4).setSearchOrder(order)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(2, 6), st.integers(0, 5), st.sampled_from([-1, 1]), st.floats(3.5, 4.2))
def test_the_first_probes_hit_any_band_on_one_input(dimension, axis, side, start):
    u = with_one_input_at_limit(np.zeros((72, dimension)), 0, 4.0)
    heights = side * u[:, axis % dimension]
    assert ((start <= heights) & (heights <= start + 0.3)).any()


def test_an_unfinished_search_gives_no_estimate_and_no_advice():
    result = solve(Certification(valve()[1], 3 * VALVE), MaximumCallsNumber=40)
    assert math.isnan(result.getProbabilityEstimate()) and result.asDict()["probability"] is None
    assert result.getCertificate().getAdditionalCallsNumber() is None
    assert "not known" in str(result)


def fragility(margin, dimension):
    model = Recorded(lambda x: margin(x[:, 0], x[:, 1:].sum(axis=1) / (dimension - 1) ** 0.5), dimension)
    return solve(otrare.FragilityAnalysis(event(model.function, ot.Normal(dimension)), 0, 0.0, 3.0))


def test_a_curve_that_steps_is_right_on_both_sides():
    result = fragility(lambda level, z: 5 - level - 1.5 * (level > 1.3) - z, 2)
    assert result.getCallsNumber() < 2000
    for level in (0.5, 1.25, 1.299, 1.301, 1.35, 2.5):
        assert inside(tail(5 - level - 1.5 * (level > 1.3)), result.computeConfidenceInterval(level, 0.999))


def test_a_curve_of_a_yes_or_no_output():
    result = fragility(lambda level, z: np.sign(4.5 - level - z), 4)
    assert has_classified(result) and result.getCallsNumber() < 2000
    for level in (0.2, 1.5, 2.8):
        assert inside(tail(4.5 - level), result.computeConfidenceInterval(level, 0.999))
