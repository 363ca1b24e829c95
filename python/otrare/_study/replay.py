"""Leads a resumed study along the batches of its journal.

Other workers would size its batches otherwise, and another processor would round its way to other points. So each
batch is stored with the workers, the decisions and the random numbers that led to it, and the study is handed all four.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .._evaluation import Asked, JournalWriter
from .._problem import Array, StandardSpace
from .run import Run
from .study import Batch

_ROUNDING = 1e-9  # far more than processors differ by, far less than a model can tell


class Replay:
    def __init__(self, journal: JournalWriter, run: Run, space: StandardSpace) -> None:
        self._journal, self._run, self._space, self._workers = journal, run, space, run.workers
        self._spreads = np.ptp(space.to_physical(np.outer([-1.0, 1.0], np.ones(space.dimension))), axis=0)
        self._look_ahead(0)

    def as_asked(self, batch: Batch) -> tuple[Batch, Array]:
        """The batch to answer, and its physical points: the journal's if it has this one, which else joins it."""
        run, recorded = self._run, self._recorded
        if recorded is not None and self._stands_for(recorded, batch):
            run.random.bit_generator.state = recorded.context["random"]
            self._journal.begin_batch(self._rank, None)
        else:
            if recorded is not None:
                self._journal.branch(self._rank)
            context = {**self._context(), "random": run.random.bit_generator.state}
            inputs = self._space.to_physical(batch.points)
            recorded = Asked(batch.purpose, batch.points, inputs, batch.log_weights, context)
            self._journal.begin_batch(self._rank, recorded)
        self._look_ahead(self._rank + 1)
        return replace(batch, points=recorded.points, log_weights=recorded.log_weights), recorded.inputs

    def end(self) -> None:
        """Stores the decisions after the last batch, by which the study ended."""
        self._journal.end({**self._context(), "batches": self._rank, "budget": self._budget})

    @property
    def _budget(self) -> int | None:
        return self._run.settings["maximumCallsNumber"]

    def _context(self) -> dict[str, Any]:
        return {"workers": self._run.workers, "decisions": self._run.decisions}

    def _look_ahead(self, rank: int) -> None:
        self._rank, self._recorded, ending = rank, self._journal.read_batch(rank), self._journal.ending
        context: dict[str, Any] = {"workers": self._workers, "decisions": []}
        if self._recorded is not None:
            context = self._recorded.context
        elif ending and (ending["batches"], ending["budget"]) == (rank, self._budget):
            context = ending
        run = self._run
        run.workers, run.recorded_decisions, run.decisions = context["workers"], list(context["decisions"]), []

    def _stands_for(self, recorded: Asked, batch: Batch) -> bool:
        if (recorded.purpose, recorded.log_weights is None) != (batch.purpose, batch.log_weights is None):
            return False
        is_same = recorded.points.shape == batch.points.shape and np.allclose(
            recorded.points, batch.points, 0, _ROUNDING
        )
        # The question holds the law only as OpenTURNS prints it, which may hide a change.
        inputs = self._space.to_physical(recorded.points)
        is_same_law = np.allclose(inputs, recorded.inputs, _ROUNDING, _ROUNDING * self._spreads)
        return is_same_law and (is_same or batch.is_replaceable)
