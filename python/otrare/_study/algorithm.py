"""The base class of all algorithms. An algorithm holds settings; each ``run`` makes a *study*, which works."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import ExitStack, closing
from datetime import datetime, timezone
from typing import Any, TypeVar

import openturns as ot

from .._evaluation import CoarseModel, check_executor, workers_on
from .._problem import checks
from .._results import Trace, Versioned, assemble
from . import settings
from .driver import Driver, Mode
from .last_run import LastRun
from .rules import Rule
from .run import Run
from .settings import setting
from .study import Study

A = TypeVar("A", bound="Algorithm")
LIMITS = ("maximumCallsNumber", "maximumTimeDuration", "maximumOuterSampling")


class Algorithm(Versioned, ABC):
    _problem: Any = None  # a Problem, if the model is static
    _LEARNS_FROM_JOURNAL = False  # whether a study starts from the runs of the other studies there
    _rules_off: frozenset[Rule] = frozenset()
    _coarse: CoarseModel | None = None
    _name = "Unnamed"

    def __init__(self) -> None:
        self._settings: dict[str, Any] = {}
        self._progress_callback = self._stop_callback = self._executor = None
        self._workers: int | None = None
        self._current: Driver | LastRun | None = None

    setMaximumCallsNumber, getMaximumCallsNumber = setting(
        "maximumCallsNumber",
        settings.whole(0),
        None,
        "The budget of model calls, which is never exceeded. With 0, the study uses only what its journal holds.",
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

    def getClassName(self) -> str:
        """The name of its class, as OpenTURNS' objects give theirs.

        Returns
        -------
        str
        """
        return type(self).__name__

    def setName(self, name: str) -> None:
        """A name for your own use. It changes no result, and no journal keeps it.

        Parameters
        ----------
        name : str
        """
        if not isinstance(name, str):
            raise TypeError(f"name must be a string, got {name!r}")
        self._name = name

    def getName(self) -> str:
        """The value given to :meth:`setName`; ``"Unnamed"`` by default.

        Returns
        -------
        str
        """
        return self._name

    def setProgressCallback(self, callback: Callable[[float], Any] | None) -> None:
        """A function of the progress, which rises from 0 to 100. It may call :meth:`getResult`.

        Parameters
        ----------
        callback : callable or None
            Called with the percentage.
        """
        self._progress_callback = checks.callback("callback", callback)

    def getProgressCallback(self) -> Callable[[float], Any] | None:
        """The value given to :meth:`setProgressCallback`.

        Returns
        -------
        callable or None
        """
        return self._progress_callback

    def setStopCallback(self, callback: Callable[[], Any] | None) -> None:
        """A function without argument; the run ends cleanly once it returns true.

        Parameters
        ----------
        callback : callable or None
            Called between two calls of the model.
        """
        self._stop_callback = checks.callback("callback", callback)

    def getStopCallback(self) -> Callable[[], Any] | None:
        """The value given to :meth:`setStopCallback`.

        Returns
        -------
        callable or None
        """
        return self._stop_callback

    def setExecutor(self, executor: Any, workers: int | None = None) -> None:
        """Runs the model on a ``concurrent.futures.Executor`` or a Dask client; None is this process.

        Give ``workers`` when the executor cannot tell how many it will have, as on a cluster that is starting.

        Parameters
        ----------
        executor : concurrent.futures.Executor, distributed.Client or None
            For processes, the model must be picklable.
        workers : int, optional
            How many runs it makes at once.
        """
        self._workers = None if workers is None else checks.count("workers", workers)
        self._executor = check_executor(executor)

    def getExecutor(self) -> Any:
        """The value given to :meth:`setExecutor`.

        Returns
        -------
        concurrent.futures.Executor, distributed.Client or None
        """
        return self._executor

    @classmethod
    def DescribeSettings(cls) -> list[dict[str, Any]]:
        """What a form needs: each setting's name, type, default, range, help, setter and getter.

        Returns
        -------
        list of dict
        """
        return settings.describe(cls)

    def run(self) -> None:
        """Runs the study. After an exception or Ctrl-C, :meth:`getResult` gives what was found until then."""
        self._drive("replay" if self.getMaximumCallsNumber() == 0 else "pay", self._executor, self._workers)

    def getResult(self) -> Any:
        """The result of the last run, or what is known so far of the current one, from any thread.

        Returns
        -------
        result
            Of the class that goes with the algorithm, such as :class:`CertificationResult`.
        """
        if self._current is None:
            raise RuntimeError("there is no result yet: call run() first")
        return self._current.result()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self._settings.items())})"

    def __getstate__(self) -> dict[str, Any]:
        """An executor belongs to its process."""
        last = self._current and (self._current.result(), self._current.kept)
        return {**super().__getstate__(), "_executor": None, "_current": last}

    def __setstate__(self, state: dict[str, Any]) -> None:
        last = state.get("_current")
        super().__setstate__({**state, "_current": last and LastRun(*last)})

    def __copy__(self: A) -> A:
        return assemble(type(self), vars(self))

    @abstractmethod
    def _create_study(self, run: Run) -> Study: ...

    def _drive(self, mode: Mode, executor: Any, count: int | None) -> Driver:
        if self._current is not None and self._current.run.status == "running":
            raise RuntimeError("this algorithm is already running")
        self._check_settings()
        values = {entry["name"]: getattr(self, entry["getter"])() for entry in self.DescribeSettings()}
        high, low = ot.RandomGenerator.IntegerGenerate(2, 2**26)
        seed = high << 26 | low if self.getSeed() is None else self.getSeed()
        plan = None
        with ExitStack() as stack:
            if (journal := self._take_up_journal(values, seed, mode, stack)) is not None:
                seed = journal.seed
                plan = journal.plan
            if values["maximumCallsNumber"] == 0:  # it goes the way that it went with the budget that it had
                values["maximumCallsNumber"] = journal and (journal.ending or {}).get("budget", plan)
            workers = workers_on(executor, count, journal is not None, values["maximumTimeDuration"] or math.inf)
            stack.enter_context(closing(workers))
            run = Run(type(self).__name__, seed, values, workers.count, plan, self._rules_off)
            run.unresolved = 0.0 if self._problem is None else self._problem.unresolved
            run.coarse_cost = None if self._coarse is None else self._coarse.cost
            run.trace = self._trace(workers.count)
            if journal is not None and self._LEARNS_FROM_JOURNAL:
                run.earlier = journal.read_earlier_runs()
                run.past_decisions = journal.read_decisions(self._shares_error)
            study = self._create_study(run)
            listeners = self._listeners(run, stack)
            driver = Driver(
                study, run, self._problem, workers, journal, listeners, self._stop_callback, mode, self._coarse
            )
            self._current = driver
            driver.drive()
        return driver

    def _trace(self, workers: int) -> Trace:
        arguments = []
        for name, parameter in inspect.signature(type(self)).parameters.items():
            value = getattr(self, f"get{name[0].upper()}{name[1:]}", lambda: None)()
            if parameter.kind is parameter.KEYWORD_ONLY:  # another way to give an earlier argument
                continue
            if isinstance(value, float | int | str):
                arguments.append(f"{name}={value!r}")
            elif parameter.default is parameter.empty or isinstance(value, dict):
                arguments.append(f"{name}={name}" if any("=" in each for each in arguments) else name)
        started = datetime.now(timezone.utc).strftime("%Y-%m-%d at %H:%M UTC")
        construction = f"{type(self).__name__}({', '.join(arguments)})"
        return Trace(construction, tuple(self._settings.items()), started, workers, executor=self._executor)

    def _check_settings(self) -> None:
        """Refuses settings that cannot work together, before any call."""
        is_limited = self._stop_callback is not None or any(
            map(self._settings.get, (*LIMITS, "maximumStandardDeviation"))
        )
        if self._settings.get("maximumCoefficientOfVariation") == 0 and not is_limited:
            raise ValueError("maximumCoefficientOfVariation is 0, so the run needs a budget or a time limit")

    def _shares_error(self, own: dict[str, Any], other: dict[str, Any]) -> bool:
        """Whether two questions of a journal share one chance of error."""
        return False

    def _take_up_journal(self, values: dict[str, Any], seed: int, mode: Mode, stack: ExitStack) -> Any:
        return None

    def _listeners(self, run: Run, stack: ExitStack) -> list[Callable[[float], Any]]:
        def show(percent: float) -> None:
            bar.set_postfix_str(f"{run.calls} calls", refresh=False)
            bar.update(percent - bar.n)

        listeners: list[Any] = [] if self._progress_callback is None else [self._progress_callback]
        if not self.getShowProgress():
            return listeners
        from tqdm.auto import tqdm  # slow to import, and seldom needed

        bar = stack.enter_context(tqdm(total=100, desc=run.method, bar_format="{l_bar}{bar}| {elapsed}{postfix}"))
        return [*listeners, show]


def without_rules(algorithm: A, *rules: Rule) -> A:
    """Switches some steering rules off, for a measurement or a test."""
    algorithm._rules_off = frozenset(rules)
    return algorithm


def fired_rules(algorithm: Algorithm) -> set[Rule]:
    """Those that were due in its last run. Switching off any other would have changed nothing."""
    assert algorithm._current is not None
    return algorithm._current.run.fired_rules
