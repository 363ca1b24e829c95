"""One self-contained page for any result."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from html import escape
from importlib import resources
from pathlib import Path
from typing import Any

import openturns as ot

from .._certification.result import CertificationResult
from .._design.result import DesignOptimizationResult
from .._fragility.result import FragilityResult
from .._problem import abridged, checks, compat
from .._results import STATED_ORDERS, Certificate, ProbabilityResult, Result, graphs, index_of_risk
from .._verification import certificate_hash
from . import analyses
from .check_table import CheckTable
from .figures import figure_html
from .labels import Labels
from .markup import bullets, paragraph, table
from .sensitivity import sensitivity
from .trace import trace_html

_MOST_INPUTS = 200  # that are listed
_MOST_LEGENDS = 12  # beyond, the curves of a graph cannot be told apart
_LONGEST_EVENT = 2000  # characters, that are printed in full
_OBSERVATIONS = "The observations are of this structure, and each reading has the error that was stated for it."
_UNFINISHED = ("running", "interrupted", "error", "stopped", "time limit", "waiting")


def writeReport(
    result: Any,
    path: str | os.PathLike[str],
    risk: float | None = None,
    confidence: float = 0.95,
    *,
    reliabilityIndex: float | None = None,
    title: str | None = None,
    units: Mapping[str, str] | None = None,
    referencePeriod: str | None = None,
) -> None:
    """Writes an HTML page with all that a reviewer needs. The model is not called.

    Parameters
    ----------
    result : result
        That of any algorithm.
    path : str or path
        The file to write.
    risk, confidence : float, optional
        For the verdict on a probability, as in :meth:`ProbabilityResult.certify`. With no risk, the result of a
        :class:`Certification` shows its own certificate.
    reliabilityIndex : float, optional
        The limit as a reliability index, in place of ``risk``.
    title : str, optional
        Of the page.
    units : dict, optional
        For some inputs and outputs, by their names, such as ``{"deflection": "m"}``. Nothing is converted.
    referencePeriod : str, optional
        The time that the laws of the loads stand for, and so the risk, such as ``"50 years"``. Nothing is converted.

    Examples
    --------
    >>> import otrare
    >>> otrare.writeReport(otrare.WilksBound.FromSample(range(100), 0.95, 0.95), "wilks.html")
    """
    if not isinstance(result, Result):
        raise TypeError(f"result must be the result of an otrare algorithm, got {result!r:.200}")
    if risk is not None or reliabilityIndex is not None:
        risk = checks.risk(risk, reliabilityIndex)
    if risk is not None and not isinstance(result, ProbabilityResult):
        raise ValueError(f"risk is {risk!r}, but a {type(result).__name__} holds no probability to compare it with")
    confidence = checks.confidence("confidence", confidence)
    labels = Labels.of(result, title, units, referencePeriod)
    write_page(result, checks.path("path", path), risk, confidence, labels, CheckTable.of(result))


def write_page(
    result: Result,
    path: str | os.PathLike[str],
    risk: float | None,
    confidence: float,
    labels: Labels,
    check_table: CheckTable | None,
) -> None:
    digest = certificate_hash(result)
    design = _design(result, labels)
    if isinstance(result, DesignOptimizationResult):
        result = _as_certification(result)
    if risk is None and isinstance(result, CertificationResult):
        risk, confidence = result._risk, result._confidence
    certificate = result._certificate(risk, confidence) if risk and isinstance(result, ProbabilityResult) else None
    notes = result.getWarnings()
    notes += [f"Checks: {text}" for text in check_table.warnings] if check_table else []
    modes = _modes(result, check_table, labels, notes)
    indices = sensitivity(result, labels, notes)
    sections = {
        "Design": design,
        "Checks": check_table.html(labels) if check_table else "",
        "In plain words": _plain_words(result, certificate, confidence, labels),
        "Warnings": bullets(notes) or paragraph("None."),
        "Result": _figures(result) + _curve(result, labels) + _search(result),
        "What the observations did": _observations(result, labels),
        "Graphs": _graphs(result, risk, labels),
        "How it fails": modes,
        "Sensitivity": indices,
        "Inputs": _inputs(result, labels),
        "Method and trace": _full_event(result) + _certificate_file(digest) + trace_html(result),
    }
    body = "\n".join(f"<h2>{title}</h2>\n{content}" for title, content in sections.items() if content)
    style = resources.files("otrare._report").joinpath("style.css").read_text(encoding="utf-8")
    heading = f'<p class="title">{escape(labels.title)}</p>' * bool(labels.title)
    page = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{escape(labels.title or result._title())}</title><style>{style}</style></head>
<body>{heading}{_header(result, certificate, confidence, labels, len(notes))}
{body}
</body></html>
"""
    Path(path).write_text(page, encoding="utf-8")


def _design(result: Result, labels: Labels) -> str:
    if not isinstance(result, DesignOptimizationResult):
        return ""
    names = list(map(labels.name, result._names))
    values = table(zip(names, (f"{value:.6g}" for value in result._design)), ("design variable", "value"))
    rows = [[*(f"{value:.6g}" for value in row[:-1]), "yes" if row[-1] else "no"] for row in result._tried]
    tried = table(rows, [*names, "cost", "certified"]) if len(rows) > 1 else ""
    graph = figure_html(result.drawCostAgainstRisk(), labels)
    text = f"{result._ASSUMPTIONS[0]} The rest of this page is of that design."
    return values + table(result._summary()[1:]) + tried + graph + paragraph(text)


def _as_certification(result: DesignOptimizationResult) -> CertificationResult:
    """That which decides, with the calls and the trace of the whole study."""
    own = result._deciding._record
    record = replace(
        result._record, search=own.search, update=own.update, unresolved=own.unresolved, history=own.history
    )
    return replace(result._deciding, _record=record)


def _header(result: Result, certificate: Certificate | None, confidence: float, labels: Labels, warnings: int) -> str:
    subject = labels.subject(result._subject)
    name, figure = result._summary()[0]
    kind, title, lines = "plain", f"{name[0].upper()}{name[1:]}: {figure}", [f"Subject: {subject}."]
    if certificate is not None:
        kind, title = certificate.getVerdict(), "Certified" if certificate else "Not certified"
        lines = [certificate._verdict_in_words(), f"Event: {subject}."]
    elif isinstance(result, ProbabilityResult):
        bound = result.computeUpperBound(confidence)
        title = f"The probability is at most {bound:.3g}, with {100 * confidence:g}% confidence"
        lines = [f"Event: {subject}. No risk limit was given."]
        if 0 < bound < 1:
            index = math.floor(100 * index_of_risk(bound)) / 100
            lines.insert(0, f"That is a reliability index of at least {index:.2f}.")
    if labels.period:
        lines.insert(1, f"Reference period: {labels.period}. Every probability and index here is for that period.")
    if (trace := result._record.trace) is not None:
        lines.append(f"Model: {trace.label}. " * bool(trace.label) + f"Run on {trace.started}.")
    if result.getStatus() in _UNFINISHED:
        lines.append(f"The run is incomplete (status: {result.getStatus()}).")
    if warnings:
        lines.append(f"Read the {warnings} warning{'s' * (warnings > 1)} below before relying on this.")
    return f'<header class="{kind}"><h1>{escape(title)}</h1>{"".join(map(paragraph, lines))}</header>'


def _plain_words(result: Result, certificate: Certificate | None, confidence: float, labels: Labels) -> str:
    record, search = result._record, result._record.search
    runs = "simulated histories of the system" if record.method.startswith("PDMP") else "runs of the model"
    evidence = [f"{record.calls:,} {runs}, by the method {record.method}."]
    doubts = [*result._ASSUMPTIONS, *result._caveats()]
    if record.update is not None:
        doubts.append(_OBSERVATIONS)
    if certificate is not None:
        evidence += certificate._grounds()
        doubts += certificate._reservations()
    if search is not None:
        risk = result._searched_probability() if certificate is None else certificate.getRisk()
        doubts = list(dict.fromkeys([*doubts, search.describe(min(risk, 0.5))]))
    return "".join(
        [
            paragraph(_claim(result, certificate, confidence, labels), "What was shown."),
            paragraph(" ".join(evidence), "On what evidence."),
            paragraph("All of it rests on these assumptions, which no figure here allows for:", "What could be wrong."),
            bullets(doubts),
        ]
    )


def _claim(result: Result, certificate: Certificate | None, confidence: float, labels: Labels) -> str:
    subject = labels.subject(result._subject)
    if not isinstance(result, ProbabilityResult):
        figures = "; ".join(f"{name} {text}" for name, text in result._summary()[:3])
        return f"The study sought {subject}. It found: {figures}."
    estimate = result.getProbabilityEstimate()
    chance = f"Over {labels.period}, the chance that {subject}" if labels.period else f"The chance that {subject}"
    best = f" Its best estimate is {_odds(estimate)}." if estimate > 0 else ""
    if certificate is not None and certificate.isCertain():
        trust = " The bound is certain if the model is monotone."
    else:
        trust = f" By bad luck alone, such a bound is wrong in at most {100 - 100 * confidence:.3g} studies of 100."
    if certificate is None:
        return f"{chance} is at most {_odds(result.computeUpperBound(confidence))}.{best}{trust}"
    limit = f"the limit of {_odds(certificate.getRisk())}"
    return {
        "certified": f"{chance} is within {limit}.{best}{trust}",
        "refuted": f"{chance} is above {limit}.{best}{trust}",
        "undecided": f"Nothing yet. {chance} may lie on either side of {limit}.{best}",
    }[certificate.getVerdict()]


def _odds(probability: float) -> str:
    return f"{probability:.3g}" + f" (1 in {float(f'{1 / probability:.2g}'):,.0f})" * (1e-12 < probability < 0.1)


def _figures(result: Result) -> str:
    rows = [row for row in result._summary() if row[0] != "verdict"]
    if isinstance(result, ProbabilityResult) and 0 < result.getProbabilityEstimate() < 1:
        box = result.getGeneralisedReliabilityIndexInterval()
        ends = f"[{box.getLowerBound()[0]:.2f}, {box.getUpperBound()[0]:.2f}]"
        rows.append(("reliability index [95% interval]", f"{result.getGeneralisedReliabilityIndex():.2f} {ends}"))
    figures = table([*rows, ("calls", result._calls_in_words()), ("status", result.getStatus())])
    if isinstance(result, CertificationResult):
        figures += paragraph(
            "These intervals split the chance of error between their two ends. The verdict puts all of it on one, so "
            "its bound is nearer, and an interval may reach beyond the risk."
        )
    return figures


def _observations(result: Any, labels: Labels) -> str:
    if (update := result._record.update) is None:
        return ""
    text = "Every other probability on this page is given the observations."
    if update.before:
        text += " The one before them comes from a surrogate that nothing has checked, and is right to about 20%."
    graph = figure_html(result.drawUpdatedLaws(), labels) if len(update.sample) else ""
    rows = [(labels.name(name), f"{value:.6g}", f"{spread:.3g}") for name, value, spread in update.readings]
    readings = table(rows, ("reading", "value", "usual error")) if rows else ""
    return table(result._update_rows()) + paragraph(text) + readings + graph


def _curve(result: Result, labels: Labels) -> str:
    if not isinstance(result, FragilityResult):
        return ""
    rows = [
        (f"{level:.4g}", f"{value:.3g}", f"[{low:.3g}, {high:.3g}]") for level, value, low, high in result.getCurve()
    ]
    return table(rows, (labels.name(result._name), "probability", "95% band"))


def _search(result: Result) -> str:
    if (search := result._record.search) is None or not search.is_on:
        return ""
    modes = [factor * result._searched_probability() for factor in (10, 1, 0.1, 0.01)]
    rows = [(f"{mode:.2g}", *(search.percentage(mode, order) for order in STATED_ORDERS)) for mode in modes if mode < 1]
    needs = "would escape the search, if it needs one condition", "two at once", "three", "four"
    return table(rows, ("a hidden mode of probability", *needs))


def _graphs(result: Result, risk: float | None, labels: Labels) -> str:
    shown = [graph for graph in result._graphs() if graphs.count_legends(graph) <= _MOST_LEGENDS]
    return "\n".join(figure_html(graphs.with_risk(graph, risk), labels) for graph in shown)


def _modes(result: Result, check_table: CheckTable | None, labels: Labels, notes: list[str]) -> str:
    """The table of checks replaces them, unless they tell more."""
    if check_table is None or check_table.lacks_modes:
        return analyses.how_it_fails(result, labels, notes)
    return analyses.how_it_fails(result, labels, notes, only_if_split=True) if check_table.is_small else ""


def _full_event(result: Result) -> str:
    text = result._subject.full_text
    if text == result._subject.text:
        return ""
    return paragraph(f"{text if len(text) <= _LONGEST_EVENT else abridged(text)}.", "The event, term by term.")


def _certificate_file(digest: str | None) -> str:
    if digest is None:
        return ""
    text = (
        "The certificate file of this result holds its laws, trials and runs. From it, the command otrare verify "
        "computes the verdict again, and shows the file's SHA-256, which must be"
    )
    return paragraph(f"{text} {digest}", "To verify.")


def _inputs(result: Result, labels: Labels) -> str:
    rows, law = result._subject.described(), result._subject.distribution
    if law is None:
        return table(rows) if rows else ""
    *laws, (_, dependence) = rows
    shown = enumerate(laws[:_MOST_INPUTS])
    listed = [(labels.name(name), *_moments(law.getMarginal(k)), text) for k, (name, text) in shown]
    more = f" Only the first {_MOST_INPUTS} of {len(laws):,} inputs are listed." * (len(laws) > _MOST_INPUTS)
    return table(listed, ("input", "mean", "standard deviation", "law")) + paragraph(f"Dependence: {dependence}.{more}")


def _moments(law: ot.Distribution) -> list[str]:
    texts = []
    for moment in (law.getMean, law.getStandardDeviation):
        try:
            texts.append(f"{moment()[0]:.4g}")
        except compat.ERRORS:  # a heavy tail has none
            texts.append("none")
    return texts
