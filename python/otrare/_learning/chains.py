"""Markov chains that never leave the failures. They need only the sign of a run, and take any number of inputs.

A step mixes a point with a fresh draw (Crank and Nicolson's proposal), and is kept if the model fails there too. So a
chain that starts far out comes down to where its mode usually fails, and on the way it forgets where it started.
"""

import math

import numpy as np

from .._problem import Array, Problem
from .._search import width
from .._study import Answer, Batch, Run, Steps

_FIRST_ANGLE = 0.5  # radians, from a point towards the fresh draw
_ANGLES = (0.15, 1.0)
_KEPT = 0.27  # the share of the steps that the angle is tuned to
_TUNING = 0.55
_PATIENCE = 40  # steps, after which a chain that has come no nearer has reached its mode
_NEARER = 0.96  # on the squared length
_SETTLING = 6  # steps once it is down, which take it from deep in its mode to near the limit
# Kicks drown what a point had of its own. One large one could land in another mode, and one on all inputs would never
# stay in a band; so there are several, each on about half of the inputs.
_KICKS = 3
_KICK = 2.0
_WEAKER_KICK = 0.93  # after one that was safe


class Chain:
    """It ends at a failure that is usual for the reliability index, or else for its mode.

    Only the first ``dimension`` coordinates move. One that is ``kicked`` starts from a failure that is known or only
    expected, and first goes far out.
    """

    def __init__(self, start: Array, dimension: int, index: float, kicked: bool) -> None:
        self.point = start
        self.has_failed = not kicked
        self._dimension = dimension
        self._index = index
        self._kicks = _KICKS * kicked  # that are left
        self._kick = _KICK
        self._angle = _FIRST_ANGLE
        self._least = math.inf
        self._idle = 0
        self._settled = 0

    @property
    def has_ended(self) -> bool:
        return self._settled >= _SETTLING or self._idle >= _PATIENCE

    @property
    def has_come_down(self) -> bool:
        return not self._kicks and (self._settled > 0 or not self._is_far)

    def proposals(self, count: int, random: np.random.Generator) -> Array:
        u = np.tile(self.point, (count, 1))
        old = self.point[: self._dimension]
        fresh = random.standard_normal((count, self._dimension))
        if self._kicks:
            is_kicked = random.permuted(np.tile(np.arange(self._dimension) % 2 == 0, (count, 1)), axis=1)
            u[:, : self._dimension] += self._kick * is_kicked * fresh
            return u
        if self._is_far and self._dimension > 1:
            # A wider draw finds the way into the mode sooner. Its part along the point would only undo the step.
            fresh *= ((self._square - self._index**2) / self._dimension) ** 0.25
            fresh -= np.outer(fresh @ old / self._square, old)
        u[:, : self._dimension] = math.cos(self._angle) * old + math.sin(self._angle) * fresh
        return u

    def move(self, failures: Array) -> None:
        """To one of its proposals that have failed, if any has."""
        self._idle += 1
        self._settled += self.has_come_down
        if not self._kicks:
            self._angle = float(np.clip(self._angle * math.exp(_TUNING * (bool(len(failures)) - _KEPT)), *_ANGLES))
        if not len(failures):
            self._kick *= _WEAKER_KICK
            return
        self.has_failed = True
        if self._kicks:
            self.point = failures[0]
            self._kicks -= 1
            self._idle = 0
            return
        self.point = failures[(failures[:, : self._dimension] ** 2).sum(axis=1).argmin()]
        if self._square < _NEARER * self._least:
            self._least = self._square
            self._idle = 0

    @property
    def _square(self) -> float:
        return float(self.point[: self._dimension] @ self.point[: self._dimension])

    @property
    def _is_far(self) -> bool:
        """Further out than the failures of such a mode mostly are."""
        return self._square > self._index**2 + self._dimension + 2 * math.sqrt(2 * self._dimension)


def descend(problem: Problem, run: Run, chains: list[Chain], most_calls: float) -> Steps[None]:
    """Moves them side by side until all have ended. Spare workers try several steps of a chain at once."""
    while (moving := [chain for chain in chains if not chain.has_ended]) and run.calls < most_calls:
        count = max(1, width(run) // len(moving))
        u = np.vstack([chain.proposals(count, run.random) for chain in moving])
        answer: Answer = yield Batch(u, "learning", may_crash=True, task="design points")
        fails = problem.fails(answer.margins)
        for chain, points, own in zip(moving, np.split(answer.points, len(moving)), np.split(fails, len(moving))):
            chain.move(points[own])
