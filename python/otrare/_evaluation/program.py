"""Runs a solver so that it outlives neither its run nor this process."""

import math
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from .call import Call, GivenUp
from .templates import portable_name

if sys.platform == "win32":
    from .job_object import ENDED_BY_SYSTEM, contained
else:
    from .process_group import ENDED_BY_SYSTEM, contained

STREAMS = "stdout.txt", "stderr.txt"
_IS_WINDOWS = sys.platform == "win32"
_EXTENSIONS = ("", ".exe", ".bat", ".cmd") if _IS_WINDOWS else ("",)  # that a program's name may leave out
_IN_FOLDER = "./"
_OUR_TURN_SECONDS = 1  # within which the system ends this process too, if it ends all of them
_POLL_SECONDS = 0.1  # between two looks at whether the run is still wanted


def checked_program(name: str | os.PathLike[str], files: Collection[str]) -> str:
    """A bare name is looked for again at each run, since a worker may have it elsewhere."""
    for extension in _EXTENSIONS:
        if (own := portable_name(name) + extension) in files:
            return _IN_FOLDER + own
    if (found := shutil.which(os.fspath(name))) is None:
        raise ValueError(f"command must begin with a program that can be run, got {os.fspath(name)!r}")
    return os.path.abspath(found) if os.path.dirname(name) else os.fspath(name)


def run_program(program: str, arguments: list[str], folder: Path, seconds: float, call: Call) -> int | None:
    """Its exit code, or None if it has outlasted these seconds."""
    command = [_located(program, folder), *arguments]
    with (
        (folder / STREAMS[0]).open("wb") as out,
        (folder / STREAMS[1]).open("wb") as errors,
        contained(command, cwd=folder, stdin=subprocess.DEVNULL, stdout=out, stderr=errors) as process,
    ):
        code = _wait(process, seconds, call)
    if code in ENDED_BY_SYSTEM:
        # A queue ends all the processes of a job, in any order. If our turn comes, this was no failure of the run.
        time.sleep(_OUR_TURN_SECONDS)
    return code


def _located(program: str, folder: Path) -> str:
    """Windows itself would look neither in the run's folder, nor for a batch file."""
    if program.startswith(_IN_FOLDER):
        return str(folder / program)
    found = shutil.which(program)
    return program if found is None else os.path.abspath(found)


def _wait(process: subprocess.Popen[bytes], seconds: float, call: Call) -> int | None:
    if not _IS_WINDOWS and call.recall is None and math.isinf(min(seconds, call.deadline)):
        return process.wait()  # unlike a wait with a limit, this returns at once; on Windows it is deaf to Ctrl-C
    end = time.monotonic() + seconds
    while (left := end - time.monotonic()) > 0:
        with suppress(subprocess.TimeoutExpired):
            return process.wait(min(left, _POLL_SECONDS))
        if call.is_recalled or time.time() >= call.deadline:
            call.is_given_up = True
            raise GivenUp
    return None
