"""The safe probes that a search is credited with.

A *branch* is a member of the event that is predicted apart. A probe is evidence for each branch that it leaves safe,
and the search is as strong as for the branch that has the fewest.
"""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._problem import Array
from .._results import Probes

# A flat mode that matters fails at one probe in eight, and far ones of many checks at a few in all. So a failure that
# was not followed down takes back this many safe probes; the stated chance of escape is then right within a factor 2.
_FORFEIT = 20
_MOST_SUSPECTS = 4  # of one branch: a descent costs less than making up for more


class Failure(NamedTuple):
    """Of one branch, at a probe."""

    margin: float
    branch: int
    point: Array


class Tally:
    def __init__(self) -> None:
        self.credited = Counter[Probes]()  # by their law
        self.calls: list[int] = []  # the ranks of those runs in the study
        self.suspects: list[Failure] = []  # surprises that the guide has learnt, or seems to
        self._safe: Array | int = 0  # for each branch

    @property
    def total(self) -> int:
        return self.credited.total()

    def add(self, law: Probes, is_safe: Array, first_call: int) -> None:
        """``is_safe`` has a row for each probe, and a column for each branch."""
        self._safe = self._safe + is_safe.sum(axis=0)
        self.credited[law] += max(self._weakest() - self.total, 0)
        self.calls += (first_call + np.flatnonzero(is_safe.any(axis=1))).tolist()

    def join_branches(self) -> None:
        """Into one, as strong as the weakest. Their suspects can no longer be followed, so they stay forfeited."""
        self._safe = self._weakest()
        self.suspects = []

    def next_to_follow(self, failures: list[Failure], is_open: Callable[[Array], bool]) -> Failure | None:
        """Takes it from the list; or else from the suspects of a branch that has too many."""
        for group in (failures, self.suspects):
            group[:] = [each for each in group if is_open(each.point)]
        counts = Counter(each.branch for each in self.suspects)
        overdue = (each for each in self.suspects if counts[each.branch] > _MOST_SUSPECTS)
        chosen = failures.pop(0) if failures else next(overdue, None)
        if chosen is not None:
            self.suspects = [each for each in self.suspects if each[:2] != chosen[:2]]
        return chosen

    def _weakest(self) -> int:
        """The fewest safe probes of a branch, less those that its suspects take back."""
        forfeits = _FORFEIT * np.bincount([each.branch for each in self.suspects], minlength=np.size(self._safe))
        return int((self._safe - forfeits).min())
