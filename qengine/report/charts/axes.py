"""A chart on matplotlib's axes, which may hold other charts already."""

from __future__ import annotations

import math
import reprlib
import textwrap
from dataclasses import replace
from typing import TYPE_CHECKING

from qengine.errors import InputError, NotApplicableError
from qengine.report import style
from qengine.report.charts import overlay
from qengine.report.charts.chart import BAND, Chart, Series
from qengine.report.charts.theme import Theme
from qengine.report.style import Look, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

# The options that `errorbar` takes and a plain line does not.
_BAR_OPTIONS = ("capsize", "capthick", "ecolor", "elinewidth", "errorevery", "fmt")
_MAP_INCHES = (7.2, 4.4)
_INCHES_WITH_LEGEND_BESIDE = (7.2, 3.8)
# How much taller a figure is with a second panel.
_TWO_PANEL_HEIGHT = 1.4
# The lengths at which texts are broken into lines, in characters.
_REMARK_WIDTH = 72
_YLABEL_WIDTH = 38


def draw(chart: Chart, ax: Axes | None = None, options: Look | None = None) -> Axes:
    """Draw a chart, and return its axes.

    Args:
        chart: What to draw.
        ax: The axes to draw on, by default those of a new figure.
        options: Matplotlib's options for the measured points, or for the last prediction if there are no
            points. With `residuals=True` among them, the residuals are drawn in place of the values.

    Raises:
        InputError: If `ax` or an option is not one of matplotlib's.
        NotApplicableError: If residuals are asked of a chart that has none.
    """
    options = dict(options or {})
    if options.pop("residuals", False):
        chart = _residual_chart(chart)
    options = _checked_options(options, ax)
    if ax is None and chart.lower:
        import matplotlib.pyplot as plt

        return draw_panels(chart, plt.figure(layout="constrained"), options)

    ax = style.axes_or_new(ax, _inches(chart))
    theme = Theme.of(ax)
    earlier_runs = overlay.runs_on(ax)
    if earlier_runs:
        options.setdefault("color", overlay.unused_colour(earlier_runs, theme))

    _draw_all_series(ax, chart, options, theme)
    overlay.colour_predictions_by_run(ax)
    if not earlier_runs:
        _draw_levels_and_message(ax, chart)
    _set_scales(ax, chart, is_overlaid=bool(earlier_runs))
    legend_title = literal(chart.ylabel) if chart.is_map else None  # a map has no axis to name its quantity
    overlay.draw_legend(ax, theme, beside=chart.legend_beside, title=legend_title)
    _draw_texts(ax, chart, theme)
    if chart.is_map:
        ax.set_aspect("equal")
        ax.set_axis_off()
    ylabel = textwrap.fill(chart.ylabel, _YLABEL_WIDTH)
    return style.finish(ax, literal(chart.xlabel), literal(ylabel))


def draw_panels(chart: Chart, figure: Figure, options: Look | None = None) -> Axes:
    """Fill an empty figure with a chart, and under it any residuals.

    Args:
        chart: What to draw.
        figure: The figure, whose size is set to suit the chart.
        options: As for `draw`.

    Returns:
        The axes of the values.
    """
    width, height = _inches(chart)
    if not (chart.lower or chart.residuals):
        figure.set_size_inches(width, height)
        return draw(chart, figure.subplots(), options)

    height_ratios = (2, 3) if chart.lower else (5, 2)
    figure.set_size_inches(width, _TWO_PANEL_HEIGHT * height)
    upper, lower = figure.subplots(2, sharex=True, height_ratios=height_ratios)
    lower_legend = draw(_residual_chart(chart), lower, options).get_legend()
    if lower_legend:
        lower_legend.remove()
    draw(chart, upper, options).label_outer()
    return upper


def _inches(chart: Chart) -> tuple[float, float]:
    if chart.is_map:
        return _MAP_INCHES
    return _INCHES_WITH_LEGEND_BESIDE if chart.legend_beside else style.PANEL_INCHES


def _residual_chart(chart: Chart) -> Chart:
    """The residuals of `chart` as a chart of their own, on a linear scale."""
    if chart.lower:
        return chart.lower
    if not chart.residuals:
        raise NotApplicableError("this plot has no residuals: they need measured points with their errors")

    reach = chart.residual_reach
    all_series = [
        replace(series, y=series.y.clip(-reach, reach), label=f"from the {series.label}", measured=True)
        for series in chart.residuals
    ]
    ylabel = "residual (σ)"
    if math.isinf(chart.largest_residual):
        ylabel += f", ∞ at {reach:.0f}"
    return replace(
        chart,
        ylabel=ylabel,
        ylog=False,
        ylim=(None, None),
        levels=(-BAND, 0, BAND),
        remark="",
        legend_beside=False,
        series=all_series,
    )


def _checked_options(options: Look, ax: object) -> Look:
    """The options that are not None, with matplotlib's short names written out."""
    from matplotlib import axes, cbook, lines

    if not isinstance(ax, axes.Axes | None):
        raise InputError(f"ax must be one of matplotlib's Axes, got {reprlib.repr(ax)}")
    options = cbook.normalize_kwargs(options, lines.Line2D)
    for name in options:
        if name not in _BAR_OPTIONS and not hasattr(lines.Line2D, f"set_{name}"):
            raise InputError(f"{name!r} is no option of this plot, nor of a line in matplotlib")
    return {name: value for name, value in options.items() if value is not None}


def _draw_all_series(ax: Axes, chart: Chart, options: Look, theme: Theme) -> None:
    """The options go to the measured series, or to the last prediction if nothing was measured."""
    indices = range(len(chart.series))
    main_indices = [index for index in indices if chart.series[index].measured] or list(indices[-1:])
    if not main_indices:
        return
    labelled_indices = [index for index in main_indices if chart.series[index].label] or main_indices[:1]
    default_colour = theme.colour(chart.series[main_indices[0]].look["color"])
    run = overlay.DrawnRun(options.get("color", default_colour), chart.run_traits, "label" in options)

    for index, series in enumerate(chart.series):
        look = theme.look(series.look) | {"label": literal(series.label)}
        is_main = index in main_indices
        if is_main:
            look = _with_options(look, options)
        elif "color" in options and series.look["color"] != style.BLACK:
            look["color"] = options["color"]
        if "label" in options and index in labelled_indices:
            is_only_label = len(labelled_indices) == 1
            look["label"] = options["label"] if is_only_label else f"{options['label']}, {look['label']}"

        styled = replace(series, look=look)
        may_be_shared = not series.measured and not (is_main and options)
        if may_be_shared and overlay.extend_same_curve(ax, styled):
            continue
        line = _draw_series(ax, styled)
        if line is not None:
            kind = (str(series.look["color"]), series.look.get("linestyle", "-"))
            stands_for_run = series.measured or (is_main and bool(options or chart.run_traits))
            overlay.remember(line, overlay.LineRole(run, None if stands_for_run else kind))


def _with_options(look: Look, options: Look) -> Look:
    """`look` with all of the user's options but the label. A format string replaces marker and line style."""
    replaced = ("marker", "linestyle") if "fmt" in options else ()
    kept = {name: value for name, value in look.items() if name not in replaced}
    return kept | {name: value for name, value in options.items() if name != "label"}


def _draw_series(ax: Axes, series: Series) -> Line2D | None:
    """The line or the points that were drawn. With `fmt="none"` there are only error bars."""
    if series.errors is not None:
        bars = ax.errorbar(series.x, series.y, yerr=series.errors, **style.THIN_BARS | series.look)
        return bars.lines[0]
    look = {name: value for name, value in series.look.items() if name not in _BAR_OPTIONS}
    format_string = [series.look["fmt"]] if series.look.get("fmt") else []
    return ax.plot(series.x, series.y, *format_string, **look)[0]


def _draw_levels_and_message(ax: Axes, chart: Chart) -> None:
    for level in chart.levels:
        ax.axhline(level, color=style.GREY, linewidth=0.6, zorder=1)
    if chart.message:
        ax.text(0.5, 0.3, literal(chart.message), transform=ax.transAxes, ha="center", color=style.GREY)


def _draw_texts(ax: Axes, chart: Chart, theme: Theme) -> None:
    if chart.remark:
        remark = textwrap.fill(chart.remark, _REMARK_WIDTH, max_lines=4)
        ax.set_title(literal(remark), fontsize="small", color=theme.foreground, alpha=0.6)
    # The texts of a map stand on markers that are light in every style.
    colour = style.BLACK if chart.is_map else theme.foreground
    for x, y, text in chart.texts:
        ax.text(x, y, literal(text), ha="center", va="center_baseline", fontsize=6.5, zorder=6, color=colour)


def _set_scales(ax: Axes, chart: Chart, *, is_overlaid: bool) -> None:
    low, high = chart.ylim
    has_limits = chart.ylim != (None, None)
    if is_overlaid and has_limits:  # the earlier runs must stay in view
        shown_low, shown_high = ax.get_ylim()
        if low:
            low = min(low, shown_low)
        if high:
            high = max(high, shown_high)
        ax.autoscale(axis="y")

    if chart.xlog:
        ax.set_xscale("log")
        _label_short_log_axis(ax.xaxis)
    if chart.ylog:
        ax.set_yscale("log")
        _label_short_log_axis(ax.yaxis)
    if has_limits:
        ax.set_ylim(low, high)

    if chart.names:
        ax.set_xticks(range(len(chart.names)), map(literal, chart.wrapped_names), fontsize="small")
        ax.set_xlim(-0.5, len(chart.names) - 0.5)
    elif chart.counted and not chart.xlog:
        _use_whole_ticks(ax)


def _use_whole_ticks(ax: Axes) -> None:
    from matplotlib.ticker import MaxNLocator

    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    first, last = ax.dataLim.intervalx
    if 0 <= last - first < 2:  # the locator would fall back on fractions
        ax.set_xlim(first - 1, last + 1, auto=None)


def _label_short_log_axis(axis: Axis) -> None:
    """An axis of up to about two decades gets plain numbers at 1, 2 and 5."""
    from matplotlib import ticker

    low, high = axis.get_data_interval()
    if low >= 0.01 and high < 300 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(ticker.NullFormatter())
