"""One self-contained page for any result. All that a user has named goes through ``escape``."""

import os
import warnings
from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources
from pathlib import Path
from typing import Any

from .._certification.result import CertificationResult
from .._pdmp.result import PDMPResult
from .._problem import checks
from .._results import ProbabilityResult, Result
from .._sensitivity.perturbed_law import PerturbedLawIndices
from .._sensitivity.sobol import ReliabilitySobolIndices
from .figures import figure_html

_MOST_EXPLAINED_INPUTS, _MOST_CUT_SETS = 50, 15


def writeReport(result: Any, path: str | os.PathLike[str], risk: float | None = None, confidence: float = 0.95) -> None:
    """Writes an HTML page with all that a reviewer needs. The model is not called.

    Parameters
    ----------
    result
        The result of any algorithm.
    path : str or path
        The file to write.
    risk, confidence : float, optional
        For the verdict on a probability, as in :meth:`ProbabilityResult.certify`. With no risk, the result of a
        :class:`Certification` shows its own certificate.
    """
    if not isinstance(result, Result):
        raise TypeError(f"result must be the result of an otrare algorithm, got {result!r:.200}")
    if risk is not None and not isinstance(result, ProbabilityResult):
        raise ValueError(f"risk is {risk!r}, but a {type(result).__name__} holds no probability to compare it with")
    confidence = checks.probability("confidence", confidence)
    if risk is None and isinstance(result, CertificationResult):
        risk, confidence = result._risk, result._confidence
    verdict = _verdict(result, risk, confidence)
    run = [("calls", f"{result.getCallsNumber():,}"), ("status", result.getStatus())]
    sections = {
        "Result": _table([*result._summary(), *run]) + _search(result),
        "Inputs": _inputs(result),
        "Method": _method(result),
        "Graphs": "\n".join(map(figure_html, result._graphs())),
        "Sensitivity": _sensitivity(result),
        "Warnings": _list(result.getWarnings()) or "<p>None.</p>",
        "Assumptions": _list(result._ASSUMPTIONS),
    }
    body = "\n".join(f"<h2>{title}</h2>\n{content}" for title, content in sections.items() if content)
    style = resources.files("otrare._report").joinpath("style.css").read_text(encoding="utf-8")
    page = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{escape(result._title())}</title><style>{style}</style></head>
<body>{verdict}
{body}
</body></html>
"""
    Path(path).write_text(page, encoding="utf-8")


def _verdict(result: Result, risk: float | None, confidence: float) -> str:
    name, figure = result._summary()[0]
    kind, title, lines = "plain", f"{name.capitalize()}: {figure}", [f"Subject: {result._subject.text}."]
    if isinstance(result, ProbabilityResult):
        lines = [f"Event: {result._subject.text}."]
        if risk is None:
            bound = f"{result.computeUpperBound(confidence):.3g}"
            title = f"The probability is at most {bound}, with {100 * confidence:g}% confidence"
            lines.append("No risk limit was given.")
        else:
            certificate = result.certify(risk, confidence)
            kind, title = certificate.getVerdict(), "Certified" if certificate else "Not certified"
            lines[:0] = certificate._sentences()
    if result.getStatus() in ("running", "interrupted", "error", "stopped", "time limit"):
        lines.append(f"The run is incomplete (status: {result.getStatus()}).")
    if result.getWarnings():
        lines.append("Read the warnings below before relying on this.")
    paragraphs = "".join(f"<p>{escape(line)}</p>" for line in lines)
    return f'<header class="{kind}"><h1>{escape(title)}</h1>{paragraphs}</header>'


def _search(result: Result) -> str:
    if (search := result._record.search) is None:
        return ""
    probability = result._searched_probability()
    modes = [factor * probability for factor in (10, 1, 0.1, 0.01) if search.is_on and factor * probability < 1]
    rows = [(f"{mode:.2g}", search.how_often(mode)) for mode in modes]
    table = _table(rows, ("a flat mode of probability", "would escape the search")) if rows else ""
    return f"<p>{escape(search.describe(probability))}</p>\n{table}"


def _inputs(result: Result) -> str:
    return _table(rows) if (rows := result._subject.described()) else ""


def _method(result: Result) -> str:
    figures = result.asDict()
    rows = [("method", figures["method"]), ("seed", figures["seed"]), ("duration", f"{result.getTimeDuration():.3g} s")]
    rows += [(name, value) for name, value in figures["settings"].items() if name not in ("showProgress", "seed")]
    rows.append(
        ("versions", ", ".join(f"{name} {version}" for name, version in figures["versions"].items() if version))
    )
    return _table((name, value) for name, value in rows if value is not None)


def _sensitivity(result: Result) -> str:
    if not isinstance(result, ProbabilityResult):
        return ""
    if isinstance(result, PDMPResult):
        return _cut_sets(result)
    if not 0 < len(result._subject.input_names) <= _MOST_EXPLAINED_INPUTS:
        return ""
    parts, notes = [], []
    for name, explain in (("Sobol indices", _sobol), ("Perturbed-law indices", _perturbed_laws)):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                parts.append(explain(result))
            except ValueError as error:
                notes.append(f"{name} are not available: {error}.")
        notes += [f"{name}: {warning.message}" for warning in caught]
    return "\n".join([*parts, _list(dict.fromkeys(notes))])


def _cut_sets(result: PDMPResult) -> str:
    try:
        shares = result.getCutSetShares()[:_MOST_CUT_SETS]
    except ValueError as error:
        return _list([f"The shares of the cut sets are not available: {error}."])
    rows = [(", ".join(names) or "none", f"{share:.1%}") for names, share in shares]
    return _table(rows, ("leading cut sets", "share of the probability"))


def _sobol(result: ProbabilityResult) -> str:
    indices, columns = ReliabilitySobolIndices(result), []
    for values, box in (
        (indices.getFirstOrderIndices(), indices.getFirstOrderIndicesInterval()),
        (indices.getTotalOrderIndices(), indices.getTotalOrderIndicesInterval()),
    ):
        ends = zip(values, box.getLowerBound(), box.getUpperBound())
        columns.append([f"{value:.3f} [{lower:.3f}, {upper:.3f}]" for value, lower, upper in ends])
    header = "input", "first-order Sobol index [95% interval]", "total index [95% interval]"
    return _table(zip(result._subject.input_names, *columns), header) + figure_html(indices.draw())


def _perturbed_laws(result: ProbabilityResult) -> str:
    return figure_html(PerturbedLawIndices(result).draw())


def _table(rows: Iterable[Sequence[Any]], header: Sequence[str] = ()) -> str:
    def line(tag: str, cells: Sequence[Any]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(str(cell))}</{tag}>' for cell in cells)}</tr>" if cells else ""

    return "\n".join(["<table>", line("th", header), *(line("td", row) for row in rows), "</table>"])


def _list(items: Iterable[str]) -> str:
    entries = "".join(f"<li>{escape(item)}</li>" for item in items)
    return f"<ul>{entries}</ul>" if entries else ""
