"""OpenTURNS graphs as images that a page can hold."""

import base64
import html
import io
import textwrap
import warnings
from typing import Any

import openturns as ot

from .._results import graphs
from .labels import Labels

_ROW_INCHES = 0.3
_LINE = 60  # characters of a title, or of a row of the legend; more would widen the picture, and so shrink its graph
_SHORT_LINE = 36  # beside the axes
_LEGEND_GAP = 3.4  # from the axes, in letters' heights


def figure_html(graph: Any, labels: Labels) -> str:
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
    texts = [_wrapped(each.getTextAnnotations()[0], _SHORT_LINE) for each in names]
    lines = max((text.count("\n") + 1 for text in texts), default=1)
    height = max(2.4, 1 + _ROW_INCHES * len(names) * max(1, 0.65 * lines)) if names else 3.6
    figure, image = Figure(figsize=(11 if is_wide else 6.4, height)), io.BytesIO()
    # Formulas are off, since a dollar in a user's name is none.
    with matplotlib.rc_context({"svg.fonttype": "none", "text.parse_math": False}), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about empty curves, and about glyphs that the browser will supply
        View(graph, figure=figure)
        _lay_out(figure, graph)
        if names:
            axes = figure.axes[0]
            for text in list(axes.texts):
                text.remove()
            axes.set_yticks([each.getData()[0, 1] for each in names], texts)
            axes.tick_params(left=False, labelleft=True)
            axes.set_xlim(left=names[0].getData()[0, 0])
        for axes in figure.axes:
            _fit_texts(axes, labels)
            _move_legend_below(axes)
        for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis) if axis.get_scale() == "log"):
            axis.set_major_formatter(PlainLabels())
            axis.set_minor_formatter(PlainLabels())
        figure.savefig(image, format="svg", bbox_inches="tight", metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
    caption = f"<figcaption>{html.escape(graph.getName())}</figcaption>" * (
        graph.getName() not in ("Unnamed", graph.getTitle())
    )
    picture = f'<img alt="{html.escape(graph.getTitle())}" src="{source}">'
    has_long_names = any(len(text) > _SHORT_LINE // 2 for text in texts)
    return f'<figure class="{"wide" if is_wide or has_long_names else "half"}">{picture}{caption}</figure>'


def _lay_out(figure: Any, graph: Any) -> None:
    """OpenTURNS gives up the axes' room to a legend, and sets a title over the whole picture."""
    figure.set_layout_engine("none")
    figure.subplots_adjust(left=0.125, right=0.9, bottom=0.11, top=0.88)
    title = _wrapped(graph.getTitle(), _LINE)
    if isinstance(graph, ot.GridLayout):
        figure.suptitle(title, y=0.98, verticalalignment="bottom")
    else:
        figure.suptitle("").set_visible(False)
        figure.axes[0].set_title(title)


def _fit_texts(axes: Any, labels: Labels) -> None:
    def with_unit(text: str) -> str:
        name = text.removeprefix("threshold on ")
        return text.removesuffix(name) + labels.name(name)

    axes.set_xlabel(_wrapped(with_unit(axes.get_xlabel()), _LINE + 10))
    axes.set_ylabel(_wrapped(with_unit(axes.get_ylabel()), _SHORT_LINE))


def _move_legend_below(axes: Any) -> None:
    """There it covers no curve, and takes none of the graph's width."""
    if (legend := axes.get_legend()) is None or not legend.get_texts():
        return
    texts = [_wrapped(text.get_text(), _LINE) for text in legend.get_texts()]
    handles = getattr(legend, "legend_handles", None) or legend.legendHandles  # so named before Matplotlib 3.7
    columns = max(1, (_LINE + 15) // (max(map(len, texts)) + 6))
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": _LEGEND_GAP}
    axes.legend(handles, texts, ncol=columns, frameon=False, **place)


def _wrapped(text: str, width: int) -> str:
    return textwrap.fill(text, width, max_lines=3, placeholder=" ...")
