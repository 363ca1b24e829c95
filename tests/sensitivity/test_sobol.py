import numpy as np
import openturns as ot
import pytest
from helpers import Recorded, assert_covers, event, inside, joint, needs_recent_openturns, normal_event, solve, symbolic
from scipy import stats

import otrare
from otrare import ReliabilitySobolIndices, WeightedFailureSample

FIRST, TOTAL = (0.127, 0.0050, 0.0010), (0.990, 0.799, 0.518)
pytestmark = pytest.mark.filterwarnings("ignore:.*effective points")


def particles(subject, **settings):
    return solve(otrare.MovingParticles(subject), **{"MaximumCallsNumber": 7200, **settings})


def assert_close(indices, first, total):
    for box, truths in (
        (indices.getFirstOrderIndicesInterval(0.9999), first),
        (indices.getTotalOrderIndicesInterval(0.9999), total),
    ):
        for i, truth in enumerate(truths):
            assert inside(truth, box + ot.Interval([-5e-4] * len(truths), [5e-4] * len(truths)), i), (i, box)


def test_product_example():
    indices = ReliabilitySobolIndices(particles(otrare.usecases.Product().event))
    assert_close(indices, FIRST, TOTAL)
    assert list(indices.getFirstOrderIndices()) == pytest.approx(FIRST, abs=0.03)
    assert list(indices.getTotalOrderIndices()) == pytest.approx(TOTAL, abs=0.05)
    assert indices.draw().getXTitle() == "index"


@pytest.mark.slow
def test_intervals_of_a_plain_walk_allow_for_its_chains():
    runs = [
        ReliabilitySobolIndices(particles(otrare.usecases.Product().event, ImportanceSamplingFinish=False))
        for _ in range(12)
    ]
    assert_covers([inside(FIRST[0], indices.getFirstOrderIndicesInterval()) for indices in runs])
    assert_covers([inside(TOTAL[i], indices.getTotalOrderIndicesInterval(), i) for indices in runs for i in (1, 2)])


def test_single_unused_and_constant_inputs():
    law = joint([ot.Gumbel(), ot.Uniform(), ot.Dirac(1.0)])
    assert_close(ReliabilitySobolIndices(particles(event(symbolic("6 + x2 - x0", 3), law))), (1, 0, 0), (1, 0, 0))


def test_discrete_input():
    a, b = 0.1, stats.norm.sf(3)
    result = particles(event(symbolic("x0 > 0.5 ? 3 - x1 : 10 - x1"), joint([ot.Bernoulli(a), ot.Normal()])))
    first = (b * (1 - a) / (1 - a * b), a * (1 - b) / (1 - a * b))
    assert_close(ReliabilitySobolIndices(result), first, (1 - first[1], 1 - first[0]))


def test_refining_spends_the_stated_calls():
    model = Recorded(lambda x: 250 - (1 + x[:, 0]) * (5 + x[:, 1]) * (10 + x[:, 2]), 3)
    indices = ReliabilitySobolIndices(result := particles(event(model.function, ot.Normal(3))))
    indices.draw()
    assert model.calls == result.getCallsNumber()
    indices.refine(3000)
    assert model.calls == result.getCallsNumber() + 3000
    assert_close(indices, FIRST, TOTAL)
    indices.refine(3000, otrare.usecases.Product().model)
    assert model.calls == result.getCallsNumber() + 3000


def test_from_a_users_sample():
    subject, x = normal_event("max(1 - x0, 1 - x1)"), ot.Normal(2).getSample(40_000)
    sample, a = WeightedFailureSample.FromSample(subject, x, subject.getFunction()(x)), stats.norm.sf(1)
    assert_close(ReliabilitySobolIndices(sample), [a / (1 + a)] * 2, [1 / (1 + a)] * 2)
    bare = WeightedFailureSample(ot.Normal(2), sample.getSample(), sample.getProbability())
    with pytest.raises(ValueError, match="safe points"):
        ReliabilitySobolIndices(bare).getTotalOrderIndices()


@needs_recent_openturns
@pytest.mark.parametrize("kind", ["monte carlo", "subset"])
def test_from_an_openturns_run(kind):
    subject = normal_event("2.5 - x0")
    algorithm = (
        ot.SubsetSampling(subject)
        if kind == "subset"
        else ot.ProbabilitySimulationAlgorithm(subject, ot.MonteCarloExperiment())
    )
    solve(algorithm, MaximumOuterSampling=40, BlockSize=500, MaximumCoefficientOfVariation=0.0, KeepSample=False)
    with pytest.raises(ValueError, match="setKeepSample"):
        WeightedFailureSample.FromSimulation(algorithm)
    solve(algorithm, KeepSample=True)
    sample = WeightedFailureSample.FromSimulation(algorithm)
    truth = stats.norm.sf(2.3) / stats.norm.sf(2.5) - 1
    assert inside(truth, otrare.PerturbedLawIndices(sample).computeMeanShiftInterval(0, 0.2, 0.9999))
    assert np.min(sample.getSample(), axis=0)[0] >= 2.5


def test_refusals():
    dependent = ot.Normal([0, 0], [1, 1], ot.CorrelationMatrix(2, [1, 0.5, 0.5, 1]))
    with pytest.raises(ValueError, match="dependent"):
        ReliabilitySobolIndices(particles(event(symbolic("3 - x0"), dependent)))
    with pytest.raises(ValueError, match="no sample of failing"):
        ReliabilitySobolIndices(particles(normal_event("1"), MaximumCallsNumber=100))
