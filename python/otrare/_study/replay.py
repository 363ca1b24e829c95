"""Leads a resumed study along the batches of its journal.

Other workers would size its batches otherwise, and another processor would round its way to other points. So each
batch is stored with the workers, the decisions and the random numbers that led to it, and the study is handed all four.
"""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from .._evaluation import Asked, JournalWriter, Workers
from .._problem import Array, Problem, StandardSpace
from .run import Run
from .study import Batch

_ROUNDING = 1e-9  # far more than processors differ by, far less than a model can tell
_SAME_PROBES = 0.02  # relative, on their scale, which follows an estimate
_PARTING = (
    "After {1:,} calls, this study no longer asks what it had asked of the journal {0}, as when its law or its budget "
    "has changed. From here on it pays for all points but those that recur."
)


class Replay:
    def __init__(self, journal: JournalWriter, run: Run, problem: Problem, workers: Workers) -> None:
        self._journal = journal
        self._run = run
        self._first_space = problem.space
        self._workers = workers
        self._spreads = np.ptp(self._space.to_physical(np.outer([-1.0, 1.0], np.ones(problem.dimension))), axis=0)
        # Probes stay out of where failures are expected, so they serve only an event that differs in its thresholds.
        self._sides = repr((problem.tree, [(condition.output, condition.sign) for condition in journal.conditions]))
        self._look_ahead(0)

    def earlier_probes(self) -> list[tuple[float, float, Array]]:
        """Those that other studies have run on this side of the model, under this law."""
        batches = self._journal.read_earlier_batches("search")
        alike = (each for each in batches if each.context.get("sides") == self._sides and self._is_of_this_law(each))
        return [(each.context["probes"][0], each.context["probes"][1], each.points) for each in alike]

    def as_asked(self, batch: Batch) -> tuple[Batch, Array]:
        """The batch to answer, and its physical points: the journal's if it has this one, which else joins it."""
        run = self._run
        recorded = self._recorded
        if recorded is not None and self._stands_for(recorded, batch):
            run.random.bit_generator.state = recorded.context["random"]
            self._journal.begin_batch(self._rank, None)
        else:
            if recorded is not None:
                warnings.warn(_PARTING.format(self._journal.path, run.calls), stacklevel=2)
                self._journal.branch(self._rank)
            context = {**self._context(), "random": run.random.bit_generator.state}
            context |= {"probes": batch.probe_law, "sides": self._sides} if batch.probe_law else {}
            context |= {"coarse": True} if batch.is_coarse else {}
            inputs = self._space.to_physical(batch.points)
            recorded = Asked(batch.purpose, batch.points, inputs, batch.log_weights, context)
            self._journal.begin_batch(self._rank, recorded)
        self._look_ahead(self._rank + 1)
        return replace(batch, points=recorded.points, log_weights=recorded.log_weights), recorded.inputs

    def after_batch(self) -> None:
        """What had followed a failed run is void once that run has given outputs."""
        if self._journal.has_mended and self._is_led:
            self._journal.branch(self._rank)
            self._look_ahead(self._rank)
        self._journal.has_mended = False
        if not self._is_led:
            self._run.workers = self._workers.count

    def end(self) -> None:
        """Stores the decisions after the last batch, by which the study ended."""
        self._journal.end({**self._context(), "batches": self._rank, "budget": self._budget})

    @property
    def _space(self) -> StandardSpace:
        return (self._run.part or self._run).space or self._first_space

    @property
    def _budget(self) -> int | None:
        return self._run.settings["maximumCallsNumber"]

    def _context(self) -> dict[str, Any]:
        return {"workers": self._run.workers, "decisions": self._run.decisions}

    def _look_ahead(self, rank: int) -> None:
        self._rank = rank
        self._recorded = self._journal.read_batch(rank)
        ending = self._journal.ending
        context = None if self._recorded is None else self._recorded.context
        if context is None and ending and (ending["batches"], ending["budget"]) == (rank, self._budget):
            context = ending
        self._is_led = context is not None
        context = context or {"workers": self._workers.count, "decisions": []}
        run = self._run
        run.is_replaying = self._is_led
        run.has_gone_further = self._recorded is not None
        run.workers = context["workers"]
        run.recorded_decisions = list(context["decisions"])
        run.decisions = []

    def _stands_for(self, recorded: Asked, batch: Batch) -> bool:
        if (recorded.purpose, recorded.log_weights is None) != (batch.purpose, batch.log_weights is None):
            return False
        if recorded.context.get("coarse", False) != batch.is_coarse:
            return False
        is_same = recorded.points.shape == batch.points.shape and np.allclose(
            recorded.points, batch.points, 0, _ROUNDING
        )
        is_same_search = np.allclose(recorded.context.get("probes", 0), batch.probe_law or 0, _SAME_PROBES)
        return self._is_of_this_law(recorded) and (is_same or (batch.is_replaceable and is_same_search))

    def _is_of_this_law(self, recorded: Asked) -> bool:
        """The question holds the law only as OpenTURNS prints it, which may hide a change."""
        inputs = self._space.to_physical(recorded.points)
        return np.allclose(inputs, recorded.inputs, _ROUNDING, _ROUNDING * self._spreads)
