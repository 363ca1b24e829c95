import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import assert_estimates, normal_event, solve
from scipy import stats

import otrare
from otrare._evaluation.model import Model
from otrare._evaluation.pace import Pace


@pytest.mark.parametrize(("seconds", "sizes"), [(lambda n: 60 * n, [2, 1, 1, 1]), (lambda n: 60, [2, 8, 32, 128])])
def test_a_watched_run_cuts_its_batches_only_for_a_sequential_model(seconds, sizes):
    pace = Pace(probes=True)
    assert [pace.observe(pace.size, seconds(pace.size)) or pace.size for _ in sizes] == sizes


def test_a_symbolic_nan_follows_the_policy():
    algorithm = otrare.MovingParticles(normal_event("1 + sqrt(3 - x0)"))
    with pytest.raises(ValueError, match="NaN at \\[X0=3"):
        solve(algorithm, ParticleNumber=5000)
    assert_estimates(solve(algorithm, NanPolicy="failure"), stats.norm.sf(3))
    with pytest.raises(Exception, match="sqrt"):  # the user's own function is left as it was
        algorithm.getResult().getEvent().getFunction()(ot.Point([4, 0]))


@pytest.mark.parametrize("size", [1, 5, 3000])
@pytest.mark.parametrize(
    "arguments",
    [
        (["a", "b"], ["log(a) + b"]),
        (["a", "b"], ["log(a) + b", "a"]),
        (["a", "y0"], ["y0 += log(a); y0"]),
        (["a", "b"], ["var y0 := log(a); y0 + b"]),
        (["a", "b"], ["g"], "var s := log(a); g := s + b"),
        (["a", "b"], ["g", "h"], "g := log(a) + b; h := a"),
    ],
)
def test_a_symbolic_function_that_has_run_keeps_its_values(arguments, size):
    function = ot.SymbolicFunction(*arguments)
    function.setInputDescription(["renamed", "too"])
    function.setOutputDescription([f"renamed{k}" for k in range(function.getOutputDimension())])
    regular = np.random.default_rng(0).uniform(1, 2, (size, 2))
    function(regular)
    for model in (Model(function), pickle.loads(pickle.dumps(Model(function)))):
        for x in (regular, regular * [-1, 1], regular * [0, 1], regular):
            with np.errstate(all="ignore"):
                np.testing.assert_allclose(model(x)[:, 0], np.log(x[:, 0]) + x[:, 1])
