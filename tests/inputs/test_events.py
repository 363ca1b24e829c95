import numpy as np
import openturns as ot
import pytest
from helpers import (
    Recorded,
    above,
    assert_calibrated,
    assert_estimates,
    event,
    joint,
    solve,
    symbolic,
)
from scipy import stats

import otrare

tail = stats.norm.sf


@pytest.mark.parametrize(
    ("operator", "threshold", "truth"),
    [
        (ot.Less(), 2, stats.poisson.cdf(1, 10)),
        (ot.LessOrEqual(), 2, stats.poisson.cdf(2, 10)),
        (ot.Greater(), 24, stats.poisson.sf(24, 10)),
        (ot.GreaterOrEqual(), 24, stats.poisson.sf(23, 10)),
    ],
)
def test_strictness_counts_on_a_discrete_input(operator, threshold, truth):
    result = solve(otrare.MovingParticles(event(symbolic("x0", 1), ot.Poisson(10), operator, threshold)))
    assert_estimates(result, truth)
    assert result.computeProbability(threshold) == result.getProbabilityEstimate()


@pytest.mark.parametrize("finish", [True, False])
@pytest.mark.parametrize(("formula", "threshold"), [("-3e6 * x1", 13.5e6), ("exp(-3 * x1)", np.exp(13.5))])
@pytest.mark.slow
def test_union_in_different_units_loses_no_mode(formula, threshold, finish):
    x = ot.RandomVector(ot.Normal(2))
    union = ot.UnionEvent([above(x, "x0", 4.4), above(x, formula, threshold)])
    settings = {"ImportanceSamplingFinish": finish, "MaximumCoefficientOfVariation": 0.2}  # a lost mode costs 38%
    results = [solve(otrare.MovingParticles(union), **settings) for _ in range(30)]
    assert_calibrated(results, tail(4.4) + tail(4.5))


def test_mode_hidden_in_a_users_minimum_is_found():
    hidden = event(symbolic("min(4.4 - x0, 13.5 + 3 * x1)", 5), ot.Normal(5))
    assert_calibrated([solve(otrare.MovingParticles(hidden)) for _ in range(30)], tail(4.4) + tail(4.5))


@pytest.mark.parametrize("finish", [True, False])
def test_nested_and_overlapping_members(finish):
    x = ot.RandomVector(ot.Normal(3))
    either = ot.UnionEvent([above(x, "x0", 2), above(x, "1e3 * x1", 2e3), above(x, "x0", 2.2)])
    nested = ot.IntersectionEvent([either, above(x, "1e-9 * x2", 3e-9)])
    result = solve(otrare.MovingParticles(nested), ImportanceSamplingFinish=finish, MaximumCoefficientOfVariation=0.04)
    assert_estimates(result, (1 - (1 - tail(2)) ** 2) * tail(3), 0.04)
    assert result.drawTail().getDrawables().getSize() > 3
    with pytest.raises(ValueError, match="several thresholds"):
        result.computeProbability(1.0)


def test_impossible_member_does_not_spoil_a_union():
    x = ot.RandomVector(ot.Normal(2))
    assert_estimates(solve(otrare.MovingParticles(ot.UnionEvent([above(x, "x0", 3), above(x, "sin(x1)", 2)]))), tail(3))


def test_interval_domain_with_an_open_side():
    box = ot.Interval([3.0, 0.0], [3.5, -2.0], [True, False], [True, True])
    vector = ot.CompositeRandomVector(symbolic(["x0", "x1"]), ot.RandomVector(ot.Normal(2)))
    assert_estimates(solve(otrare.MovingParticles(ot.DomainEvent(vector, box))), (tail(3) - tail(3.5)) * tail(2))


def test_members_that_share_a_model_call_it_once():
    model = Recorded(lambda x: x, outputs=2)
    y = ot.CompositeRandomVector(model.function, ot.RandomVector(ot.Normal(2)))
    union = ot.UnionEvent([ot.ThresholdEvent(y.getMarginal(i), ot.Greater(), 3.0 + i) for i in range(2)])
    result = solve(otrare.MovingParticles(union))
    assert_estimates(result, tail(3) + tail(4))
    assert model.calls == result.getCallsNumber()


def test_marginals_of_two_lookalike_models_are_kept_apart():
    x = ot.RandomVector(ot.Normal(2))
    models = [ot.PythonFunction(2, 2, func_sample=lambda s, k=k: k * np.array(s)) for k in (1, -1)]
    union = ot.UnionEvent([event(model.getMarginal(0), x, ot.Greater(), 3.0) for model in models])
    assert_estimates(solve(otrare.MovingParticles(union)), 2 * tail(3))


def test_student_copula():
    law = ot.Student(4, [0, 0], [1, 1], ot.CorrelationMatrix(2, [1, 0.5, 0.5, 1]))
    result = solve(otrare.MovingParticles(symbolic("40 - x0 - x1"), joint([ot.Student(4.0)] * 2, law.getCopula())))
    assert_estimates(result, stats.t.sf(40 / np.sqrt(3), 4))


def test_bounded_and_constant_inputs():
    law = joint([ot.Uniform(0, 1), ot.Uniform(0, 1), ot.Dirac(2.0)])
    assert_estimates(solve(otrare.MovingParticles(symbolic("x2 - 1e-3 - x0 - x1", 3), law)), 0.5e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((symbolic("x0"),), "second argument"),
        ((3,), "event must be"),
        ((symbolic("x0"), ot.Normal(3)), "2 inputs.*dimension 3"),
        ((symbolic(["x0", "x1"]), ot.Normal(2)), "1 output, got 2"),
        ((symbolic("x0"), "normal"), "distribution must be.*'normal'"),
        ((event(symbolic("x0"), ot.Normal(2), ot.Equal()),), "inequality"),
    ],
)
def test_bad_problem_is_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        otrare.MovingParticles(*arguments)
