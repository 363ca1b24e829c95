"""Compound vectors, composite domains and processes; and the refusal of what is not understood."""

import pickle
from functools import reduce

import numpy as np
import openturns as ot
import pytest
from helpers import (
    Recorded,
    above,
    assert_covers,
    assert_estimates,
    event,
    joint,
    needs_recent_openturns,
    solve,
    symbolic,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import otrare
from otrare._problem import Problem
from otrare._problem.compat import VERSION

tail = stats.norm.sf
Compound = next(
    getattr(ot, f"{n}RandomVector")
    for n in ("Compound", "Deconditioned", "Conditional")
    if hasattr(ot, f"{n}RandomVector")
)
GRID = ot.RegularGrid(0.0, 0.5, 8)
HIGH = ot.Interval([3.5], [4.0], [True], [False])


def compound(law, *parameters):
    return ot.RandomVector(Compound(law, ot.RandomVector(joint([ot.Distribution(each) for each in parameters]))))


def random_mean():
    return compound(ot.Normal(), ot.Normal(), ot.Dirac(1.0))


@pytest.mark.parametrize(
    ("make", "formula", "threshold", "truth"),
    [
        (random_mean, "x0", 5, tail(5 / 2**0.5)),
        (lambda: compound(ot.Exponential(), ot.Gamma(3, 1.0), ot.Dirac(0.0)), "x0", 30, 31.0**-3),
        (lambda: compound(ot.Poisson(), ot.Gamma(2, 1.0)), "x0", 14.5, stats.nbinom.sf(14, 2, 0.5)),
        (
            lambda: compound(ot.Logistic(), ot.Normal(0, 1e-13), ot.Dirac(1e-13)),
            "x0",
            9e-13,
            integrate.quad(lambda m: stats.norm.pdf(m) * stats.logistic.sf(9 - m), -9, 9)[0],
        ),
        (
            lambda: compound(ot.Normal(2), *[ot.Normal(), ot.Dirac(1.0)] * 2, ot.Dirac(0.5)),
            "x0 + x1",
            8,
            tail(8 / 5**0.5),
        ),
        (
            lambda: ot.RandomVector(
                Compound(ot.Normal(), ot.CompositeRandomVector(symbolic(["2 * x0", "1"], 1), random_mean()))
            ),
            "x0",
            11,
            tail(11 / 3),
        ),
    ],
    ids=["mean", "rate", "discrete", "tiny", "vector", "nested"],
)
def test_random_parameters(make, formula, threshold, truth):
    result = solve(otrare.MovingParticles(above(make(), formula, threshold)), MaximumCoefficientOfVariation=0.07)
    assert_estimates(result, truth)
    assert (np.sum(pickle.loads(pickle.dumps(result)).getFailureSample(), axis=1) > threshold).all()


@pytest.mark.parametrize(
    "make",
    [
        pytest.param(lambda: compound(ot.Normal(), ot.Normal(), ot.Normal(1, 0.2)), marks=needs_recent_openturns),
        lambda: compound(ot.Gumbel(), ot.Normal(1, 0.2), ot.Normal()),
    ],
)
def test_parameters_that_can_be_invalid_are_refused(make):
    with pytest.raises(ValueError, match=r"(?s)random parameters that can take .*Truncate"):
        otrare.MovingParticles(above(make(), "x0", 5))


class Drawn(ot.PythonRandomVector):
    def __init__(self):
        super().__init__(1)

    def getRealization(self):
        return [0.0]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: above(ot.RandomVector(Drawn()), "x0", 1), "PythonRandomVector, whose law is not known. Make"),
        (lambda: ot.ProcessEvent(ot.DiscreteMarkovChain(), HIGH), "MarkovChain, whose paths .* Write it as"),
        (
            lambda: ot.DomainEvent(ot.RandomVector(ot.Normal()), ot.DomainComplement(ot.MeshDomain(GRID))),
            "MeshDomain, which has no margin .* ot.LevelSet",
        ),
    ],
)
def test_what_is_not_understood_is_refused_with_a_way_forward(make, words):
    failure = make()
    with pytest.raises(TypeError, match=words):
        otrare.MovingParticles(failure)


corners = st.lists(st.integers(-2, 1), min_size=2, max_size=2)
domains = st.recursive(
    corners.map(lambda low: ot.Interval(low, np.add(low, [1.0, 2.0])))
    | st.sampled_from([ot.Less(), ot.GreaterOrEqual()]).map(lambda op: ot.LevelSet(symbolic("x0 + x1^2"), op, 1.0)),
    lambda members: (
        members.map(ot.Domain).map(ot.DomainComplement)
        | st.builds(ot.DomainDifference, members, members)
        | st.builds(
            lambda kind, some: kind(some) if VERSION >= (1, 24) else reduce(kind, some),
            st.sampled_from([ot.DomainUnion, ot.DomainIntersection, ot.DomainDisjunctiveUnion]),
            st.lists(members, min_size=2, max_size=3),
        )
    ),
    max_leaves=5,
)


@given(domains)
def test_a_composite_domain_holds_the_points_that_openturns_says(domain):
    problem = Problem(ot.DomainEvent(ot.RandomVector(ot.Normal(2)), domain))
    x = np.mgrid[-3:3:0.5, -3:3:0.5].reshape(2, -1).T  # the boundaries too
    fails = problem.fails(problem.margins(np.hstack([model(x) for model in problem.models])))
    assert fails.tolist() == [bool(domain.contains(point)) for point in x]


def test_leaving_a_safe_box_calls_the_model_once_a_point():
    model = Recorded(lambda x: x * [1, 1e6], outputs=2)
    vector = ot.CompositeRandomVector(model.function, ot.RandomVector(ot.Normal(2)))
    outside = ot.DomainComplement(ot.Interval([-3.5, -3.5e6], [3.5, 3.5e6]))
    result = solve(otrare.MovingParticles(ot.DomainEvent(vector, outside)))
    assert_estimates(result, 1 - (1 - 2 * tail(3.5)) ** 2)
    assert model.calls == result.getCallsNumber()


def gaussian(covariance=None, mesh=GRID):
    trend = ot.TrendTransform(symbolic("0.2 * x0", mesh.getDimension()), mesh)
    return ot.GaussianProcess(trend, covariance or ot.AbsoluteExponential([1.0] * mesh.getDimension(), [1.0]), mesh)


SQUARE = ot.IntervalMesher([3, 3]).build(ot.Interval(2))
PROCESSES = {
    "Gaussian": gaussian,
    "smooth": lambda: gaussian(ot.SquaredExponential([3.0], [1.0]), ot.RegularGrid(0.0, 0.02, 100)),
    "field": lambda: gaussian(mesh=SQUARE),
    "vector": lambda: ot.GaussianProcess(
        ot.ExponentialModel([1.0], [1.0, 2.0], ot.CorrelationMatrix(2, [1, 0.7, 0.7, 1])), GRID
    ),
    "noise": lambda: ot.WhiteNoise(ot.Gumbel(0.5, 0.0), GRID),
    "dependent noise": lambda: ot.WhiteNoise(joint([ot.Normal()] * 2, ot.ClaytonCopula(3.0)), GRID),
    "walk": lambda: ot.RandomWalk([0.5], ot.Uniform(-1, 1), GRID),
    "function": lambda: ot.CompositeProcess(ot.ValueFunction(symbolic("x0^2 - 1", 1), GRID), gaussian()),
    "aggregate": lambda: ot.AggregatedProcess([gaussian(), ot.WhiteNoise(ot.Normal(), GRID)]),
    "basis": lambda: ot.FunctionalBasisProcess(ot.Normal(2), [symbolic(f"{f}(x0)", 1) for f in ("sin", "cos")], GRID),
}


@pytest.mark.parametrize("name", PROCESSES)
def test_a_process_fails_as_often_and_as_early_as_its_own_paths(name):
    process, size = PROCESSES[name](), 4000
    dimension, vertices = process.getOutputDimension(), np.array(process.getMesh().getVertices())
    problem = Problem(ot.ProcessEvent(process, ot.Interval([1.0] * dimension, [50.0] * dimension)))
    x = problem.space.to_physical(np.random.default_rng(0).standard_normal((size, problem.dimension)))
    margins, times = np.array(problem.models[0](x)).T
    inside = np.array(
        [
            (np.array(PROCESSES[name]().getRealization() if name == "walk" else path) >= 1).all(axis=1)
            for path in process.getSample(size)
        ]
    )
    for end in (0.0, 0.5, np.inf) if name != "field" else (np.inf,):
        ours, theirs = np.mean((margins <= 0) & (times <= end)), inside[:, vertices[:, 0] <= end].any(axis=1).mean()
        assert ours == pytest.approx(theirs, abs=4.5 * np.sqrt(2 * theirs * (1 - theirs) / size))
    assert name != "smooth" or problem.dimension < 10


def test_the_probability_against_time(tmp_path):
    noise = ot.ProcessEvent(ot.WhiteNoise(ot.Normal(), GRID), HIGH)
    truth = 1 - (1 - tail(3.5)) ** np.arange(1, 9)
    results = [solve(otrare.MovingParticles(noise), MaximumCoefficientOfVariation=0.1) for _ in range(6)]
    times, values, lower, upper = np.array([each.getProbabilityAgainstTime() for each in results]).transpose(2, 0, 1)
    assert_covers(((lower <= truth) & (truth <= upper))[:, 2])
    assert (np.abs(values.mean(axis=0) - truth) < 4.5 * stats.sem(values) + 0.05 * truth).all()
    assert np.median(upper / lower) < 2.5
    assert times[0].tolist() == np.ravel(GRID.getVertices()).tolist()
    copy = pickle.loads(pickle.dumps(results[0]))
    assert copy.drawProbabilityAgainstTime().getDrawable(0).getData()[-1, 1] == pytest.approx(
        copy.getProbabilityEstimate()
    )


def test_a_solver_on_a_field_is_run_once_a_call_and_told_from_another(tmp_path):
    runs = []

    def study(length):
        solver = ot.PythonFieldFunction(GRID, 1, GRID, 1, lambda path: runs.append(1) or np.array(path))
        process = ot.CompositeProcess(solver, gaussian(ot.SquaredExponential([length], [1.0])))
        settings = {"MaximumCallsNumber": 150, "Journal": tmp_path / "journal"}
        return solve(otrare.MetaImportanceSampling(ot.ProcessEvent(process, HIGH)), **settings)

    result = study(20.0)
    assert study(20.0).getProbabilityAgainstTime() == result.getProbabilityAgainstTime()
    assert len(runs) == result.getCallsNumber()
    with pytest.raises(otrare.JournalError, match="another model"):
        study(19.0)


def test_a_static_event_has_no_curve():
    with pytest.raises(ValueError, match="ot.ProcessEvent"):
        solve(otrare.MovingParticles(above(ot.Normal(), "x0", 1))).drawProbabilityAgainstTime()


def test_a_certification_of_a_process_has_its_curve():
    smooth = ot.FunctionalBasisProcess(ot.Normal(), [symbolic("x0 / 3.5", 1)], GRID)
    result = solve(otrare.Certification(ot.ProcessEvent(smooth, HIGH), 1e-3))
    assert result.getCertificate().isCertified()
    assert np.array(result.getProbabilityAgainstTime())[-2:, 1] == pytest.approx(tail([3.5**2 / 3, 3.5]), rel=0.2)


def test_earlier_runs_are_matched_by_name():
    model, x = symbolic(["x0", "10 * x1"]), ot.Normal(2).getSample(10)
    model.setInputDescription(["load", "span"])
    model.setOutputDescription(["stress", "sag"])
    y = model(x)
    x.setDescription(["load", "span"])
    algorithm = otrare.ActiveKriging(
        ot.DomainEvent(ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(2))), ot.Interval([3, 3], [9, 90]))
    )
    algorithm.setInitialDesign(x.getMarginal([1, 0]), y.getMarginal([1, 0]))
    assert algorithm.getInitialDesign() == (x, y)
    x.setDescription(["span", "force"])
    with pytest.raises(ValueError, match=r"inputs has the columns \['span', 'force'\]"):
        algorithm.setInitialDesign(x, y)
    x.setDescription(["X1", "X2"])
    algorithm.setInitialDesign(x, y)
    assert np.array_equal(algorithm.getInitialDesign()[0], x)


def test_a_failure_sample_is_matched_by_name():
    law = ot.Normal(2)
    law.setDescription(["a", "b"])
    x, function = law.getSample(2000), symbolic("1 - x0")
    swapped = x.getMarginal([1, 0])
    assert (
        otrare.WeightedFailureSample.FromSample(event(function, law), swapped, function(x)).getSample().getMin()[0] > 1
    )
    assert otrare.WeightedFailureSample(law, swapped, 0.5).getSample() == x
