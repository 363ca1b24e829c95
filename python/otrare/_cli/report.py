"""The options of a report, for each subcommand that writes one."""

from argparse import ArgumentParser, Namespace
from collections.abc import Collection

from .._report.labels import Labels, checked_text, checked_units


def declare_report(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--report", metavar="FILE", help="write an HTML report")
    add("--title", metavar="TEXT", help="of the report")
    add("--unit", action="append", metavar="NAME=UNIT", help="of an input or output, in the report; one option each")
    add("--reference-period", metavar="TEXT", help="that the risk is for, in the report, such as '50 years'")


def report_labels(options: Namespace, names: Collection[str]) -> Labels:
    """``names`` are those of the inputs and outputs."""
    given = {"--title": options.title, "--unit": options.unit, "--reference-period": options.reference_period}
    for option, value in given.items():
        if value is not None and not options.report:
            raise ValueError(f"{option} is {value!r}, but there is no --report")
    units: dict[str, str] = {}
    for pair in options.unit or ():
        name, _, unit = pair.rpartition("=")
        if not name:
            raise ValueError(f"--unit must be NAME=UNIT, such as load=kN, got {pair!r}")
        if units.setdefault(name, unit) != unit:
            raise ValueError(f"--unit gives {name} both {units[name]!r} and {unit!r}")
    return Labels(
        checked_text("--title", options.title, "Footbridge"),
        checked_units("--unit", units, names),
        checked_text("--reference-period", options.reference_period, "50 years"),
    )
