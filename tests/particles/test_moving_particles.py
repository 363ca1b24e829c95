import math

import numpy as np
import openturns as ot
import pytest
from helpers import (
    Recorded,
    assert_calibrated,
    assert_covers,
    assert_estimates,
    assert_unbiased,
    ends,
    inside,
    normal_event,
    solve,
    symbolic,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import otrare
from otrare import MovingParticles, usecases

tail = stats.norm.sf
both_methods = pytest.mark.parametrize("finish", [True, False], ids=["finish", "walk"])


@both_methods
@pytest.mark.parametrize("case", [usecases.Product(), usecases.FourBranch(6)], ids=["product", "four-branch"])
@pytest.mark.long
def test_intervals_cover(case, finish):
    results = [solve(MovingParticles(case.event), ImportanceSamplingFinish=finish) for _ in range(60)]
    assert_calibrated(results, case.probability)
    assert all(result.getCoefficientOfVariation() <= 0.1 for result in results)
    assert all(result.isFinishedByImportanceSampling() == finish for result in results)


@pytest.mark.parametrize(
    "case", [usecases.AuBeck(5), usecases.Parabola(), usecases.FourBranch(7), usecases.GammaRatio(4), usecases.Truss()]
)
def test_use_cases_agree_with_their_references(case):
    assert_estimates(solve(MovingParticles(case.event), MaximumCoefficientOfVariation=0.02), case.probability, 0.02)


def test_truss_agrees_with_virtual_work():
    truss = usecases.Truss()
    x = np.array(truss.distribution.getSample(5))
    chords = x[:, 4:] @ [36, 100, 140, 140, 100, 36] / (x[:, 0] * x[:, 2])
    diagonals = 8**0.5 * x[:, 4:] @ [1, 3, 5, 5, 3, 1] / (x[:, 1] * x[:, 3])
    assert np.ravel(truss.model(x)) == pytest.approx(chords + diagonals, rel=1e-10)


@given(st.integers(1, 12), st.floats(0.5, 6), st.integers(0, 1000))
def test_any_half_space(dimension, beta, seed):
    ot.RandomGenerator.SetSeed(seed)
    direction = np.random.default_rng(seed).standard_normal(dimension)
    model = Recorded(lambda x: beta - x @ direction / np.linalg.norm(direction), dimension)
    result = solve(MovingParticles(model.function, ot.Normal(dimension)))
    assert_estimates(result, tail(beta))
    assert model.calls == result.getCallsNumber()


def test_block_size_one_is_the_papers_walk():
    model, particles = Recorded(lambda x: 2.5 - x[:, 0]), 30
    results = [
        solve(MovingParticles(model.function, ot.Normal(2)), BlockSize=1, ParticleNumber=particles) for _ in range(20)
    ]
    moves = np.log([result.getProbabilityEstimate() for result in results]) / math.log(1 - 1 / particles)
    assert moves == pytest.approx(moves.round())
    assert {len(batch) for batch in model.batches} == {1}
    assert_calibrated(results, tail(2.5))


@both_methods
@pytest.mark.parametrize(
    ("formula", "truth"),
    [("ceil(3.5 - x0)", tail(3.5)), ("min(1, 3.2 - x0)", tail(3.2)), ("x0 > 2.5 ? -1 : 1", tail(2.5))],
    ids=["rounded", "plateau", "binary"],
)
def test_ties_leave_the_estimate_unbiased(formula, truth, finish):
    algorithm = MovingParticles(normal_event(formula))
    assert_calibrated(
        [solve(algorithm, ImportanceSamplingFinish=finish, MaximumCallsNumber=8000) for _ in range(30)], truth
    )


@both_methods
@pytest.mark.parametrize(
    ("formula", "dimension", "truth"),
    [
        ("0.01 - x0", 2, tail(0.01)),
        ("4 - x0", 1, tail(4)),
        ("5 - x2 - x6", 8, tail(5 / 2**0.5)),
        ("7.94 - x0", 3, tail(7.94)),
        ("x0 > 3.3 ? -1 / 0 : (x0 < 0 ? 1 / 0 : 3 - x0)", 2, tail(3)),
    ],
    ids=["half", "one-input", "unused-inputs", "1e-15", "infinite"],
)
def test_hard_cases(formula, dimension, truth, finish):
    function = symbolic(formula, dimension)
    if "/ 0" in formula:
        function = Recorded(lambda x: np.select([x[:, 0] > 3.3, x[:, 0] < 0], [-np.inf, np.inf], 3 - x[:, 0])).function
    assert_estimates(solve(MovingParticles(function, ot.Normal(dimension)), ImportanceSamplingFinish=finish), truth)


def test_a_thousand_inputs():
    model = Recorded(lambda x: 3 - x.sum(axis=1) / 1000**0.5, 1000)
    assert_estimates(
        solve(MovingParticles(model.function, ot.Normal(1000)), MaximumCoefficientOfVariation=0.2), tail(3), 0.2
    )


def test_sure_event():
    result = solve(MovingParticles(normal_event("-1")))
    assert result.getProbabilityEstimate() == 1
    assert 0.9 < ends(result.getConfidenceInterval())[0] < 1


def test_impossible_event_stops_at_the_floor():
    algorithm = MovingParticles(normal_event("exp(x0)"))
    result = solve(algorithm)
    assert (result.getStatus(), result.getProbabilityEstimate()) == ("floor", 0)
    assert 0 < result.computeUpperBound() < 1e-17
    assert result.certify(1e-12).isCertified()
    assert result.getFailureSample().getSize() == 0
    assert 1e-12 < solve(algorithm, MinimumProbability=1e-8).computeUpperBound() < 1e-6


def test_decoy_valley_does_not_hide_a_real_failure():
    assert_estimates(solve(MovingParticles(normal_event("min(exp(x0), 100 * (4 - x1))"))), tail(4))


def test_constant_function_certifies_no_more_than_monte_carlo():
    result = solve(MovingParticles(normal_event("1")))
    assert result.getStatus() == "plateau"
    assert result.computeUpperBound() >= 2.99 / result.getCallsNumber()


@pytest.mark.parametrize("particles", [2, 5, 20])
def test_very_few_particles_still_cover_and_warn(particles):
    algorithm = MovingParticles(normal_event("3.5 - x0"))
    results = [solve(algorithm, ParticleNumber=particles, ImportanceSamplingFinish=False) for _ in range(60)]
    assert_covers([inside(tail(3.5), result.getConfidenceInterval()) for result in results])
    assert np.mean([bool(result.getWarnings()) for result in results]) > 0.8


@both_methods
@pytest.mark.parametrize("budget", [7, 300, 1500])
def test_small_budgets_leave_true_intervals(budget, finish):
    algorithm = MovingParticles(normal_event("4.5 - x0"))
    results = [solve(algorithm, MaximumCallsNumber=budget, ImportanceSamplingFinish=finish) for _ in range(60)]
    assert_covers([inside(tail(4.5), result.getConfidenceInterval()) for result in results])


@both_methods
@pytest.mark.slow
def test_tail_curve_covers_on_both_sides_of_the_event(finish):
    algorithm = MovingParticles(
        ot.ThresholdEvent(ot.CompositeRandomVector(symbolic("x0"), ot.RandomVector(ot.Normal(2))), ot.Greater(), 4)
    )
    results = [solve(algorithm, ImportanceSamplingFinish=finish) for _ in range(50)]
    for threshold in (0.0, 2.0, 3.5, 4.3):
        assert_covers([inside(tail(threshold), result.computeProbabilityInterval(threshold)) for result in results])
        assert_unbiased([result.computeProbability(threshold) for result in results], tail(threshold))
    assert results[0].computeProbability(4.0) == results[0].getProbabilityEstimate()


@both_methods
def test_failure_sample_follows_the_conditional_law(finish):
    law = ot.Normal([10, 0], [2, 1])
    results = [solve(MovingParticles(symbolic("16 - x0"), law), ImportanceSamplingFinish=finish) for _ in range(20)]
    samples = [np.array(result.getFailureSample())[:, 0] for result in results]
    assert min(map(min, samples)) >= 16
    assert_unbiased([sample.mean() for sample in samples], 10 + 2 * stats.norm.pdf(3) / tail(3))
    assert results[0].drawParticles(1, 0).getXTitle() == "X1"


@pytest.mark.parametrize(("policy", "truth"), [("failure", tail(3) + tail(3.1)), ("safe", tail(3))])
def test_nan_policies(policy, truth):
    model = Recorded(lambda x: np.where(x[:, 0] < -3.1, np.nan, 3 - x[:, 0]))
    result = solve(MovingParticles(model.function, ot.Normal(2)), NanPolicy=policy)
    assert_estimates(result, truth)
    assert result.getNanNumber() == (np.vstack(model.batches)[:, 0] < -3.1).sum() > 0


@pytest.mark.parametrize(
    ("probability", "upper", "truth"),
    [(1e-6, False, -4.753424), (1e-6, True, 4.753424), (0.999, False, 3.090232), (0.4, False, -0.253347)],
)
@pytest.mark.slow
def test_quantile_intervals_cover(probability, upper, truth):
    algorithm = otrare.MovingParticlesQuantile(symbolic("x0"), ot.Normal(2), probability, upper)
    results = [solve(algorithm, MaximumCallsNumber=8000) for _ in range(60)]
    assert_covers([inside(truth, result.getConfidenceInterval()) for result in results])
    widths = [np.ptp(ends(result.getConfidenceInterval())) for result in results]
    assert np.isfinite(widths).all()
    # A log-error of sqrt(6 log(p)^2 / calls) gives 0.31 at the deepest; the pilot and Student's factor double that.
    assert np.median(widths) < 2 * 0.31


def test_quantile_cut_short_is_open():
    result = solve(otrare.MovingParticlesQuantile(symbolic("x0"), ot.Normal(2), 1e-12, True), MaximumCallsNumber=200)
    assert ends(result.getConfidenceInterval())[1] == math.inf
    assert "open" in result.getWarnings()[-1]


def test_quantile_of_a_discrete_output():
    result = solve(otrare.MovingParticlesQuantile(symbolic("x0", 1), ot.Poisson(5), 1e-5, True))
    assert result.getQuantileEstimate() == stats.poisson.isf(1e-5, 5)


def test_a_round_mode_leaves_calls_for_the_estimate_and_power_to_the_search():
    law = ot.JointDistribution([ot.Exponential()] * 12)
    model = Recorded(lambda x: stats.gamma(12).isf(1e-7) - x.sum(axis=1), 12)
    for _ in range(3):
        result = solve(MovingParticles(model.function, law), MaximumCallsNumber=10_000)
        assert_estimates(result, 1e-7, 0.09)
        assert result.certify(1e-6).isCertified()


@both_methods
@pytest.mark.parametrize("formula", ["x0 > 3.5 ? -1 : 1", "min(exp(x0), x1 > 3.5 ? -1 : 1e9)"], ids=["yes-no", "decoy"])
def test_a_run_that_is_cut_short_answers_for_its_failing_runs(formula, finish):
    """Only probes meet these failures."""
    function = symbolic(formula, 6)
    warnings = []
    for budget in np.geomspace(60, 3000, 30).astype(int).tolist():
        model = Recorded(lambda x: np.ravel(function(x)), 6)
        algorithm = MovingParticles(model.function, ot.Normal(6))
        result = solve(algorithm, MaximumCallsNumber=budget, ImportanceSamplingFinish=finish)
        if np.min(function(np.vstack(model.batches))) <= 0:
            assert result.getProbabilityEstimate() > 0
            assert result.computeUpperBound(0.9999) >= tail(3.5)
            assert result.getStatus() != "converged"
            warnings += result.getWarnings()
    assert any("does not account for" in warning for warning in warnings)


def test_converged_means_that_the_target_is_met():
    """The narrow mode is measured beside the walk, by a unit normal that seldom hits it."""
    algorithm = MovingParticles(normal_event("min(4.8 - x0, 40 * (3 + 5 * x2^2 - x1))", 4))
    algorithm.setImportanceSamplingFinish(False)
    for _ in range(10):
        result = solve(algorithm, MaximumCoefficientOfVariation=0.02, MaximumCallsNumber=100_000)
        assert result.getStatus() != "converged" or result.getCoefficientOfVariation() < 0.025


def test_a_union_that_the_budget_cannot_walk_branch_by_branch_is_still_measured():
    frame = usecases.Frame()
    assert_estimates(solve(MovingParticles(frame.event), MaximumCallsNumber=12_000), frame.probability, 0.15)
