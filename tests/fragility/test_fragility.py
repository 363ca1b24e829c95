"""Fragility curves, against closed forms."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from helpers import Recorded, assert_covers, event, inside, joint, of, solve
from scipy import integrate, stats

import otrare
from otrare._results import LogNormal

tail = stats.norm.sf
LOGNORMAL = stats.lognorm(0.5)  # of r * s below


def seismic(function=None):
    law = joint([ot.LogNormal(0, 0.3), ot.Uniform(5, 6), ot.LogNormal(0, 0.4)])
    law.setDescription(["r", "pga", "s"])
    return otrare.FragilityAnalysis(event(function or of("r pga s", "r * s - pga"), law), "pga", 0.05, 3.0)


def holds(result, truth, levels, confidence=0.95):
    return all(inside(truth(level), result.computeConfidenceInterval(level, confidence)) for level in levels)


def assert_follows(result, truth, levels):
    assert holds(result, truth, levels, 0.999)
    assert [result.computeProbability(level) for level in levels] == pytest.approx(truth(levels), rel=0.15)


@pytest.fixture(scope="module")
def result():
    return solve(seismic(), Seed=0)


def test_a_lognormal_curve_takes_few_calls(result):
    assert_follows(result, LOGNORMAL.cdf, LOGNORMAL.ppf(np.geomspace(1e-6, 0.9, 30)))
    assert result.getCallsNumber() <= 300 and not result.getWarnings()
    assert (result.getMedian(), result.getLogDeviation()) == pytest.approx((1.0, 0.5), rel=0.02)
    assert 1 < result.getLogNormalMisfit() < 1.2
    assert result.computeEscapeProbability(1e-6) < 0.05
    assert inside(LOGNORMAL.cdf(0.05), result.computeConfidenceInterval(0.05))
    assert result.computeConfidenceInterval(0.05).getUpperBound()[0] < 1e-6


def test_a_band_that_holds_at_its_levels_holds_between_them_however_uneven_it_is(result):
    levels = np.linspace(0.05, 3.0, 12)
    variances = np.resize([1e-5, 1e-5, 1.0], len(levels))
    estimates = tuple(LogNormal(value, variance, 1e3) for value, variance in zip(tail(5 - levels), variances))
    uneven = replace(result, _levels=levels, _estimates=estimates)
    assert holds(uneven, lambda level: tail(5 - level), np.linspace(0.05, 3.0, 200))


def test_capacities(result):
    for probability in (1e-5, 0.01, 0.5):
        truth = LOGNORMAL.ppf(probability)
        assert result.computeCapacity(probability) == pytest.approx(truth, rel=0.03)
        assert 0.8 * truth < result.computeCapacity(probability, 0.999) < truth
    with pytest.raises(ValueError, match="probability is 1e-12.*widen the range"):
        result.computeCapacity(1e-12)


def test_frequencies_from_a_table_and_from_a_law(result):
    levels = np.geomspace(0.05, 50, 7)
    table = np.column_stack([levels, 1e-4 * levels**-2.5])
    truth = 1e-4 * np.exp((2.5 * 0.5) ** 2 / 2)  # the closed form for a power law
    assert result.computeFailureFrequency(table) == pytest.approx(truth, rel=0.1)
    assert inside(truth, result.computeFailureFrequencyInterval(table))
    truth = tail(1.2 / np.hypot(0.5, 0.4))
    assert result.computeFailureFrequency(ot.LogNormal(-1.2, 0.4)) == pytest.approx(truth, rel=0.1)
    assert result.computeFailureFrequency(ot.Dirac(0.5)) == pytest.approx(result.computeProbability(0.5), rel=1e-6)
    with pytest.raises(ValueError, match="does not rise with the level"):
        result.computeFailureFrequency([[0.1, 1e-3], [0.2, 1e-2]])


def test_a_falling_curve_with_dependent_inputs_and_a_hazard_beyond_it():
    law = ot.Normal([0.0] * 3, [1.0] * 3, ot.CorrelationMatrix(3, [1, 0, 0, 0, 1, 0.5, 0, 0.5, 1]))
    result = solve(otrare.FragilityAnalysis(event(of("t a b", "t - a - b"), law), "t", 2.0, 8.0))
    truth = stats.norm(0, 3**0.5)
    assert_follows(result, truth.sf, np.linspace(2, 8, 13))
    assert truth.isf(1e-4) < result.computeCapacity(1e-4, 0.999) < 1.05 * truth.isf(1e-4)
    with pytest.warns(UserWarning, match="reaches beyond the levels 2 to 8"):
        box = result.computeFailureFrequencyInterval(ot.Normal(3.0, 2.0))
    assert inside(integrate.quad(lambda t: truth.sf(t) * stats.norm.pdf(t, 3, 2), -20, 20)[0], box)


@pytest.mark.parametrize("kind", ["kink", "hidden", "union"])
@pytest.mark.long
def test_two_modes_that_swap(kind):
    texts, inputs = ("6.5 - 1.5 * t - a", "5 - 0.8 * t - b"), ot.RandomVector(ot.Normal(4))
    members = [event(of("a b c t", text), inputs) for text in texts]
    least = of("a b c t", f"min({texts[0]}, {50 if kind == 'hidden' else 1} * ({texts[1]}))")
    result = solve(
        otrare.FragilityAnalysis(ot.UnionEvent(members) if kind == "union" else event(least, inputs), 3, 0, 4)
    )
    assert_follows(result, lambda t: 1 - tail(1.5 * t - 6.5) * tail(0.8 * t - 5), np.linspace(0.3, 4, 20))
    assert result.getCallsNumber() < 1000


@pytest.mark.slow
def test_the_band_of_a_yes_or_no_output_holds():
    failure, levels = event(of("a b t", "sign(3 - t - a)"), ot.Normal(3)), np.linspace(0, 2, 9)
    results = [solve(otrare.FragilityAnalysis(failure, 2, 0.0, 2.0)) for _ in range(12)]
    assert_covers([holds(result, lambda t: tail(3 - t), levels) for result in results])
    assert all(result.computeConfidenceInterval(1.0).getUpperBound()[0] < 2 * tail(2) for result in results)


@pytest.mark.slow
def test_the_check_corrects_a_surrogate_that_is_wrong():
    """It is given many runs of an older model, in which the level was 7% too low."""
    random, algorithm = np.random.default_rng(0), seismic()
    x = np.column_stack([random.lognormal(0, 0.9, 100), random.uniform(0.05, 3, 100), random.lognormal(0, 1.2, 100)])
    algorithm.setInitialDesign(x, x[:, 0] * x[:, 2] - 0.93 * x[:, 1])
    result, level = solve(algorithm, MaximumCallsNumber=500), LOGNORMAL.ppf(1e-4)
    assert holds(result, LOGNORMAL.cdf, LOGNORMAL.ppf([1e-5, 1e-3, 0.1]), 0.999)
    assert result.computeConfidenceInterval(level).getUpperBound()[0] < 1e-3
    assert result.computeProbability(level) > 1.15 * LOGNORMAL.cdf(0.93 * level)


def test_a_small_budget_claims_nothing():
    result = solve(seismic(), MaximumCallsNumber=40)
    assert result.computeConfidenceInterval(0.3).getUpperBound()[0] == 1 and "says nothing" in result.getWarnings()[0]
    with pytest.raises(ValueError, match="upper bound"):
        result.computeCapacity(0.01, 0.95)


def test_a_range_in_which_nothing_fails():
    result = solve(otrare.FragilityAnalysis(event(of("a b t", "12 - t - a"), ot.Normal(3)), 2, 0.0, 1.0))
    assert (result.getStatus(), result.computeConfidenceInterval(0.5).getUpperBound()[0]) == (
        "floor",
        pytest.approx(1e-7),
    )
    assert result.asDict()["logNormal"] is None


@pytest.mark.slow
def test_the_journal_gives_it_back_whatever_the_workers(tmp_path):
    model = Recorded(lambda x: x[:, 0] * x[:, 2] - x[:, 1], 3)
    with ThreadPoolExecutor(4) as pool:
        first = solve(seismic(model.function), Journal=tmp_path / "journal", Executor=pool)
    paid = model.calls
    assert solve(seismic(model.function), Journal=tmp_path / "journal").asDict() == first.asDict()
    assert model.calls == paid <= first.getCallsNumber()  # a point that recurs is counted, and not run again
    levels = np.array(otrare.Journal(tmp_path / "journal").getInputSample())[:, 1]
    assert 0.05 <= levels.min() < levels.max() <= 3.0


def test_mistakes_are_named(result):
    failure = event(of("a t", "3 - a - t"), ot.Normal(2))
    for call, words in [
        (lambda: otrare.FragilityAnalysis(failure, "pga", 0, 1), "inputName must be one of.*'pga'"),
        (lambda: otrare.FragilityAnalysis(failure, "t", 1, 1), "lower must be less than upper, got 1 and 1"),
        (lambda: otrare.FragilityAnalysis(event(of("a", "a"), ot.Normal(1)), 0, 0, 1), "at least two inputs"),
        (lambda: result.computeProbability(4), "level must be between 0.05 and 3, got 4"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()


def test_an_output_whose_size_grows_with_the_level_takes_few_calls():
    function = of("a b c level", "level^2 * (exp(0.3 * (6.5 - level - (a + b + c) / sqrt(3))) - 1)")
    result = solve(otrare.FragilityAnalysis(event(function, ot.Normal(4)), 3, 1.0, 6.5), Seed=0)
    assert_follows(result, lambda level: tail(6.5 - level), np.linspace(1.8, 6.4, 20))
    assert result.getCallsNumber() <= 300


def test_a_row_at_zero_bends_no_other_part_of_a_hazard_table(result):
    table = [[level, 1e-4 * (level / 0.3) ** -2.2] for level in (0.05, 0.1, 0.3, 1.0, 3.0)]
    truth = integrate.quad(lambda x: LOGNORMAL.pdf(x) * 1e-4 * (x / 0.3) ** -2.2, 0.05, 3.0)[0]
    assert inside(truth, result.computeFailureFrequencyInterval([[0.0, 1.0], *table], 0.999))
    assert result.computeFailureFrequency([[0.0, 1.0], *table]) == pytest.approx(truth, rel=0.1)
