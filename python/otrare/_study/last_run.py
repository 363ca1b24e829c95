"""What a pickled algorithm keeps of its last run."""

from typing import Any

from .outputs import KeptRuns
from .run import Run


class LastRun:
    """Stands for the driver, whose study and lock cannot be pickled."""

    def __init__(self, result: Any, kept: KeptRuns | None) -> None:
        self._result = result
        self.kept = kept
        record = result._record
        self.run = Run(record.method, record.seed, dict(record.settings), 1, None)
        self.run.status = "stopped" if record.status == "running" else record.status
        self.run.calls = record.calls
        self.run.trace = record.trace

    def result(self) -> Any:
        return self._result
