"""The base classes of all algorithms. An algorithm holds settings; each ``run`` makes a *study*, which works."""

import json
import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import openturns as ot
from tqdm.auto import tqdm

from .._evaluation import JournalOptions, JournalWriter, Workers, check_executor
from .._problem import Problem, checks
from .._results import VERSION
from . import settings
from .driver import Driver
from .openturns_api import Keeping
from .run import Run
from .settings import setting
from .study import Study

# The settings that only end or show a study. With other values of these, it is still the same study.
_LIMITS = ("maximumCallsNumber", "maximumTimeDuration", "maximumOuterSampling")
_INCIDENTAL = (*_LIMITS, "seed", "showProgress", "keepSample")


class Algorithm(ABC):
    _problem: Any = None  # a Problem, if the model is static
    _LEARNS_FROM_JOURNAL = False  # whether a study starts from the runs of the other studies there

    def __init__(self) -> None:
        self._settings: dict[str, Any] = {}
        self._progress_callback = self._stop_callback = self._executor = None
        self._workers: int | None = None
        self._current: Driver | None = None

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
        "seed", settings.whole(0, 2**52), None, "The seed, which results report; from ot.RandomGenerator if not set."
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
        self._executor = check_executor(executor)

    def getExecutor(self) -> Any:
        """The value given to :meth:`setExecutor`."""
        return self._executor

    @classmethod
    def DescribeSettings(cls) -> list[dict[str, Any]]:
        """What a form needs: each setting's name, type, default, range, help, setter and getter."""
        return settings.describe(cls)

    def run(self) -> None:
        """Runs the study. After an exception or Ctrl-C, :meth:`getResult` gives what was found until then."""
        if self._current is not None and self._current.run.status == "running":
            raise RuntimeError("this algorithm is already running")
        self._check_settings()
        values = {entry["name"]: getattr(self, entry["getter"])() for entry in self.DescribeSettings()}
        high, low = ot.RandomGenerator.IntegerGenerate(2, 2**26)
        seed, plan = high << 26 | low if self.getSeed() is None else self.getSeed(), None
        with ExitStack() as stack:
            if (journal := self._open_journal(values, seed)) is not None:
                seed, plan = stack.enter_context(closing(journal)).seed, journal.plan
            workers = Workers.of(self._executor, self._workers, waits=journal is not None)
            run = Run(type(self).__name__, seed, values, workers.count, plan)
            run.unresolved = 0.0 if self._problem is None else self._problem.unresolved
            if journal is not None and self._LEARNS_FROM_JOURNAL:
                run.earlier = journal.read_earlier_runs()
            study, listeners = self._create_study(run), self._listeners(run, stack)
            self._current = Driver(study, run, self._problem, workers, journal, listeners, self._stop_callback)
            self._current.drive()

    def getResult(self) -> Any:
        """The result of the last run, or what is known so far of the current one, from any thread."""
        if self._current is None:
            raise RuntimeError("there is no result yet: call run() first")
        return self._current.result()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self._settings.items())})"

    @abstractmethod
    def _create_study(self, run: Run) -> Study: ...

    def _check_settings(self) -> None:
        """Refuses settings that cannot work together, before any call."""
        is_limited = self._stop_callback is not None or any(
            map(self._settings.get, (*_LIMITS, "maximumStandardDeviation"))
        )
        if self._settings.get("maximumCoefficientOfVariation") == 0 and not is_limited:
            raise ValueError("maximumCoefficientOfVariation is 0, so the run needs a budget or a time limit")

    def _open_journal(self, values: dict[str, Any], seed: int) -> JournalWriter | None:
        return None

    def _listeners(self, run: Run, stack: ExitStack) -> list[Callable[[float], Any]]:
        def show(percent: float) -> None:
            bar.set_postfix_str(f"{run.calls} calls", refresh=False)
            bar.update(percent - bar.n)

        listeners: list[Any] = [] if self._progress_callback is None else [self._progress_callback]
        if not self.getShowProgress():
            return listeners
        bar = stack.enter_context(tqdm(total=100, desc=run.method, bar_format="{l_bar}{bar}| {elapsed}{postfix}"))
        return [*listeners, show]


class ModelAlgorithm(Keeping, Algorithm):
    """An algorithm on an ``ot.Function`` of random inputs."""

    _problem: Problem
    _PLANS_FOR_BUDGET = True  # if not, the same study goes on whatever its budget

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

        Without a seed of its own, a study takes the journal's. ``label`` names the model and its version; a journal
        with another label is refused. A Python model is called one point at a time, so that a crash loses no
        finished run; ``batched=True`` keeps batches whole, for a model that runs them in parallel.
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

    def _arguments(self) -> list[Any]:
        """All that shapes the study besides its problem and its settings, ready for JSON."""
        return []

    def _journal_options(self) -> JournalOptions | None:
        return self._journal

    def _open_journal(self, values: dict[str, Any], seed: int) -> JournalWriter | None:
        if (options := self._journal_options()) is None:
            return None
        problem = self._problem
        question = {
            "method": f"{type(self).__name__} of otrare {VERSION}",
            "event": [problem.describe(), *(condition.threshold for condition in problem.conditions)],
            "law": str(problem.distribution),
            "arguments": self._arguments(),
            "settings": {name: value for name, value in values.items() if name not in _INCIDENTAL},
        }
        budget = self.getMaximumCallsNumber() if self._PLANS_FOR_BUDGET else None
        return JournalWriter(options, problem, json.dumps(question), seed, self.getSeed() is not None, budget)
