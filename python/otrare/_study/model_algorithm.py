"""The base class of the algorithms on a static model: its journal, and its runs elsewhere."""

import json
import os
import warnings
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import openturns as ot

from .._evaluation import JournalOptions, JournalWriter
from .._problem import Array, Problem, checks, compat
from .._results import VERSION, Trace
from . import offline, settings
from .algorithm import LIMITS, Algorithm
from .driver import Mode
from .openturns_api import Keeping
from .settings import setting

# With other values of these settings, it is still the same study.
_INCIDENTAL = (*LIMITS, "seed", "showProgress", "keepSample")


class ModelAlgorithm(Keeping, Algorithm):
    """An algorithm on an ``ot.Function`` of random inputs."""

    _problem: Problem
    _memory: JournalOptions | None = None  # stands for a journal, if the study must remember its runs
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

    def setJournal(
        self, path: str | os.PathLike[str] | None, label: str = "", batched: bool = False, retryFailed: bool = False
    ) -> None:
        """Commits each model evaluation to an SQLite file, and replays those that it already holds.

        Parameters
        ----------
        path : str or path or None
            Without a seed of its own, a study takes that of the journal.
        label : str, optional
            Names the model and its version. A journal with another label is refused.
        batched : bool, optional
            Keeps batches whole, for a model that runs them in parallel. Else a Python model is called one point at
            a time, so that a crash loses no finished run.
        retryFailed : bool, optional
            Makes the stored runs that failed again, although the policy on NaN gives them a meaning.
        """
        if not isinstance(path, str | os.PathLike | None) or path == "":
            raise TypeError(f"path must be a file name, got {path!r}")
        if not isinstance(label, str):
            raise TypeError(f"label must be a string, got {label!r}")
        unsaved = self._journal.unsaved if self._journal else []
        flags = checks.flag("batched", batched), checks.flag("retryFailed", retryFailed)
        self._journal = None if path is None else JournalOptions(Path(path).absolute(), label, *flags, unsaved)

    def getJournal(self) -> str | None:
        """The path given to :meth:`setJournal`."""
        return None if self._journal is None else str(self._journal.path)

    def ask(self, size: int) -> ot.Sample:
        """The next points to run elsewhere, in place of :meth:`run`. The model's function is not called.

        To go on in another process, give both a journal. Points that were not yet told are asked again.

        Parameters
        ----------
        size : int
            How many runs can be made at once. There may be fewer, since the next depend on their results.

        Returns
        -------
        ot.Sample
            Empty once the study is over; :meth:`getResult` then gives its result.
        """
        return compat.named_sample(*self._ask(size)[1:])

    def tell(self, inputs: Any, outputs: Any) -> None:
        """Gives back some of the runs that :meth:`ask` has asked for, in any order. Telling one twice does no harm.

        Parameters
        ----------
        inputs : 2-d sequence of float
            As they were asked, or rounded to a twentieth of a standard deviation.
        outputs : 2-d sequence of float
            All those of the model; NaN for a run that failed.
        """
        if (options := self._journal or self._memory) is None:
            raise RuntimeError("nothing was asked: call ask first, or setJournal with the journal that it had")
        offline.tell(self._problem, options, inputs, outputs)

    def _ask(self, size: int) -> tuple[list[int], Array, list[str]]:
        """The ids, the points and the names of their columns."""
        size = checks.count("size", size)
        if compat.class_name(self._problem.event) == "ProcessEvent" or self._settings.get("useGradient"):
            raise ValueError("ask gives points and takes outputs, so it serves neither a process nor useGradient")
        self._memory = self._memory or JournalOptions.scratch()
        mode: Mode = "replay" if self.getMaximumCallsNumber() == 0 else "ask"
        ids, x = self._drive(mode, None, size).asked or ([], np.empty((0, self._problem.dimension)))
        return ids, offline.as_shown(self._problem, x), offline.shown_names(self._problem)

    def _arguments(self) -> list[Any]:
        """All that shapes the study besides its problem and its settings, ready for JSON."""
        return []

    def _trace(self, workers: int) -> Trace:
        trace, options = super()._trace(workers), self._journal
        return trace if options is None else replace(trace, journal=str(options.path), label=options.label)

    def _take_up_journal(self, values: dict[str, Any], seed: int, mode: Mode, stack: ExitStack) -> JournalWriter | None:
        if (options := self._journal or self._memory) is None:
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
        journal = stack.enter_context(closing(JournalWriter(options, problem)))
        journal.take_up(json.dumps(question), seed, self.getSeed() is not None, budget or None, mode == "replay")
        if mode == "pay" and self.getNanPolicy() == "error":
            journal.retry_outage()
        if journal.is_new and journal.size and not self._LEARNS_FROM_JOURNAL:
            warnings.warn(
                f"The {journal.size:,} runs of the journal {options.path} are of other studies. "
                f"{type(self).__name__} needs draws of its own, so it pays for all points but those that recur.",
                stacklevel=4,
            )
        return journal
