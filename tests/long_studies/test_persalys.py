from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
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


def python_limit_state(factor, is_parallel):
    persalys = pytest.importorskip("persalys")
    inputs = [persalys.Input("R", 0.0, ot.Normal(7, 1)), persalys.Input("S", 0.0, ot.Normal())]
    code = f"import time\nK = {factor}\ndef _exec(R, S):\n    time.sleep(1e-3)\n    g = R - K * S\n    return g\n"
    model = persalys.PythonPhysicalModel("beam", inputs, [persalys.Output("g")], code)
    model.setParallel(is_parallel)
    return model, otrare.buildEventFromPersalys(persalys.LimitState("rupture", model, "g", ot.Less(), 0.0))


def runs_of(event, executor, block_size):
    algorithm = otrare.MovingParticles(event)
    solve(algorithm, Executor=executor, BlockSize=block_size, KeepSample=True, MaximumCallsNumber=100)
    return np.array(algorithm.getInputSample()), np.array(algorithm.getOutputSample())


@pytest.mark.parametrize("is_parallel", [False, True])
@pytest.mark.parametrize("pool", [ThreadPoolExecutor, partial(ProcessPoolExecutor, mp_context=get_context("spawn"))])
def test_a_python_model_gives_each_point_its_own_output_on_workers(pool, is_parallel):
    _model, event = python_limit_state(2, is_parallel)
    with pool(2) as executor:
        x, y = runs_of(event, executor, 8)
    assert y[:, 0] == pytest.approx(x @ [1, -2])


@pytest.mark.filterwarnings("ignore:A block size of 1")
def test_two_python_models_on_threads_keep_their_own_scripts():
    models = [python_limit_state(factor, False) for factor in (2, 3)]
    with ThreadPoolExecutor(2) as studies, ThreadPoolExecutor(4) as pool:
        runs = list(studies.map(lambda pair: runs_of(pair[1], pool, 1), models))
    for (x, y), factor in zip(runs, (2, 3)):
        assert y[:, 0] == pytest.approx(x @ [1, -factor])
