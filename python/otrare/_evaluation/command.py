"""An external solver as an ``ot.Function``."""

import hashlib
import math
import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import openturns as ot

from .._problem import checks
from .call import Call, current_call
from .placeholders import pattern_of
from .program import STREAMS, checked_program, run_program
from .seeds import MARK, SEED, SEEDS
from .templates import LastMatch, Template, check_placeholders, output_reader, read_files

_QUOTED_BYTES = 300  # of what a failed run printed last
_BACKDATING = 10  # seconds, by which a file is made older, so that the coarsest clock shows a later write


def buildCommandModel(
    command: Sequence[str | os.PathLike[str]],
    inputNames: Sequence[str],
    templates: Any,
    outputs: Mapping[str, Any],
    timeout: float | None = None,
    retries: int = 0,
    folder: str | os.PathLike[str] | None = None,
    *,
    copies: Any = (),
) -> ot.Function:
    r"""A function that runs a solver in a folder of its own. A run that fails gives NaN, and keeps its folder.

    Parameters
    ----------
    command : list of str
        The program and its arguments. No shell sees them, unless the program is a Windows batch file.
    inputNames : list of str
        In the templates and the arguments, ``@name@`` stands for an input, and ``@name:.9e@`` gives it a format.
        Unless an input has that name, ``@seed@`` stands for a whole number under 2**31, which differs at each run.
    templates : list of paths, or dict
        The files and folders that each run needs, with or without placeholders. Each keeps its name, less any
        ``.template``. A dict gives, for each name in the run's folder, the path of its template.
    outputs : dict
        For each output's name, how to read it: a regular expression for the standard output; a pair of a file's name
        and an expression; or a function of the run's folder. The number is the first group of the last match.
    timeout : float, optional
        The seconds after which a run has failed. It is ended with all the processes that it has started.
    retries : int, optional
        How many times a failed run is tried again at once.
    folder : path, optional
        Where the runs' folders are made. By default, the system's temporary one.
    copies : list of paths, or dict, optional
        More files and folders, which each run gets as they are, whatever looks like a placeholder in them.

    Returns
    -------
    ot.Function

    Examples
    --------
    >>> import sys
    >>> import otrare
    >>> solver = [sys.executable, "-c", "print('sag:', 2 * @load@)"]
    >>> model = otrare.buildCommandModel(solver, ["load"], [], {"sag": r"sag: (\S+)"})
    >>> model([2.5])[0]
    5.0
    """
    arguments, names = _checked_command(command), _checked_names(inputNames)
    if not (folder is None or isinstance(folder, str | os.PathLike)):
        raise TypeError(f"folder must be a path, got {folder!r}")
    home = None if folder is None else Path(folder).absolute()
    files, folders = read_files(templates, copies, home)
    if not isinstance(outputs, Mapping) or not outputs or not all(isinstance(name, str) for name in outputs):
        raise TypeError(f"outputs must be a dict from names to the ways to read them, got {outputs!r:.200}")
    readers = {name: output_reader(name, way, STREAMS[0]) for name, way in outputs.items()}
    program = checked_program(command[0], files)
    takes_seed = check_placeholders(arguments[1:], files, names)
    seconds = math.inf if timeout is None else checks.positive("timeout", timeout)
    attempts = 1 + checks.count("retries", retries, 0)
    solver = _Solver(program, arguments[1:], names, files, readers, seconds, attempts, home, tuple(folders), takes_seed)
    function = ot.PythonFunction(len(names), len(readers), solver)
    function.setInputDescription(names)
    function.setOutputDescription(list(readers))
    evaluation = function.getEvaluation()
    evaluation.setName(_name_for_journals(solver, arguments, outputs))
    function.setEvaluation(evaluation)
    return ot.Function(function)


def _name_for_journals(solver: "_Solver", arguments: list[Template], outputs: Mapping[str, Any]) -> str:
    """They find it in the function, however that is wrapped. Those of release 0.2.0 hold only the first digest."""
    files = sorted((os.path.normpath(name), each.content) for name, each in solver.files.items())
    ways = [way if isinstance(way, str | tuple | list) else "function" for way in outputs.values()]
    recipe = [each.content for each in arguments], files, ways
    patterns = [
        (name, read.file, read.pattern.pattern, read.pattern.flags) if isinstance(read, LastMatch) else name
        for name, read in solver.readers.items()
    ]
    placeholder = pattern_of(tuple(solver.names))
    unfilled = sorted(name for name, each in solver.files.items() if each.is_copy and placeholder.search(each.content))
    digests = [hashlib.sha256(repr(part).encode()).hexdigest() for part in (recipe, (solver.names, patterns, unfilled))]
    return "command_{}.wiring_{}".format(*digests) + MARK * solver.takes_seed


class _Failure(Exception):
    pass


@dataclass(frozen=True)
class _Solver:
    program: str
    arguments: list[Template]
    names: list[str]
    files: dict[str, Template]
    readers: dict[str, Callable[[Path], float]]
    seconds: float
    attempts: int
    home: Path | None
    folders: tuple[str, ...] = ()
    takes_seed: bool = False

    def __call__(self, point: Any) -> list[float]:
        x, call = np.array(point, dtype=float), current_call()
        values: dict[str, float] = dict(zip(self.names, x.tolist()))
        if self.takes_seed:
            values[SEED] = secrets.randbelow(SEEDS) if call is None or call.seed is None else call.seed
        if self.home is not None:
            self.home.mkdir(parents=True, exist_ok=True)
        for _ in range(self.attempts):
            folder = Path(tempfile.mkdtemp(prefix="otrare-run-", dir=self.home))
            try:
                outputs = self._run(folder, values, call or Call())
            except _Failure as failure:
                reason = f"The run {failure}; its folder is {folder}"
                continue
            shutil.rmtree(folder, ignore_errors=True)
            return outputs
        if call is None:
            ot.Log.Warn(reason)
        else:
            call.reasons[x.tobytes()] = reason
        return [math.nan] * len(self.readers)

    def _run(self, folder: Path, values: dict[str, float], call: Call) -> list[float]:
        for name in self.folders:
            (folder / name).mkdir(parents=True, exist_ok=True)
        for name, template in self.files.items():
            template.write(folder / name, values)
        read_back = {read.file for read in self.readers.values() if isinstance(read, LastMatch)} & self.files.keys()
        dates = {name: _backdate(folder / name) for name in read_back}
        self._execute(folder, [os.fsdecode(each.filled(values)) for each in self.arguments], call)
        outputs = []
        for name, read in self.readers.items():
            try:
                outputs.append(float(read(folder)))
            except Exception as error:  # whatever the user's function makes of the files of a run that went wrong
                raise _Failure(f"left no value of {name} ({type(error).__name__}: {error})") from None
            if math.isnan(outputs[-1]):
                raise _Failure(f"gave NaN for {name}")
            if isinstance(read, LastMatch) and read.file in dates:
                path = folder / read.file
                was_written = path.stat().st_mtime_ns != dates[read.file]
                if read.is_stale(self.files[read.file], values, path.read_bytes(), was_written):
                    raise _Failure(f"left no value of {name}: the one in {read.file} was there before it began")
        return outputs

    def _execute(self, folder: Path, arguments: list[str], call: Call) -> None:
        code = run_program(self.program, arguments, folder, self.seconds, call)
        if code is None:
            raise _Failure(f"was ended after its timeout of {self.seconds:g} s")
        if code:
            ending = f"was killed by signal {-code}" if code < 0 else f"ended with the exit code {code}"
            raise _Failure(ending + _last_words(folder))


def _backdate(path: Path) -> int:
    """Returns its new date, as the file system has rounded it."""
    date = path.stat().st_mtime - _BACKDATING
    os.utime(path, (date, date))
    return path.stat().st_mtime_ns


def _last_words(folder: Path) -> str:
    for name in reversed(STREAMS):
        with suppress(OSError), (folder / name).open("rb") as stream:
            stream.seek(max(0, stream.seek(0, os.SEEK_END) - _QUOTED_BYTES))
            if words := " ".join(stream.read().decode(errors="replace").split()):
                return f", after {words!r}"
    return ""


def _checked_command(command: Any) -> list[Template]:
    if (
        not isinstance(command, list | tuple)
        or not command
        or not all(isinstance(a, str | os.PathLike) for a in command)
    ):
        raise TypeError(f"command must be a list of the program and its arguments, as ['ccx', 'beam'], got {command!r}")
    return [Template(os.fsencode(argument), "command") for argument in command]


def _checked_names(names: Any) -> list[str]:
    is_list = isinstance(names, Sequence | ot.Description) and not isinstance(names, str) and len(names) > 0
    if not is_list or not all(isinstance(name, str) and re.fullmatch(r"[^@:\s]+", name) for name in names):
        raise TypeError(f"inputNames must be a list of names without spaces, '@' or ':', got {names!r:.200}")
    if len(set(names)) < len(names):
        raise ValueError(f"inputNames must differ from each other, got {list(names)}")
    return list(names)
