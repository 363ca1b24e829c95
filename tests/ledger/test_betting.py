"""The bets, whose bounds may be looked at after every outcome."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from otrare._ledger import RUN_BETS, Tally, error_share, highest_mean, log_wealth, lowest_mean


@pytest.mark.parametrize("rate", [0.003, 0.05, 0.6])
def test_the_true_rate_is_seldom_ruled_out_however_often_one_looks(rate):
    studies, runs, error = 500, 1000, 0.1
    losses = np.cumsum(np.random.default_rng(0).random((studies, runs)) < rate, axis=1)
    counts = np.stack([losses, np.arange(1, runs + 1) - losses], axis=-1)
    ruled_out = (log_wealth(np.array([-1, rate / (1 - rate)]), counts, RUN_BETS) > -np.log(error)).any(axis=1).sum()
    assert stats.binom.ppf(1e-3, studies, error / 2) <= ruled_out <= stats.binom.ppf(1 - 1e-3, studies, error)


@given(st.integers(0, 200), st.integers(1, 5000), st.floats(1e-4, 0.3))
def test_a_bound_is_no_tighter_than_the_exact_one_for_a_single_look(failures, safe, error):
    tally = Tally().with_outcomes(np.arange(failures + safe) < failures)
    bound = highest_mean(tally, error, RUN_BETS)
    assert stats.beta.isf(error, failures + 1, safe) <= bound <= 1
    assert lowest_mean(tally, error, RUN_BETS) <= (stats.beta.ppf(error, failures, safe + 1) if failures else 0)
    after_safe, after_failure = (highest_mean(tally.with_outcomes([each]), error, RUN_BETS) for each in (0, 1))
    assert after_safe <= bound <= after_failure


@given(st.lists(st.floats(0, 1), min_size=1, max_size=200), st.floats(0.01, 0.99))
def test_a_tally_keeps_the_mean_and_never_adds_to_the_wealth(outcomes, mean):
    outcomes = np.array(outcomes)
    tally = Tally().with_outcomes(outcomes[:5]).with_outcomes(outcomes[5:])
    assert (tally.size, tally.total) == (len(outcomes), pytest.approx(outcomes.sum(), abs=1e-12))
    for gains in (lambda x: (mean - x) / (1 - mean), lambda x: (x - mean) / mean):
        exact = log_wealth(gains(outcomes), np.ones(len(outcomes)), RUN_BETS)
        assert log_wealth(gains(np.array(tally.levels)), np.array(tally.counts), RUN_BETS) <= exact + 1e-9


def test_small_weights_give_a_tighter_bound_than_whole_failures_of_the_same_mean():
    weighted, whole = Tally().with_outcomes(np.full(200, 0.1)), Tally().with_outcomes(np.arange(200) < 20)
    assert 0.1 < highest_mean(weighted, 0.05, RUN_BETS) < 0.12 < highest_mean(whole, 0.05, RUN_BETS)


@pytest.mark.parametrize("outcome", [-0.1, 1.5, np.nan])
def test_an_outcome_that_is_not_bounded_is_refused(outcome):
    with pytest.raises(ValueError, match=f"between 0 and 1, got {outcome}"):
        Tally().with_outcomes([0.5, outcome])


def test_all_the_trials_of_a_side_share_one_chance_of_error():
    assert 1 - 1e-4 < sum(map(error_share, range(1, 10**4))) <= 1
    assert sum(RUN_BETS.stakes) == pytest.approx(1)
