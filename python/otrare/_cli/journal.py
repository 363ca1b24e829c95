"""Show what a journal holds, even while its study runs, or export its runs."""

from argparse import ArgumentParser, Namespace
from contextlib import suppress

from .._evaluation import Journal
from .output import SUCCESS, check_destinations, check_own_kind, check_writable, holds_something, publish
from .sheets import read_sheets, write_sheet

EPILOG = "The export has a row for each run: its inputs, its outputs, its seconds, and why it failed."


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("journal", metavar="JOURNAL")
    parser.add_argument("--export", metavar="FILE", help="CSV, or a workbook if it ends in .xlsx")


def execute(options: Namespace) -> int:
    check_destinations(options, options.journal)
    check_writable("--export", options.export, options.journal, options.json)
    if options.export and holds_something(options.export):
        check_own_kind("--export", options.export, _is_export(options.export))
    status = (journal := Journal(options.journal))._status()
    if options.export:
        write_sheet(options.export, journal._rows())
    rows = [
        ("label", status["label"] or "none"),
        *((key, ", ".join(status[key])[:300]) for key in ("inputs", "outputs")),
        ("runs", f"{status['runs']:,}, in {status['modelSeconds']:.3g} s of the model"),
        ("failed", f"{status['failedRuns']:,}" + f"; the last: {status['lastFailure']}" * bool(status["failedRuns"])),
        *[("coarse runs", f"{status['coarseRuns']:,}")] * bool(status["coarseRuns"]),
        ("not yet told", f"{status['waitingRuns']:,}"),
        *(
            ("study", f"{each['method']}: {each['event']}, seed {each['seed']}, {'un' * (not each['ended'])}finished")
            for each in status["studies"]
        ),
    ]
    title = f"{options.journal}: {'a study is running' if status['running'] else 'no study is running'}"
    publish(options, "\n".join([title, *(f"  {name:<12}  {text}" for name, text in rows)]), {"format": 1, **status})
    return SUCCESS


def _is_export(path: str) -> bool:
    with suppress(ValueError):
        headers = [sheet.rows[0].cells for sheet in read_sheets(path, "run") if sheet.rows]
        return any([cells[0], *cells[-2:]] == ["run", "seconds", "failure"] for cells in headers)
    return False
