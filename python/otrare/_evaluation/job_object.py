"""Holds a solver and all that it starts, on Windows.

The system ends every process of a job when the last handle on the job is closed, as it is if this process is killed.
"""

import ctypes
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from ctypes.wintypes import DWORD, HANDLE, LARGE_INTEGER
from typing import Any

assert sys.platform == "win32"

ENDED_BY_SYSTEM = (0xC000013A, 0x40010004)  # exit codes: its console was closed, or Windows shuts down
_CREATE_SUSPENDED = 0x4
_KILL_ON_JOB_CLOSE = 0x2000
_EXTENDED_LIMIT_INFORMATION = 9

_kernel = ctypes.WinDLL("kernel32", use_last_error=True)
_kernel.CreateJobObjectW.restype = HANDLE
_resume = ctypes.WinDLL("ntdll").NtResumeProcess  # ResumeThread needs a handle that Popen does not keep


class _BasicLimits(ctypes.Structure):
    _fields_ = (
        ("times", LARGE_INTEGER * 2),
        ("flags", DWORD),
        ("working_sets", ctypes.c_size_t * 2),
        ("processes", DWORD),
        ("affinity", ctypes.c_size_t),
        ("classes", DWORD * 2),
    )


class _ExtendedLimits(ctypes.Structure):
    _fields_ = (("basic", _BasicLimits), ("transfers", ctypes.c_uint64 * 6), ("memory", ctypes.c_size_t * 4))


@contextmanager
def contained(command: list[str], **options: Any) -> Iterator[subprocess.Popen[bytes]]:
    job = HANDLE(_checked(_kernel.CreateJobObjectW(None, None)))
    with ExitStack() as endings:
        endings.callback(_kernel.CloseHandle, job)
        limits = _ExtendedLimits(_BasicLimits(flags=_KILL_ON_JOB_CLOSE))
        size = ctypes.sizeof(limits)
        _checked(_kernel.SetInformationJobObject(job, _EXTENDED_LIMIT_INFORMATION, ctypes.byref(limits), size))
        # Suspended, it starts nothing before it is in the job. On a hidden console, the study's Ctrl-C spares it.
        flags = _CREATE_SUSPENDED | subprocess.CREATE_NO_WINDOW
        process = subprocess.Popen(_command_line(command), creationflags=flags, **options)
        endings.callback(_end, process, job)
        handle = HANDLE(int(process._handle))  # type: ignore[attr-defined]
        _checked(_kernel.AssignProcessToJobObject(job, handle))
        if status := _resume(handle):
            raise OSError(f"{command[0]} could not be started (status {status & 0xFFFFFFFF:#x})")
        yield process


def _command_line(command: list[str]) -> str:
    """A batch file's is read by cmd.exe, for which far more than a space ends a word."""
    if not command[0].lower().endswith((".bat", ".cmd")):
        return subprocess.list2cmdline(command)
    words = (
        word if re.fullmatch(r'[^\s"&|<>^(),;=]+', word) else '"' + word.replace('"', '""') + '"' for word in command
    )
    return f'"{os.environ.get("COMSPEC", "cmd.exe")}" /d /s /c "{" ".join(words)}"'


def _end(process: subprocess.Popen[bytes], job: HANDLE) -> None:
    _kernel.TerminateJobObject(job, 1)
    process.kill()  # if it never got into the job
    process.wait()


def _checked(outcome: int | None) -> int:
    if not outcome:
        raise ctypes.WinError(ctypes.get_last_error())
    return outcome
