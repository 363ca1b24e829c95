"""How it fails. Each part of a report that explains a probability adds what it must warn of to a list."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._pdmp.result import PDMPResult
from .._problem import Array
from .._results import ProbabilityResult, Result
from .._sensitivity.modes import FailureModes
from .figures import figure_html
from .labels import Labels
from .markup import paragraph, table

_MOST_CUT_SETS = 15
_MOST_MODES = 6  # whose design points are listed
_MOST_DRAWN_MODES = 10  # there are so many colours
_MOST_ROWS = 12
_NOISE = 1e-6  # of the largest design value of an input: a smaller one is 0, but for rounding


def how_it_fails(result: Result, labels: Labels, notes: list[str], only_if_split: bool = False) -> str:
    """With ``only_if_split``, nothing unless some check fails in several ways."""
    if isinstance(result, PDMPResult):
        return attempt("Cut sets", lambda: _cut_sets(result), notes)
    if not has_failures(result):
        return ""
    return attempt("Failure modes", lambda: _modes(result, labels, only_if_split), notes)


def has_failures(result: Result) -> bool:
    return isinstance(result, ProbabilityResult) and result._failures is not None


class SaysNothing(Exception):
    """Why an analysis is left out, and what would give it."""


def attempt(name: str, explain: Callable[[], str], notes: list[str]) -> str:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            part = explain()
        except SaysNothing as reason:
            return paragraph(f"{name} are left out: {reason}.")
        except ValueError as error:
            part = paragraph(f"{name} are not available: {error}.")
    # What is not shown needs no warning.
    notes += dict.fromkeys(f"{name}: {warning.message}" for warning in caught if part)
    return part


def design_points_html(columns: Sequence[str], points: Array, factors: Sequence[Any], labels: Labels) -> str:
    """With a row of ``points``, and importance factors, for each column."""
    names = factors[0].getDescription()
    leading = np.sort(np.argsort(-np.abs(factors).max(axis=0))[:_MOST_ROWS])
    points = np.where(np.abs(points) < _NOISE * np.abs(points).max(axis=0), 0.0, points)
    rows = [[labels.name(names[int(i)]), *(f"{x:.4g}" for x in points[:, i])] for i in leading]
    more = f"These are the {_MOST_ROWS} inputs that matter most, of {len(names):,}."
    return table(rows, ["design point", *columns]) + paragraph(more) * (len(names) > _MOST_ROWS)


def _modes(result: Result, labels: Labels, only_if_split: bool) -> str:
    modes = FailureModes(result)
    if only_if_split and len({mode.member for mode in modes._modes}) == modes.getSize():
        return ""
    header, *rows = modes._table()
    more = [f"Not shown: {len(rows) - _MOST_ROWS} rarer modes."] * (len(rows) > _MOST_ROWS)
    listed = table(rows[:_MOST_ROWS], header) + "".join(map(paragraph, [*more, *modes._notes()]))
    shown = [k for k in range(modes.getSize()) if modes.hasDistinctPoint(k)][:_MOST_MODES]
    if not shown:
        return listed
    text = "The design point of a mode is its likeliest failing point; the larger its reliability index, the rarer."
    names = [modes.getNames()[k] for k in shown]
    factors = [modes.getImportanceFactors(k) for k in shown]
    points = design_points_html(names, np.array(modes.getDesignPoints())[shown], factors, labels)
    graph = figure_html(modes.draw(), labels) if modes.getSize() <= _MOST_DRAWN_MODES else ""
    return listed + paragraph(text) + points + graph


def _cut_sets(result: PDMPResult) -> str:
    rows = [(", ".join(names) or "none", f"{share:.1%}") for names, share in result.getCutSetShares()[:_MOST_CUT_SETS]]
    return table(rows, ("leading cut sets", "share of the probability"))
