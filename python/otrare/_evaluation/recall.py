"""Lets a study that has ended call off its tasks, which an executor cannot do once it has handed them to a worker."""

import multiprocessing
import os
import tempfile
import uuid
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

_heard: set[str] = set()  # by this process


@dataclass(frozen=True)
class Recall:
    """The other processes of this machine hear of it by an empty file."""

    path: str = field(default_factory=lambda: os.path.join(tempfile.gettempdir(), f"otrare-end-{uuid.uuid4().hex}"))
    process: int = field(default_factory=os.getpid)  # of the study

    @property
    def is_issued(self) -> bool:
        return self.path in _heard or os.path.exists(self.path) or self._is_orphan

    @property
    def _is_orphan(self) -> bool:
        """The processes of a pool outlive a study that is killed, and would go on with its tasks."""
        parent = multiprocessing.parent_process()
        if parent is None or parent.pid != self.process:
            return False
        # A later fork keeps open the pipe by which an earlier one would hear of their parent's end.
        return os.getppid() != parent.pid if multiprocessing.get_start_method() == "fork" else not parent.is_alive()

    def hear(self) -> None:
        _heard.add(self.path)

    def issue(self) -> None:
        self.hear()
        with suppress(OSError):
            Path(self.path).touch()

    def clear_up(self) -> None:
        with suppress(OSError):
            os.unlink(self.path)
