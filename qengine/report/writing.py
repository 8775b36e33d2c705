"""The report: one HTML page that needs no other file and no network, and its plots as files."""

import reprlib
from collections.abc import Iterable, Mapping
from pathlib import Path

from qengine import checks
from qengine.analysis.statistics.estimates import Statistics
from qengine.analysis.verdict.verdict import Verdict
from qengine.devices.loading import DeviceLike
from qengine.display import Result, blocks_of
from qengine.errors import InputError
from qengine.files import PathLike, as_path, make_folder, write_atomically
from qengine.progress import stage
from qengine.records.records import Records
from qengine.report.blocks import Page, Plot
from qengine.report.charts.files import chart_files
from qengine.report.page import page_html
from qengine.report.run import run_page
from qengine.report.subject import Subject
from qengine.storage.folder import check_not_stored


def write_report(
    records: Records | Statistics | Result | Iterable[Result],
    path: PathLike,
    *,
    device: DeviceLike | None = None,
    threshold: int | None = None,
    ratio: float | None = None,
) -> Path:
    """Write the page of records, of statistics, of a sweep, of one probe or several, or of another result.

    Records are judged against their device, or with none against the ideal theory. Their options are
    those of `qe.compare`, but `device` defaults to the device of the records.
    """
    target = as_path("path", path)
    if target.suffix.lower() in (".pdf", ".png", ".svg", ".csv", ".json", ".txt", ".md", ".docx"):
        raise InputError(f"the report is an HTML page, so {target.name} would be misnamed; end it in .html")
    check_not_stored(target)
    if isinstance(records, Records | Statistics):
        ratio = None if ratio is None else checks.positive("ratio", ratio)
        with stage("Writing the report"):
            subject = Subject.of(records, device, threshold)
            page = render(subject, verdicts_on(subject, ratio))
    elif not all(option is None for option in (device, threshold, ratio)):
        raise InputError("device, threshold and ratio are for records; a sweep or a probe has its own")
    else:
        results = (
            list(records) if isinstance(records, Iterable) and not isinstance(records, Result) else [records]
        )
        alike = len(set(map(type, results))) == 1 and (
            len(results) == 1 or hasattr(results[0], "inferred_work")
        )
        if not (alike and isinstance(results[0], Result)):
            raise InputError(
                f"records must be records, statistics, a sweep, a probe or a list of probes, "
                f"got {reprlib.repr(records)}"
            )
        page = render_result(results if len(results) > 1 else results[0])
    make_folder(target.parent)
    write_atomically(target, page)
    return target


def verdicts_on(subject: Subject, ratio: float | None) -> list[Verdict]:
    return [Verdict(subject.found, reference, ratio) for reference in subject.references]


def render(subject: Subject, verdicts: list[Verdict]) -> str:
    return page_html(run_page(subject, verdicts))


def render_result(result: object, name: str = "result") -> str:
    """The page that a result has for itself and its like, or else one of its blocks."""
    first, *others = (
        list(result) or [None]
        if isinstance(result, Iterable) and not isinstance(result, str | Mapping)
        else [result]
    )
    if hasattr(first, "_page"):
        return page_html(first._page(*others))
    title = f"A {name} of the lazy measurement engine"
    return page_html(Page(title, getattr(result, "engine", None), True, "", blocks_of(result)))


def write_plots(plots: Mapping[str, Plot], folder: Path) -> None:
    """Each as PDF and PNG, with its caption in a text file."""
    with stage("Drawing", len(plots), "plots") as advance:
        for stem, plot in plots.items():
            for name, content in chart_files(plot.chart, stem, plot.title, plot.caption).items():
                write_atomically(folder / name, content)
            advance()
