"""A figure as the files for a paper, which are a PDF, a PNG and the caption."""

from __future__ import annotations

import io
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import TYPE_CHECKING

from qengine import __version__
from qengine.report.charts.axes import draw_panels
from qengine.report.charts.chart import Chart
from qengine.report.style import Look, legible, offscreen_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Matplotlib's code for TrueType fonts. Journals refuse its default, Type 3.
_TRUETYPE = 42
# A legend of up to this many entries stands above the axes, where it covers no error bar.
_MOST_ENTRIES_ABOVE = 4


def file_style(settings: Look) -> AbstractContextManager[None]:
    """Return a context with matplotlib's default style and `settings`, whatever matplotlibrc says."""
    import matplotlib.style

    return matplotlib.style.context(["default", {"pdf.fonttype": _TRUETYPE}, settings])


def figure_files(figure: Figure, name: str, title: str, caption: str) -> dict[str, bytes]:
    """Return the contents of NAME.pdf, NAME.png and NAME.txt, by file name.

    The files hold no date, so the same numbers give the same bytes.

    Args:
        figure: The finished figure.
        name: The name of the files, without an ending.
        title: The title in the pictures' metadata.
        caption: The text of NAME.txt, which is in the metadata too.
    """
    creator = f"qengine {__version__}"
    caption = legible(caption)
    metadata_by_format: dict[str, dict[str, str | None]] = {
        "pdf": {"Title": title, "Subject": caption, "Creator": creator, "CreationDate": None},
        "png": {"Title": title, "Description": caption, "Software": creator},
    }
    layout_engine = figure.get_layout_engine()
    if layout_engine:  # lay out once, and not again for each format
        layout_engine.execute(figure)
        figure.set_layout_engine(None)

    contents = {}
    for file_format, metadata in metadata_by_format.items():
        buffer = io.BytesIO()
        figure.savefig(buffer, format=file_format, metadata=metadata)
        contents[f"{name}.{file_format}"] = buffer.getvalue()
    contents[f"{name}.txt"] = f"{caption}\n".encode()
    return contents


def chart_files(chart: Chart, name: str, title: str, caption: str) -> dict[str, bytes]:
    """Return the files of a chart with its residuals. The other arguments are those of `figure_files`."""
    caption = f"{title}. {caption}"
    if chart.residuals:
        caption += " Bars are one standard error, σ. The lower panel shows observed minus predicted."
    with file_style({"figure.dpi": 150}):
        figure = offscreen_figure()
        legend = draw_panels(replace(chart, remark=""), figure).get_legend()
        if legend and not chart.legend_beside and len(legend.texts) <= _MOST_ENTRIES_ABOVE:
            legend.set_loc("lower left")
            legend.set_bbox_to_anchor((0, 1))
        return figure_files(figure, name, title, caption)
