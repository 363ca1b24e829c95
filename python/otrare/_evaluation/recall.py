"""Lets a study that has ended call off its tasks, which an executor cannot do once it has handed them to a worker."""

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

    @property
    def is_issued(self) -> bool:
        return self.path in _heard or os.path.exists(self.path)

    def hear(self) -> None:
        _heard.add(self.path)

    def issue(self) -> None:
        self.hear()
        with suppress(OSError):
            Path(self.path).touch()

    def clear_up(self) -> None:
        with suppress(OSError):
            os.unlink(self.path)
