"""The few drawing primitives that all graphs are made of."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import openturns as ot

from .._problem import Array, compat

BLUE = "#1f77b4"
ORANGE = "#ff7f0e"
GREEN = "#2ca02c"
RED = "#d62728"
GREY = "#7f7f7f"
_PALETTE = (BLUE, ORANGE, GREEN, RED, "#9467bd", "#8c564b", "#e377c2", GREY, "#bcbd22", "#17becf")
_NAMES_WIDTH = 0.25  # of the values' range
_MOST_POINTS = 2000  # in a cloud; more only darken it
_THINNEST_SLICE = 0.01  # that has a label; those of thinner ones would overlap


def color(index: int) -> str:
    return _PALETTE[index % len(_PALETTE)]


def graph(title: str, x_title: str, y_title: str, legend: str = "topright", log: str = "") -> ot.Graph:
    """``log`` names the logarithmic axes: "x", "y" or "xy"."""
    figure = compat.empty_graph(title, x_title, y_title, legend)
    scales = {"": "NONE", "x": "LOGX", "y": "LOGY", "xy": "LOGXY"}
    figure.setLogScale(getattr(ot.GraphImplementation, scales[log]))
    return figure


def grid(title: str, figures: Sequence[ot.Graph], columns: int = 3) -> ot.GridLayout:
    columns = min(columns, len(figures))
    layout = ot.GridLayout(-(-len(figures) // columns), columns)
    for k, figure in enumerate(figures):
        layout.setGraph(k // columns, k % columns, figure)
    layout.setTitle(title)
    return layout


def _points(x: Any, y: Any) -> ot.Sample:
    data = np.column_stack([x, y]).astype(float)
    data = data[np.isfinite(data).all(axis=1)]
    return ot.Sample(data) if len(data) else ot.Sample(0, 2)


def _styled(drawable: Any, shade: str, legend: str) -> Any:
    drawable.setColor(shade)
    drawable.setLegend(legend)
    return drawable


def curve(x: Any, y: Any, shade: str = BLUE, legend: str = "", style: str = "solid") -> ot.Curve:
    """Points that are not finite are left out."""
    line = _styled(ot.Curve(_points(x, y)), shade, legend)
    line.setLineStyle(style)
    line.setLineWidth(2 if style == "solid" else 1)
    return line


def cloud(x: Any, y: Any, shade: str = BLUE, legend: str = "", style: str = "bullet") -> ot.Cloud:
    step = -(-len(x) // _MOST_POINTS) or 1
    points = _styled(ot.Cloud(_points(x[::step], y[::step])), shade, legend)
    points.setPointStyle(style)
    return points


def level_line(x: Array, y: Array, values: Array, shade: str, legend: str, style: str) -> list[Any]:
    """Where values on a grid, x varying fastest, cross 0; an empty curve carries the legend."""
    drawables = [curve([], [], shade, legend, style)]
    if values.min() < 0 < values.max():
        contour = compat.contour(ot.Sample(x[:, None]), ot.Sample(y[:, None]), ot.Sample(values[:, None]))
        contour.setLineStyle(style)
        drawables.append(_styled(contour, shade, ""))
    return drawables


def polygon(x: Any, y: Any, shade: str, legend: str = "") -> ot.Polygon:
    area = _styled(ot.Polygon(_points(x, y)), shade, legend)
    area.setEdgeColor(shade)
    return area


def label(x: float, y: float, text: str, position: str = "top") -> ot.Text:
    words = _styled(ot.Text([[x, y]], [text], position), "black", "")
    words.setTextSize(0.9)
    return words


def bar(y: float, length: float, thickness: float, shade: str, legend: str) -> ot.Polygon:
    return polygon([0, length, length, 0], y + thickness / 2 * np.array([-1, -1, 1, 1]), shade, legend)


def side_by_side(rows: int, series: int) -> Array:
    """The heights of each series in rows that are read downwards."""
    return -np.arange(1, rows + 1) - 0.7 * (np.arange(series)[:, None] - (series - 1) / 2) / series


def with_named_rows(figure: ot.Graph, names: Sequence[str], left: float, right: float) -> ot.Graph:
    """OpenTURNS has no names on an axis, so they are texts; a report moves them there."""
    for rank, name in enumerate(names, 1):
        figure.add(label(left, -rank, name, "left"))
    figure.setBoundingBox(ot.Interval([left - _NAMES_WIDTH * (right - left), -len(names) - 0.6], [right, -0.4]))
    figure.setTickLocation(ot.GraphImplementation.TICKX)
    return compat.with_legend_outside(figure)


def row_names(figure: Any) -> list[Any]:
    has_rows = isinstance(figure, ot.Graph) and figure.getTickLocation() == ot.GraphImplementation.TICKX
    return [each for each in figure.getDrawables() if compat.class_name(each) == "Text"] if has_rows else []


def count_legends(figure: Any) -> int:
    return sum(bool(each.getLegend()) for each in figure.getDrawables()) if isinstance(figure, ot.Graph) else 0


def captioned(figure: Any, text: str) -> Any:
    """A report shows a graph's name under it."""
    figure.setName(text)
    return figure


def limit_height(figure: ot.Graph, low: float, high: float) -> None:
    box = figure.getBoundingBox()
    figure.setBoundingBox(ot.Interval([box.getLowerBound()[0], low], [box.getUpperBound()[0], high]))


def with_risk(figure: Any, risk: float | None) -> Any:
    """Marks it, if the height of this graph is a probability."""
    if risk is not None and isinstance(figure, ot.Graph) and figure.getYTitle().startswith(("probability", "P(")):
        box = figure.getBoundingBox()
        left, low = box.getLowerBound()
        right, high = box.getUpperBound()
        figure.add(curve([left, right], [risk, risk], "black", f"risk limit {risk:g}"))
        figure.setBoundingBox(ot.Interval([left, min(low, risk / 2)], [right, max(high, 2 * risk)]))
    return figure


def pie(title: str, slices: Sequence[tuple[str, float]]) -> ot.Graph:
    figure = graph(title, "", "")
    disc = ot.Pie([share for _, share in slices])
    disc.setLabels([f"{name}: {share:.0%}" if share >= _THINNEST_SLICE else "" for name, share in slices])
    disc.setPalette([color(k) for k in range(len(slices))])
    figure.add(disc)
    figure.setAxes(False)
    figure.setGrid(False)
    return figure


def positive(values: Any) -> Array:
    """Blanks what a logarithmic axis cannot show."""
    values = np.asarray(values, dtype=float)
    return np.where(values > 0, values, np.nan)


def add_band(figure: ot.Graph, x: Any, lines: Any, shade: str, legends: tuple[str, str]) -> None:
    """Adds an estimate, its lower bound and its upper bound, in this order."""
    middle, lower, upper = lines
    figure.add(curve(x, middle, shade, legends[0]))
    figure.add(curve(x, lower, shade, legends[1], "dashed"))
    figure.add(curve(x, upper, shade, "", "dashed"))


def add_estimates(
    figure: ot.Graph, x: Any, estimates: Any, level: float, shade: str, legends: tuple[str, str]
) -> Array:
    """Adds the band of some probabilities, for a logarithmic axis, and returns its three lines."""
    lines = positive([(estimate.value, *estimate.interval(level)) for estimate in estimates]).T
    add_band(figure, x, lines, shade, legends)
    return lines
