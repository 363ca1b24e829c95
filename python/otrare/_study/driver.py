"""The loop that answers a study. It alone knows the limits, the callbacks, the clock, the journal and the workers."""

import math
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from itertools import count, takewhile
from typing import Any, Literal

import numpy as np

from .._ctrl_c import keep_ctrl_c, restore_ctrl_c
from .._evaluation import CoarseModel, Evaluator, JournalWriter, Models, TrajectoryJournal, Workers, seeds_of
from .._problem import Array, Problem, compat
from .outputs import FailureTimes, KeptRuns
from .replay import Replay
from .run import Run
from .study import Answer, Batch, Simulations, Stopped, Study

_PROGRESS_STEP = 1e-3  # listeners hear of no less, since they may be slow
_TASKS = {"draws": "sampling", "moves": "particles"}  # the other purposes are their own
_MISSING, _DONE, _CRASHED = range(3)
Mode = Literal["pay", "ask", "replay"]  # what to do for a run that the journal lacks: make it, list it, or stop


class Driver:
    def __init__(
        self,
        study: Study,
        run: Run,
        problem: Problem | None,
        workers: Workers,
        journal: JournalWriter | TrajectoryJournal | None,
        listeners: list[Callable[[float], Any]],
        should_stop: Callable[[], Any] | None,
        mode: Mode,
        coarse: CoarseModel | None = None,
    ) -> None:
        self._trajectories = journal if isinstance(journal, TrajectoryJournal) else None
        journal = journal if isinstance(journal, JournalWriter) else None
        self._mode = mode
        self._journal = journal
        self.asked: tuple[list[int], Array] | None = None  # the ids and the inputs of the runs that it waits for
        self.run = run
        self._study = study
        self._workers = workers
        self._listeners = listeners
        self._should_stop = should_stop
        self._reported = -1.0
        self._started = time.monotonic()
        self._time_limit = run.settings["maximumTimeDuration"] or math.inf
        self._is_watched = bool(listeners) or should_stop is not None or math.isfinite(self._time_limit)
        # Held by the running thread except while user code runs, so that a result never sees a half-made step.
        self._lock = threading.Lock()
        self._paid: Any = None  # the reply to the last request, or as much of it as came
        self._replay = Replay(journal, run, problem, workers) if problem and journal else None
        if self._replay is not None and run.earlier is not None:
            run.earlier_probes = self._replay.earlier_probes()
        self._has_ended = True  # unless it stops for a reason that another run would not have
        self.kept = KeptRuns(problem) if problem and run.settings["keepSample"] else None
        self._failure_times = FailureTimes(problem) if problem and problem.times is not None else None
        if problem is not None:
            self._problem = problem
            self._outputs = problem.read_outputs
            keeps_nan = run.settings["nanPolicy"] != "error"
            models = Models(problem, bool(run.settings.get("useGradient"))) if mode == "pay" else None
            self._evaluator = Evaluator(problem, models, workers, journal, run.block_size, self._is_watched, keeps_nan)
            for message in models.warnings if models else ():
                run.warn(message)
                warnings.warn(message, stacklevel=4)
        if coarse is not None:
            self._coarse = coarse
            own = Models(coarse.problem), workers, journal and journal.coarse_runs(coarse)
            self._coarse_evaluator = Evaluator(coarse.problem, *own, None, self._is_watched, keeps_nan=True)

    def drive(self) -> None:
        with self._lock, keep_ctrl_c():
            try:
                self.run.status = self._serve()
                if self.run.failed_calls and self.run.status not in ("waiting", "stopped", "time limit"):
                    self.run.check_outputs(self._evaluator.failures)
                if self._replay is not None and self._has_ended and self.run.status not in ("stopped", "time limit"):
                    self._replay.end()
            except BaseException as error:
                self.run.status = _status_after(error)
                if self.run.status == "error":
                    cause = f"It ended on {type(error).__name__}: {error!s:.500}."
                    self.run.warn(" ".join([cause, *getattr(error, "__notes__", ())[-1:]]))
                if compat.is_interruption(error):
                    raise KeyboardInterrupt from None
                raise
            finally:
                self.run.duration = time.monotonic() - self._started
        self._report(1.0)

    def result(self) -> Any:
        with self._lock:
            result = self._study.result()
            return result if self._failure_times is None else self._failure_times.added_to(result)

    def checkpoint(self, is_free: bool = False) -> None:
        """Reports progress, and raises ``Stopped`` at a limit. ``is_free`` if the journal holds what comes next."""
        run = self.run
        run.duration = time.monotonic() - self._started
        run.advance(max(run.calls / min(run.budget, run.expected_calls), run.duration / self._time_limit))
        restore_ctrl_c()
        with self.unlocked():
            if run.progress >= self._reported + _PROGRESS_STEP:
                self._report(run.progress)
            if self._should_stop is not None and self._should_stop():
                raise Stopped("stopped")
        # What the journal holds costs no call, and to stop short of it would lose an earlier result.
        if time.monotonic() - self._started >= self._time_limit and not is_free:
            raise Stopped("time limit")

    @contextmanager
    def unlocked(self) -> Iterator[None]:
        self._lock.release()
        try:
            yield
        finally:
            self._lock.acquire()

    def _serve(self) -> str:
        with closing(self._study.steps()) as steps:
            while True:
                try:
                    request = steps.send(self._paid)
                except StopIteration as end:
                    return end.value
                try:
                    self._answer(request)
                except BaseException as error:
                    # The study takes in what was paid for, and is not heard again.
                    with suppress(Stopped, StopIteration):
                        steps.throw(Stopped(_status_after(error), self._paid))
                    if isinstance(error, Stopped):
                        return error.status
                    raise

    def _answer(self, request: Batch | Simulations | None) -> None:
        run = self.run
        self._paid = None
        if request is None:
            return self.checkpoint(run.has_gone_further)
        if isinstance(request, Batch) and request.is_coarse:
            return self._evaluate_coarse(request)
        if run.remaining < (len(request.points) if isinstance(request, Batch) and not request.is_divisible else 1):
            raise Stopped("budget")
        if run.batches >= (run.settings.get("maximumOuterSampling") or math.inf):
            raise Stopped("outer sampling limit")
        run.batches += 1
        return self._evaluate(request) if isinstance(request, Batch) else self._simulate(request)

    def _evaluate(self, batch: Batch) -> None:
        whole = self.run
        run = whole.part or whole
        problem = self._problem if whole.part is None else whole.part.problem
        problem = problem if run.space is None else problem.on(run.space)
        width = len(self._problem.output_names)
        batch, x = self._replay.as_asked(batch) if self._replay else (batch, problem.space.to_physical(batch.points))
        margins = np.empty((len(x), len(problem.conditions)))
        states = np.full(len(x) + 1, _MISSING)
        gradients = np.empty((len(x), problem.dimension, len(problem.conditions))) if batch.with_gradients else None
        likelihoods = np.ones(len(x))
        first_call = run.calls
        seeded = np.column_stack([x, self._seeds(len(x))]) if whole.is_stochastic or batch.is_repeat else x
        paid: list[tuple[Array, Array]] = []  # rows and their outputs, as they come

        def receive(rows: Array, outputs: Array) -> None:
            run.count(len(rows), batch.task or _TASKS.get(batch.purpose, batch.purpose))
            outputs, slopes = np.hsplit(outputs, [width])
            paid.append((rows, outputs))
            if gradients is not None:
                for row, slope in zip(rows, slopes):
                    gradients[row] = problem.margin_gradients(batch.points[row], slope.reshape(-1, problem.dimension))
            margins[rows] = run.margins(problem, inputs := x.take(rows, axis=0), outputs, batch.may_crash)
            if problem.observations is not None:
                likelihoods[rows] = problem.observations.likelihoods(outputs)
            states[rows] = np.where(np.isnan(outputs[:, self._outputs]).any(axis=1), _CRASHED, _DONE)
            for each in {run, whole}:
                each.failed_calls += int(np.count_nonzero(states[rows] == _CRASHED))
            for keeper in (self.kept, self._failure_times):
                if keeper is not None:
                    keeper.add(inputs, outputs, problem.fails(margins[rows]))

        affordable = int(min(len(x), whole.remaining))
        try:
            self._evaluator.evaluate(seeded[:affordable], receive, self, batch.may_crash, batch.with_gradients)
        finally:
            self._trace_runs()
            if paid and (keepers := [each.paid_runs for each in {run, whole} if each.paid_runs is not None]):
                rows, outputs = map(np.concatenate, zip(*paid))
                order = np.argsort(rows)
                whole.seeds.extend(seeded[rows[order], -1].astype(int).tolist() if whole.is_stochastic else ())
                for keeper in keepers:
                    keeper.add(x[rows[order]], outputs[order], problem.fails(margins[rows[order]]))
            # Up to the first gap: the runs that end first may not be a fair sample.
            if size := int(states.argmin()):
                points = batch.points[:size]
                log_weights = batch.log_weights
                log_weights = None if log_weights is None else log_weights[:size]
                weights = _weights(problem, points, likelihoods[:size]) if problem.readings else None
                self._paid = Answer(points, margins[:size], log_weights, gradients, first_call, weights)
                if run.keeps_answers:
                    run.answers.append(self._paid[:])
                run.crashes.extend(points[states[:size] == _CRASHED])
                if not batch.may_crash:
                    run.seen.add(points, margins[:size])
        self._after_batch()
        self._has_ended = size == affordable
        if size < affordable and self._mode == "ask" and self._journal is not None:
            missing = seeded[:affordable][states[:affordable] == _MISSING][: self._workers.count]
            self.asked = self._journal.ask(missing), missing
            raise Stopped("waiting")
        if size < len(x):
            raise Stopped("budget")

    def _evaluate_coarse(self, batch: Batch) -> None:
        """Here, even if the fine runs are made elsewhere."""
        problem = self._problem
        batch, x = self._replay.as_asked(batch) if self._replay else (batch, problem.space.to_physical(batch.points))
        margins = np.empty((len(x), len(problem.conditions)))
        missing = set(range(len(x)))

        def receive(rows: Array, outputs: Array) -> None:
            self.run.count_coarse(len(rows), int(np.isnan(outputs).all(axis=1).sum()))
            margins[rows] = problem.margins(self._coarse.as_fine(outputs))
            missing.difference_update(rows.tolist())

        self._coarse_evaluator.evaluate(x, receive, self, may_crash=True, with_gradients=False)
        if missing:
            raise Stopped("stopped")
        if np.isnan(margins).all():
            reason = next(iter(self._coarse_evaluator.failures), self._coarse_evaluator.tolerated)
            self.run.warn(f"The coarse model gave no output in a whole batch of runs. {reason}".rstrip())
        self._after_batch()
        self._paid = Answer(batch.points, margins)

    def _after_batch(self) -> None:
        run = self.run
        if self._replay is not None:
            self._replay.after_batch()
        else:
            run.workers = self._workers.count
        if run.part is not None:
            run.part.follow()

    def _seeds(self, count: int) -> Array:
        """Of the next calls. A study that has learnt from earlier runs must not meet them again as its own draws."""
        run = self.run
        return seeds_of([run.seed, 0 if run.earlier is None else len(run.earlier[0])], run.calls + np.arange(count))

    def _trace_runs(self) -> None:
        evaluator = self._evaluator
        trace = self.run.trace
        if trace is not None and (self._journal or self._workers.executor or evaluator.failures):
            workers = max(trace.workers, self._workers.count)
            self.run.add_to_trace(workers=workers, replayed=evaluator.replayed, failures=tuple(evaluator.failures))

    def _simulate(self, request: Simulations) -> None:
        run = self.run
        tasks = request.tasks
        journal = self._trajectories
        outcomes = dict[int, Any]()
        if journal is not None:
            plan: dict[str, Any] = {"tasks": tasks, "random": run.random.bit_generator.state}
            plan, outcomes = journal.next_stage(sum(task[0] for task in tasks), plan)
            tasks = plan["tasks"]
            run.random.bit_generator.state = plan["random"]
            replayed = sum(tasks[rank][0] for rank in outcomes)
            run.count(replayed, "sampling")
            run.add_to_trace(replayed=replayed + (run.trace.replayed if run.trace else 0))

        def poll() -> None:
            with self._lock:
                self.checkpoint()

        def receive(rank: int, outcome: Any) -> None:
            outcomes[rank] = outcome
            run.count(tasks[rank][0], "sampling")
            if journal is not None:
                journal.append(rank, tasks[rank][0], outcome)

        local = poll if self._workers.executor is None and self._is_watched else None
        try:
            missing = [
                (k, partial(request.function, *task, local)) for k, task in enumerate(tasks) if k not in outcomes
            ]
            if missing and self._mode != "pay":
                raise Stopped("budget")
            self._workers.run(missing, receive, self)
        finally:
            self._paid = [outcomes[rank] for rank in takewhile(outcomes.__contains__, count())]

    def _report(self, fraction: float) -> None:
        self._reported = fraction
        for listener in self._listeners:
            listener(100.0 * fraction)


def _weights(problem: Problem, u: Array, likelihoods: Array) -> Array:
    """A run that gave no reading weighs as much as one that agrees with them."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.nan_to_num(np.exp(np.log(likelihoods) + problem.space.log_ratio(u)), nan=1.0)


def _status_after(error: BaseException) -> str:
    if isinstance(error, Stopped):
        return error.status
    return "error" if isinstance(error, Exception) and not compat.is_interruption(error) else "interrupted"
