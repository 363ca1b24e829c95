"""An algorithm that has run goes on after a pickle, or on a journal that comes late, and pays nothing twice."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openturns as ot
import pytest
from helpers import Recorded, event, solve
from test_contract import ALGORITHMS, LAW, build, margin

import otrare
from otrare._upgrades import format1  # noqa: F401, since it changes how a space is unpickled


def again(value):
    return pickle.loads(pickle.dumps(value))


QUICK = ("FragilityAnalysis", "WilksBound")


@pytest.mark.parametrize("name", [pytest.param(k, marks=() if k in QUICK else pytest.mark.slow) for k in ALGORITHMS])
def test_an_algorithm_is_pickled_fresh_or_used(name):
    algorithm = again(build(name))
    with ThreadPoolExecutor(1) as pool:
        result = solve(algorithm, Seed=1, Executor=pool)
        assert copy.copy(algorithm).getExecutor() is pool
        later = again(again(algorithm))
    assert later.getExecutor() is None
    assert later.getResult().asDict() == result.asDict() == solve(later).asDict()


def test_a_pickle_that_waits_for_runs_is_told_them():
    algorithm = otrare.WilksBound(ot.PythonFunction(1, 1, lambda x: 1 / 0), ot.Normal(), 0.9, 0.9)
    x = np.array(algorithm.ask(100))
    algorithm.tell(x[:5], x[:5])
    later = again(algorithm)
    later.tell(x[5:], x[5:])
    assert not len(later.ask(100))
    assert later.getResult().getBound() == x.max()


@pytest.mark.parametrize("has_studies", [False, True])
def test_a_certification_takes_its_runs_to_a_late_journal(tmp_path, has_studies):
    points = []
    function = Recorded(lambda x: points.extend(map(tuple, x)) or margin(x)).function
    if has_studies:
        solve(otrare.WilksBound(function, LAW, 0.6, 0.6), Journal=tmp_path / "journal")
    algorithm = otrare.Certification(event(function, LAW), 1e-2)
    assert solve(algorithm, Seed=1, MaximumCallsNumber=25).getStatus() == "budget"
    algorithm.setJournal(tmp_path / "journal")
    assert len(otrare.Journal(tmp_path / "journal").getInputSample()) == len(points)
    assert solve(algorithm, MaximumCallsNumber=500).getCertificate().isCertified()
    assert len(set(points)) == len(points)


def test_points_that_were_asked_before_the_journal_can_be_told(tmp_path):
    first, second = (otrare.WilksBound(ot.SymbolicFunction("x", "x"), ot.Normal(), 0.9, 0.9) for _ in range(2))
    x = np.array(first.ask(100))
    first.tell(x[:5], x[:5])
    for algorithm in (first, second):
        algorithm.setJournal(tmp_path / "journal")
    assert np.array_equal(second.ask(100), x[5:])


def test_a_method_that_keeps_no_runs_says_so(tmp_path):
    solve(algorithm := build("WilksBound"))
    with pytest.warns(UserWarning, match="299 calls of the last run were not kept"):
        algorithm.setJournal(tmp_path / "journal")
