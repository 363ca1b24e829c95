"""The parts of a report that explain a probability. Each adds what it must warn of to a list."""

import warnings
from collections.abc import Callable

import numpy as np

from .._pdmp.result import PDMPResult
from .._results import ProbabilityResult, Result
from .._sensitivity.modes import FailureModes
from .._sensitivity.perturbed_law import PerturbedLawIndices
from .._sensitivity.sobol import ReliabilitySobolIndices
from .figures import figure_html
from .markup import paragraph, table

_MOST_INPUTS, _MOST_CUT_SETS, _MOST_MODES, _MOST_ROWS = 50, 15, 6, 15


def how_it_fails(result: Result, notes: list[str]) -> str:
    if isinstance(result, PDMPResult):
        return _attempt("Cut sets", _cut_sets, result, notes)
    return _attempt("Failure modes", _modes, result, notes) if _has_failures(result) else ""


def sensitivity(result: Result, notes: list[str]) -> str:
    if not _has_failures(result) or len(result._subject.input_names) > _MOST_INPUTS:
        return ""
    parts = ("Sobol indices", _sobol), ("Perturbed-law indices", _perturbed_laws)
    return "".join(_attempt(name, explain, result, notes) for name, explain in parts)


def _has_failures(result: Result) -> bool:
    return isinstance(result, ProbabilityResult) and result._failures is not None


def _attempt(name: str, explain: Callable, result: Result, notes: list[str]) -> str:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            part = explain(result)
        except ValueError as error:
            part = paragraph(f"{name} are not available: {error}.")
    notes += dict.fromkeys(f"{name}: {warning.message}" for warning in caught)
    return part


def _modes(result: ProbabilityResult) -> str:
    modes = FailureModes(result)
    header, *rows = modes._table()
    shown = [k for k in range(modes.getSize()) if modes.hasDistinctPoint(k)][:_MOST_MODES]
    if not shown:
        return table(rows, header)
    points, names = np.array(modes.getDesignPoints())[shown].T, result._subject.input_names
    weights = np.abs([modes.getImportanceFactors(k) for k in shown]).max(axis=0)
    values = [[names[i], *(f"{x:.4g}" for x in points[i])] for i in np.sort(np.argsort(-weights)[:_MOST_ROWS])]
    text = "The design point of a mode is its likeliest failing point; the larger its reliability index, the rarer."
    text += f" Only the {_MOST_ROWS} inputs that matter most are listed." * (len(names) > _MOST_ROWS)
    columns = ["design point", *(modes.getNames()[k] for k in shown)]
    return table(rows, header) + paragraph(text) + table(values, columns) + figure_html(modes.draw())


def _cut_sets(result: PDMPResult) -> str:
    rows = [(", ".join(names) or "none", f"{share:.1%}") for names, share in result.getCutSetShares()[:_MOST_CUT_SETS]]
    return table(rows, ("leading cut sets", "share of the probability"))


def _sobol(result: ProbabilityResult) -> str:
    indices, columns = ReliabilitySobolIndices(result), []
    for values, box in (
        (indices.getFirstOrderIndices(), indices.getFirstOrderIndicesInterval()),
        (indices.getTotalOrderIndices(), indices.getTotalOrderIndicesInterval()),
    ):
        ends = zip(values, box.getLowerBound(), box.getUpperBound())
        columns.append([f"{value:.3f} [{lower:.3f}, {upper:.3f}]" for value, lower, upper in ends])
    header = "input", "first-order Sobol index [95% interval]", "total index [95% interval]"
    return table(zip(result._subject.input_names, *columns), header) + figure_html(indices.draw())


def _perturbed_laws(result: ProbabilityResult) -> str:
    return figure_html(PerturbedLawIndices(result).draw())
