"""The table of checks, against closed forms."""

import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import Recorded, inside, joint, solve
from scipy import special

import otrare

NAMES = [f"bar{k}" for k in range(6)]
INDICES = np.array([4.6, 4.0, 5.2, 4.3, 4.9, 20.0])
ORDER = np.argsort(INDICES)


def probability(indices):
    return float(-np.expm1(special.log_ndtr(indices).sum()))


@pytest.fixture(scope="module", params=[otrare.Certification, otrare.MovingParticles])
def study(request):
    """Each bar has a lognormal load and strength of its own, with log-deviations of 0.2 and 0.15."""
    model = Recorded(lambda x: x[:, :6] / x[:, 6:], 12, 6)
    model.function.setOutputDescription(NAMES)
    law = joint([ot.LogNormal(0.0, 0.2)] * 6 + [ot.LogNormal(0.25 * index, 0.15) for index in INDICES])
    law.setDescription([f"{kind}{k}" for kind in ("load", "strength") for k in range(6)])
    event = otrare.buildAnyExceedanceEvent(model.function, law, upper=1.0)
    result = solve(request.param(event, *[1.5e-4] * (request.param is otrare.Certification)), Seed=0)
    calls = model.calls
    table = otrare.CriterionTable(pickle.loads(pickle.dumps(result)))
    assert model.calls == calls
    return result, table


def test_it_gives_each_index_share_design_point_and_driver(study):
    _, table = study
    assert table.getNames() == [NAMES[k] for k in ORDER] and list(table.getThresholds()) == [1.0] * 6
    assert list(table.getReliabilityIndices())[:5] == pytest.approx(INDICES[ORDER[:5]], abs=0.03)
    shares = special.ndtr(-INDICES[ORDER]) / probability(INDICES)
    assert list(table.getShares()) == pytest.approx(shares, abs=0.03)
    assert all(inside(shares[k], table.getSharesInterval(0.999), k) for k in range(4))
    assert table.getDesignPoints()[0, 1] == pytest.approx(np.exp(0.2 * 0.8 * 4.0), rel=0.02)
    factors = table.getImportanceFactors("bar3")
    assert (factors[3], factors[9]) == pytest.approx((0.64, -0.36), abs=0.02)
    assert "high load1 (64%), low strength1 (36%)" in str(table)


def test_a_check_that_never_comes_near_failing_has_no_index_and_says_why(study):
    _, table = study
    assert np.isnan(table.getReliabilityIndices()[5]) and list(table.getWithheld()) == ["bar5"]
    assert f"bar5: {table.getWithheld()['bar5']}" in str(table) and "nan" not in str(table)


@pytest.mark.parametrize(
    "limits", [{"bar1": 1.2}, {"bar1": 1.2, "bar3": 1.1}, {"bar2": 0.7}, 1.15, [1.1, 0.9, 1, 1, 1, 1]]
)
def test_it_tells_the_probability_with_other_limits(study, limits):
    result, table = study
    moved = np.array([limits.get(name, 1.0) for name in NAMES] if isinstance(limits, dict) else limits)
    truth = probability(INDICES + np.log(moved) / 0.25) / probability(INDICES)
    assert table.computeProbabilityWith(limits) / result.getProbabilityEstimate() == pytest.approx(truth, rel=0.15)


def test_strengthening_a_check_that_hardly_matters_never_raises_the_probability(study):
    result, table = study
    assert table.computeProbabilityWith({}) == pytest.approx(result.getProbabilityEstimate())
    assert 0.99 < table.computeProbabilityWith({"bar2": 1.5}) / result.getProbabilityEstimate() <= 1


def test_failure_modes_are_labelled_with_checks_that_are_at_their_limit_there(study):
    result, _ = study
    modes = otrare.FailureModes(result)
    points = np.array(modes.getDesignPoints())
    ranks = [NAMES.index(name.split()[0]) for name in modes.getNames()]
    assert ranks[:3] == list(ORDER[:3])
    assert [x[k] / x[6 + k] for x, k in zip(points, ranks)] == pytest.approx([1] * len(ranks), abs=0.02)


def test_bad_arguments_are_named(study):
    _, table = study
    for call, words in [
        (lambda: table.computeProbabilityWith({"bar9": 1.0}), "thresholds must name a check.*'bar9'"),
        (lambda: table.computeProbabilityWith([1.0, 2.0]), "one limit for each of 6 checks"),
        (lambda: table.computeProbabilityWith({"bar1": np.nan}), "thresholds"),
        (lambda: table.getImportanceFactors(6), "check must be"),
        (lambda: otrare.CriterionTable(otrare.WeightedFailureSample(ot.Normal(), [[3.0]] * 40, 1e-3)), "not kept"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()


def test_all_is_withheld_if_the_checks_cannot_be_learnt_from_the_runs():
    """One check fails on a ripple that no polynomial follows, and holds nearly all of the probability."""
    model = Recorded(lambda u: np.column_stack([1.01 * np.cos(40 * u.sum(axis=1)) ** 2000, u[:, 0] / 6]), 12, 2)
    event = otrare.buildAnyExceedanceEvent(model.function, ot.Normal(12), upper=1.0)
    ot.RandomGenerator.SetSeed(0)
    inputs = ot.Normal(12).getSample(40_000)
    sample = otrare.WeightedFailureSample.FromSample(event, inputs, model.function(inputs))
    with pytest.warns(UserWarning, match="withheld"):
        table = otrare.CriterionTable(sample)
    assert np.isnan(table.getShares()).all() and "%" not in str(table) and len(table.getWithheld()) == 2
    with pytest.warns(UserWarning, match="other limits is withheld"):
        assert np.isnan(table.computeProbabilityWith(1.1))


def test_a_check_whose_limit_no_run_came_near_gets_no_share():
    """Its output levels off below the limit, beyond all the runs. The fit goes on rising."""
    model = Recorded(lambda u: np.column_stack([u[:, 0], u[:, 1].clip(max=1.5) + 0.05 * np.sin(99 * u[:, 0])]), 2, 2)
    model.function.setOutputDescription(["beam", "spring"])
    event = otrare.buildAnyExceedanceEvent(model.function, ot.Normal(2), upper=[2.0, 2.5])
    inputs = np.random.default_rng(0).standard_normal((3000, 2))
    inputs = inputs[inputs[:, 1] < 1.0]
    table = otrare.CriterionTable(otrare.WeightedFailureSample.FromSample(event, inputs, model.function(inputs)))
    assert table.getNames() == ["beam", "spring"] and np.isnan(table.getShares()[1])
    assert table.getShares()[0] == pytest.approx(1.0) and table.getSharesInterval().getLowerBound()[0] < 0.85
    assert "too few runs" in table.getWithheld()["spring"]
    with pytest.warns(UserWarning, match="no run has come near the limit of spring"):
        assert np.isnan(table.computeProbabilityWith({"beam": 3.0}))


@pytest.mark.long
def test_the_frame_is_certified_and_its_weakest_beams_are_named():
    frame = otrare.usecases.Frame()
    result = solve(otrare.Certification(frame.event, 3 * frame.probability), Seed=0)
    assert result.getCertificate().isCertified() and result.getCallsNumber() < 900
    table = otrare.CriterionTable(result)
    assert table.getNames()[:2] == ["bend_B1L", "bend_B2L"] and table.draw().getDrawables()
    utilisations = np.array(frame.model(table.getDesignPoints()[:2]))
    columns = [list(frame.model.getOutputDescription()).index(name) for name in table.getNames()[:2]]
    assert utilisations[[0, 1], columns] == pytest.approx([1, 1], abs=0.03)
