"""The base classes of the algorithms that keep a journal."""

import hashlib
import json
import os
import warnings
from abc import abstractmethod
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._evaluation import JournalOptions, TrajectoryJournal
from .._problem import checks
from .._results import Trace
from .algorithm import LIMITS, Algorithm
from .driver import Mode


class JournalledAlgorithm(Algorithm):
    _journal: JournalOptions | None = None
    _INCIDENTAL: tuple[str, ...] = (*LIMITS, "seed", "showProgress", "keepSample")  # settings that make no other study
    _STEERED_SINCE = "0.2.0"  # the release since which it asks for the same runs: a study begun since then goes on

    def setJournal(
        self, path: str | os.PathLike[str] | None, label: str = "", batched: bool = False, retryFailed: bool = False
    ) -> None:
        """Commits each model run, or task of trajectories, to an SQLite file, and replays those that it holds.

        Parameters
        ----------
        path : str or path or None
            Without a seed of its own, a study takes that of the journal. The runs that a :class:`Certification`
            has made without one, and those of ``ask`` and ``tell``, are moved to it at once.
        label : str, optional
            Names the model and its version. A journal with another label is refused.
        batched : bool, optional
            Keeps batches whole, for a model that runs them in parallel. Else a Python model is called one point at
            a time, so that a crash loses no finished run.
        retryFailed : bool, optional
            Makes the stored runs that failed again, although the policy on NaN gives them a meaning.
        """
        path = None if path is None else checks.path("path", path)
        if not isinstance(label, str):
            raise TypeError(f"label must be a string, got {label!r}")
        unsaved = self._journal.unsaved if self._journal else []
        flags = checks.flag("batched", batched), checks.flag("retryFailed", retryFailed)
        options = None if path is None else JournalOptions(Path(path).absolute(), label, *flags, unsaved)
        if options is not None and self._journal is None:
            self._hand_runs_to(options)
        self._journal = options

    def getJournal(self) -> str | None:
        """The path given to :meth:`setJournal`.

        Returns
        -------
        str or None
        """
        return None if self._journal is None else str(self._journal.path)

    def _hand_runs_to(self, options: JournalOptions) -> None:
        """Those that were made before it had a journal."""
        last = self._current and self._current.run
        if last and last.calls and not (last.trace and last.trace.journal):
            warnings.warn(
                f"The {last.calls:,} calls of the last run were not kept, so the journal {options.path} lacks them, "
                "and another run pays for them again. Call setJournal before run.",
                stacklevel=3,
            )

    def _arguments(self) -> list[Any]:
        """All that shapes the study besides its problem and its settings, ready for JSON."""
        return []

    def _trace(self, workers: int) -> Trace:
        trace = super()._trace(workers)
        options = self._journal
        if options is None:
            return trace
        return replace(trace, journal=str(options.path), label=options.label, is_batched=options.batched)

    def _question(self, event: list[Any], values: dict[str, Any], **more: Any) -> str:
        """What makes two runs one study."""
        settings = {name: value for name, value in values.items() if name not in self._INCIDENTAL}
        if settings.get("searchOrder") == 2:  # the default: a journal of an earlier release has no such setting
            del settings["searchOrder"]
        if not settings.get("stochasticModel", True):  # likewise
            del settings["stochasticModel"]
        method = f"{type(self).__name__} of otrare {self._STEERED_SINCE}"
        question = {"method": method, "event": event, **more, "arguments": self._arguments(), "settings": settings}
        return json.dumps(question, default=str)


class SimulatingAlgorithm(JournalledAlgorithm):
    """Its calls are trajectories."""

    @abstractmethod
    def _system_text(self) -> tuple[str, str]:
        """All that defines the system; and the event."""

    def _take_up_journal(self, values: dict[str, Any], seed: int, mode: Mode, stack: ExitStack) -> Any:
        if self._journal is None:
            return None
        system, event = self._system_text()
        arguments = hashlib.sha256(system.encode()).hexdigest(), self._question([event], values), seed
        journal = stack.enter_context(closing(TrajectoryJournal(self._journal, *arguments, self.getSeed() is not None)))
        if mode == "pay":
            journal.keep_budget(self.getMaximumCallsNumber())
        return journal
