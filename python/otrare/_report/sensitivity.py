"""The Sobol and perturbed-law indices of a report, without those that say nothing."""

import warnings
from dataclasses import replace

import numpy as np
import openturns as ot

from .._problem import Array
from .._results import ProbabilityResult, Result, graphs
from .._sensitivity.common import Indices, draw_indices
from .._sensitivity.perturbed_law import PerturbedLawIndices
from .._sensitivity.sobol import ReliabilitySobolIndices
from .analyses import SaysNothing, attempt, has_failures
from .figures import figure_html
from .labels import Labels
from .markup import paragraph, table

_MOST_INPUTS = 50
_MOST_ROWS = 12
_MOST_CURVES = 6
_WIDEST = 0.5  # of the interval of a Sobol index
_MOST_DOUBT = 0.3  # of a surrogate's failures, which widens an interval by about twice as much
_MOST_BIAS = 0.1  # of a total index: the inputs can no longer be ranked
_FLAT = 0.2  # of a perturbed-law index, all along its curve
_SHARPER = "They need a sharper estimate, such as MovingParticles makes with more calls"


def sensitivity(result: Result, labels: Labels, notes: list[str]) -> str:
    if not isinstance(result, ProbabilityResult) or not has_failures(result) or result._record.update:
        return ""
    if len(result._subject.input_names) > _MOST_INPUTS or result._subject.distribution is None:
        return ""
    sobol = attempt("Sobol indices", lambda: _sobol(result, labels), notes)
    return sobol + attempt("Perturbed-law indices", lambda: _perturbed_laws(result, labels), notes)


def _sobol(result: ProbabilityResult, labels: Labels) -> str:
    indices = ReliabilitySobolIndices(result)
    if result.getWeightedFailureSample()._doubt > _MOST_DOUBT:
        raise SaysNothing(f"this study knows the probability too roughly to rank the inputs. {_SHARPER}")
    total = indices._total_order
    box = total.interval(0.95)
    telling = np.flatnonzero(np.array(box.getUpperBound() - box.getLowerBound()) <= _WIDEST)
    if not len(telling) or np.max(total.slack) > _MOST_BIAS:
        advice = "More runs would give them, through ReliabilitySobolIndices.refine"
        raise SaysNothing(f"the runs do not show well enough where failure ends to rank the inputs. {advice}")
    shown = np.sort(telling[np.argsort(-total.values[telling])][:_MOST_ROWS])
    names = [indices._names[i] for i in shown]
    series = {"first order": _of_inputs(indices._first_order, shown), "total": _of_inputs(total, shown)}
    header = "input", "first-order Sobol index [95% interval]", "total index [95% interval]"
    parts = [table(zip(names, *map(_in_words, series.values())), header)]
    if vague := len(total.values) - len(telling):
        parts.append(paragraph(f"Left out: {_inputs(vague)} whose total index these runs cannot tell; more would."))
    if lesser := len(telling) - len(shown):
        parts.append(paragraph(f"Not shown: {_inputs(lesser)} with a smaller total index."))
    figure = draw_indices("Sobol indices of the failure", names, series, 0.95)
    caption = "The total index is the chance that a failure would be undone by drawing that input anew."
    return "".join(parts) + figure_html(graphs.captioned(figure, caption), labels)


def _of_inputs(indices: Indices, ranks: Array) -> Indices:
    fields = ("values", "errors", "freedoms", "slack")
    return replace(indices, **{field: getattr(indices, field)[ranks] for field in fields})


def _in_words(indices: Indices) -> list[str]:
    box = indices.interval(0.95)
    ends = zip(indices.point(), box.getLowerBound(), box.getUpperBound())
    return [f"{value:.3f} [{lower:.3f}, {upper:.3f}]" for value, lower, upper in ends]


def _perturbed_laws(result: ProbabilityResult, labels: Labels) -> str:
    indices = PerturbedLawIndices(result)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of each curve that is rough, which its band shows
        figure = indices.draw()
    lines = list(figure.getDrawables())
    bands = [lines[k : k + 3] for k in range(0, len(lines), 3)]
    shown = sorted((band for band in bands if _effect(band) > _FLAT), key=_effect, reverse=True)[:_MOST_CURVES]
    if not shown:
        raise SaysNothing(f"no input has an effect that stands out from the error of the study. {_SHARPER}")
    for rank, band in enumerate(shown):
        for line in band:
            line.setColor(graphs.color(rank))
    figure.setDrawables([line for band in shown for line in band])
    if others := len(bands) - len(shown):
        left_out = f"Left out: {_inputs(others)} whose effect is smaller, or too uncertain to tell from none."
        graphs.captioned(figure, f"{figure.getName()} {left_out}")
    return figure_html(figure, labels)


def _effect(band: list[ot.Drawable]) -> float:
    """The largest index of an input; 0 if its band always holds 0."""
    middle, lower, upper = (np.array(line.getData()).reshape(-1, 2)[:, 1] for line in band)
    return float(np.abs(middle).max(initial=0)) if (lower > 0).any() or (upper < 0).any() else 0.0


def _inputs(count: int) -> str:
    return f"{count} input{'s' * (count > 1)}"
