import numpy as np
import openturns as ot
import pytest
from helpers import assert_covers, inside, joint, solve, symbolic
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import otrare
from otrare import PerturbedLawIndices, PerturbedLawQuantileIndices, RobustnessIndices

tail = stats.norm.sf
LAWS = [ot.Uniform(-2, 2), ot.Triangular(-2, 0, 3), ot.Gumbel(0.6, 0), ot.TruncatedNormal(0, 1, -1, 2), ot.Gamma(4, 4)]
pytestmark = pytest.mark.filterwarnings("ignore:.*effective points")


def index(ratio):
    return ratio - 1 if ratio > 1 else 1 - 1 / ratio


def run(formula, law, **settings):
    return solve(
        otrare.MovingParticles(symbolic(formula, law.getDimension()), law), **{"MaximumCallsNumber": 6000, **settings}
    )


def analysis_of(law):
    return PerturbedLawIndices(otrare.WeightedFailureSample(law, law.getSample(100), 0.1))


@pytest.mark.parametrize("finish", [True, False])
def test_linear_gaussian_closed_forms(finish):
    law, p, hits = ot.Normal([5, 0, 0], [2, 1, 1]), tail(7 / 5**0.5), []
    for _ in range(25):
        indices = PerturbedLawIndices(run("12 - x0 - x1", law, ImportanceSamplingFinish=finish))
        hits.append(inside(index(tail(6.4 / 5**0.5) / p), indices.computeMeanShiftInterval(0, 0.3)))
        hits.append(inside(index(tail(7.3 / 5**0.5) / p), indices.computeMeanShiftInterval(1, -0.3)))
        hits.append(inside(index(tail(7 / 4.2**0.5) / p), indices.computeVarianceChangeInterval(0, -0.2)))
        hits.append(inside(0, indices.computeMeanShiftInterval(2, 0.3)))
    assert_covers(hits, 0.93)


@pytest.mark.parametrize("law", LAWS, ids=str)
def test_indices_agree_with_quadrature(law):
    indices = PerturbedLawIndices(run("4.5 - x0 - x1", joint([law, ot.Normal()])))

    def probability(marginal):
        x = np.linspace(law.computeQuantile(1e-13)[0], law.computeQuantile(1e-13, True)[0], 20_001)
        return integrate.trapezoid(np.ravel(marginal.computePDF(x[:, None])) * tail(4.5 - x), x)

    for kind, delta in (("mean", 0.3), ("mean", -0.3), ("variance", -0.2), ("quantile", -0.2)):
        truth = index(probability(indices.getPerturbedDistribution(0, delta, kind)) / probability(law))
        _, value, lower, upper = indices.computeCurve(0, [delta], kind, level=0.9999)[0]
        assert lower <= truth <= upper
        assert value == pytest.approx(truth, abs=0.15 * (1 + abs(truth)))


@given(st.sampled_from(LAWS), st.floats(-0.5, 0.5), st.floats(-0.4, -0.01))
def test_perturbed_laws_have_what_was_asked(law, shift, change):
    indices, mean, deviation = analysis_of(law), law.getMean()[0], law.getStandardDeviation()[0]
    assert indices.getPerturbedDistribution(0, shift).getMean()[0] == pytest.approx(mean + shift * deviation, abs=2e-4)
    narrower = indices.getPerturbedDistribution(0, change, "variance")
    assert (narrower.getMean()[0], narrower.getCovariance()[0, 0]) == pytest.approx(
        (mean, (1 + change) * deviation**2), abs=3e-4
    )
    moved = indices.getPerturbedDistribution(0, shift, "quantile", quantileLevel=0.7)
    assert moved.computeCDF(law.computeQuantile(0.7)[0] + shift * deviation) == pytest.approx(0.7, abs=1e-5)


def test_tilted_uniform_is_exponential():
    logs = np.ravel(analysis_of(ot.Uniform(0, 1)).getPerturbedDistribution(0, 0.5).computeLogPDF([[0.2], [0.5], [0.8]]))
    assert logs[2] - logs[1] == pytest.approx(logs[1] - logs[0], abs=0.01)


@pytest.mark.parametrize(
    ("law", "delta"),
    [(ot.LogNormal(0, 0.1), 0.1), (ot.Uniform(), 2.0), (ot.Student(5.0), -0.2), (ot.Student(1.5), 0.1)],
)
def test_no_solution_names_the_input_and_the_way_out(law, delta):
    with pytest.raises(ValueError, match="input X0.*space='standard'"):
        analysis_of(law).computeMeanShift(0, delta)
    assert np.isfinite(analysis_of(law).computeMeanShift(0, delta, "standard"))


def test_a_wider_support_is_refused():
    with pytest.raises(ValueError, match="outside the support"):
        analysis_of(ot.Uniform(0, 1)).computeDistributionChange(0, ot.Uniform(0, 1.01))


def test_graph_of_the_truss():
    graph = PerturbedLawIndices(solve(otrare.MovingParticles(otrare.usecases.Truss().event))).draw()
    assert {"E1 (standard space)", "P3"} <= set(graph.getLegends())


def test_dependent_inputs_keep_their_copula():
    law = ot.Normal([0, 0], [1, 1], ot.CorrelationMatrix(2, [1, 0.6, 0.6, 1]))
    indices = PerturbedLawIndices(run("5 - x0 - x1", law))
    assert inside(index(tail(4.7 / 3.2**0.5) / tail(5 / 3.2**0.5)), indices.computeMeanShiftInterval(0, 0.3, 0.9999))
    truth = index(tail(5 / (0.81 + 1 + 1.08) ** 0.5) / tail(5 / 3.2**0.5))
    assert inside(truth, indices.computeDistributionChangeInterval(0, ot.Normal(0, 0.9), 0.9999))


def test_constant_input_and_too_few_points():
    law = joint([ot.Normal(), ot.Dirac(1.0)])
    with pytest.warns(UserWarning, match="effective points"):
        indices = PerturbedLawIndices(otrare.WeightedFailureSample(law, law.getSample(5), 0.1))
    assert indices.computeMeanShift(1, 0.5) == 0
    assert indices.getWarnings()


@pytest.mark.parametrize("superquantile", [False, True])
@pytest.mark.parametrize("source", ["sample", "particles"])
def test_quantile_indices(source, superquantile):
    function, law, level, hits = symbolic("10 + x0 + x1"), ot.Normal(2), 0.95 if source == "sample" else 0.9999, []
    z = stats.norm.ppf(level)
    nominal = 10 + 2**0.5 * (stats.norm.pdf(z) / (1 - level) if superquantile else z)
    for _ in range(30):
        if source == "sample":
            indices = PerturbedLawQuantileIndices.FromSample(
                law, x := law.getSample(4000), function(x), level, superquantile
            )
        else:
            result = solve(otrare.MovingParticlesQuantile(function, law, level), ParticleNumber=1000)
            indices = PerturbedLawQuantileIndices(result, superquantile)
        hits.append(inside(0.3 / nominal, indices.computeMeanShiftInterval(0, 0.3)))
        assert indices.computeMeanShift(0, 0.3) == pytest.approx(0.3 / nominal, rel=0.9)
    assert_covers(hits, 0.93)


def test_robustness_of_the_product_example():
    result = solve(otrare.MovingParticles(otrare.usecases.Product().event), MaximumCallsNumber=7200)
    indices = RobustnessIndices(result, 0.05)
    assert indices.getWorstProbability() / result.getProbabilityEstimate() == pytest.approx(2.061, rel=0.02)
    assert inside(2.061 * 8.50237e-4, indices.getWorstProbabilityInterval(0.9999))
    assert list(indices.getFirstOrderIndices()) == pytest.approx((0.585, 0.191, 0.081), abs=0.02)
    assert list(indices.getTotalOrderIndices()) == pytest.approx((0.716, 0.296, 0.135), abs=0.02)
    assert list(indices.getWorstDistribution().getMarginal(0).getParameter()) == pytest.approx((0.05, 1.05))
    assert indices.computeDelta(2.061) == pytest.approx(0.05, rel=0.03)
    assert indices.drawWorstDensities().getGraph(0, 0).getXTitle() == "x1"


def test_robustness_with_a_users_sets():
    result = run("3 - x0", joint([ot.Normal(), ot.Uniform(), ot.Dirac(0.0), ot.Poisson(3)]))
    indices = RobustnessIndices(result, 0.01, {"X0": ot.Interval([-0.1, 0.9], [0.2, 1.0]), 1: []})
    assert inside(tail(2.8), indices.getWorstProbabilityInterval(0.9999))
    assert all(inside(0, indices.getTotalOrderIndicesInterval(0.9999), i) for i in (1, 2, 3))


def test_worst_law_of_the_truss_gives_the_worst_probability():
    truss = otrare.usecases.Truss()
    indices = RobustnessIndices(solve(otrare.MovingParticles(truss.event), MaximumCallsNumber=8000), 0.03)
    margin = ot.ComposedFunction(ot.SymbolicFunction(["y"], ["0.14 - y"]), truss.model)
    rerun = solve(otrare.MovingParticles(margin, indices.getWorstDistribution()), MaximumCallsNumber=8000)
    assert indices.getWorstProbability() == pytest.approx(
        rerun.getProbabilityEstimate(), rel=6 * rerun.getCoefficientOfVariation()
    )
