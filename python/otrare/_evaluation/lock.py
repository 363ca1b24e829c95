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

    _try_out = _seize
else:
    import fcntl

    def _seize(descriptor: int, is_wanted: bool = True) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB if is_wanted else fcntl.LOCK_UN)

    def _try_out(descriptor: int) -> None:
        """A shared lock, since NFS gives an exclusive one only on a file that is open for writing."""
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)


_ATTEMPTS, _PAUSE = 5, 0.04  # a reader holds the lock for an instant, to see whether it is free


class Lock:
    """On a file beside the journal. The system frees it when its process dies."""

    def __init__(self, journal: Path) -> None:
        self._path, self._descriptor = Path(f"{journal.resolve()}.lock"), -1

    def acquire(self) -> bool:
        for _ in range(_ATTEMPTS):
            descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            with suppress(BlockingIOError, PermissionError, FileNotFoundError):
                _seize(descriptor)
                if os.path.samestat(os.fstat(descriptor), self._path.stat()):  # or its last holder has removed it
                    self._descriptor = descriptor
                    return True
            os.close(descriptor)
            time.sleep(_PAUSE)
        return False

    def release(self) -> None:
        if self._descriptor >= 0:
            with suppress(OSError):
                self._path.unlink()
            _seize(self._descriptor, False)  # closing would not, if a worker was forked meanwhile
            os.close(self._descriptor)
            self._descriptor = -1

    @property
    def is_held(self) -> bool:
        try:
            with self._path.open("rb") as file:
                _try_out(file.fileno())
        except BlockingIOError:
            return True
        except OSError:
            pass
        return False
