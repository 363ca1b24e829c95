"""The one place where the user's model is called."""

import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from .checks import Array
from .dispatch import Shipped, run_tasks
from .failure_sample import MOST_EVIDENCE, Evidence
from .model import Model
from .pace import Pace
from .problem import Problem
from .run import Run, Stopped

_MOST_NUMBERS = 2**20  # in one call of the model, which bounds the memory of the copies
_DELIVERY_SECONDS = 1.0


def _call(models: Shipped, x: Array) -> tuple[Array, float]:
    started = time.perf_counter()
    outputs = [model(x) for model in models.content]
    return outputs[0] if len(outputs) == 1 else np.concatenate(outputs, axis=1), time.perf_counter() - started


class Evaluator:
    """Transforms points, batches and distributes them, counts and journals the calls, and checks the outputs."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self.problem, self.run = problem, run
        self._models = Shipped(list(map(Model, problem.models)))
        self._pace = Pace(probes=run.executor is None)
        self._seen, self._stride = 0, 1
        self._kept: list[tuple[Array, Array]] = []

    def evaluate(self, u: Array) -> Array:
        """Margins of shape (size, conditions) at standard points. A batch beyond the budget is not begun."""
        if len(u) > self.run.remaining:
            raise Stopped("budget")
        parts: list[Array] = []
        self.feed(u, lambda _, margins: parts.append(margins))
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def feed(self, u: Array, receive: Callable[[Array, Array], None]) -> None:
        """Calls ``receive(points, margins)`` on successive slices of ``u``, so that a stop wastes none of them."""
        if self.run.remaining <= 0:
            raise Stopped("budget")
        self.run.begin_batch()
        affordable = int(min(len(u), self.run.remaining))
        step = self.run.block_size if self.run.executor is None else None
        step = step or max(1, _MOST_NUMBERS // u.shape[1])
        for start in range(0, affordable, step):
            points = u[start : min(start + step, affordable)]
            self._evaluate(points, self.problem.space.to_physical(points), receive)
        if affordable < len(u):
            raise Stopped("budget")

    def evidence(self) -> Evidence:
        """Evaluations spread evenly over the run."""
        u, margins = map(np.concatenate, zip(*self._kept))
        return Evidence.of(self.problem, u, margins)

    def _keep(self, u: Array, margins: Array) -> None:
        first = -self._seen % self._stride
        self._kept.append((u[first :: self._stride].copy(), margins[first :: self._stride].copy()))
        self._seen += len(u)
        while self._seen > self._stride * MOST_EVIDENCE:
            kept_u, kept_margins = map(np.concatenate, zip(*self._kept))
            self._kept, self._stride = [(kept_u[::2], kept_margins[::2])], 2 * self._stride

    def _evaluate(self, points: Array, x: Array, receive: Callable[[Array, Array], None]) -> None:
        run, journal = self.run, self.run.journal
        outputs, known = np.empty((len(x), len(self.problem.output_names))), np.zeros(len(x), dtype=bool)
        delivered, next_delivery = 0, 0.0

        def done(rows: Array | slice, outcome: tuple[Array, float]) -> None:
            nonlocal next_delivery
            values, seconds = outcome
            outputs[rows], known[rows] = values, True
            run.calls += len(values)
            self._pace.observe(len(values), seconds)
            if journal is not None:
                journal.append(x[rows], values, seconds)
            # Handing over each single point would be a visible cost beside a call of 50 ms.
            if len(values) > 1 or math.isnan(sum(values[0].tolist())) or time.monotonic() >= next_delivery:
                next_delivery = time.monotonic() + _DELIVERY_SECONDS
                deliver()

        def deliver() -> None:
            """Hands over the points that are known without a gap, so that their order never depends on timing."""
            nonlocal delivered
            if delivered == len(x):
                return
            start, gap = delivered, delivered + int(known[delivered:].argmin())
            delivered = len(x) if known[gap] else gap
            if delivered > start:
                try:
                    margins = self.margins(x[start:delivered], outputs[start:delivered])
                except ValueError:
                    delivered, known[start] = start, False
                    raise
                self._keep(points[start:delivered], margins)
                receive(points[start:delivered], margins)

        if journal is not None:
            run.checkpoint()
            journal.replay(x, outputs, known)
            run.calls += int(known.sum())
            deliver()
        missing = None if journal is None else np.flatnonzero(~known)
        tasks = ((rows, (self._models, x[rows])) for rows in self._chunks(len(x), missing))
        try:
            run_tasks(run, _call, tasks, done)
        finally:
            deliver()

    def _chunks(self, size: int, missing: Array | None) -> Iterator[Array | slice]:
        """The rows of each call. Batches stay whole unless something must happen between their points."""
        run, start = self.run, 0
        size = size if missing is None else len(missing)
        while start < size:
            if run.journal is not None and not run.journal.batched:
                step = 1
            elif run.executor is not None:
                step = min(self._pace.size, math.ceil(size / run.workers), run.block_size or size)
            else:
                step = self._pace.size if run.is_watched and run.block_size is None else size
            yield slice(start, start + step) if missing is None else missing[start : start + step]
            start += step

    def margins(self, x: Array, outputs: Array) -> Array:
        """The margins of outputs at physical points, with the policy on NaN applied."""
        margins = self.problem.margins(outputs)
        if np.isnan(margins).any():
            failed_runs, policy = np.isnan(margins).any(axis=1), self.run.settings["nanPolicy"]
            if policy == "error":
                raise ValueError(
                    f"the model returned NaN at {self.problem.describe_point(x[failed_runs.argmax()])}; "
                    "to go on, count such runs with setNanPolicy('failure') or setNanPolicy('safe')"
                )
            self.run.nan_outputs += int(failed_runs.sum())
            margins[failed_runs] = -np.inf if policy == "failure" else np.inf
        return margins
