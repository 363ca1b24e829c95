"""The one place where the user's model is called."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from .._problem import Array, Problem
from .call import Call, add_note, make_call
from .journal_writer import JournalWriter
from .models import Models
from .pace import Pace
from .shipping import Shipped
from .workers import Supervisor, Workers

_MOST_REASONS = 5
_MOST_NUMBERS = 2**20  # in one call of the model, which bounds the memory of the copies


class Evaluator:
    """Gets the outputs at physical points: from the journal if it has them, else from the models, if it has any."""

    def __init__(
        self,
        problem: Problem,
        models: Models | None,
        workers: Workers,
        journal: JournalWriter | None,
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
        self._most = block_size or max(1, _MOST_NUMBERS // problem.dimension)
        # Batches stay whole unless something must happen between their points.
        self._is_paced = workers.executor is not None or (is_watched and block_size is None)
        self._pace = Pace(probes=workers.executor is None)
        self.replayed, self.failures = 0, list[str]()  # the runs that the journal gave; the first reasons of failure

    def evaluate(
        self,
        x: Array,
        receive: Callable[[Array, Array], None],
        supervisor: Supervisor,
        may_crash: bool,
        with_gradients: bool,
    ) -> None:
        """Calls ``receive(rows, outputs)`` as outputs come, in any order. With ``may_crash``, an exception is NaN.

        The gradient of each output in turn follows the outputs, if they are asked for.
        """
        width = len(self._problem.output_names) * (1 + with_gradients * x.shape[1])
        journal, missing, suspects, workers = self._journal, np.arange(len(x)), list[int](), self._workers

        def done(rows: Array, call: Call) -> None:
            if (outputs := call.outputs) is None:
                return supervisor.checkpoint()  # which ends the run at its time limit
            if isinstance(outputs, Exception) and may_crash and len(rows) > 1:
                return suspects.extend(rows)  # one point may have spoilt the call for all
            self.failures = [*self.failures, *call.reasons.values()][:_MOST_REASONS]
            if journal is not None:
                journal.append(x[rows], call)
            if isinstance(outputs, Exception):
                if not may_crash:
                    add_note(outputs, self._place(x[rows], call))
                    raise outputs
                outputs = np.full((1, width), np.nan)
            self._pace.observe(len(rows), call.seconds)
            workers.observe(call.seconds)
            try:
                receive(rows, outputs)
            except ValueError as error:  # a NaN that has no meaning
                raise ValueError(". ".join([str(error), *list(call.reasons.values())[:1]])) from None

        def run(calls: Iterable[Array]) -> None:
            task = partial(partial, make_call, self._models)
            tasks = ((rows, task(x.take(rows, axis=0), with_gradients, workers.deadline)) for rows in calls)
            workers.run(tasks, done, supervisor)

        if journal is not None:
            supervisor.checkpoint()
            is_known, outputs = journal.look_up(x, width, may_crash, may_crash or self._keeps_nan)
            self.replayed += len(outputs)
            receive(missing[is_known], outputs)
            missing = missing[~is_known]
        if self._models.content is not None:
            run(self._calls(missing))
        if suspects:
            run(np.sort(suspects)[:, None])

    def _calls(self, rows: Array) -> Iterator[Array]:
        most = 1 if self._journal and not self._journal.batched else math.ceil(len(rows) / self._workers.count)
        while len(rows):
            size = min(most, self._most, self._pace.size if self._is_paced else most)
            yield rows[:size]
            rows = rows[size:]

    def _place(self, x: Array, call: Call) -> str:
        point = self._problem.describe_point(x[call.culprit or 0])
        others = "" if call.culprit is not None else f"one of {len(x)} points, of which the first is "
        return f"The model raised this at {others}{point:.2000}."
