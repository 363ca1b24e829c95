"""Keeps two studies from writing one journal.

SQLite's own locks are POSIX ones, which a process loses when it closes any descriptor of the file, as copying it does.
"""

import os
import sys
import time
from contextlib import suppress
from pathlib import Path

if sys.platform == "win32":
    import msvcrt

    def _seize(descriptor: int, is_wanted: bool = True) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK if is_wanted else msvcrt.LK_UNLCK, 1)

    def _try_out(descriptor: int) -> None:
        _seize(descriptor)
        _seize(descriptor, False)  # closing would, but only in the system's own time

    def _remove(path: Path, descriptor: int) -> None:
        """A file cannot be removed while it is open, so the next holder's is safe."""
        _seize(descriptor, False)
        os.close(descriptor)
        with suppress(OSError):
            path.unlink()

else:
    import fcntl

    def _seize(descriptor: int, is_wanted: bool = True) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if is_wanted else fcntl.LOCK_UN)

    def _try_out(descriptor: int) -> None:
        """A shared lock, since NFS gives an exclusive one only on a file that is open for writing."""
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)

    def _remove(path: Path, descriptor: int) -> None:
        with suppress(OSError):
            path.unlink()
        _seize(descriptor, False)  # closing would not, if a worker was forked meanwhile
        os.close(descriptor)


_TAKEN = (BlockingIOError, PermissionError)  # as POSIX and Windows refuse a lock
_ATTEMPTS, _PAUSE = 5, 0.04  # a reader holds the lock for an instant, to see whether it is free


class Lock:
    """On a file beside the journal. The system frees it when its process dies."""

    def __init__(self, journal: Path) -> None:
        self._path, self._descriptor = Path(f"{journal.resolve()}.lock"), -1

    def acquire(self) -> bool:
        for _ in range(_ATTEMPTS):
            descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            with suppress(*_TAKEN, FileNotFoundError):
                _seize(descriptor)
                if os.path.samestat(os.fstat(descriptor), self._path.stat()):  # or its last holder has removed it
                    self._descriptor = descriptor
                    return True
            os.close(descriptor)
            time.sleep(_PAUSE)
        return False

    def release(self) -> None:
        if self._descriptor >= 0:
            _remove(self._path, self._descriptor)
            self._descriptor = -1

    @property
    def is_held(self) -> bool:
        with suppress(OSError), self._path.open("rb") as file:
            try:
                _try_out(file.fileno())
            except _TAKEN:
                return True
        return False
