"""A journal, as its user reads it."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import openturns as ot

from .._problem import named_sample
from .journal_file import JournalError, JournalFile, read_only
from .lock import Lock


class Journal:
    """The runs of all the studies that :meth:`~otrare.MovingParticles.setJournal` has stored in a file.

    Parameters
    ----------
    path : str or path
        The file may be read-only, and a study may be running on it. It is read once, as it stands.

    Examples
    --------
    >>> import otrare
    >>> truss = otrare.usecases.Truss()
    >>> algo = otrare.WilksBound(truss.model, truss.distribution, 0.95, 0.95)
    >>> algo.setJournal("wilks.journal")
    >>> algo.run()
    >>> otrare.Journal("wilks.journal").getOutputSample().getSize()
    59
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not Path(path).is_file():
            raise JournalError(f"the journal {path} does not exist")
        self._is_running = Lock(Path(path)).is_held
        read_only(Path(path), self._read)

    def getInputSample(self) -> ot.Sample:
        """The inputs of the runs that gave outputs, in the order in which they ended.

        Returns
        -------
        ot.Sample
        """
        return named_sample(self._inputs, self._study["inputs"])

    def getOutputSample(self) -> ot.Sample:
        """Their outputs; a failed run is a row with NaN. One that was corrected has its last outputs.

        Returns
        -------
        ot.Sample
        """
        return named_sample(self._outputs, self._study["outputs"])

    def getLabel(self) -> str:
        """The label that the journal was created with.

        Returns
        -------
        str
        """
        return self._study["label"]

    def _read(self, file: JournalFile) -> None:
        self._study = file.read_model()
        if not self._study:
            raise JournalError(f"the journal {file.path} is empty")
        self._inputs, self._outputs = file.read_table(self._study)
        self._runs, self._questions, self._waiting = file.read_runs(self._study), [], 0
        self._corrections = file.read_corrections(self._study, self._runs)
        self._trajectories = 0
        self._seeds = file.read_seeds()
        self._coarse_runs = file.execute("SELECT count(*) FROM coarse").fetchone()[0] if file.format > 2 else 0
        self._details = [(None, None)] * len(self._runs)
        if file.format > 1:
            self._details = file.execute("SELECT seconds, failure FROM evaluations ORDER BY id").fetchall()
            studies = "SELECT question, seed, ending IS NOT NULL FROM studies WHERE question IS NOT NULL ORDER BY id"
            self._questions = list(
                {(question, seed): has_ended for question, seed, has_ended in file.execute(studies)}.items()
            )
            self._trajectories = int(file.execute("SELECT total(size) FROM trajectories").fetchone()[0])
            waiting = "SELECT count(*) FROM asked WHERE id NOT IN (SELECT asked FROM evaluations WHERE asked NOTNULL)"
            (self._waiting,) = file.execute(waiting).fetchone()

    def _rows(self) -> list[list[Any]]:
        """A row of names, then one for each run, those that raised or were corrected too."""
        names = [*self._study["inputs"], *self._study["outputs"]]
        has_seeds = any(seed is not None for seed in self._seeds)
        rows = [["run", *names, *["seed"] * has_seeds, "seconds", "failure"]]
        for rank, (run, (seconds, failure)) in enumerate(zip(self._runs, self._details), 1):
            values = np.append(np.frombuffer(run, "<f8"), [np.nan] * len(names))[: len(names)]
            failure = failure or "an output is NaN" * np.isnan(values).any().item()
            if rank - 1 in self._corrections:
                failure = f"corrected by run {self._corrections[rank - 1] + 1}"
            rows.append([rank, *values.tolist(), *[self._seeds[rank - 1]] * has_seeds, seconds, failure])
        return rows

    def _status(self) -> dict[str, Any]:
        rows = [row for rank, row in enumerate(self._rows()[1:]) if rank not in self._corrections]
        studies = [
            {
                "method": (asked := json.loads(question))["method"],
                "event": asked["event"][0],
                "seed": seed,
                "ended": bool(end),
            }
            for (question, seed), end in self._questions
        ]
        return {
            **{key: self._study[key] for key in ("label", "inputs", "outputs")},
            "running": self._is_running,
            "runs": len(rows) + self._trajectories,
            "failedRuns": sum(bool(row[-1]) for row in rows),
            "lastFailure": next((row[-1] for row in reversed(rows) if row[-1]), None),
            "modelSeconds": sum(row[-2] or 0.0 for row in rows),
            "waitingRuns": self._waiting,
            "coarseRuns": self._coarse_runs,
            "studies": studies,
        }
