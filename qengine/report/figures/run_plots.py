"""The plots of one run's report, as files for a paper."""

from collections.abc import Iterable
from pathlib import Path

from qengine.analysis.verdict.verdict import Verdict, heading
from qengine.errors import InputError
from qengine.progress import stage
from qengine.report.charts.files import chart_files
from qengine.report.figures.folder import FigureFolder
from qengine.report.run import run_plots
from qengine.report.subject import Subject


def write_run_plots(
    subject: Subject, verdicts: list[Verdict], out: Path, only: Iterable[str] | None = None
) -> dict[str, dict[str, object]]:
    """Write the plots of a run, and return the files and the source of each, by its name.

    Args:
        subject: The run, with its predictions.
        verdicts: Its comparison with each of them.
        out: The folder for the files.
        only: The names of the plots, with or without "run-" in front. By default all are written.
    """
    names = None
    if only is not None:
        names = dict.fromkeys("run-" + name.removeprefix("run-") for name in only)
    plots = run_plots(subject, verdicts, names)
    wanted = list(plots if names is None else names)
    if not wanted or set(wanted) - set(plots):
        raise InputError(f"a plot of this run must be one of {', '.join(plots)}")

    folder = FigureFolder(out)
    folder.check_replaceable(f"{name}.{ending}" for name in wanted for ending in ("pdf", "png", "txt"))
    source = heading(subject.statistics)
    written: dict[str, dict[str, object]] = {}
    with stage("Drawing", len(wanted), "figures") as advance:
        for name in wanted:
            plot = plots[name]
            caption = " ".join([plot.caption, *plot.findings, source])
            files = chart_files(plot.chart, name, plot.title, caption)
            written[name] = {"files": list(files), "source": source}
            folder.write(name, written[name], files)
            advance()
    return written
