"""Holds a solver and all that it starts, on POSIX systems.

It has a session of its own, to be ended with all its children. No signal to the study reaches it there, and a study
that is killed cannot end it. So a small shell, its guard, waits for the end of a pipe that only this process holds.
"""

import os
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

assert sys.platform != "win32"

ENDED_BY_SYSTEM = (-signal.SIGTERM, 128 + signal.SIGTERM)  # exit codes
_TERMINATION_SECONDS = 1  # in which a solver may give back its licence, before it is killed
_GUARD = f"""read group || exit; read nothing
kill -s TERM -- "-$group" && sleep {_TERMINATION_SECONDS}; kill -s KILL -- "-$group\""""
_lifelines: set[int] = set()  # our ends of the guards' pipes


@contextmanager
def contained(command: list[str], **options: Any) -> Iterator[subprocess.Popen[bytes]]:
    with _guard() as entrust:
        process = subprocess.Popen(command, start_new_session=True, **options)
        try:
            entrust(process.pid)
            yield process
        finally:
            _end_group(process)


def _end_group(process: subprocess.Popen[bytes]) -> None:
    """Also after a run that ended well, whose children would else outlive it."""
    try:
        with suppress(ProcessLookupError, PermissionError, subprocess.TimeoutExpired):
            os.killpg(process.pid, signal.SIGTERM)
            process.wait(_TERMINATION_SECONDS)
    finally:  # even at a second Ctrl-C
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()


@contextmanager
def _guard() -> Iterator[Callable[[int], Any]]:
    """Gives a function that tells the guard which group to end, should this process end first."""
    theirs, ours = os.pipe()
    _lifelines.add(ours)
    try:
        quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        guard = subprocess.Popen(["/bin/sh", "-c", _GUARD], stdin=theirs, start_new_session=True, **quiet)
        try:
            yield lambda group: os.write(ours, b"%d\n" % group)
        finally:
            guard.kill()
            guard.wait()
    finally:
        _lifelines.discard(ours)
        os.close(ours)
        os.close(theirs)


def _drop_lifelines() -> None:
    """A fork that held them would keep the solvers of its parent alive."""
    while _lifelines:
        os.close(_lifelines.pop())


os.register_at_fork(after_in_child=_drop_lifelines)
