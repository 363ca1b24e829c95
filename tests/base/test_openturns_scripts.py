"""A script for one of OpenTURNS' samplers runs once its algorithm is one of ours."""

import numpy as np
import openturns as ot
import pytest
from helpers import Recorded, above, event, inside, joint, normal_event, solve
from scipy import stats

import otrare

TRUTH = stats.norm.sf(4)
SAMPLERS = [otrare.MovingParticles, otrare.MetaImportanceSampling, otrare.ActiveKriging]


def plane():
    return normal_event("20 - 3 * x0 - 4 * x1")


@pytest.mark.parametrize("method", [*SAMPLERS, lambda failure: otrare.MonotoneReliability(failure, [-1, -1])])
@pytest.mark.parametrize("share", [0.02, 0.15])
def test_a_standard_deviation_stops_the_run(method, share):
    result = solve(method(plane()), MaximumStandardDeviation=share * TRUTH)
    assert (result.getStatus(), inside(TRUTH, result.getConfidenceInterval(0.9999))) == ("converged", True)
    assert result.getStandardDeviation() <= share * TRUTH


@pytest.mark.parametrize("finish", [True, False])
def test_the_first_of_two_targets_stops_it(finish):
    targets = {"MaximumCoefficientOfVariation": 0.0, "MaximumStandardDeviation": 0.2 * TRUTH}
    result = solve(otrare.MovingParticles(plane()), ImportanceSamplingFinish=finish, **targets)
    assert 0.01 * TRUTH < result.getStandardDeviation() <= 0.2 * TRUTH
    targets = {"MaximumCoefficientOfVariation": 0.2, "MaximumStandardDeviation": 1e-3 * TRUTH}
    assert 0.01 < solve(otrare.MovingParticles(plane()), **targets).getCoefficientOfVariation() <= 0.2


def test_the_runs_are_kept_on_request():
    model = Recorded(lambda x: 3 - x[:, 0])
    solve(algorithm := otrare.MovingParticles(event(model.function, ot.Normal(2))))
    with pytest.raises(RuntimeError, match="setKeepSample"):
        algorithm.getInputSample()
    model.batches.clear()
    solve(algorithm, KeepSample=True)
    x = np.vstack(model.batches)
    assert np.array_equal(algorithm.getInputSample(), x)
    assert np.array_equal(algorithm.getOutputSample(), 3 - x[:, :1])
    assert np.array_equal(algorithm.getInputSample(algorithm.getStepsNumber() - 1, algorithm.EVENT1), x[x[:, 0] >= 3])


def test_the_convergence_strategy_keeps_what_it_should():
    result = solve(algorithm := otrare.MovingParticles(plane()), ConvergenceStrategy=ot.Full())
    full = np.array(algorithm.getConvergenceStrategy().getSample())
    assert full[-1].tolist() == [result.getProbabilityEstimate(), result.getVarianceEstimate()]
    algorithm.setConvergenceStrategy(ot.Last(2))
    assert np.array_equal(algorithm.getConvergenceStrategy().getSample(), full[-2:])
    with pytest.raises(TypeError, match="strategy must be an ot.HistoryStrategy, got 3"):
        algorithm.setConvergenceStrategy(3)


@pytest.mark.parametrize("method", [*SAMPLERS, lambda failure: otrare.Certification(failure, 3 * TRUTH)])
def test_all_that_a_result_inherits_works(method):
    law = joint([ot.LogNormal(), ot.Normal(5, 2)])
    result = solve(method(above(law, "3 * log(x0) + 2 * x1", 30)))
    for name in dir(ot.ProbabilitySimulationResult):
        assert not name.startswith(("get", "draw")) or getattr(result, name)() is not None
    assert np.allclose(result.getImportanceFactors(), [0.36, 0.64], atol=0.08)
    assert result.getProbabilityDistribution().getMean()[0] == result.getProbabilityEstimate()
