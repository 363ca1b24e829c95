"""Bound a quantile from a column of existing runs; with no file, give the runs that are needed."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace

from .._problem import checks, compat
from .._report.page import write_page
from .._wilks.wilks import SIDES, WilksBound
from .output import SUCCESS, check_destinations, publish
from .report import declare_report, report_labels
from .table import read_column

EPILOG = "A cell that is empty or not a number is an error: leaving out a failed run would void the bound."


def declare(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", nargs="?", metavar="FILE", help="a text table with one row a run")
    add("--column", help="its name, or its rank from 1; not needed if only one holds numbers")
    add("--level", type=float, default=0.95, help="of the quantile (default: %(default)s)")
    add("--confidence", type=float, default=0.95, help="of the bound (default: %(default)s)")
    add("--order", type=int, help="1 for the most extreme value; by default the tightest that the runs allow")
    add("--side", choices=SIDES, help="by default upper, or lower for a level below 0.5")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, if the file leaves it in doubt")
    add("--encoding", help="such as cp1251; by default Unicode, or else cp1252")
    declare_report(parser)


def execute(options: Namespace) -> int:
    claim = checks.probability("--level", options.level), checks.confidence("--confidence", options.confidence)
    check_destinations(options, options.file)
    if options.file is None:
        return _sample_sizes(options)
    column = read_column(options.file, options.column, options.decimal, options.encoding)
    labels = report_labels(options, [column.name])
    sample = compat.named_sample(column.values[:, None], [column.name])
    result = WilksBound.FromSample(sample, *claim, options.order, options.side)
    result = replace(result, _record=replace(result._record, warnings=column.warnings))
    publish(options, str(result), result.asDict())
    if options.report:
        write_page(result, options.report, None, options.confidence, labels, None)
    return SUCCESS


def _sample_sizes(options: Namespace) -> int:
    for name in ("column", "decimal", "encoding", "report", "title", "unit", "reference_period"):
        if getattr(options, name) is not None:
            raise ValueError(f"--{name.replace('_', '-')} needs a FILE of runs")
    orders = range(1, 6) if options.order is None else [options.order]
    sizes = {k: WilksBound.ComputeSampleSize(options.level, options.confidence, k, options.side) for k in orders}
    title = f"Runs needed at level {options.level:.10g} with confidence {options.confidence:.10g}"
    text = "\n".join([title, *(f"  order {order}  {size}" for order, size in sizes.items())])
    figures = {"format": 1, "quantileLevel": options.level, "confidence": options.confidence, "sampleSizes": sizes}
    publish(options, text, figures)
    return SUCCESS
