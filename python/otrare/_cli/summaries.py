"""Tells the totals and the means of a table from its runs."""

import re
from decimal import Decimal

import numpy as np

from .._problem import Array
from .cells import FAILED, Row, is_number

_SUMMARY = re.compile(
    r"(grand |sub-?|sous-)?(totals?|sum|somme|summe|gesamt|count|n"
    r"|mean|average|avg|moyenne|mittelwert|median|médiane|min(imum)?|max(imum)?|range"
    r"|var(iance)?|c\.?o?\.?v|s\.?d|sigma|std?\W*(dev(\W?[sp])?)?|standard deviation|écart.type|standardabweichung"
    r"|\d+ ?%|(\d+\S* )?(percentile|quantile)( \S+)?)\W*",
    re.IGNORECASE,
)
_FOOTER = 8  # the last rows, in which an unlabelled figure is looked for
_LEAST_RUNS = 10  # above it
_NOISE = 1e-12  # relative: a spreadsheet adds in another order
_SHARP = 0.01  # standard deviations: with a coarser last digit, a run would too often equal a figure by chance


def check_no_summary(rows: list[Row], shape: tuple[bool, ...], index: int) -> None:
    """``shape`` tells which cells of a usual run are numbers, and ``index`` is the column that is read."""
    labels = {row.line: next((cell for cell in row.cells if cell), "") for row in rows}
    summaries = {line for line, label in labels.items() if _SUMMARY.fullmatch(label)}
    if 2 * len(summaries) > len(rows):  # then they name the cases of the runs
        summaries = set()
    for row in rows:
        if row.line in summaries:
            raise ValueError(f"row {row.line} is a summary ({labels[row.line]!r}), not a run: remove it")
        first = row.cells[0]
        if index and shape[0] and first[:1].isalpha() and not is_number(first) and not FAILED.fullmatch(first):
            raise ValueError(
                f"row {row.line} begins with {first[:40]!r}, where the runs have a number: remove it if it is a "
                "summary, or else write a number there"
            )


def figures_of_the_rest(values: Array, lines: list[int]) -> list[str]:
    """A warning for the first of the last values that looks computed from those above it."""
    if not np.isfinite(values).all():
        return []
    for rank in range(max(_LEAST_RUNS, len(values) - _FOOTER), len(values)):
        above = values[:rank]
        half_unit = 10.0 ** int(Decimal(repr(float(values[rank]))).as_tuple().exponent) / 2
        with np.errstate(over="ignore", invalid="ignore"):
            deviation = above.std(ddof=1)
            figures = {"mean": above.mean(), "sum": above.sum(), "deviation": deviation}
            if np.count_nonzero(above == values[rank]) == 1:
                figures |= {"maximum": above.max(), "minimum": above.min()}
            for name, figure in figures.items():
                if abs(figure - values[rank]) <= half_unit + _NOISE * abs(figure) < _SHARP * deviation < np.inf:
                    return [
                        f"Row {lines[rank]} holds the {name} of the rows above it, and was counted as a run. If it is "
                        "a summary, the bound is void: remove it, and any others."
                    ]
    return []
