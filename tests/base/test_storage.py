"""Pickles of the present format."""

import pickle
import sys
from dataclasses import replace
from types import ModuleType

import numpy as np
import openturns as ot
import pytest
from helpers import of, solve
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import otrare
from otrare._results import Probes, storage

LEAVES = st.none() | st.integers() | st.text() | st.floats(allow_nan=False) | st.binary()
KEYS = st.sampled_from(["kind", "items", 0])


def round_trip(value):
    return pickle.loads(pickle.dumps(Probes(value, 0.0))).scale


@given(st.recursive(LEAVES, lambda inner: st.lists(inner) | st.tuples(inner) | st.dictionaries(KEYS, inner)))
def test_plain_values_come_back_as_they_were(value):
    assert round_trip(value) == value


@given(arrays(st.sampled_from([float, np.int32, np.uint8, bool]), array_shapes(min_side=0)))
def test_arrays_come_back_as_they_were(array):
    np.testing.assert_array_equal(twin := round_trip(array.T), array.T)
    assert twin.dtype == array.dtype


def test_a_result_keeps_the_versions_that_ran_it():
    result = otrare.WilksBound.FromSample(np.arange(59.0), 0.95, 0.95)
    assert result.asDict()["versions"]["openturns"] == ot.__version__
    older = replace(result, _record=replace(result._record, versions=(("openturns", "1.19"),)))
    assert pickle.loads(pickle.dumps(older)).asDict()["versions"] == {"openturns": "1.19"}


def test_a_later_format_is_refused(monkeypatch):
    result = otrare.WilksBound.FromSample(np.arange(59.0), 0.95, 0.95)
    with monkeypatch.context() as patch:
        patch.setattr(storage, "FORMAT", 99)
        data = pickle.dumps(result)
    with pytest.raises(pickle.UnpicklingError, match="format 99"):
        pickle.loads(data)


def test_a_result_opens_where_the_code_of_its_model_is_missing(monkeypatch):
    module = ModuleType("solver")
    module.__file__ = np.__file__  # so that it is pickled by name, as an installed package is
    exec("def margin(x):\n    return [3 - x[0]]", vars(module))
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "solver", module)
        algorithm = otrare.MovingParticles(ot.PythonFunction(1, 1, module.margin), ot.Normal())
        data = pickle.dumps(result := solve(algorithm, MaximumCallsNumber=600))
    twin = pickle.loads(data)
    assert twin.computeUpperBound() == result.computeUpperBound()
    assert "lost its event" in twin.getWarnings()[-1]


def test_a_dynamic_model_keeps_a_formula_that_assigns_its_outputs():
    model = otrare.PDMPModel(["x"], [0.0], 1.0)
    model.addComponent("A", of("x", "2 + x"))
    model.setFlow(ot.SymbolicFunction(["A"], ["speed"], "var twice := 2 * A; speed := twice + 1"))
    assert pickle.loads(pickle.dumps(model)).getFlow()([1.0])[0] == 3


@pytest.mark.parametrize(
    "make",
    [
        lambda: otrare.CertificationPlanner(1e-4),
        lambda: otrare.MovingParticles(otrare.usecases.Product().event),
        lambda: otrare.PerturbedLawIndices(otrare.WeightedFailureSample(ot.Normal(), np.linspace(3, 4, 40), 1e-3)),
    ],
)
def test_algorithms_and_analyses_of_a_later_format_are_refused(make, monkeypatch):
    subject = make()
    assert vars(pickle.loads(pickle.dumps(subject))).keys() == vars(subject).keys()
    with monkeypatch.context() as later:
        later.setattr("otrare._results.storage.FORMAT", 99)
        data = pickle.dumps(subject)
    with pytest.raises(pickle.UnpicklingError, match="format 99"):
        pickle.loads(data)
