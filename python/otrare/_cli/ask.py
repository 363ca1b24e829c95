"""Write the next points of a study to a table, for a solver that runs elsewhere."""

from argparse import ArgumentParser, Namespace

from .._problem import checks
from . import run
from .output import SUCCESS, check_writable, publish
from .sheets import write_sheet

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
        ids, points, names = algorithm._ask(options.size)
    if not ids:
        return run.conclude(options, algorithm.getResult())
    write_sheet(options.out, [["id", *names], *([k, *point] for k, point in zip(ids, points.tolist()))])
    outputs = ", ".join(algorithm._problem.output_names)
    text = f"{len(ids)} points are in {options.out}. Add the columns {outputs}, and give it to `otrare tell`."
    publish(options, text, {"format": 1, "status": "waiting", "asked": len(ids)})
    return SUCCESS
