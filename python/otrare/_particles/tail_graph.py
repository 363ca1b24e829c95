"""The graph of tail curves."""

import numpy as np
import openturns as ot

from .._base import checks, graphs
from .._base.problem import Condition
from .tail import Tail

_POINTS = 150
_LEAST_BEYOND = 10  # the curve ends where fewer values than this lie beyond it


def draw_tails(
    tails: list[Tail], names: list[str], condition: Condition | None, output: str, level: float, marks_event: bool
) -> ot.Graph:
    level = checks.probability("level", level)
    is_upper = condition is not None and condition.sign < 0
    title = f"P({output} {'>' if is_upper else '<'} threshold)"
    figure = graphs.graph(
        f"Tail of {output}", f"threshold on {output}", title, "topright" if is_upper else "bottomright", "y"
    )
    lowest = 1.0
    for k, (tail, name) in enumerate(zip(tails, names)):
        values = tail.values[np.isfinite(tail.values)]
        if not len(values):
            continue
        start = values[min(_LEAST_BEYOND, len(values) // 2)]
        margins = np.union1d(
            np.linspace(start, values[-1], _POINTS), np.quantile(values[values >= start], np.linspace(0, 1, _POINTS))
        )
        lines = graphs.positive([(e.value, *e.interval(level)) for e in map(tail.estimate, margins)]).T
        legends = ("estimate", f"{100 * level:g}% band") if len(tails) == 1 else (name, "")
        graphs.add_band(figure, condition.output_at(margins) if condition else margins, lines, graphs.color(k), legends)
        lowest = min(lowest, np.nanmin(lines))
    if marks_event:
        figure.add(
            graphs.curve([condition.threshold if condition else 0.0] * 2, [lowest, 1.0], graphs.GREY, "event", "dotted")
        )
    return figure
