"""The section on the lanes of a run, with their map and their table."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from qengine.analysis.verdict.lanes import Lane
from qengine.analysis.verdict.verdict import lone_lanes
from qengine.analysis.verdict.wording import percent_pair
from qengine.display import Block, Code, Table, Text, plural
from qengine.report.lanes import LaneComparison
from qengine.report.plots.catalogue import plot
from qengine.report.run.advice import drop_lanes_command
from qengine.report.run.context import RunReport


def lanes_blocks(report: RunReport) -> Iterator[Block]:
    """Yield the map of the chip, what to do about lanes that fail, and the table of all lanes."""
    comparison = report.lanes
    if comparison is None:
        return
    chip_plot = plot("chip", report.verdict, comparison)
    caption = f"{chip_plot.caption} {chip_plot.chart.remark}".strip()
    yield replace(chip_plot, caption=caption, shows=("lanes",) if report.verdict.bad_lanes else ())
    yield Text(best_and_worst(report))
    yield from _failure_blocks(report)
    yield _lanes_table(report, comparison)


def lanes_summary(report: RunReport) -> str:
    """Return how many lanes depart from their prediction."""
    verdict = report.verdict
    if not verdict.bad_lanes:
        return f"all {len(verdict.lanes)} follow the {verdict.against}"
    verb = "departs" if len(verdict.bad_lanes) == 1 else "depart"
    return f"{len(verdict.bad_lanes)} of {len(verdict.lanes)} {verb} from the {verdict.against}"


def best_and_worst(report: RunReport) -> str:
    """Return the sentences that name the best and the worst lane, where those stand out from chance."""
    comparison = report.lanes
    assert comparison is not None
    ranking = comparison.ranking
    if not (ranking.above or ranking.below):
        return (
            f"The {len(ranking.works)} lanes do not differ significantly in their {comparison.kind} work, so "
            "none is named best or worst."
        )

    qubits_of_lane = {lane.number: lane.qubits for lane in report.verdict.lanes}
    sentences = []
    for rank, side, lanes in (("Best", "above", ranking.above), ("Worst", "below", ranking.below)):
        if not lanes:
            sentences.append(f"No lane is significantly {side} the others.")
            continue
        lane = lanes[0]
        qubits = qubits_of_lane[lane]
        name = f"{lane} (qubits {', '.join(map(str, qubits))})" if qubits else str(lane)
        sentence = f"{rank} lane: {name}, with {ranking.works[lane]} quanta of {comparison.kind} work"
        ties = ranking.ties(lane)
        if ties:
            sentence += f", level with {plural(len(ties), 'other lane')} within the errors"
        sentences.append(f"{sentence}.")
    return " ".join(sentences)


def _failure_blocks(report: RunReport) -> Iterator[Block]:
    verdict = report.verdict
    if not verdict.bad_lanes:
        yield Text(f"No lane fails its check against the {verdict.against}.")
        return
    if not lone_lanes(verdict):
        yield Text(
            f"Most lanes depart from the {verdict.against}, so they share the cause, and dropping some will "
            "not help."
        )
        return

    noun = "lane" if len(verdict.bad_lanes) == 1 else "lanes"
    text = (
        f"Far from the {verdict.against}: {noun} {', '.join(map(str, verdict.bad_lanes))}. Every result on "
        "this page includes all lanes."
    )
    command = drop_lanes_command(report)
    if command is None:
        yield Text(f"{text} None can be left out, since this run kept only statistics.")
    else:
        yield Text(f"{text} If you choose to leave some out, say so when you publish:")
        yield Code(command)


def _lanes_table(report: RunReport, comparison: LaneComparison) -> Table:
    """The columns that decide come first, since a phone shows only the first four."""
    ranking = comparison.ranking
    lanes = list(report.verdict.lanes)
    is_ranked = bool(ranking.above or ranking.below)
    if is_ranked:
        lanes.sort(key=lambda lane: ranking.works[lane.number].value)
    other_kinds = [kind for kind in comparison.works if kind != comparison.kind]

    rows = []
    for lane in lanes:
        mark = " ✗" if lane.number in report.verdict.bad_lanes else ""
        qubits = " ".join(map(str, lane.qubits)) if lane.qubits else "–"
        work = str(ranking.works[lane.number])
        other_works = [str(comparison.works[kind][lane.number]) for kind in other_kinds]
        rows.append(
            [f"{lane.number}{mark}", qubits, work, _fault(report, lane), *other_works, f"{lane.shots:,}"]
        )

    header = ["lane", "qubits", f"{comparison.kind} work", "main fault"]
    header += [f"{kind} work" for kind in other_kinds]
    return Table(rows, [*header, "shots"], _table_caption(report, is_ranked))


def _fault(report: RunReport, lane: Lane) -> str:
    """The costliest fault of the lane's own fit, or without a fit the rate that fails its check."""
    fit = report.subject.fit
    if fit is not None and lane.number in fit.lanes:
        from qengine.analysis.fit.result import main_fault_cell

        return main_fault_cell(fit.lanes[lane.number])
    if lane.number not in report.verdict.bad_lanes:
        return "as predicted"
    observed, predicted = percent_pair(lane.measured, lane.predicted)
    return f"{lane.rate}: {observed}, not {predicted}"


def _table_caption(report: RunReport, is_ranked: bool) -> str:
    sentences = ["Work is the mean of a shot, in quanta, with its statistical error."]
    if is_ranked:
        sentences.append("The lowest comes first.")
    if report.verdict.bad_lanes:
        sentences.append(f"✗ marks a lane that fails its check against the {report.verdict.against}.")
    if report.subject.fit is not None:
        sentences.append(
            "A fault is followed by its cost in quanta. “qengine fit --details” has each lane's estimates."
        )
    widening = report.statistics.design_effect**0.5
    sentences.append(
        f"In case lanes disturb each other, the whole run's error bars are {widening:.2f} times those of "
        "independent shots."
    )
    return " ".join(sentences)
