"""The count of safe probes, when a guide for each check gives way to one for the whole event."""

import numpy as np
import pytest

from otrare._results import Probes
from otrare._search.tally import Failure, Tally

LAW = Probes(2.0, 8.0)
CHECKS = 12


@pytest.mark.parametrize("check", [0, 3, CHECKS - 1])
def test_joined_branches_go_on_from_the_weakest_and_keep_what_its_suspect_took_back(check):
    tally = Tally()
    tally.suspects.append(Failure(-1.0, check, np.zeros(2)))
    tally.add(LAW, np.ones((50, CHECKS), bool), 0)
    before = tally.total
    assert 0 < before < 50

    tally.join_branches()
    tally.add(LAW, np.ones((10, 1), bool), 50)
    assert tally.total == before + 10
    assert tally.next_to_follow([], lambda point: True) is None


def test_a_suspect_from_before_any_probe_was_counted_is_forfeited_too():
    tally = Tally()
    tally.suspects.append(Failure(-1.0, 3, np.zeros(2)))
    tally.join_branches()
    tally.add(LAW, np.ones((50, 1), bool), 0)
    assert 0 < tally.total < 50
    assert tally.next_to_follow([], lambda point: True) is None
    assert not tally.suspects
