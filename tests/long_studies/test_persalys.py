import openturns as ot
import pytest
from helpers import assert_estimates, solve
from scipy import stats

import otrare


@pytest.fixture(params=["symbolic", "python"])
def limit_state(request):
    persalys = pytest.importorskip("persalys")
    inputs = [
        persalys.Input("R", 0.0, ot.Normal(7, 1)),
        persalys.Input("k", 2.0),
        persalys.Input("S", 0.0, ot.Normal()),
    ]
    outputs = [persalys.Output("other"), persalys.Output("g")]
    if request.param == "symbolic":
        model = persalys.SymbolicPhysicalModel("beam", inputs, outputs, ["R", "R - k * S"])
    else:
        code = "def _exec(R, k, S):\n    other = R\n    g = R - k * S\n    return other, g\n"
        model = persalys.PythonPhysicalModel("beam", inputs, outputs, code)
    yield persalys.LimitState("rupture", model, "g", ot.Less(), 0.0)  # Persalys needs `model` to stay alive


@pytest.mark.parametrize("method", [otrare.MovingParticles, otrare.MetaImportanceSampling])
def test_a_limit_state_is_studied_on_its_stochastic_inputs(limit_state, method, tmp_path):
    results = [
        solve(method(otrare.buildEventFromPersalys(limit_state)), Journal=tmp_path / "journal") for _ in range(2)
    ]
    assert_estimates(results[0], stats.norm.sf(7 / 5**0.5))
    assert list(results[0].getFailureSample().getDescription()) == ["R", "S"]
    assert results[0].asDict() == results[1].asDict()


def test_anything_else_is_refused():
    with pytest.raises(TypeError, match="limitState must be a persalys.LimitState, got 3"):
        otrare.buildEventFromPersalys(3)
