"""What the subcommands write, and the exit codes."""

import json
import os
import re
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

SUCCESS, NOT_CERTIFIED, ERROR, INTERRUPTED = 0, 1, 2, 130
# How the file of each option begins. Any other file is the user's, and may hold runs.
_BEGINNINGS = {
    "--json": rb"\s*\{",
    "--report": rb"(?i)\s*<(!doctype )?html",
    "--certificate": rb"(?s)PK\x03\x04.{26}(runs\.csv|certificate\.json|trials/)",
}
_HEAD = 100  # bytes, which hold any of these


def check_destinations(options: Namespace, *sources: str | None) -> None:
    """Before the work, so that days of runs do not end on a misspelt folder."""
    json_file = None if options.json == "-" else options.json
    check_writable("--json", json_file, *sources)
    check_writable("--report", getattr(options, "report", None), *sources, json_file)


def check_writable(option: str, name: str | None, *others: str | None) -> None:
    if name is None:
        return
    path = Path(name).resolve()
    if path.is_dir() or not path.parent.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise ValueError(f"{option} must be a file that can be written, got {name!r}")
    if path in {Path(other).resolve() for other in others if other}:
        raise ValueError(f"{option} would overwrite {name}, which the command also uses")
    if option in _BEGINNINGS and holds_something(name):
        with path.open("rb") as file:
            check_own_kind(option, name, bool(re.match(_BEGINNINGS[option], file.read(_HEAD))))


def check_own_kind(option: str, name: str, is_of_its_kind: bool) -> None:
    if not is_of_its_kind:
        raise ValueError(
            f"{option} would overwrite {name}, which is another kind of file: give it another name, or remove that file"
        )


def holds_something(name: str) -> bool:
    """A device does not, even the standard output when it goes to a log."""
    return os.path.isfile(name) and os.path.getsize(name) > 0 and not os.path.abspath(name).startswith("/dev/std")


def warn(message: str) -> None:
    print(f"otrare: warning: {message}", file=sys.stderr)


@contextmanager
def chatter_aside(options: Namespace) -> Iterator[None]:
    """Keeps JSON on the standard output clean of what the script, or a solver that it starts, prints."""
    if options.json != "-":
        yield
        return
    saved, original = os.dup(1), sys.stdout
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        original.flush()
        os.dup2(saved, 1)
        os.close(saved)


def publish(options: Namespace, text: str, figures: dict[str, Any]) -> None:
    document = json.dumps(figures, indent=2, allow_nan=False)
    print(document if options.json == "-" else text, flush=True)
    if options.json not in (None, "-"):
        Path(options.json).write_text(document + "\n", encoding="utf-8")
