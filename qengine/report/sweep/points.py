"""A short page for each point of a sweep. It shows only what the sweep has computed already."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

from qengine import advice
from qengine.analysis.reference import Reference
from qengine.analysis.statistics.estimates import work_of
from qengine.analysis.sweep_table import Point
from qengine.analysis.verdict.verdict import heading
from qengine.display import Block, Code, Details, Link, Table, Text, blocks_of, noted, plural
from qengine.report.blocks import Page
from qengine.report.plots.catalogue import plot
from qengine.report.plotted import Plotted
from qengine.report.sweep import view
from qengine.report.sweep.view import Swept, estimate_in


def point_address(index: int) -> str:
    """Return where the page of a row of the table lies, relative to the sweep's report."""
    return f"point-{index + 1}.html"  # in no subfolder, since each of those is a run


def points_section(sweep: Swept) -> Details:
    """Return the section of a sweep's page that leads to each point."""
    column = "measured_work" if view.is_measured(sweep) else "mean_work"
    prefix = view.comparisons(sweep)[-1].prefix
    rows = []
    for index, row in enumerate(sweep.table.to_dict("records")):
        link = Link(view.point_name(sweep, row), point_address(index))
        rows.append([link, str(estimate_in(row, column)), "✗ fails" if row[f"{prefix}failed"] else "passes"])
    kind = "measured" if view.is_measured(sweep) else "recorded"
    table = Table(rows, ["point", f"{kind} work (quanta)", "checks"])
    return Details("Points", [table], f"a page for each of {plural(len(rows), 'point')}")


def point_pages(sweep: Swept, points: Sequence[Point]) -> dict[str, Page]:
    """Return the page of each point, by its address."""
    return {point_address(index): _point_page(sweep, point) for index, point in enumerate(points)}


def _point_page(sweep: Swept, point: Point) -> Page:
    counts = point.counts
    steady_work = point.steady_work
    kinds = work_of(counts, steady_work.basis, steady_work.modelled_work)
    answer: list[Block] = list(kinds.blocks())
    if sweep.ratio is not None:
        answer.append(Text(steady_work.energetics(sweep.ratio, stored_only=False).sentence))
    answer += [point.ruling, *noted(counts.origin.notes)]
    answer += _way_to_the_full_report(sweep, point)
    answer.append(Text(Link("Back to the sweep", "report.html")))

    sections = [Details("Checks", [point.comparison], "observed and predicted")]
    if counts.measurement is not None:
        sections.append(Details("Measurement", blocks_of(counts.measurement), "its error budget"))
    plotted = Plotted(counts, cast(list[Reference], point.distributions))
    return Page(
        f"The point {view.point_name(sweep, point.row)} of a sweep",
        counts.engine,
        one_engine=True,
        source=heading(counts),
        answer=answer,
        picture=plot("work_distribution", plotted),
        sections=sections,
    )


def _way_to_the_full_report(sweep: Swept, point: Point) -> list[Block]:
    """The points of a data package, or of a sweep in memory, have no folder of their own."""
    folder = sweep.folder / point.row["folder"] if sweep.folder and point.row["folder"] else None
    if folder is None or not folder.is_dir():
        return []
    command = advice.command("analyze", folder, ratio=sweep.ratio, **sweep.origin.selection.command_options)
    return [Text("This writes the point's full report, with all its plots, into its folder:"), Code(command)]
