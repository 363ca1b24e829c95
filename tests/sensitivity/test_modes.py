"""Failure modes, against closed forms and against FORM."""

import numpy as np
import openturns as ot
import pytest
from helpers import Recorded, assert_covers, event, inside, joint, normal_event, of, solve, turned
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import otrare

tail = stats.norm.sf
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def particles(*problem, calls=4000):
    return solve(otrare.MovingParticles(*problem), MaximumCallsNumber=calls)


def standard_points(modes):
    return np.array(modes.getStandardSpaceDesignPoints())


@pytest.mark.parametrize("method", [otrare.MovingParticles, otrare.MetaImportanceSampling, otrare.ActiveKriging])
def test_modes_in_different_units_cost_no_call(method):
    model = Recorded(lambda u: np.min([3.8 - u[:, 0], 30 * (4.0 + u[:, 1]), 0.2 * (4.2 - u[:, 2])], axis=0), 5)
    result = solve(method(model.function, ot.Normal(5)))
    modes, shares = otrare.FailureModes(result), tail([3.8, 4.0, 4.2]) / tail([3.8, 4.0, 4.2]).sum()
    assert model.calls == result.getCallsNumber()
    assert standard_points(modes) == pytest.approx(np.diag([3.8, -4.0, 4.2, 0, 0])[:3], abs=0.1)
    if method is not otrare.ActiveKriging:  # whose check has only a dozen failures
        assert np.array(modes.getShares()) == pytest.approx(shares, abs=0.05)
    assert all(inside(share, modes.getSharesInterval(0.999), k) for k, share in enumerate(shares))
    assert modes.getImportanceFactors(1)[1] == pytest.approx(-1, abs=0.01)
    assert modes.getNames() == ["mode 1", "mode 2", "mode 3"] and "low X1" in str(modes)


@pytest.mark.parametrize("correlation", [0.0, 0.5])
def test_the_point_and_the_factors_are_those_of_form(correlation):
    copula = ot.NormalCopula(ot.CorrelationMatrix(3, [1, correlation, 0, correlation, 1, 0, 0, 0, 1]))
    law = joint([ot.LogNormal(1.5, 0.15), ot.WeibullMin(1.0, 9.0), ot.Gumbel(0.2, 1.0)], copula)
    law.setDescription(["strength", "area", "load"])
    failure = event(of("strength area load", "strength * area - load"), law)
    modes, solver = otrare.FailureModes(particles(failure)), ot.AbdoRackwitz()
    solver.setStartingPoint(law.getMean())
    form = solve(ot.FORM(solver, failure) if ot.__version__ >= "1.25" else ot.FORM(solver, failure, law.getMean()))
    point = np.array(form.getPhysicalSpaceDesignPoint())
    assert np.array(modes.getDesignPoints()) == pytest.approx(point[None], rel=0.03)
    assert modes.getReliabilityIndices()[0] == pytest.approx(form.getHasoferReliabilityIndex(), abs=0.02)
    assert np.array(modes.getImportanceFactors()) == pytest.approx(
        [-1, -1, 1] * np.array(form.getImportanceFactors()), abs=0.03
    )
    factors = modes.computePartialFactors({"load": 1.5, "strength": 3.5})
    assert list(factors.getDescription()) == ["load", "strength"]
    assert list(factors) == pytest.approx([point[2] / 1.5, 3.5 / point[0]], rel=0.03)


def test_members_keep_their_names_and_a_corner_is_found():
    inputs = ot.RandomVector(ot.Normal(3))
    first, second, third = (event(of("a b c", text), inputs) for text in ("3.5 - a", "100 * (2.5 - b)", "2.6 + c"))
    first.setName("yield")
    modes = otrare.FailureModes(particles(ot.UnionEvent([first, ot.IntersectionEvent([second, third])])))
    assert modes.getNames() == ["yield", "y0 <= 0 and y0 <= 0"]
    assert standard_points(modes) == pytest.approx(np.array([[3.5, 0, 0], [0, 2.5, -2.6]]), abs=0.05)


@pytest.mark.parametrize(
    ("margin", "dimension", "index"),
    [
        (lambda u: 20 - (u**2).sum(axis=1), 2, 20**0.5),
        (lambda u: 5.5 - np.linalg.norm(u, axis=1), 6, 5.5),
        (lambda u: 4.3 - np.hypot(u[:, 0], u[:, 1]), 5, 4.3),
    ],
)
def test_a_sphere_or_a_ring_has_no_distinct_point(margin, dimension, index):
    modes = otrare.FailureModes(particles(Recorded(margin, dimension).function, ot.Normal(dimension), calls=8000))
    assert (modes.getSize(), modes.hasDistinctPoint()) == (1, False)
    assert modes.getReliabilityIndices()[0] == pytest.approx(index, abs=0.2)  # as for any design point
    assert "No design point stands out" in modes.getWarnings()[-1] and "no distinct" in str(modes)


@given(st.integers(3, 12), st.floats(3.0, 5.0), st.floats(-0.05, 0.2), st.sampled_from([np.tanh, np.expm1, np.array]))
@settings(max_examples=8)
def test_any_paraboloid_under_any_transform(dimension, index, bend, transform):
    function, law = turned(lambda x, y, z: transform(index - x + bend * y**2), dimension)
    modes = otrare.FailureModes(particles(function, law))
    normal = np.linalg.qr(np.random.default_rng(0).standard_normal((dimension, 3)))[0][:, 0]
    assert modes.getSize() == 1 and modes.hasDistinctPoint()
    assert np.linalg.norm(standard_points(modes)[0] - index * normal) < 0.2


def test_the_intervals_of_the_shares_hold():
    failure, share = normal_event("min(3 - x0, 3.3 + x0)"), tail(3) / (tail(3) + tail(3.3))
    boxes = [otrare.FailureModes(particles(failure, calls=1500)).getSharesInterval() for _ in range(20)]
    assert_covers([inside(share, box) for box in boxes])
    assert np.median([box.getUpperBound()[0] - box.getLowerBound()[0] for box in boxes]) < 0.2


@pytest.mark.parametrize("printed", [np.array, np.sign])
def test_refining_sharpens_a_point_within_its_calls(printed):
    model = Recorded(lambda u: printed(3.5 - u[:, 0] + 0.1 * u[:, 1] ** 2), 4)
    result = particles(model.function, ot.Normal(4), calls=3000)
    sample = result.getWeightedFailureSample()
    result._failures = otrare.WeightedFailureSample(ot.Normal(4), sample.getSample()[:12], sample.getProbability())
    modes, paid = otrare.FailureModes(result), model.calls
    before = np.linalg.norm(standard_points(modes)[0] - [3.5, 0, 0, 0])
    assert "may be off by" in modes.getWarnings()[-1]
    modes.refine(calls := 30 if printed is np.array else 450)
    assert model.calls - paid <= calls
    assert np.linalg.norm(standard_points(modes)[0] - [3.5, 0, 0, 0]) < min(before / 2, 0.2)


def test_the_generalised_index():
    result = particles(normal_event("3.7 - x0"))
    assert tail(result.getGeneralisedReliabilityIndex()) == pytest.approx(result.getProbabilityEstimate())
    assert inside(3.7, result.getGeneralisedReliabilityIndexInterval(0.9999))
    box, other = result.getGeneralisedReliabilityIndexInterval(), result.getConfidenceInterval()
    assert tail(box.getLowerBound()[0]) == pytest.approx(other.getUpperBound()[0])


def test_mistakes_are_named():
    modes = otrare.FailureModes(particles(normal_event("3 - x0"), calls=1000))
    for call, words in [
        (lambda: modes.getImportanceFactors(1), "k must be a whole number, between 0 and 0, got 1"),
        (lambda: modes.computePartialFactors({"load": 1.0}), "characteristicValues must be one of.*'load'"),
        (lambda: modes.computePartialFactors({"X0": -1.0}), "sign of the design values, got -1 for X0"),
        (lambda: modes.refine(3), "calls must be a whole number, at least 6, got 3"),
        (lambda: otrare.FailureModes(particles(normal_event("-1 - x0"))), "need one under 0.5"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()


@pytest.mark.parametrize("copula", [ot.NormalCopula(ot.CorrelationMatrix(2, [1, 0.8, 0.8, 1])), ot.GumbelCopula(6.0)])
@pytest.mark.parametrize("order", [1, -1])
def test_a_strength_that_goes_with_its_load_is_still_a_resistance(copula, order):
    law = joint([ot.Normal(10.0, 0.8), ot.Normal(5.0, 1.8)][::order], copula)
    result = particles(event(of(" ".join(["strength", "load"][::order]), "strength - load"), law), calls=1200)
    modes = otrare.FailureModes(result)
    strength, load = np.array(modes.getDesignPoints())[0, ::order]
    assert strength > 10
    assert list(modes.computePartialFactors({"strength": 8.7, "load": 8.0})) == [8.7 / strength, load / 8.0]
    for factors in (modes.getImportanceFactors(), otrare.CriterionTable(result).getImportanceFactors()):
        assert np.sign(factors)[::order].tolist() == [-1, 1]


def test_a_mode_in_which_the_median_fails_says_so_and_hides_no_other():
    failure = normal_event("min(x0^2 + x1^2 - 0.01, 2.5 - x0)")
    x = ot.Normal(2).getSample(100_000)
    sample = otrare.WeightedFailureSample.FromSample(failure, x, failure.getFunction()(x))
    with pytest.warns(UserWarning, match="The median inputs fail"):
        modes = otrare.FailureModes(sample)
    assert [modes.hasDistinctPoint(k) for k in range(modes.getSize())] == [False, True]
    assert list(modes.getReliabilityIndices()) == pytest.approx([stats.norm.isf(stats.chi2.cdf(0.01, 2)), 2.5], abs=0.1)
