"""Write the next points of a study to a table, for a solver that runs elsewhere."""

from argparse import ArgumentParser, Namespace
from contextlib import closing, suppress
from itertools import count
from pathlib import Path

from .._evaluation import JournalOptions, JournalWriter, takes_seeds
from .._problem import Problem, checks
from .._study import offline
from . import run
from .headings import ID, Headings
from .output import SUCCESS, check_writable, holds_something, publish, warn
from .sheets import write_sheet
from .told import read_told

EPILOG = "Once the study is over, it writes no table, and prints and exits as `otrare run` does."


def declare(parser: ArgumentParser) -> None:
    run.declare(parser, needs_journal=True)
    parser.add_argument("--size", type=int, required=True, metavar="N", help="how many runs can be made at once")
    parser.add_argument(
        "--out", required=True, metavar="FILE", help="the table: CSV, or a workbook if it ends in .xlsx"
    )


def execute(options: Namespace) -> int:
    checks.count("--size", options.size)
    check_writable(
        "--out", options.out, options.study, options.journal, options.json, options.report, options.certificate
    )
    with run.prepared(options) as algorithm:
        if not hasattr(algorithm, "ask"):
            raise ValueError(f"{options.study} defines a dynamic system, whose trajectories cannot be asked for")
        ids, points = algorithm._ask(options.size)
    if not ids:
        return run.conclude(options, algorithm.getResult())
    headings = Headings(algorithm._problem.told)
    if holds_something(options.out) and not _is_spent(options, algorithm._problem.told, headings):
        warn(
            f"{options.out} held something that the journal lacks, and is kept as {_set_aside(Path(options.out))}. "
            "If these are results, give that file to `otrare tell` and ask again, before you make any run."
        )
    rows = [[k, *point] for k, point in zip(ids, points.tolist())]
    rows = [[*row[:-1], int(row[-1])] for row in rows] if takes_seeds(algorithm._problem) else rows
    write_sheet(options.out, [[ID, *headings.inputs], *rows])
    outputs = ", ".join(headings.outputs)
    text = f"{len(ids)} points are in {options.out}. Add the columns {outputs}, and give it to `otrare tell`."
    if headings.are_numbered:
        text += " Columns that share a name are numbered in this order: the id, the inputs, the outputs."
    publish(options, text, {"format": 1, "status": "waiting", "asked": len(ids), "outputs": headings.outputs})
    return SUCCESS


def _is_spent(options: Namespace, problem: Problem, headings: Headings) -> bool:
    """Whether the file that is there holds only points, and results that the journal has."""
    with closing(JournalWriter(JournalOptions(Path(options.journal), options.label, True), problem)) as journal:
        for outputs in (headings.outputs, []):
            with suppress(ValueError):
                told = read_told(options.out, headings, outputs, None, None)
                is_known = not told.ids or not offline.news_in(problem, journal, told.ids, told.outputs).outputs
                return is_known and not told.has_more
    return False


def _set_aside(path: Path) -> Path:
    names = (path.with_stem(f"{path.stem}.kept-{rank}") for rank in count(1))
    return path.rename(next(name for name in names if not name.exists()))
