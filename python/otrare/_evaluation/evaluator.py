"""The one place where the user's model is called."""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from .._problem import Array, Problem
from .call import Call, add_note, make_call
from .coarse import CoarseRuns
from .journal_writer import JournalWriter
from .models import Models
from .pace import Pace
from .process_pool import WorkerDied
from .seeds import takes_seeds
from .shipping import Shipped
from .workers import Supervisor, Task, Workers

_MOST_REASONS = 5
_MOST_PLACES = 20  # that a message lists
_MOST_NUMBERS = 2**20  # in one call of the model, which bounds the memory of the copies


class Evaluator:
    """Gets the outputs at physical points: from the journal if it has them, else from the models, if it has any."""

    def __init__(
        self,
        problem: Problem,
        models: Models | None,
        workers: Workers,
        journal: JournalWriter | CoarseRuns | None,
        block_size: int | None,
        is_watched: bool,
        keeps_nan: bool,
    ) -> None:
        """Without ``keeps_nan``, a NaN output has no meaning, so its run is made again rather than replayed."""
        self._problem = problem
        self._keeps_nan = keeps_nan
        self._models = Shipped(models)
        self._workers = workers
        self._journal = journal
        self._most = 1 if takes_seeds(problem) else block_size or max(1, _MOST_NUMBERS // problem.dimension)
        # Batches stay whole unless something must happen between their points.
        self._is_paced = workers.executor is not None or (is_watched and block_size is None)
        self._pace = Pace(probes=workers.executor is None)
        self.replayed, self.failures = 0, list[str]()  # the runs that the journal gave; the first reasons of failure
        self.tolerated = ""  # the first exception that has counted as NaN

    def evaluate(
        self,
        points: Array,
        receive: Callable[[Array, Array], None],
        supervisor: Supervisor,
        may_crash: bool,
        with_gradients: bool,
    ) -> None:
        """Calls ``receive(rows, outputs)`` as outputs come, in any order. With ``may_crash``, an exception is NaN.

        The points may end with a seed. The gradient of each output in turn follows the outputs, if they are asked for.
        """
        x, seeds = np.hsplit(points, [self._problem.dimension])
        width = len(self._problem.output_names) * (1 + with_gradients * x.shape[1])
        journal, missing, suspects, workers = self._journal, np.arange(len(x)), list[int](), self._workers
        doubtful = list[int]()  # rows during which a worker died, perhaps of another run
        under_way = dict[int, Array]()  # the rows of each call, by the first

        def done(rows: Array, call: Call) -> None:
            del under_way[rows[0]]
            if (outputs := call.outputs) is None:
                return supervisor.checkpoint()  # which ends the run at its time limit
            if isinstance(outputs, Exception) and may_crash and len(rows) > 1:
                return suspects.extend(rows)  # one point may have spoilt the call for all
            self.failures = [*self.failures, *call.reasons.values()][:_MOST_REASONS]
            if journal is not None:
                journal.append(points[rows], call)
            if isinstance(outputs, Exception):
                if not may_crash:
                    add_note(outputs, self._place(x[rows], call))
                    raise outputs
                self.tolerated = self.tolerated or f"{type(outputs).__name__}: {outputs!s:.300}"
                outputs = np.full((1, width), np.nan)
            self._pace.observe(len(rows), call.seconds)
            workers.observe(call.seconds)
            try:
                receive(rows, outputs)
            except ValueError as error:  # a NaN that has no meaning
                raise ValueError(". ".join([str(error), *list(call.reasons.values())[:1]])) from None

        def died(rows: Array, death: WorkerDied, is_alone: bool) -> None:
            if len(rows) > 1 or not (death.is_sure or is_alone):
                del under_way[rows[0]]
                return (suspects if len(rows) > 1 else doubtful).extend(rows)
            point = x[rows[0]]
            reason = f"The run at {self._problem.describe_point(point):.2000} killed its worker ({death.how})"
            done(rows, Call(outputs=np.full((1, width), np.nan), reasons={point.tobytes(): reason}))

        def late(rows: Array, call: Call) -> None:
            # A failure may be due to the very signal that ended the study.
            if journal is not None and isinstance(call.outputs, np.ndarray):
                is_whole = ~np.isnan(call.outputs).any(axis=1)
                if is_whole.any():
                    journal.append_late(points[rows[is_whole]], replace(call, outputs=call.outputs[is_whole]))

        def task(rows: Array) -> Task:
            under_way[rows[0]] = rows
            arguments = x.take(rows, axis=0), with_gradients, workers.deadline, workers.recall
            seed = int(seeds[rows].item()) if seeds[rows].size == 1 else None
            return rows, partial(make_call, self._models, *arguments, seed)

        def run(calls: Iterable[Array], is_alone: bool = False) -> None:
            try:
                workers.run(map(task, calls), done, supervisor, partial(died, is_alone=is_alone), late)
            except BrokenExecutor as error:
                add_note(error, self._places(x[[row for rows in under_way.values() for row in rows]]))
                raise

        if journal is not None:
            is_known, outputs = journal.look_up(points, width, may_crash, may_crash or self._keeps_nan)
            supervisor.checkpoint(is_free=len(outputs) > 0 and is_known.all().item())
            self.replayed += len(outputs)
            receive(missing[is_known], outputs)
            missing = missing[~is_known]
            if len(missing) and workers.executor is not None:
                journal.save_batch()  # its first run may come when the journal is closed
        if self._models.content is not None:
            run(self._calls(missing))
        if suspects:
            run(np.sort(suspects)[:, None])
        for row in sorted(doubtful):
            run([np.array([row])], is_alone=True)

    def _calls(self, rows: Array) -> Iterator[Array]:
        most = 1 if self._journal and not self._journal.batched else math.ceil(len(rows) / self._workers.count)
        while len(rows):
            size = min(most, self._most, self._pace.size if self._is_paced else most)
            yield rows[:size]
            rows = rows[size:]

    def _places(self, x: Array) -> str:
        points = ", ".join(map(self._problem.describe_point, x[:_MOST_PLACES]))
        return f"{len(x)} runs were under way or waiting, first those at {points:.4000}."

    def _place(self, x: Array, call: Call) -> str:
        point = self._problem.describe_point(x[call.culprit or 0])
        others = "" if call.culprit is not None else f"one of {len(x)} points, of which the first is "
        return f"The model raised this at {others}{point:.2000}."
