"""A journal, as its user reads it."""

import os
from contextlib import closing
from pathlib import Path

import numpy as np
import openturns as ot

from .._problem import named_sample
from .journal_file import JournalError, JournalFile, explained


class Journal:
    """The runs of all the studies that :meth:`~otrare.MovingParticles.setJournal` has stored in the file ``path``."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not Path(path).is_file():
            raise JournalError(f"the journal {path} does not exist")
        with explained(path), closing(JournalFile(path)) as file:
            self._study = file.read_model()
            if not self._study:
                raise JournalError(f"the journal {path} is empty")
            inputs, width = len(self._study["inputs"]), len(self._study["inputs"] + self._study["outputs"])
            runs = b"".join(run[: 8 * width] for run in file.read_runs(self._study) if len(run) > 8 * inputs)
        self._table = np.frombuffer(runs, "<f8").reshape(-1, width)

    def getInputSample(self) -> ot.Sample:
        """The inputs of the runs that gave outputs, in the order in which they ended."""
        return named_sample(self._table[:, : len(self._study["inputs"])], self._study["inputs"])

    def getOutputSample(self) -> ot.Sample:
        """Their outputs; a failed run is a row with NaN."""
        return named_sample(self._table[:, len(self._study["inputs"]) :], self._study["outputs"])

    def getLabel(self) -> str:
        """The label that the journal was created with."""
        return self._study["label"]
