"""The graph of tail curves."""

import numpy as np
import openturns as ot

from .._problem import Condition, checks
from .._results import graphs
from .._sampling import Tail

_POINTS = 150
_LEAST_BEYOND = 10  # the curve ends where fewer values than this lie beyond it


def draw_tails(
    tails: list[Tail], names: list[str], condition: Condition | None, output: str, level: float, marks_event: bool
) -> ot.Graph:
    level = checks.probability("level", level)
    is_upper = condition is not None and condition.sign < 0
    title = f"P({output} {'>' if is_upper else '<'} threshold)"
    corner = "topright" if is_upper else "bottomright"
    figure = graphs.graph(f"Tail of {output}", f"threshold on {output}", title, corner, "y")
    lowest = 1.0
    for k, (tail, name) in enumerate(zip(tails, names)):
        values = tail.values[np.isfinite(tail.values)]
        if not len(values):
            continue
        start = values[min(_LEAST_BEYOND, len(values) // 2)]
        quantiles = np.quantile(values[values >= start], np.linspace(0, 1, _POINTS))
        margins = np.union1d(np.linspace(start, values[-1], _POINTS), quantiles)
        legends = ("estimate", f"{100 * level:g}% band") if len(tails) == 1 else (name, "")
        thresholds = condition.output_at(margins) if condition else margins
        lines = graphs.add_estimates(figure, thresholds, map(tail.estimate, margins), level, graphs.color(k), legends)
        lowest = min(lowest, np.nanmin(lines))
    if marks_event:
        threshold = condition.threshold if condition else 0.0
        figure.add(graphs.curve([threshold] * 2, [lowest, 1.0], graphs.GREY, "event", "dotted"))
    return graphs.captioned(figure, "The probability that another threshold would have, from the same runs.")
