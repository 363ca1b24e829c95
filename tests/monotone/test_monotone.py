import itertools
import math

import numpy as np
import openturns as ot
import pytest
from helpers import Recorded, assert_covers, ends, event, inside, joint, normal_event, solve, symbolic
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import otrare
from otrare import MonotoneQuantile, MonotoneReliability, _core
from otrare._monotone.likelihood import ConditionalLikelihood
from otrare.usecases import GammaRatio

DESIGNS = ["fastest", "uniform", "importance"]
tail = stats.norm.sf


def union_volume(corners):
    subsets = (subset for size in range(1, len(corners) + 1) for subset in itertools.combinations(corners, size))
    return sum((-1) ** (len(subset) + 1) * np.min(subset, axis=0).prod() for subset in subsets)


@given(st.integers(1, 6), st.integers(0, 10**6))
def test_volumes_are_exact(dimension, seed):
    corners, region = np.random.default_rng(seed).random((8, dimension)) * 1e-2, _core.UndecidedRegion(dimension, 10**6)
    region.remove(corners, True)
    assert region.failed_volume == pytest.approx(union_volume(corners), rel=1e-11, abs=0)


@given(st.integers(1, 4), st.integers(0, 10**6), st.sampled_from(DESIGNS))
def test_bounds_hold_on_random_monotone_functions(dimension, seed, design):
    random = np.random.default_rng(seed)
    corners, signs = random.random((4, dimension)) ** 2, random.choice([-1, 1], dimension)
    model = Recorded(
        lambda x: 0.5 - (np.where(signs > 0, x, 1 - x)[:, None] <= corners).all(axis=2).any(axis=1), dimension
    )
    algorithm = MonotoneReliability(model.function, joint([ot.Uniform(0, 1)] * dimension), signs)
    result, truth = solve(algorithm, MaximumCallsNumber=60, Design=design), union_volume(corners)
    _, lower, upper = np.array(result.getBoundsHistory()).T
    assert (lower <= truth).all()
    assert (truth <= upper).all()
    # Apart from the tests of the directions, no run was already decided by an earlier one.
    x = result._inputs * signs
    assert model.calls - len(x) <= 0.4 * model.calls + 3 * dimension
    fails = np.ravel(model.function(x * signs)) <= 0
    for k in range(len(x)):
        assert not np.where(fails[:k], (x[k] <= x[:k]).all(axis=1), (x[k] >= x[:k]).all(axis=1)).any()


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.long
def test_statistical_intervals_cover(design):
    case = GammaRatio(3, 1e-2)
    results = [
        solve(MonotoneReliability(case.event, case.directions), MaximumCallsNumber=200, Design=design, BlockSize=4)
        for _ in range(25)
    ]
    assert_covers([inside(1e-2, result.getConfidenceInterval()) for result in results])
    assert np.median([result.getConfidenceLength() / np.ptp(ends(result.getBounds())) for result in results]) < 0.7


def test_likelihood_reduces_to_clopper_pearson():
    estimate = ConditionalLikelihood(np.zeros(3), np.ones(47), 0.0, 1.0)
    assert estimate.interval(0.9) == pytest.approx(tuple(stats.binomtest(3, 50).proportion_ci(0.9)), rel=3e-3)
    assert ConditionalLikelihood(np.zeros(0), np.ones(50), 0.0, 1.0).upper(0.95) == pytest.approx(
        1 - 0.05 ** (1 / 50), rel=3e-3
    )


def test_tiny_probability_and_certain_certificate():
    case = GammaRatio(2, 1e-12)
    result = solve(MonotoneReliability(case.event, case.directions), MaximumCallsNumber=400)
    lower, upper = ends(result.getBounds())
    assert 0.7e-12 < lower <= 1e-12 <= upper < 1.3e-12
    assert result.certify(upper).isCertain()
    assert "certain" in str(result.certify(upper))
    assert not result.certify((upper + result.computeUpperBound()) / 2).isCertain()
    assert len(result.drawRegions().getDrawables()) == 4


def test_one_input_is_a_bisection():
    result = solve(MonotoneReliability(event(symbolic("x0", 1), ot.Normal(), ot.Greater(), 5.0), [1]))
    assert ends(result.getBounds()) == pytest.approx([tail(5)] * 2, rel=1e-9, abs=0)
    assert result.getCallsNumber() < 150


def test_discrete_and_constant_inputs_close_the_bounds():
    law = joint([ot.Binomial(10, 0.3), ot.Binomial(8, 0.7), ot.Dirac(2.0)])
    result = solve(MonotoneReliability(symbolic("x2 + 2 - x0 + x1", 3), law, [-1, 1, 1]))
    assert ends(result.getBounds()) == pytest.approx([stats.binom.sf(11, 18, 0.3)] * 2, rel=1e-9)
    assert result.getCallsNumber() < 40


def test_many_inputs_give_looser_bounds_that_say_so():
    names = "+".join(f"x{i}" for i in range(14))
    result = solve(
        MonotoneReliability(normal_event(f"2 - ({names})", 14), [-1] * 14), MaximumCallsNumber=120, Design="uniform"
    )
    assert inside(tail(2 / 14**0.5), result.getBounds())
    assert not result.hasExactBounds()
    assert "still certain" in result.getWarnings()[0]


def test_earlier_runs_are_used_and_checked():
    algorithm = MonotoneReliability(normal_event("3 - x0 - x1"), [-1, -1])
    algorithm.setInitialDesign([[1.0, 2.5], [1.0, 1.0]], [[-0.5], [1.0]])
    first = solve(algorithm, MaximumCallsNumber=1).getBoundsHistory()[0]
    assert list(first) == pytest.approx([0, tail(1) * tail(2.5), 1 - (1 - tail(1)) ** 2])
    algorithm.setInitialDesign([[1.0, 2.5], [1.0, 1.0]], [[2.0], [1.0]])
    with pytest.raises(ValueError, match=r"gives 2 at \[X0=1.0, X1=2.5\], and 1 at \[X0=1.0, X1=1.0\]"):
        algorithm.run()


def test_wrong_directions_are_caught_and_certify_nothing():
    algorithm = MonotoneReliability(normal_event("3 - x0 + x1"), [-1, -1])
    with pytest.raises(ValueError, match="contradicts"):
        algorithm.run()
    assert ends(algorithm.getResult().getBounds()) == (0, 1)
    with pytest.raises(ValueError, match=r"directions.*\[1, 0\]"):
        MonotoneReliability(normal_event("x0"), [1, 0])


@pytest.mark.parametrize("wrong", [[0], [2], [1, 2], [0, 1, 2]], ids=str)
@pytest.mark.parametrize("formula", ["x0 + x1 + x2 > 3.5", "min(x0, x1, x2) > 0.5", "max(x0, x1, x2) > 2.5"])
def test_a_wrong_direction_of_a_yes_no_model_is_exposed(formula, wrong):
    directions = [1 if k in wrong else -1 for k in range(3)]
    for _ in range(3):
        with pytest.raises(ValueError, match="contradicts"):
            solve(MonotoneReliability(normal_event(f"{formula} ? -1 : 1", 3), directions), MaximumCallsNumber=150)


def test_untested_directions_are_said_to_be_so():
    result = solve(MonotoneReliability(normal_event("3 - x0 - x1"), [-1, -1]), MaximumCallsNumber=10)
    assert "too few calls to test the directions" in " ".join(result.getWarnings())


def test_directions_from_a_sample():
    case = GammaRatio(4)
    x = case.distribution.getSample(100)
    assert MonotoneReliability.SuggestDirections(x, case.model(x)) == case.directions
    with pytest.raises(ValueError, match="not look monotone"):
        MonotoneReliability.SuggestDirections(x, np.sin(np.array(x)[:, 0] * 5))


def test_dependence_is_refused_unless_harmless():
    def law(correlation):
        return ot.Normal([0, 0], [1, 1], ot.CorrelationMatrix(2, [1, correlation, correlation, 1]))

    result = solve(MonotoneReliability(symbolic("5 - x0 - x1"), law(0.5), [-1, -1]), MaximumCallsNumber=100)
    assert inside(tail(5 / 3**0.5), result.getBounds())
    with pytest.raises(ValueError, match="dependent"):
        MonotoneReliability(symbolic("5 - x0 - x1"), law(-0.5), [-1, -1])


@pytest.mark.parametrize("design", DESIGNS)
def test_failure_sample_feeds_sensitivity(design):
    result = solve(MonotoneReliability(normal_event("4 - x0 - x1"), [-1, -1]), MaximumCallsNumber=200, Design=design)
    assert np.sum(result.getFailureSample(), axis=1).min() >= 4
    truth = tail(3.7 / 2**0.5) / tail(4 / 2**0.5) - 1
    assert inside(truth, otrare.PerturbedLawIndices(result).computeMeanShiftInterval(0, 0.3, 0.9999))


@pytest.mark.parametrize("level", [1e-3, 0.5, 0.99])
def test_quantile_bounds(level):
    case = GammaRatio(3, level)
    result = solve(MonotoneQuantile(case.model, case.distribution, case.directions, level), MaximumCallsNumber=300)
    lower, upper = ends(result.getBounds())
    assert 0.3 * case.threshold < lower <= case.threshold <= upper < 2.5 * case.threshold
    assert result.getQuantileEstimate() == pytest.approx(case.threshold, rel=0.25)


@pytest.mark.parametrize("seed", range(4))
def test_quantile_estimate_does_not_stick_to_a_bound(seed):
    ot.RandomGenerator.SetSeed(seed)
    case = GammaRatio(2, 1e-3)
    result = solve(MonotoneQuantile(case.model, case.distribution, case.directions, 1e-3), MaximumCallsNumber=200)
    lower, upper = ends(result.getBounds())
    assert lower < result.getQuantileEstimate() < upper


@pytest.mark.parametrize("level", [0.01, 0.97])
def test_quantile_of_a_discrete_output(level):
    law = joint([ot.Binomial(10, 0.3), ot.Binomial(8, 0.3)])
    result = solve(MonotoneQuantile(symbolic("x0 + x1"), law, [1, 1], level), MaximumCallsNumber=200)
    assert ends(result.getBounds()) == (stats.binom.ppf(level, 18, 0.3),) * 2


def test_quantile_cut_short_is_open():
    result = solve(MonotoneQuantile(symbolic("x0 + x1"), ot.Normal(2), [1, 1], 1e-3), MaximumCallsNumber=1)
    assert ends(result.getBounds())[0] == -math.inf
    assert result.getWarnings()
