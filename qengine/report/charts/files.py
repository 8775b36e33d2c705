"""A figure as files for a paper: PDF, PNG, and the caption beside them."""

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


def file_style(settings: Look) -> AbstractContextManager[None]:
    """Holds while a figure is drawn and saved, whatever the user's matplotlibrc says."""
    import matplotlib.style

    # TrueType fonts: journals refuse the default, Type 3.
    return matplotlib.style.context(["default", {"pdf.fonttype": 42}, settings])


def figure_files(figure: Figure, name: str, title: str, caption: str) -> dict[str, bytes]:
    """The contents by file name. They hold no date, so the same numbers give the same bytes."""
    maker, caption = f"qengine {__version__}", legible(caption)
    metadata: dict[str, dict[str, str | None]] = {
        "pdf": {"Title": title, "Subject": caption, "Creator": maker, "CreationDate": None},
        "png": {"Title": title, "Description": caption, "Software": maker},
    }
    if layout := figure.get_layout_engine():  # once, and not again for each format
        layout.execute(figure)
        figure.set_layout_engine(None)
    contents = {}
    for ending, about in metadata.items():
        buffer = io.BytesIO()
        figure.savefig(buffer, format=ending, metadata=about)
        contents[f"{name}.{ending}"] = buffer.getvalue()
    return contents | {f"{name}.txt": f"{caption}\n".encode()}


def chart_files(chart: Chart, name: str, title: str, caption: str) -> dict[str, bytes]:
    residuals = " Bars are one standard error, σ. The lower panel shows measured less predicted."
    caption = f"{title}. {caption}{residuals if chart.residuals else ''}"
    with file_style({"figure.dpi": 150}):
        figure = offscreen_figure()
        key = draw_panels(replace(chart, remark=""), figure).get_legend()
        if key and not chart.legend_beside and len(key.texts) < 5:  # inside, it might cover error bars
            key.set_loc("lower left")
            key.set_bbox_to_anchor((0, 1))
        return figure_files(figure, name, title, caption)
