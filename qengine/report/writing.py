"""Writes the report of any result as an HTML file, and plots as files of their own."""

import reprlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import cast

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
from qengine.report.run.context import NO_OPTIONS, GivenOptions
from qengine.report.subject import Subject
from qengine.storage.folder import check_not_stored
from qengine.theory.units import Units

#: A report is not written under a name that promises one of these formats.
_OTHER_SUFFIXES = (".pdf", ".png", ".svg", ".csv", ".json", ".txt", ".md", ".docx")


def write_report(
    records: Records | Statistics | Result | Iterable[Result],
    path: PathLike,
    *,
    device: DeviceLike | None = None,
    threshold: int | None = None,
    ratio: float | None = None,
) -> Path:
    """Write a report as one HTML page that needs no other file and no network, and return its path.

    Args:
        records: Records, statistics, a sweep, one probe or several, or another result.
        path: The file to write. Its folder is created if necessary.
        device: The device whose prediction records are compared with. The default is their own device, and
            without one they are compared with the ideal theory.
        threshold: For records, the work in quanta whose first passage is tested, as for `qe.compare`.
        ratio: For records, the energy gap divided by k_BT. It adds the power and the efficiency.

    Raises:
        InputError: If the path has the suffix of another format or belongs to a stored run, or if the last
            three arguments are given for anything but records or statistics.
    """
    target = as_path("path", path)
    if target.suffix.lower() in _OTHER_SUFFIXES:
        raise InputError(f"the report is an HTML page, so {target.name} would be misnamed; end it in .html")
    check_not_stored(target)
    if isinstance(records, Records | Statistics):
        ratio = None if ratio is None else checks.positive("ratio", ratio)
        with stage("Writing the report"):
            subject = Subject.of(records, device, threshold)
            html = render(subject, verdicts_on(subject, ratio))
    elif any(option is not None for option in (device, threshold, ratio)):
        raise InputError("device, threshold and ratio are for records; a sweep or a probe has its own")
    else:
        html = render_result(_checked_results(records))
    make_folder(target.parent)
    write_atomically(target, html)
    return target


def _checked_results(argument: Result | Iterable[Result]) -> Result | list[Result]:
    """Return one result, or a list of several probes. Only probes can share a page."""
    is_collection = isinstance(argument, Iterable) and not isinstance(argument, Result)
    results = list(cast(Iterable[Result], argument)) if is_collection else [cast(Result, argument)]
    have_one_class = len({type(result) for result in results}) == 1
    if have_one_class and isinstance(results[0], Result):
        if len(results) == 1:
            return results[0]
        if hasattr(results[0], "inferred_work"):
            return results
    raise InputError(
        f"records must be records, statistics, a sweep, a probe or a list of probes, "
        f"got {reprlib.repr(argument)}"
    )


def verdicts_on(subject: Subject, ratio: float | None) -> list[Verdict]:
    """Return a run's verdict against the ideal theory, and then against its device's prediction, if any."""
    return [Verdict(subject.statistics, reference, ratio) for reference in subject.references]


def render(
    subject: Subject,
    verdicts: list[Verdict],
    units: Units | None = None,
    folder: str | Path | None = None,
    given: GivenOptions = NO_OPTIONS,
) -> str:
    """Return the HTML of a run's report.

    Args:
        subject: The run.
        verdicts: What `verdicts_on` gives for it.
        units: The scales for joules and watts, if they were given.
        folder: The run's folder as the user named it, for the commands that the report suggests.
        given: The options that those commands repeat.
    """
    return page_html(run_page(subject, verdicts, units, folder, given))


def render_result(result: object, name: str = "result") -> str:
    """Return the HTML of the report of anything but a run.

    Args:
        result: A result, or several that share a page. Without a `_page` method, its description is shown.
        name: What the title calls a result that has no page of its own.
    """
    is_text_or_mapping = isinstance(result, str | Mapping)
    results = list(result) if isinstance(result, Iterable) and not is_text_or_mapping else [result]
    if results and hasattr(results[0], "_page"):
        return page_html(results[0]._page(*results[1:]))
    page = Page(
        title=f"A {name} of the lazy measurement engine",
        engine=getattr(result, "engine", None),
        one_engine=True,
        source="",
        answer=blocks_of(result),
    )
    return page_html(page)


def write_pages(result: object, folder: Path, name: str = "result") -> None:
    """Write report.html into an experiment's folder, with any further pages that it leads to.

    Args:
        result: Anything but a run. If it has a `_pages` method, that gives the pages by their addresses.
        folder: The folder.
        name: What the title calls a result that has no page of its own.
    """
    if not hasattr(result, "_pages"):
        write_atomically(folder / "report.html", render_result(result, name))
        return
    pages = result._pages()
    for subfolder in dict.fromkeys((folder / address).parent for address in pages):
        make_folder(subfolder)
    for address, page in pages.items():
        write_atomically(folder / address, page_html(page))


def write_plots(plots: Mapping[str, Plot], folder: Path) -> None:
    """Write each plot as PDF and PNG, with its caption in a text file. The keys are the files' stems."""
    with stage("Drawing", len(plots), "plots") as advance:
        for stem, plot in plots.items():
            for name, content in chart_files(plot.chart, stem, plot.title, plot.caption).items():
                write_atomically(folder / name, content)
            advance()
