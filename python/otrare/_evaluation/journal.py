"""A journal, as its user reads it."""

import os
from contextlib import closing
from pathlib import Path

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
            self._inputs, self._outputs = file.read_table(self._study)

    def getInputSample(self) -> ot.Sample:
        """The inputs of the runs that gave outputs, in the order in which they ended."""
        return named_sample(self._inputs, self._study["inputs"])

    def getOutputSample(self) -> ot.Sample:
        """Their outputs; a failed run is a row with NaN."""
        return named_sample(self._outputs, self._study["outputs"])

    def getLabel(self) -> str:
        """The label that the journal was created with."""
        return self._study["label"]
