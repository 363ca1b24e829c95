"""OpenTURNS graphs as images that a page can hold."""

import base64
import html
import io
import warnings
from typing import Any

import openturns as ot

from .._results import graphs

_ROW_INCHES = 0.3


def figure_html(graph: Any) -> str:
    # Matplotlib takes a second to load, which a run without a report need not pay.
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogFormatter
    from openturns.viewer import View

    class PlainLabels(LogFormatter):
        def __call__(self, x: float, pos: int | None = None) -> str:
            return super().__call__(x, pos) and f"{x:.3g}"

    is_wide = isinstance(graph, ot.GridLayout) and graph.getNbColumns() > 1
    names = graphs.row_names(graph)
    height = max(2.4, 1 + _ROW_INCHES * len(names)) if names else 4.0
    figure, image = Figure(figsize=(11 if is_wide else 6.4, height)), io.BytesIO()
    # Formulas are off, since a dollar in a user's name is none.
    with matplotlib.rc_context({"svg.fonttype": "none", "text.parse_math": False}), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about empty curves, and about glyphs that the browser will supply
        View(graph, figure=figure)
        if names:
            axes = figure.axes[0]
            for text in list(axes.texts):
                text.remove()
            axes.set_yticks([each.getData()[0, 1] for each in names], [each.getTextAnnotations()[0] for each in names])
            axes.tick_params(left=False, labelleft=True)
            axes.set_xlim(left=names[0].getData()[0, 0])
        for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis) if axis.get_scale() == "log"):
            axis.set_major_formatter(PlainLabels())
            axis.set_minor_formatter(PlainLabels())
        figure.savefig(image, format="svg", bbox_inches="tight", metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
    caption = f"<figcaption>{html.escape(graph.getName())}</figcaption>" * (
        graph.getName() not in ("Unnamed", graph.getTitle())
    )
    picture = f'<img alt="{html.escape(graph.getTitle())}" src="{source}">'
    return f'<figure class="{"wide" if is_wide else "half"}">{picture}{caption}</figure>'
