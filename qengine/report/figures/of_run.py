"""The plots of a run's own report, as files for a paper."""

import re
from collections.abc import Iterable
from pathlib import Path

from qengine.errors import InputError
from qengine.report.charts.files import chart_files
from qengine.report.figures.folder import FigureFolder
from qengine.report.layout.blocks import Page


def write_run_plots(page: Page, out: Path, only: Iterable[str] | None = None) -> dict[str, dict[str, object]]:
    """Returns the files and the source of each plot, by its name."""
    plots = {"run-" + re.sub(r"\W+", "-", plot.title.lower()).strip("-"): plot for plot in page.plots}
    wanted = plots if only is None else dict.fromkeys("run-" + name.removeprefix("run-") for name in only)
    if not wanted or set(wanted) - set(plots):
        raise InputError(f"a plot of this run must be one of {', '.join(plots)}")
    folder = FigureFolder(out)
    folder.check_replaceable(f"{name}.{ending}" for name in wanted for ending in ("pdf", "png", "txt"))
    written: dict[str, dict[str, object]] = {}
    for name in wanted:
        plot = plots[name]
        files = chart_files(
            plot.chart, name, plot.title, " ".join([plot.caption, *plot.findings, page.source])
        )
        written[name] = {"files": list(files), "source": page.source}
        folder.write(name, written[name], files)
    return written
