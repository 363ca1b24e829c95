"""Runs a solver so that it outlives neither its run nor this process.

It has a session of its own, to be ended with all its children. No signal to the study reaches it there, and a study
that is killed cannot end it. So a small shell, its guard, waits for the end of a pipe that only this process holds.
"""

import math
import os
import signal
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .call import Call, GivenUp

STREAMS = "stdout.txt", "stderr.txt"
_TERMINATION_SECONDS = 1  # in which a solver may give back its licence, before it is killed
_POLL_SECONDS = 0.1  # between two looks at whether the run is still wanted
_HAS_GROUPS = hasattr(os, "killpg")
_GUARD = f"""read group || exit; read nothing
kill -s TERM -- "-$group" && sleep {_TERMINATION_SECONDS}; kill -s KILL -- "-$group\""""
_lifelines: set[int] = set()  # our ends of the guards' pipes


def run_program(command: list[str], folder: Path, seconds: float, call: Call) -> int | None:
    """Its exit code, or None if it has outlasted these seconds."""
    with _guard() as entrust:
        with (folder / STREAMS[0]).open("wb") as out, (folder / STREAMS[1]).open("wb") as errors:
            options: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": out, "stderr": errors}
            process = subprocess.Popen(command, cwd=folder, start_new_session=True, **options)
        try:
            entrust(process.pid)
            code = _wait(process, seconds, call)
        finally:
            _end_group(process)
    if code in (-signal.SIGTERM, 128 + signal.SIGTERM):
        # A queue ends all the processes of a job, in any order. If our turn comes, this was no failure of the run.
        time.sleep(_TERMINATION_SECONDS)
    return code


def _wait(process: subprocess.Popen[bytes], seconds: float, call: Call) -> int | None:
    if call.recall is None and math.isinf(min(seconds, call.deadline)):
        return process.wait()  # unlike a wait with a limit, this returns at once
    end = time.monotonic() + seconds
    while (left := end - time.monotonic()) > 0:
        with suppress(subprocess.TimeoutExpired):
            return process.wait(min(left, _POLL_SECONDS))
        if call.is_recalled or time.time() >= call.deadline:
            raise GivenUp
    return None


def _end_group(process: subprocess.Popen[bytes]) -> None:
    """Also after a run that ended well, whose children would else outlive it."""
    if not _HAS_GROUPS:
        return process.kill()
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
    if not _HAS_GROUPS:
        yield lambda group: None
        return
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


if _HAS_GROUPS:
    os.register_at_fork(after_in_child=_drop_lifelines)
