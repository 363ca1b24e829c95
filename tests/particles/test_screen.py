"""Screened draws, and the failures that a proposal leaves out."""

import numpy as np
import pytest
from helpers import assert_unbiased
from scipy import stats

from otrare._particles.strays import Witnesses
from otrare._sampling import Defensive, Draws, Mixture, Mode, Screen

INDEX = 3.0
PROBABILITY = stats.norm.sf(INDEX)
MODE = Mode(np.eye(4)[0], INDEX)


def terms(fails):
    """Of the half-space, with a screen that has been told of these failures."""
    random = np.random.default_rng(0)
    proposal = Mixture.even(MODE, Defensive(4, 2.0))
    u = proposal.sample(500, random)
    u, log_weights = Screen(proposal, [MODE], PROBABILITY, u, fails(u)).sample(20_000, random)
    return (u[:, 0] > INDEX) * np.exp(log_weights)


@pytest.mark.parametrize(
    "fails",
    [lambda u: u[:, 0] > INDEX, lambda u: u[:, 0] < INDEX, lambda u: u[:, 1] > 1, lambda u: u[:, 0] > np.inf],
    ids=["right", "reversed", "unrelated", "none"],
)
def test_any_screen_leaves_the_estimate_unbiased(fails):
    assert_unbiased(terms(fails), PROBABILITY)


def test_a_right_screen_beats_the_normal_at_the_design_point():
    plain = np.exp(INDEX**2) * stats.norm.sf(2 * INDEX) - PROBABILITY**2
    assert terms(lambda u: u[:, 0] > INDEX).var() < plain / 2


def test_a_failure_that_is_left_out_is_sampled_or_allowed_for():
    witnesses = Witnesses(-MODE.centre[None], np.array([PROBABILITY]), None)
    proposal = Mixture.even(MODE)
    assert witnesses.heaviest_for(Draws(proposal, 0))(500) / 500 == pytest.approx(PROBABILITY)
    proposal = witnesses.added_to(proposal, PROBABILITY)
    u = proposal.sample(20_000, np.random.default_rng(0))
    assert_unbiased((u[:, 0] < -INDEX) * np.exp(-proposal.log_ratio(u)), PROBABILITY)
