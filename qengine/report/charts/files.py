"""A figure as the files for a paper, which are a PDF, a PNG and the caption."""

from __future__ import annotations

import io
import shutil
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

from qengine import __version__
from qengine.report.charts.axes import draw_panels
from qengine.report.charts.chart import Chart
from qengine.report.style import Look, legible, offscreen_figure
from qengine.report.tex import uses_tex

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.legend import Legend

# Matplotlib's code for TrueType fonts. Journals refuse its default, Type 3.
_TRUETYPE = 42
# A legend of up to this many entries stands above the axes, where it covers no error bar.
_MOST_ENTRIES_ABOVE = 4
# How the names of the settings for the sizes of texts end.
_FONT_SIZES = ("font.size", "titlesize", "labelsize", "fontsize")
# A chart narrower than this many inches gets a journal's small type, and its legend below it.
_NARROW = 4.5
# The characters in a line of that legend, and the height of a line.
_LEGEND_WIDTH = 56
_LINE_INCHES = 0.13


@contextmanager
def file_style(settings: Look) -> Iterator[None]:
    """Return a context with the user's matplotlib style, and `settings` wherever that has the default."""
    import matplotlib

    ours = {"pdf.fonttype": _TRUETYPE} | settings
    if _is_chosen("font.size"):  # the other sizes then follow it
        ours = {name: value for name, value in ours.items() if not name.endswith(_FONT_SIZES)}
    # The user's figure.dpi is meant for a screen. That for files is savefig.dpi.
    ours = {name: value for name, value in ours.items() if name == "figure.dpi" or not _is_chosen(name)}
    with matplotlib.rc_context(ours):  # type: ignore[arg-type]
        if uses_tex() and not _tex_works():
            warnings.warn("text.usetex is set, but LaTeX does not run, so it is not used", stacklevel=3)
            matplotlib.rcParams["text.usetex"] = False
        yield


def at_width(inches: float | None) -> AbstractContextManager[None]:
    """Return a context in which the files of figures have this width. None leaves it to the user's style."""
    import matplotlib

    # The height only makes the size differ from the default. Each figure works out its own.
    return matplotlib.rc_context({"figure.figsize": (inches, 1.0)} if inches else {})


def chosen_width() -> float | None:
    """Return the width in inches that `at_width` or the user's figure.figsize asks for, if any."""
    import matplotlib

    return float(matplotlib.rcParams["figure.figsize"][0]) if _is_chosen("figure.figsize") else None


def _is_chosen(setting: str) -> bool:
    import matplotlib

    return bool(matplotlib.rcParams[setting] != matplotlib.rcParamsDefault[setting])  # type: ignore[index]


def _tex_works() -> bool:
    """Return whether LaTeX, with the user's preamble, can make a picture of a text."""
    from matplotlib.texmanager import TexManager

    try:
        TexManager.make_png("lp", 8, 100)
    except (RuntimeError, OSError):
        return False
    return shutil.which("latex") is not None  # the picture may have come from matplotlib's cache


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
    width = chosen_width()
    is_narrow = width is not None and width < _NARROW
    with file_style({"figure.dpi": 300, "font.size": 8} if is_narrow else {"figure.dpi": 150}):
        figure = offscreen_figure()
        ax = draw_panels(replace(chart, remark=""), figure)
        legend = ax.get_legend()
        if legend and not chart.legend_beside and len(legend.texts) <= _MOST_ENTRIES_ABOVE:
            legend.set_loc("lower left")
            legend.set_bbox_to_anchor((0, 1))
        if width:
            usual_width, height = figure.get_size_inches()
            height *= max(width / usual_width, 0.7)
            if legend and chart.legend_beside and is_narrow:
                height += _move_below(legend, figure)
            figure.set_size_inches(width, height)
        return figure_files(figure, name, title, caption)


def _move_below(legend: Legend, figure: Figure) -> float:
    """Put a legend that stood beside the axes under them, and return the height in inches that it needs."""
    texts = [text.get_text().replace("\n", " ") for text in legend.texts]
    labels = [textwrap.fill(text, _LEGEND_WIDTH, break_long_words=False) for text in texts]
    handles = [handle for handle in legend.legend_handles if handle]
    title = legend.get_title().get_text() or None
    figure.legend(handles, labels, loc="outside lower left", frameon=False, fontsize="small", title=title)
    legend.remove()
    return _LINE_INCHES * sum(1 + label.count("\n") for label in labels)
