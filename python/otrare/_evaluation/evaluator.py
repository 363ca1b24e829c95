"""The one place where the user's model is called."""

import math
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from .._problem import Array, Problem, compat
from .journal_writer import JournalWriter
from .model import Model
from .pace import Pace
from .workers import Shipped, Supervisor, Workers

_MOST_NUMBERS = 2**20  # in one call of the model, which bounds the memory of the copies


def _call(models: Shipped, x: Array, with_gradients: bool) -> tuple[Array | Exception, float]:
    """The outputs and any gradients, or the exception, which is an outcome to keep too; and the seconds."""
    started = time.perf_counter()
    try:
        outputs = [model(x) for model in models.content]
        outputs += [model.gradients(x) for model in models.content if with_gradients]
    except Exception as error:
        if compat.is_interruption(error):
            raise
        if models.has_travelled:  # a pickle drops the traceback
            vars(error).setdefault("__notes__", []).append(traceback.format_exc())
        return error, time.perf_counter() - started
    return outputs[0] if len(outputs) == 1 else np.concatenate(outputs, axis=1), time.perf_counter() - started


class Evaluator:
    """Gets the outputs at physical points: from the journal if it has them, else from the model."""

    def __init__(
        self,
        problem: Problem,
        workers: Workers,
        journal: JournalWriter | None,
        block_size: int | None,
        is_watched: bool,
        keeps_nan: bool,
    ) -> None:
        """Without ``keeps_nan``, a NaN output has no meaning, so that of a probe is stored as a crash."""
        self._keeps_nan = keeps_nan
        self._models, self._workers, self._journal = Shipped(list(map(Model, problem.models))), workers, journal
        self._width = len(problem.output_names)
        self._most = block_size or max(1, _MOST_NUMBERS // problem.dimension)
        # Batches stay whole unless something must happen between their points.
        self._is_paced = workers.executor is not None or (is_watched and block_size is None)
        self._pace = Pace(probes=workers.executor is None)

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
        width = self._width * (1 + with_gradients * x.shape[1])
        journal, missing, suspects = self._journal, np.arange(len(x)), list[int]()

        def done(rows: Array, outcome: tuple[Array | Exception, float]) -> None:
            outputs, seconds = outcome
            if isinstance(outputs, Exception) and may_crash and len(rows) > 1:
                return suspects.extend(rows)  # one point may have spoilt the call for all
            if journal is not None:
                journal.append(x[rows], outputs, seconds, keeps_nan=self._keeps_nan or not may_crash)
            if isinstance(outputs, Exception):
                if not may_crash:
                    raise outputs
                outputs = np.full((1, width), np.nan)
            self._pace.observe(len(rows), seconds)
            receive(rows, outputs)

        def run(calls: Iterable[Array]) -> None:
            self._workers.run(
                ((rows, partial(_call, self._models, x[rows], with_gradients)) for rows in calls), done, supervisor
            )

        if journal is not None:
            supervisor.checkpoint()
            is_known, outputs = journal.look_up(x, width, with_crashes=may_crash)
            receive(missing[is_known], outputs)
            missing = missing[~is_known]
        run(self._calls(missing))
        if suspects:
            run(np.sort(suspects)[:, None])

    def _calls(self, rows: Array) -> Iterator[Array]:
        most = 1 if self._journal and not self._journal.batched else math.ceil(len(rows) / self._workers.count)
        while len(rows):
            size = min(most, self._most, self._pace.size if self._is_paced else most)
            yield rows[:size]
            rows = rows[size:]
