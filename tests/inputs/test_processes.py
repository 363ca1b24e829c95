"""Conditioned, spectral and ARMA processes have their own law, and one that is misread is refused."""

import importlib

import numpy as np
import openturns as ot
import pytest
from helpers import assert_estimates, joint, needs_recent_openturns, solve, symbolic
from scipy import stats

import otrare
from otrare._problem import Problem, processes

GRID = ot.RegularGrid(0.0, 0.5, 8)
TWO_COMPONENTS = ot.Normal([0.0, 0.0], [1.0, 3.0], ot.CorrelationMatrix(2, [1, 0.5, 0.5, 1]))


def passes(process, level):
    dimension = process.getOutputDimension()
    return ot.ProcessEvent(process, ot.Interval([level] * dimension, [1e9] * dimension))


def conditioned(mesh):
    """A crack that was measured at the times 0 and 1, with no trend."""
    data = [[0.0], [1.0]], [[0.2], [0.6]], ot.AbsoluteExponential([4.0], [1.0]), ot.Basis()
    is_recent = hasattr(ot, "GaussianProcessFitter")
    fitter = (ot.GaussianProcessFitter if is_recent else ot.KrigingAlgorithm)(*data)
    fitter.setOptimizeParameters(False)
    fitter.run()
    if is_recent:
        fitter = ot.GaussianProcessRegression(fitter.getResult())
        fitter.run()
    home = ot if hasattr(ot, "ConditionedGaussianProcess") else importlib.import_module("openturns.experimental")
    return home.ConditionedGaussianProcess(fitter.getResult(), mesh)


def arma(on_values, on_noises, noise, mesh=GRID):
    coefficients = (ot.ARMACoefficients(each) for each in (on_values, on_noises))
    return ot.ARMA(*coefficients, ot.WhiteNoise(noise, mesh))


def vector_arma(noise):
    matrices = [[-0.5, 0.3], [0.0, -0.2]], [[0.1, 0.0], [0.4, 0.2]], [[0.0, 0.8], [0.3, 0.0]]
    first, second, on_noise = map(ot.SquareMatrix, matrices)
    return arma(ot.SquareMatrixCollection([first, second]), ot.SquareMatrixCollection([on_noise]), noise)


def delayed_spectrum():
    """Its second component follows the first, so the cross-spectrum is complex."""
    frequencies = ot.RegularGrid(0.125, 0.25, 4)
    densities = ot.HermitianMatrixCollection()
    for frequency in frequencies.getValues():
        density = ot.HermitianMatrix(2)
        density[0, 0] = 1.0
        density[1, 1] = 2.0
        density[1, 0] = complex(1.3 * np.exp(-1j * np.pi * frequency))
        densities.add(density)
    return ot.SpectralGaussianProcess(ot.UserDefinedSpectralModel(frequencies, densities), GRID)


def on_another_mesh():
    process = ot.GaussianProcess(ot.TrendTransform(symbolic("x0", 1), GRID), ot.MaternModel(), GRID)
    process.setMesh(ot.RegularGrid(3.0, 1.0, 8))
    return process


PROCESSES = {
    "on another mesh": on_another_mesh,
    "conditioned": lambda: conditioned(GRID),
    "spectral": lambda: ot.SpectralGaussianProcess(ot.CauchyModel([1.5], [2.0]), GRID),
    "by frequencies": lambda: ot.SpectralGaussianProcess(ot.CauchyModel([0.2], [1.0]), 3.0, 5),
    "cross-spectrum": delayed_spectrum,
    "ARMA": lambda: arma([-0.6, 0.2], [0.5, -0.3], ot.Normal(0.0, 2.0)),
    "skewed ARMA": lambda: arma([-0.7], [0.4], ot.Exponential(1.0, -1.0)),
    "moving average": lambda: arma([], [0.9, 0.5], ot.Uniform(-1.0, 1.0)),
    "vector ARMA": lambda: vector_arma(TWO_COMPONENTS),
    "dependent ARMA": lambda: vector_arma(joint([ot.Normal()] * 2, ot.ClaytonCopula(2.0))),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[needs_recent_openturns] * (name == "on another mesh")) for name in PROCESSES]
)
def test_paths_have_the_moments_of_openturns_draws(name):
    process = PROCESSES[name]()
    size = 5000
    paths = processes._paths_of(ot.Process(process))
    ours = paths.make(np.hstack([law.getSample(size) for law in paths.laws])).reshape(size, -1)
    sample = process.getSample(size)
    theirs = np.array([np.ravel(sample[k]) for k in range(size)])
    errors = 4.5 * (2 / size) ** 0.5 * theirs.std(axis=0) + 1e-6
    assert (np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) <= errors).all()
    assert (np.abs(np.cov(ours.T) - np.cov(theirs.T)) <= 2 * np.outer(errors, theirs.std(axis=0)) + 1e-9).all()


def test_a_conditioned_process_between_its_observations():
    process = conditioned(ot.RegularGrid(0.0, 0.5, 3))
    near = np.exp(-0.5 / 4)
    mean = (0.2 + 0.6) * near / (1 + near**2)
    deviation = process.getCovarianceModel().getAmplitude()[0] * ((1 - near**2) / (1 + near**2)) ** 0.5
    assert_estimates(solve(otrare.MovingParticles(passes(process, mean + 3.5 * deviation))), stats.norm.sf(3.5), 0.2)


def test_an_autoregression_starts_in_its_stationary_law():
    process = arma([-0.8], [], ot.Normal(0.0, 0.6), ot.RegularGrid(0.0, 1.0, 2))
    truth = 2 * stats.norm.sf(3.5) - stats.multivariate_normal(cov=[[1, 0.8], [0.8, 1]]).cdf([-3.5, -3.5])
    assert_estimates(solve(otrare.MovingParticles(passes(process, 3.5))), truth, 0.2)


def test_an_arma_process_that_remembers_its_state_is_refused():
    process = PROCESSES["ARMA"]()
    process.setNThermalization(0)
    with pytest.raises(ValueError, match="thermalization of 0 steps"):
        Problem(passes(process, 9.0))


@pytest.mark.parametrize(
    "misread",
    [
        lambda mean, covariance: (mean + 0.3, covariance),
        lambda mean, covariance: (mean, 0.6 * covariance),
        lambda mean, covariance: (mean, np.diag(covariance.diagonal())),
    ],
)
def test_a_misread_process_is_refused_before_any_call(monkeypatch, misread):
    from_moments = processes._from_moments
    monkeypatch.setattr(processes, "_from_moments", lambda *moments: from_moments(*misread(*moments)))
    solver = ot.PythonFieldFunction(GRID, 1, GRID, 1, lambda path: pytest.fail("the solver was called"))
    load = ot.GaussianProcess(ot.AbsoluteExponential([1.0], [1.0]), GRID)
    with pytest.raises(ValueError, match="GaussianProcess of event cannot be reproduced: .* in its own draws"):
        otrare.Certification(passes(ot.CompositeProcess(solver, load), 4.0), 1e-4)


def test_the_comparison_changes_no_later_draw():
    event = passes(PROCESSES["ARMA"](), 9.0)
    state = event.getProcess().getImplementation().getState().getX()
    position = ot.RandomGenerator.GetState().getIndex()
    Problem(event)
    assert event.getProcess().getImplementation().getState().getX() == state
    assert ot.RandomGenerator.GetState().getIndex() == position
