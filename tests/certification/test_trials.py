"""The bets, whose bounds may be looked at after every run."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from otrare._certification.forecast import Forecast
from otrare._certification.ranking import Ranking
from otrare._certification.trials import SEARCH_SHARE, BorderTrial, CoreTrial, error_share, highest_rate, log_wealth
from otrare._sampling import Mode

tail = stats.norm.sf


@pytest.mark.parametrize("rate", [0.003, 0.05, 0.6])
def test_the_true_rate_is_seldom_ruled_out_however_often_one_looks(rate):
    studies, runs, error = 1000, 1500, 0.1
    losses = np.cumsum(np.random.default_rng(0).random((studies, runs)) < rate, axis=1)
    ruled_out = (log_wealth(rate, losses, np.arange(1, runs + 1) - losses) > -np.log(error)).any(axis=1).sum()
    assert stats.binom.ppf(1e-3, studies, error / 2) <= ruled_out <= stats.binom.ppf(1 - 1e-3, studies, error)


@given(st.integers(0, 200), st.integers(1, 5000), st.floats(1e-4, 0.3))
def test_a_bound_is_no_lower_than_the_exact_one_for_a_single_look(losses, wins, error):
    bound = highest_rate(losses, wins, error)
    assert stats.beta.isf(error, losses + 1, wins) <= bound <= 1
    assert highest_rate(losses, wins + 1, error) <= bound <= highest_rate(losses + 1, wins, error)


def test_all_the_trials_and_the_search_share_one_chance_of_error():
    assert 1 - 1e-4 < SEARCH_SHARE + sum(map(error_share, range(1, 10**4))) <= 1


@given(st.floats(1.1, 50), st.booleans())
def test_the_runs_that_are_said_to_be_needed_decide(ratio, refutes):
    risk = 1e-4
    trial = (CoreTrial if refutes else BorderTrial)(ratio * risk, 0.7)
    needed = int(trial.runs_needed(risk, 0.95, 0.0))
    before, after = (trial.with_runs(np.full(runs, refutes)) for runs in (int(0.9 * needed), needed))
    if refutes:
        assert before.lower(0.95) <= risk < after.lower(0.95)
    else:
        assert after.upper(0.95) <= risk < before.upper(0.95)


@pytest.mark.parametrize("dimension", [2, 20, 200])
def test_a_zone_has_its_probability_and_is_drawn_under_the_input_law(dimension):
    random, normal = np.random.default_rng(0), np.full(dimension, dimension**-0.5)
    ranking = Ranking(Forecast((Mode(normal, 4.0, 1.0),)), dimension, 1e-4, random)
    zone = ranking.zone(5e-5, 1e-3)
    inner, outer = 4.0 - zone.high, 4.0 - zone.low
    for rank, depth in ((1e-3, inner), (5e-5, outer)):
        lower, upper = ranking.bounds(rank)
        assert abs(tail(depth) - rank) < upper - lower < 0.1 * rank  # four standard errors
    u = np.array(zone.sample(1000, random))
    assert stats.kstest(u @ normal, stats.truncnorm(inner, outer).cdf).pvalue > 1e-3
    assert stats.kstest((u[:, 0] - u[:, 1]) / 2**0.5, "norm").pvalue > 1e-3
