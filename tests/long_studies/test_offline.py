"""Studies whose runs are made elsewhere: ask and tell."""

import numpy as np
import openturns as ot
import pytest
from helpers import event, inside, joint, solve
from scipy import stats
from test_contract import STATIC

import otrare

TRUTH = stats.norm.sf(4)


def elsewhere(dimension=4):
    return ot.PythonFunction(dimension, 1, lambda x: 1 / 0)


def margin(x):
    return 4 - np.log(x).sum(axis=1, keepdims=True) / 0.6


def certification(journal=None, **settings):
    algorithm = otrare.Certification(event(elsewhere(), joint([ot.LogNormal(0, 0.3)] * 4)), 3 * TRUTH)
    for name, value in {"Journal": journal, **settings}.items():
        getattr(algorithm, f"set{name}")(value)
    return algorithm


def rounded(x):
    return np.vectorize(lambda value: float(f"{value:.4g}"))(x)


@pytest.mark.parametrize("name", STATIC)
@pytest.mark.long
def test_asking_gives_the_result_of_running(name):
    make, budget = STATIC[name]
    settings = {"Seed": 1, "BlockSize": 200 if budget > 200 else 20, "MaximumCallsNumber": min(budget, 600)}
    expected = solve(make(ot.PythonFunction(2, 1, lambda x: [4 - x[0] - x[1]])), **settings)
    algorithm, told = make(elsewhere(2)), 0
    for key, value in settings.items():
        getattr(algorithm, f"set{key}")(value)
    while len(x := np.array(algorithm.ask(1000))):
        assert algorithm.getResult().getStatus() == "waiting"
        algorithm.tell(x, 4 - x[:, :1] - x[:, 1:])
        told += len(x)
    assert told <= expected.getCallsNumber()
    assert algorithm.getResult().asDict() == expected.asDict()


def test_a_smooth_certification_takes_five_round_trips_of_forty(tmp_path):
    trips = 0
    while len(x := np.array((algorithm := certification(tmp_path / "journal")).ask(40))):
        trips, x = trips + 1, rounded(np.random.default_rng(0).permutation(x))
        assert len(x) <= 40 and trips <= 5
        certification(tmp_path / "journal").tell(x, rounded(margin(x)))
    assert algorithm.getResult().getCertificate().isCertified()
    assert inside(TRUTH, algorithm.getResult().getConfidenceInterval(0.999))


def test_a_part_told_twice_and_failed_runs():
    x = np.array((algorithm := certification()).ask(20))
    outputs = margin(x)
    outputs[3] = np.nan
    algorithm.tell(x[:12], outputs[:12])
    algorithm.tell(rounded(x[[0, 0, 1]]), rounded(outputs[[0, 0, 1]]))
    assert np.array_equal(algorithm.ask(20), x[[3, *range(12, 20)]])
    assert np.array_equal(algorithm.ask(2), x[[3, 12]])
    algorithm.tell(x, margin(x))
    assert not np.isin(algorithm.ask(20), x).any()


def test_a_failed_run_that_has_a_meaning_is_not_asked_again():
    x = np.array((algorithm := certification(NanPolicy="safe")).ask(20))
    algorithm.tell(x, np.vstack([[np.nan], margin(x[1:])]))
    assert not np.isin(algorithm.ask(20), x).any()


def test_what_cannot_be_matched_stores_nothing():
    algorithm = certification()
    with pytest.raises(RuntimeError, match="call ask first"):
        algorithm.tell([[1.0] * 4], [[1.0]])
    x = np.array(algorithm.ask(20))
    algorithm.tell(x[:1], margin(x[:1]))
    with pytest.raises(ValueError, match="row 19 of inputs, .* is not clearly a point that was asked"):
        algorithm.tell(np.vstack([x[:19], x[19] * 1.1]), margin(x))
    with pytest.raises(ValueError, match="was told with the outputs"):
        algorithm.tell(x, margin(x)[::-1])
    assert np.array_equal(algorithm.ask(20), x[1:])


@pytest.mark.parametrize("seed", range(3))
def test_a_rounded_run_is_not_asked_again(seed):
    truss = otrare.usecases.Truss(0.14)
    algorithm = otrare.Certification(truss.event, 1e-4)
    algorithm.setSeed(seed)
    x = np.array(algorithm.ask(40))
    algorithm.tell(rounded(x), truss.model(rounded(x)))
    assert not {*map(tuple, x)} & {*map(tuple, np.array(algorithm.ask(40)))}


def test_a_correction_undoes_the_verdict_that_a_wrong_value_gave():
    algorithm = otrare.WilksBound(elsewhere(1), ot.Normal(), 0.9, 0.9)
    algorithm.setSeed(1)
    x = np.array(algorithm.ask(100))
    algorithm.tell(x, x)
    assert not len(algorithm.ask(100))
    algorithm.tell(x[:1], [[70.0]], correct=True)
    assert not len(algorithm.ask(100))
    assert algorithm.getResult().getBound() == 70


@pytest.mark.slow
def test_a_certification_goes_on_from_corrected_runs(tmp_path):
    first = np.array((algorithm := certification(tmp_path / "journal", Seed=1)).ask(40))
    algorithm.tell(first, -margin(first))
    second = np.array(algorithm.ask(40))
    algorithm.tell(second, margin(second))
    algorithm.tell(first, margin(first), correct=True)
    while len(x := np.array(algorithm.ask(40))):
        algorithm.tell(x, margin(x))
    assert algorithm.getResult().getCertificate().isCertified()
    assert inside(TRUTH, algorithm.getResult().getConfidenceInterval(0.999))
