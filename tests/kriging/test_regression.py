import numpy as np
import openturns as ot
import pytest
from helpers import needs_recent_openturns, solve, symbolic
from scipy import stats

import otrare
from otrare import GaussianProcessSurrogate

FUNCTION = symbolic("3 + sin(2 * x0) + x0 * x1^2")


def openturns_regression(model, basis, size=25):
    x = ot.Normal([1, -2], [1, 0.5]).getSample(size)
    fitter = ot.GaussianProcessFitter(x, FUNCTION(x), model, basis(2).build())
    return solve(ot.GaussianProcessRegression(solve(fitter, OptimizeParameters=False)))


@needs_recent_openturns
@pytest.mark.parametrize("basis", [ot.ConstantBasisFactory, ot.LinearBasisFactory, ot.QuadraticBasisFactory])
@pytest.mark.parametrize("nu", [0.5, 1.5, 2.5, None])
def test_matches_openturns(nu, basis):
    model = ot.SquaredExponential([0.4, 0.2], [2.0]) if nu is None else ot.MaternModel([0.8, 0.4], [2.0], nu)
    result, points = openturns_regression(model, basis), ot.Normal([1, -2], [1, 0.5]).getSample(40)
    surrogate = GaussianProcessSurrogate.FromOpenTURNS(result)
    variances = ot.GaussianProcessConditionalCovariance(result).getConditionalMarginalVariance(points)
    truth = np.hstack([result.getMetaModel()(points), variances])
    assert np.array(surrogate.computeMeanAndVariance(points)) == pytest.approx(truth, abs=1e-8, rel=1e-8)
    assert np.ravel(surrogate.getMetaModel()(points)) == pytest.approx(truth[:, 0], abs=1e-8)


@needs_recent_openturns
def test_an_openturns_result_starts_a_study():
    algorithm = otrare.ActiveKriging(FUNCTION, ot.Normal([1, -2], [1, 0.5]))
    algorithm.setInitialMetaModel(openturns_regression(ot.SquaredExponential([0.4, 0.2]), ot.ConstantBasisFactory))
    result = solve(algorithm, MaximumCallsNumber=5)
    assert (result.getInputSample().getSize(), algorithm.getCovariance()) == (30, "SquaredExponential")


@pytest.mark.parametrize("unit", [1e-11, 1.0, 1e11, 0.0])
def test_duplicates_units_and_constants(unit):
    x = np.repeat(np.linspace(0, 3, 15), 2)[:, None] * [1e6, 0]
    surrogate = GaussianProcessSurrogate(x, unit * np.sin(x[:, 0] / 1e6) + unit, trend="linear")
    surrogate.add(x[0], unit)
    mean, variance = surrogate.computeMeanAndVariance([[1e6, 0]])[0]
    assert mean == pytest.approx(unit * (1 + np.sin(1)), rel=1e-3)
    assert 0 <= variance <= (1e-2 * unit) ** 2 + 1e-200


@pytest.mark.parametrize("covariance", ["Matern32", "Matern52", "SquaredExponential"])
def test_paths_against_exact_joint_draws(covariance):
    x, grid, draws = np.linspace(0, 1, 7)[:, None], np.linspace(-0.05, 1.05, 150)[:, None], 800
    surrogate = GaussianProcessSurrogate(x, np.sin(5 * x), covariance, "linear", [0.3], 1.0)
    paths = [surrogate.getSamplePath() for _ in range(draws)]
    mean, matrix = np.ravel(surrogate.computeMean(grid)), np.array(surrogate.computeCovariance(grid))
    ours = np.array([np.ravel(path(grid)) for path in paths]) - mean
    exact = np.random.default_rng(0).multivariate_normal(0 * mean, matrix, 5 * draws, method="eigh", tol=1e-6)
    for statistic in (
        lambda y: y[:, 20],
        lambda y: y[:, 40] - y[:, 43],
        lambda y: y.max(axis=1),
        lambda y: (y[:, 10:140] ** 2).sum(axis=1),
    ):
        assert stats.ks_2samp(statistic(ours), statistic(exact)).pvalue > 1e-3
    assert paths[0](grid[7])[0] == paths[0](grid)[7, 0]
