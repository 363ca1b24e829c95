import math

import numpy as np
import openturns as ot
import pytest
from helpers import Recorded, assert_unbiased, ends, needs_recent_openturns, solve, symbolic
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from otrare import WilksBound


def test_classical_sizes():
    assert [WilksBound.ComputeSampleSize(0.95, 0.95, order) for order in range(1, 6)] == [59, 93, 124, 153, 181]
    assert WilksBound.ComputeSampleSize(0.05, 0.95) == 59
    assert WilksBound.ComputeSampleSize(0.95, 0.95, side="two-sided") == 93
    assert WilksBound.ComputeSampleSize(0.5, 0.75) == 2


def test_extreme_level():
    level = 1 - 1e-8
    assert WilksBound.ComputeSampleSize(level, 0.95) == math.ceil(math.log(0.05) / math.log(level))


@given(st.floats(-8, -0.4), st.floats(0.5, 0.9999), st.integers(1, 10))
def test_size_is_the_least_that_suffices(exponent, confidence, order):
    level = 1 - 10**exponent
    size = WilksBound.ComputeSampleSize(level, confidence, order)

    # A Poisson-free oracle that keeps its digits at any size: the few terms of the lower tail.
    def log_terms(n):
        return [
            math.log(math.comb(n, k)) + k * math.log(1 - level) + (n - k) * math.log(level)
            for k in range(min(order, n + 1))
        ]

    risks = [np.exp(log_terms(n)).sum() for n in (size - 1, size)]
    assert risks[0] > 1 - confidence >= risks[1] * (1 - 1e-12)
    assert WilksBound.ComputeOrder(size, level, confidence) == order


@pytest.mark.parametrize("size", [10**3, 10**6, 10**9])
def test_order_agrees_with_scipy(size):
    order = WilksBound.ComputeOrder(size, 0.95, 0.99)
    assert stats.binom.sf(order, size, 0.05) < 0.99 <= stats.binom.sf(order - 1, size, 0.05)
    assert WilksBound.ComputeConfidence(size, 0.95, order) == pytest.approx(
        stats.binom.sf(order - 1, size, 0.05), abs=1e-8
    )


@needs_recent_openturns
@pytest.mark.parametrize("level", [0.05, 0.9, 0.99])
def test_ranks_agree_with_openturns(level):
    result = WilksBound.FromSample(ot.Normal().getSample(1000), level, 0.95)
    assert list(result.getRanks()) == [ot.QuantileConfidence(level, 0.95).computeUnilateralRank(1000, level < 0.5)]


@pytest.mark.parametrize(("level", "side"), [(0.9, "upper"), (0.1, "lower"), (0.8, "two-sided")])
def test_achieved_confidence_is_the_true_frequency(level, side):
    algorithm = WilksBound(symbolic("x0", 1), ot.Uniform(0, 1), level, 0.7)
    results = [solve(algorithm, Order=2, Side=side) for _ in range(500)]
    lower, upper = np.array([ends(result.getBounds()) for result in results]).T
    holds = {"upper": upper >= level, "lower": lower <= level, "two-sided": upper - lower >= level}[side]
    assert_unbiased(holds, results[0].getAchievedConfidence())


def test_too_few_values_say_how_many():
    with pytest.raises(ValueError, match="needs 59 values, got 58"):
        WilksBound.FromSample(np.arange(58), 0.95, 0.95)
    with pytest.raises(ValueError, match="NaN at row 3"):
        WilksBound.FromSample([0, 1, 2, math.nan] * 20, 0.95, 0.95)
    result = solve(WilksBound(symbolic("x0"), ot.Normal(2), 0.95, 0.95), MaximumCallsNumber=58)
    assert result.getBound() == math.inf
    assert "needs 59" in result.getWarnings()[0]


@pytest.mark.parametrize(("level", "bound"), [(0.95, math.inf), (0.05, -math.inf)])
def test_failed_runs_count_on_the_side_of_the_bound(level, bound):
    model = Recorded(lambda x: np.where(x[:, 0] > 0, np.nan, 0.0))
    assert solve(WilksBound(model.function, ot.Normal(2), level, 0.95), NanPolicy="failure").getBound() == bound
