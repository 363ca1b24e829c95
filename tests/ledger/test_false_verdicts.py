"""The ledger keeps false verdicts within their chance; and these tests would see it if it did not."""

import numpy as np
import pytest
from ledger.stubs import STUBS
from scipy import stats

from otrare._ledger import Ledger, Mass, Trial, error_share

LOW_CONFIDENCE = 0.6  # at which false verdicts are frequent enough to count


def is_within_limit(name, confidence, studies):
    false_verdicts = sum(STUBS[name].is_fooled(seed, confidence) for seed in range(studies))
    return false_verdicts <= stats.binom.isf(1e-3, studies, 1 - confidence)


@pytest.mark.parametrize("name", STUBS)
@pytest.mark.long
def test_false_verdicts_keep_to_their_binomial_limit(name):
    assert is_within_limit(name, LOW_CONFIDENCE, 400)


@pytest.mark.long
def test_they_do_at_the_usual_confidence_too():
    assert is_within_limit("good score", 0.95, 400)


def double_the_shares(patch):
    patch("otrare._ledger.account.error_share", lambda rank: 2 * error_share(rank))


def understate_the_masses(patch):
    upper = Mass.upper
    patch(Mass, "upper", lambda mass, error: 0.7 * upper(mass, error))


def drop_a_failing_run(patch):
    enter = Ledger.enter

    def forgetful(ledger, number, points, outcomes):
        if outcomes.any() and not hasattr(ledger, f"dropped {number}"):
            setattr(ledger, f"dropped {number}", True)
            outcomes = outcomes * (np.arange(len(outcomes)) != outcomes.argmax())
        enter(ledger, number, points, outcomes)

    patch(Ledger, "enter", forgetful)


def reuse_the_draws(patch):
    draws = Trial.draws
    patch(Trial, "draws", lambda trial, start, count: draws(trial, 0, 99)[np.arange(start, start + count) // 3])


@pytest.mark.parametrize(
    ("fault", "name"),
    [
        (double_the_shares, "misleading score"),
        (understate_the_masses, "nearly all conceded"),
        (drop_a_failing_run, "misleading score"),
        (reuse_the_draws, "good score"),
    ],
)
@pytest.mark.long
def test_a_fault_in_the_ledger_breaks_that_limit(fault, name, monkeypatch):
    fault(monkeypatch.setattr)
    assert not is_within_limit(name, LOW_CONFIDENCE, 400)
