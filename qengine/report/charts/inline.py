"""A chart as SVG to stand in a page, whose style sheet gives it the font and the colours of its frame."""

import math
from dataclasses import dataclass, replace
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from numpy.typing import ArrayLike

from qengine.model.instrument import Array
from qengine.report.charts.chart import BAND, Chart, Series
from qengine.report.charts.scales import Scale, category_scale, data_scale, residual_scale
from qengine.report.charts.svg import WIDTH, add_bars, add_line, add_markers, add_path, add_text

# All lengths are in the units of the picture.
_TOP_MARGIN = 6
_RIGHT_MARGIN = 12
_VALUES_HEIGHT = 170
_RESIDUALS_HEIGHT = 96
_PANEL_GAP = 22
_LINE_HEIGHT = 14
_DIGIT_WIDTH = 7
_TICK_LENGTH = 3
# The largest distance between neighbouring qubits on a map, and the map's margin in such distances.
_LARGEST_MAP_UNIT = 30
_MAP_MARGIN = 0.6


@dataclass(frozen=True)
class _Panel:
    """A rectangle of the picture, with the scales of its two axes."""

    left: float
    top: float
    height: float
    x: Scale
    y: Scale

    @property
    def width(self) -> float:
        """The length of the horizontal axis."""
        return WIDTH - _RIGHT_MARGIN - self.left

    @property
    def bottom(self) -> float:
        """The position of the horizontal axis."""
        return self.top + self.height

    def from_left(self, values: ArrayLike) -> Array:
        """Return how far these values of x stand from the panel's left edge."""
        return self.width * self.x(values)

    def from_top(self, values: ArrayLike) -> Array:
        """Return how far these values of y stand below the panel's top edge."""
        return self.height * (1 - self.y(values))


def chart_svg(chart: Chart, title: str) -> str:
    """Return the axes and the series of a chart as SVG.

    The page sets the label of the vertical axis and the legend, as text that can wrap.

    Args:
        chart: What to draw.
        title: The picture's name for screen readers.
    """
    svg = Element("svg", {"class": "chart", "role": "img", "aria-label": title})
    height = _paint_map(svg, chart) if chart.is_map else _paint_plot(svg, chart)
    svg.set("viewBox", f"0 0 {WIDTH} {height:.0f}")
    return tostring(svg, "unicode")


def legend(chart: Chart) -> list[tuple[str, str]]:
    """Return a sample as SVG, and the label, for each distinct label of the chart."""
    samples = {}
    for series in chart.series:
        if not series.label or series.label in samples:
            continue
        look = series.look
        if chart.is_map:
            look = look | {"markersize": min(look.get("markersize", 6), 8)}
        svg = Element("svg", {"viewBox": "0 0 24 12", "aria-hidden": "true"})
        add_line(svg, np.array([0.0, 24.0]), np.array([6.0, 6.0]), look)
        add_markers(svg, np.array([12.0]), np.array([6.0]), look)
        samples[series.label] = tostring(svg, "unicode")
    return [(sample, label) for label, sample in samples.items()]


def _paint_plot(svg: Element, chart: Chart) -> float:
    """Paint the values, and under them any residuals. Return the height of the picture."""
    x_scale = _x_scale(chart)
    y_scale = _y_scale(chart)
    residuals_scale = residual_scale(chart.residual_reach)
    tick_labels = [*y_scale.ticks.values(), *residuals_scale.ticks.values()]
    left = 8 + _DIGIT_WIDTH * max(5, *map(len, tick_labels))

    panel = _Panel(left, _TOP_MARGIN, _VALUES_HEIGHT, x_scale, y_scale)
    _paint_panel(svg, panel, chart.series, chart.levels)
    if chart.message:
        add_text(svg, chart.message, left + panel.width / 2, 0.7 * _VALUES_HEIGHT)
    if chart.residuals:
        panel = _Panel(left, panel.bottom + _PANEL_GAP, _RESIDUALS_HEIGHT, x_scale, residuals_scale)
        _paint_residuals(svg, panel, chart)
    return _paint_x_labels(svg, panel, chart.x_title)


def _x_scale(chart: Chart) -> Scale:
    if chart.names:
        return category_scale(chart.wrapped_names)
    return data_scale([series.x for series in chart.series], log=chart.xlog, counted=chart.counted)


def _y_scale(chart: Chart) -> Scale:
    heights = [np.array(chart.levels)]
    for series in chart.series:
        heights.append(series.y)
        if not chart.ylog:
            heights += _bar_ends(series)
    return data_scale(heights, chart.ylim, log=chart.ylog)


def _paint_residuals(svg: Element, panel: _Panel, chart: Chart) -> None:
    largest = chart.largest_residual
    if math.isinf(largest):
        extreme = "∞ at the edge"
    elif largest < 10:
        extreme = f"largest {largest:.1f}"
    else:
        extreme = f"largest {largest:,.0f}"
    add_text(svg, f"residual in σ, asinh scale ({extreme})", panel.left, panel.top - 5, "start")

    band_top, band_bottom = panel.top + panel.from_top([BAND, -BAND])
    band = f"M{panel.left} {band_top:.1f}h{panel.width}V{band_bottom:.1f}H{panel.left}z"
    add_path(svg, band, {"class": "band"})

    reach = chart.residual_reach
    clipped = [replace(series, y=series.y.clip(-reach, reach)) for series in chart.residuals]
    _paint_panel(svg, panel, clipped, levels=(0,))


def _paint_x_labels(svg: Element, panel: _Panel, title: str) -> float:
    """Paint the tick labels and the title under the lowest panel. Return the height of the picture."""
    top = panel.bottom + 2
    most_lines = 1
    for tick, label in panel.x.ticks.items():
        lines = label.split("\n")
        most_lines = max(most_lines, len(lines))
        for row, text in enumerate(lines, start=1):
            add_text(svg, text, panel.left + float(panel.from_left(tick)), top + row * _LINE_HEIGHT)
    baseline = top + _LINE_HEIGHT * (most_lines + 1.3)
    add_text(svg, title, (panel.left + WIDTH) / 2 - 10, baseline)
    return baseline + 5


def _paint_panel(svg: Element, panel: _Panel, all_series: list[Series], levels: tuple[float, ...]) -> None:
    _paint_frame(svg, panel)
    # A nested picture cuts off what leaves it.
    inside = SubElement(
        svg, "svg", x=str(panel.left), y=str(panel.top), width=str(panel.width), height=str(panel.height)
    )
    for level in levels:
        add_path(inside, f"M0 {panel.from_top(level):.1f}h{panel.width}", {"class": "level"})

    for series in _back_to_front(all_series):
        x = panel.from_left(series.x)
        y = panel.from_top(series.y)
        if series.errors is not None:
            low_values, high_values = _bar_ends(series)
            # On a logarithmic axis, a bar that reaches below 0 runs off the bottom.
            low_ends = np.nan_to_num(panel.from_top(low_values), nan=panel.height)
            add_bars(inside, x, low_ends, panel.from_top(high_values), series.look)
        add_line(inside, x, y, series.look)
        add_markers(inside, x, y, series.look)


def _paint_frame(svg: Element, panel: _Panel) -> None:
    """Paint both axes with their ticks, and the labels of the vertical one."""
    commands = [f"M{panel.left} {panel.top}v{panel.height}h{panel.width}"]
    for tick in panel.x.ticks:
        commands.append(f"M{panel.left + panel.from_left(tick):.1f} {panel.bottom}v{_TICK_LENGTH}")
    for tick, label in panel.y.ticks.items():
        y = panel.top + float(panel.from_top(tick))
        commands.append(f"M{panel.left} {y:.1f}h-{_TICK_LENGTH}")
        add_text(svg, label, panel.left - 6, y + 4, "end")
    add_path(svg, "".join(commands), {"class": "frame"})


def _paint_map(svg: Element, chart: Chart) -> float:
    """Paint a chart that has no axes. Return the height of the picture."""
    all_x = np.concatenate([series.x for series in chart.series])
    all_y = np.concatenate([series.y for series in chart.series])
    left = np.nanmin(all_x) - _MAP_MARGIN
    top = np.nanmax(all_y) + _MAP_MARGIN
    unit = min(WIDTH / (np.nanmax(all_x) + _MAP_MARGIN - left), _LARGEST_MAP_UNIT)

    for series in _back_to_front(chart.series):
        x = unit * (series.x - left)
        y = unit * (top - series.y)
        add_line(svg, x, y, series.look)
        add_markers(svg, x, y, series.look)
    names = SubElement(svg, "g", {"class": "names"})
    for text_x, text_y, text in chart.texts:
        add_text(names, text, unit * (text_x - left), unit * (top - text_y) + 3.3)
    return float(unit * (top + _MAP_MARGIN - np.nanmin(all_y)))


def _back_to_front(all_series: list[Series]) -> list[Series]:
    return sorted(all_series, key=lambda series: series.look.get("zorder", 2))


def _bar_ends(series: Series) -> list[Array]:
    """The lower and the upper ends of the error bars, or nothing if there are no bars."""
    if series.errors is None:
        return []
    below, above = np.broadcast_to(series.errors, (2, len(series.y)))
    return [series.y - below, series.y + above]
