"""The runs that an analysis asks for once its study has ended."""

import hashlib
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import openturns as ot

from .._problem import Array, Problem
from .._results import Record
from .._study import Batch, ModelAlgorithm, Run, Steps, Stochastic, Study


class FurtherRuns(Stochastic, ModelAlgorithm, Study):
    """The least of studies: one batch of given standard points, made as the study of ``record`` made its own."""

    _LEARNS_FROM_JOURNAL = True  # it is meant to join the runs of another study

    def __init__(self, problem: Problem, record: Record | None, executor: Any) -> None:
        super().__init__(problem)
        self._record = record
        self.setExecutor(executor)
        if record is None:
            return
        settings = dict(record.settings)
        self.setNanPolicy(settings.get("nanPolicy", "error"))
        self.setStochasticModel(settings.get("stochasticModel", False))
        self.setBlockSize(settings.get("blockSize"))
        if (trace := record.trace) is None:
            return
        if trace.journal is not None and Path(trace.journal).exists():
            self.setJournal(trace.journal, trace.label, trace.is_batched)
        if executor is None and _takes_work(trace.executor):
            self.setExecutor(trace.executor, trace.workers)
        elif executor is None and trace.workers > 1:
            warnings.warn(
                f"The study's {trace.workers} workers are no longer there, so these runs are made in this process. "
                "To share them out, give refine an executor.",
                stacklevel=3,
            )

    def random(self, key: int) -> np.random.Generator:
        """With a journal, a script that is run again must ask for the same points."""
        if self._record is None or self._record.seed is None or self.getJournal() is None:
            return np.random.default_rng(ot.RandomGenerator.IntegerGenerate(2**31 - 1))
        return np.random.default_rng([self._record.seed, key])

    def margins_at(self, u: Array) -> Array:
        self._u = u
        self.run()
        return self.result()

    def steps(self) -> Steps[str]:
        self._answer = yield Batch(self._u, "draws")
        return "converged"

    def result(self) -> Array:
        return self._answer.margins

    def _arguments(self) -> list[Any]:
        return [hashlib.sha256(self._u.astype(np.float32).tobytes()).hexdigest()]

    def _create_study(self, run: Run) -> Study:
        return self


def _takes_work(executor: Any) -> bool:
    if executor is None:
        return False
    try:
        executor.submit(int).cancel()
    except Exception:  # each kind of executor has its own way to say that it is closed
        return False
    return True
