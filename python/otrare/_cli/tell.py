"""Store the results of the points that `otrare ask` gave."""

from argparse import ArgumentParser, Namespace
from contextlib import closing
from pathlib import Path

import numpy as np

from .._evaluation import Journal, JournalOptions, JournalWriter
from .._problem import Problem
from .._study import offline
from .output import SUCCESS, chatter_aside, check_destinations, publish
from .sheets import read_told
from .study import load_study

EPILOG = "A row with no output is not run yet; nan, or a word such as failed, is a run that failed."


def declare(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("study", metavar="STUDY.py", help="the script that was given to `otrare ask`")
    add("file", metavar="FILE", help="a text table or an .xlsx workbook, with the columns id and the outputs' names")
    add("--journal", required=True, metavar="FILE", help="the one that was given to `otrare ask`")
    add("--label", help="if given, it must be the journal's")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, if the file leaves it in doubt")
    add("--encoding", help="such as cp1251; by default Unicode, or else cp1252")


def execute(options: Namespace) -> int:
    check_destinations(options, options.study, options.file, options.journal)
    label = Journal(options.journal).getLabel()
    with chatter_aside(options):
        problem = Problem(load_study(options.study).event)
    names = offline.shown_names(problem)
    told = read_told(options.file, names, problem.output_names, options.decimal, options.encoding)
    where = JournalOptions(Path(options.journal), label if options.label is None else options.label, True)
    with closing(JournalWriter(where, problem)) as journal:
        new = offline.store(problem, journal, told.ids, told.outputs, told.inputs)
    failed = int(np.isnan(told.outputs).any(axis=1).sum())
    counts = {"stored": new, "known": len(told.ids) - new, "failed": failed, "blank": told.blanks}
    text = "{stored} runs were stored, and {known} already known; {failed} had failed. {blank} rows had no output."
    publish(options, text.format(**counts), {"format": 1, **counts})
    return SUCCESS
