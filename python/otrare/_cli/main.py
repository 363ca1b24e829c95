"""The entry point: picks the subcommand, and turns any error into one line."""

import argparse
import sys
import traceback
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from .._results import VERSION
from .output import ERROR, INTERRUPTED

_COMMANDS = ("run", "verify", "ask", "tell", "journal", "wilks")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(ERROR, f"otrare: error: {message} (see {self.prog} --help)\n")


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _Parser(prog="otrare", description="Rare-event reliability for OpenTURNS.")
    parser.add_argument("--version", action="version", version=f"otrare {VERSION}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    arguments = sys.argv[1:] if arguments is None else arguments
    # Only the one that is asked for is loaded: `verify` must not even import the code that steers.
    for name in [name for name in _COMMANDS if name in arguments[:1]] or _COMMANDS:
        module = import_module(f".{name}", __package__)
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__, epilog=module.EPILOG)
        module.declare(command)
        command.add_argument(
            "--json", nargs="?", const="-", metavar="FILE", help="write JSON, by default in place of the text"
        )
        command.add_argument("--traceback", action="store_true", help="show where an error arose")
        command.set_defaults(execute=module.execute)
    options = parser.parse_args(arguments)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a name must not fail to print on an old console
    warnings.formatwarning = lambda message, *_, **__: f"otrare: warning: {message}\n"  # type: ignore[assignment]
    try:
        return options.execute(options)
    except KeyboardInterrupt:
        print("otrare: interrupted", file=sys.stderr)
        return INTERRUPTED
    except (Exception, SystemExit) as error:  # an exit from the user's code must not pass for a verdict
        if options.traceback:
            traceback.print_exc()
        print(f"otrare: error: {_one_line(error, getattr(options, 'study', None))}", file=sys.stderr)
        return ERROR


def _one_line(error: BaseException, study: str | None) -> str:
    text = " ".join(". ".join([str(error), *getattr(error, "__notes__", ())[-1:]]).split())
    frames = traceback.extract_tb(error.__traceback__)
    if lines := [frame.lineno for frame in frames if frame.filename == study]:
        return f"{study}, line {lines[-1]}: {type(error).__name__}: {text}"
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return text if isinstance(error, ValueError | TypeError | RuntimeError) else f"{type(error).__name__}: {text}"
