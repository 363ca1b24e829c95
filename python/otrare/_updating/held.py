"""Learns where the events that were observed hold."""

from typing import Any

import numpy as np

from .._learning import Learner, Pool, Scope
from .._problem import Array, Problem, StandardSpace
from .._results import reliability_index
from .._search import Search
from .._study import Answer, Run, Steps, telling_rows
from .runs import KnownRuns, of_conditions

_GAP = 0.2  # of a surrogate whose doubt adds fewer draws than learning would take
_MOST_RUNS = 120  # that it starts from
_ROOM = 1.05  # times the probability, which an envelope holds at the least
_COVERED = 0.995  # of all that may hold, by the surrogate's own doubt
_CLEARANCE = 0.05  # a distance, beyond a run that has held
_NEAREST = -1e9  # a score


class Held:
    """The *failures* of its learner are the points at which they hold."""

    def __init__(self, problem: Problem, run: Run, known: KnownRuns, space: StandardSpace) -> None:
        assert problem.held is not None
        part, self._ranks = problem.part(problem.held)
        part = part.on(space)
        self._run = run
        table = known.table()
        runs = Answer(known.points(table, space), table.margins[:, self._ranks])
        runs = runs[np.linalg.norm(runs.points, axis=1) < space.dimension**0.5 + reliability_index(1e-9)]
        runs = runs[telling_rows(part, runs, _MOST_RUNS + space.dimension)] if len(runs) else runs
        self._learner = Learner(part, run, Search(part, run), Scope(part, run.settings), runs)

    @property
    def pool(self) -> Pool | None:
        """None if the surrogate shows no way for them to hold."""
        pool = self._learner.pool
        return pool if pool is not None and pool.failing.any() else None

    @property
    def is_flat(self) -> bool:
        """Whether the outputs have shown nothing."""
        return self._learner.is_flat

    @property
    def has_held(self) -> bool:
        return bool(self._learner.fails.any())

    @property
    def is_settled(self) -> bool:
        return self._learner.gap <= 2 * _GAP

    def fit(self) -> None:
        """With no further run."""
        self._learner.refit()

    def learn(self) -> Steps[None]:
        return of_conditions(self._ranks, self._learn())

    def factor(self, known: Array) -> dict[str, Any]:
        """Of an envelope: 1 wherever they may hold, and at these runs."""
        pool = self.pool
        assert pool is not None
        order = np.argsort(pool.prediction.distance)
        masses = np.cumsum(pool.weights[order])
        doubts = np.cumsum(pool.doubtful[order])
        last = max(np.searchsorted(masses, _ROOM * pool.failing.sum()), np.searchsorted(doubts, _COVERED * doubts[-1]))
        edge = pool.prediction.distance[order].take(last, mode="clip")
        edge = max(edge, pool.surrogate.distance(known).max() + _CLEARANCE) if len(known) else edge
        return {"score": pool.surrogate.frozen(), "knots": [[_NEAREST, float(edge)], [0.0, 0.0]], "isOfTrial": True}

    def _learn(self) -> Steps[None]:
        learner = self._learner
        yield from learner.start()
        learner.refit()
        end = self._run.calls + 2 * learner.scope.patience
        yield from learner.learn(_Settled(), end)


class _Settled:
    """A stopping rule. A surrogate that has seen none of them hold only extrapolates."""

    is_final = True

    def is_met(self, learner: Learner) -> bool:
        return learner.has_seen_limit and learner.gap <= _GAP
