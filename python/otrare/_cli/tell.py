"""Store the results of the points that `otrare ask` gave."""

from argparse import ArgumentParser, Namespace
from contextlib import closing
from pathlib import Path

import numpy as np

from .._evaluation import Journal, JournalOptions, JournalWriter
from .._problem import Problem
from .._study import offline
from .headings import Headings
from .output import SUCCESS, chatter_aside, check_destinations, publish, warn
from .study import load_study
from .told import read_told

EPILOG = "A row with an empty output is not run yet; nan, or a word such as failed, is a run that failed."


def declare(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("study", metavar="STUDY.py", help="the script that was given to `otrare ask`")
    add("file", metavar="FILE", help="a text table or an .xlsx workbook, with the columns id and the outputs' names")
    add("--journal", required=True, metavar="FILE", help="the one that was given to `otrare ask`")
    add("--label", help="if given, it must be the journal's")
    add("--correct", action="store_true", help="replace outputs that were told wrongly; the old ones stay on record")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, if the file leaves it in doubt")
    add("--encoding", help="such as cp1251; by default Unicode, or else cp1252")


def execute(options: Namespace) -> int:
    check_destinations(options, options.study, options.file, options.journal)
    label = Journal(options.journal).getLabel()
    with chatter_aside(options):
        problem = Problem(load_study(options.study).event).told
    headings = Headings(problem)
    told = read_told(options.file, headings, headings.outputs, options.decimal, options.encoding)
    where = JournalOptions(Path(options.journal), label if options.label is None else options.label, True)
    with closing(JournalWriter(where, problem)) as journal:
        news = offline.news_in(problem, journal, told.ids, told.outputs, told.inputs, options.correct)
        journal.tell(news.outputs, news.corrected)
    for message in told.warnings:
        warn(f"{options.file}: {message}")
    failed = int(np.isnan(told.outputs).any(axis=1).sum())
    new = len(news.outputs)
    counts = {"stored": new, "known": len(told.ids) - new, "failed": failed, "blank": told.blanks}
    text = "{stored} runs were stored, and {known} already known; {failed} had failed. {blank} rows had no output."
    if options.correct:
        counts["corrected"] = len(news.corrected)
        text += " {corrected} were corrections."
    publish(options, text.format(**counts), {"format": 1, **counts})
    return SUCCESS
