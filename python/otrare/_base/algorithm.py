"""The base classes of all algorithms. An algorithm holds settings; each ``run`` makes a *study*, which works."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, Protocol

import openturns as ot
from tqdm.auto import tqdm

from . import checks, compat, dispatch, settings
from .journal import JournalError, JournalOptions, JournalWriter
from .problem import Problem
from .run import Run, Stopped
from .settings import setting


class Study(Protocol):
    def execute(self) -> str:
        """Does the work and returns the status."""

    def result(self) -> Any:
        """What is known so far; callable at each of the run's checkpoints, and after any exception."""


class Algorithm(ABC):
    def __init__(self) -> None:
        self._settings: dict[str, Any] = {}
        self._progress_callback = self._stop_callback = self._executor = None
        self._workers: int | None = None
        self._current: tuple[Run, Study] | None = None

    setMaximumCallsNumber, getMaximumCallsNumber = setting(
        "maximumCallsNumber", settings.whole(), None, "The budget of model calls, which is never exceeded."
    )
    setMaximumTimeDuration, getMaximumTimeDuration = setting(
        "maximumTimeDuration", settings.POSITIVE, None, "The seconds after which no more model calls are begun."
    )
    setBlockSize, getBlockSize = setting(
        "blockSize", settings.whole(), None, "The most points in one call of the model; automatic if not set."
    )
    setSeed, getSeed = setting(
        "seed",
        settings.whole(0, 2**52),
        None,
        "The seed, which results report; drawn from ot.RandomGenerator if not set.",
    )
    setShowProgress, getShowProgress = setting(
        "showProgress", settings.FLAG, False, "Whether to show a progress bar on the standard error stream."
    )

    def setProgressCallback(self, callback: Callable[[float], Any] | None) -> None:
        """A function of the progress, which rises from 0 to 100. It may call :meth:`getResult`."""
        self._progress_callback = checks.callback("callback", callback)

    def getProgressCallback(self) -> Callable[[float], Any] | None:
        """The value given to :meth:`setProgressCallback`."""
        return self._progress_callback

    def setStopCallback(self, callback: Callable[[], Any] | None) -> None:
        """A function without argument; the run ends cleanly once it returns true."""
        self._stop_callback = checks.callback("callback", callback)

    def getStopCallback(self) -> Callable[[], Any] | None:
        """The value given to :meth:`setStopCallback`."""
        return self._stop_callback

    def setExecutor(self, executor: Any, workers: int | None = None) -> None:
        """Runs the model on a ``concurrent.futures.Executor`` or a Dask client; None is this process.

        Give ``workers`` when the executor cannot tell how many it will have, as on a cluster that is starting.
        """
        self._workers = None if workers is None else checks.count("workers", workers)
        self._executor = dispatch.check_executor(executor)

    def getExecutor(self) -> Any:
        """The value given to :meth:`setExecutor`."""
        return self._executor

    @classmethod
    def DescribeSettings(cls) -> list[dict[str, Any]]:
        """What a form needs: each setting's name, type, default, range, help, setter and getter."""
        return settings.describe(cls)

    def run(self) -> None:
        """Runs the study. After an exception or Ctrl-C, :meth:`getResult` gives what was found until then."""
        if self._current is not None and self._current[0].status == "running":
            raise RuntimeError("this algorithm is already running")
        self._check_settings()
        with ExitStack() as stack:
            run = self._open_run(stack)
            study = self._create_study(run)
            with run.lock:
                self._current = run, study
                try:
                    run.end(study.execute())
                except Stopped as stop:
                    run.end(stop.args[0])
                except BaseException as error:
                    if compat.is_interruption(error):
                        run.end("interrupted")
                        raise KeyboardInterrupt from None
                    run.end("error" if isinstance(error, Exception) else "interrupted")
                    raise
            run.report(1.0)

    def getResult(self) -> Any:
        """The result of the last run, or what is known so far of the current one, from any thread."""
        if self._current is None:
            raise RuntimeError("there is no result yet: call run() first")
        run, study = self._current
        with run.lock:
            return study.result()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self._settings.items())})"

    @abstractmethod
    def _create_study(self, run: Run) -> Study: ...

    def _check_settings(self) -> None:
        """Refuses settings that cannot work together, before any call."""
        limits = ("maximumCallsNumber", "maximumTimeDuration", "maximumOuterSampling")
        is_limited = self._stop_callback is not None or any(self._settings.get(name) for name in limits)
        if self._settings.get("maximumCoefficientOfVariation") == 0 and not is_limited:
            raise ValueError("maximumCoefficientOfVariation is 0, so the run needs a budget or a time limit")

    def _open_journal(self, seed: int) -> JournalWriter | None:
        return None

    def _open_run(self, stack: ExitStack) -> Run:
        high, low = ot.RandomGenerator.IntegerGenerate(2, 2**26)
        seed = high << 26 | low if self.getSeed() is None else self.getSeed()
        journal = self._open_journal(seed)
        if journal is not None:
            seed = stack.enter_context(closing(journal)).seed
            if self.getSeed() not in (None, seed):
                raise JournalError(f"the journal has the seed {seed}, not {self.getSeed()}: give that one, or none")
        name = type(self).__name__
        listeners: list[Callable[[float], Any]] = [] if self._progress_callback is None else [self._progress_callback]
        if self.getShowProgress():
            bar = stack.enter_context(tqdm(total=100, desc=name, bar_format="{l_bar}{bar}| {elapsed}{postfix}"))

            def show(percent: float) -> None:
                bar.set_postfix_str(f"{run.calls} calls", refresh=False)
                bar.update(percent - bar.n)

            listeners.append(show)
        values = {entry["name"]: getattr(self, entry["getter"])() for entry in self.DescribeSettings()}
        run = Run(
            name,
            seed,
            values,
            listeners,
            self._stop_callback,
            *dispatch.resolve(self._executor, self._workers),
            journal,
        )
        return run


class ModelAlgorithm(Algorithm):
    """An algorithm on an ``ot.Function`` of random inputs."""

    def __init__(self, problem: Problem) -> None:
        super().__init__()
        self._problem = problem
        self._journal: JournalOptions | None = None

    setNanPolicy, getNanPolicy = setting(
        "nanPolicy",
        settings.one_of("error", "failure", "safe"),
        "error",
        "What a NaN output is: an error that shows its input point, a failure, or safe.",
    )

    def setJournal(self, path: str | os.PathLike[str] | None, label: str = "", batched: bool = False) -> None:
        """Commits each model evaluation to an SQLite file, and replays those that it already holds.

        The journal keeps the seed of its first run, which later runs take over. ``label`` names the model and its
        version; a journal with another label is refused. A Python model is called one point at a time, so that
        a crash loses no finished run; ``batched=True`` keeps batches whole, for a model that runs them in parallel.
        """
        if not isinstance(path, str | os.PathLike | None) or path == "":
            raise TypeError(f"path must be a file name, got {path!r}")
        if not isinstance(label, str):
            raise TypeError(f"label must be a string, got {label!r}")
        unsaved = self._journal.unsaved if self._journal else []
        batched = checks.flag("batched", batched)
        self._journal = None if path is None else JournalOptions(Path(path).absolute(), label, batched, unsaved)

    def getJournal(self) -> str | None:
        """The path given to :meth:`setJournal`."""
        return None if self._journal is None else str(self._journal.path)

    def _open_journal(self, seed: int) -> JournalWriter | None:
        return (
            None
            if self._journal is None
            else JournalWriter(self._journal, self._problem, seed, self.getMaximumCallsNumber())
        )


class Convergent:
    """For algorithms whose result is a probability."""

    getResult: Callable[[], Any]

    def drawProbabilityConvergence(self, level: float = 0.95) -> ot.Graph:
        """The estimate and its lower and upper bounds (drawables 0, 1 and 2) against the calls."""
        return self.getResult().drawProbabilityConvergence(level)


class Sampling:
    """For algorithms that sample until their estimate is sharp enough."""

    setMaximumCoefficientOfVariation, getMaximumCoefficientOfVariation = setting(
        "maximumCoefficientOfVariation",
        settings.NON_NEGATIVE,
        None,
        "The coefficient of variation at which to stop. If not set, a budget is spent whole; "
        "without a budget, the method's usual target applies.",
    )
    setMaximumOuterSampling, getMaximumOuterSampling = setting(
        "maximumOuterSampling", settings.whole(), None, "The most batches of points that are sent to the model."
    )
