"""Nothing is certified at a confidence that means nothing, or on a solver that does not work."""

import pickle
from dataclasses import replace

import openturns as ot
import pytest
from helpers import normal_event, solve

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
