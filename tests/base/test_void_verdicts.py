"""Nothing is certified at a confidence that means nothing, or on a solver that does not work."""

import pickle
from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from helpers import event, normal_event, solve

import otrare


@pytest.fixture(scope="module")
def certified():
    return solve(otrare.Certification(normal_event("4 - x0"), 1e-2), Seed=1)


@pytest.mark.parametrize(
    "call",
    [
        lambda result: otrare.Certification(normal_event("4 - x0"), 0.95, 1e-3),
        lambda result: result.certify(0.95, 1e-3),
        lambda result: otrare.writeReport(result, "unwritten.html", 0.95, 1e-3),
        lambda result: otrare.WilksBound(ot.SymbolicFunction("x", "x"), ot.Normal(), 0.95, 1e-3),
        lambda result: otrare.WilksBound.FromSample(range(100), 0.95, 1e-3),
    ],
)
def test_swapped_arguments_are_refused(certified, call):
    with pytest.raises(ValueError, match="confidence must be at least 0.5, .* got 0.001.* swapped"):
        call(certified)


def test_a_stored_result_of_a_low_confidence_still_opens(certified):
    stored = pickle.loads(pickle.dumps(replace(certified, _confidence=0.3)))
    assert stored.getCertificate().getConfidence() == 0.3


def breaking_after(good_runs):
    calls = []
    return ot.PythonFunction(2, 1, lambda x: calls.append(x) or [9 - x[0] if len(calls) <= good_runs else np.nan])


@pytest.mark.parametrize("good_runs", [pytest.param(0, marks=pytest.mark.slow), 3])
def test_a_broken_solver_is_not_certified_safe(good_runs, tmp_path):
    algorithm = otrare.Certification(event(breaking_after(good_runs), ot.Normal(2)), 0.05)
    with pytest.raises(ValueError, match="runs gave no output, too many to count as safe"):
        solve(algorithm, NanPolicy="safe", Seed=1)
    result = pickle.loads(pickle.dumps(algorithm.getResult()))
    assert str(result.getCertificate()).startswith("Undecided: nearly all runs gave no output")
    assert not result.certify(0.4).isCertified()
    otrare.writeCertificate(result, tmp_path / "void.zip")
    assert otrare.verifyCertificate(tmp_path / "void.zip")


@pytest.mark.parametrize(
    "make",
    [
        lambda model: otrare.WilksBound(model, ot.Normal(2), 0.9, 0.9),
        lambda model: otrare.MovingParticles(model, ot.Normal(2)),
        lambda model: otrare.MonotoneReliability(event(model, ot.Normal(2)), [-1, -1]),
    ],
)
def test_nor_does_it_give_a_bound(make):
    with pytest.raises(ValueError, match="too many to count as safe"):
        solve(make(breaking_after(0)), NanPolicy="safe", MaximumCallsNumber=200)
