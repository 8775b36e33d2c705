"""The section on the lanes of a run, with their map and their table."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from qengine.analysis.uncertainty import Z_95, Estimate
from qengine.analysis.verdict.lanes import Lane
from qengine.analysis.verdict.verdict import lone_lanes
from qengine.analysis.verdict.wording import percent_pair
from qengine.display import Block, Code, Table, Text, plural
from qengine.report.lanes import LaneComparison, LaneRanking
from qengine.report.plots.catalogue import plot
from qengine.report.run.advice import drop_lanes_command, fit_command
from qengine.report.run.context import RunReport

# Predictions for lanes that differ by less than this, in quanta, look the same in the table.
_LEAST_SPREAD = 0.01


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
    """Return the sentences on the lanes with the most and the least work, if those stand out from chance."""
    comparison = report.lanes
    assert comparison is not None
    ranking = comparison.ranking
    sentences = []
    if not (ranking.above or ranking.below):
        sentences.append(
            f"The {len(ranking.works)} lanes do not differ significantly in their {comparison.kind} work."
        )
    for rank, lanes in (("Least", ranking.below), ("Most", ranking.above)):
        if lanes:
            sentences.append(f"{rank} work: lane {_lane_with_work(report, comparison, lanes[0])}.")
    if ranking.above and _exceeds_the_ideal(report, ranking.works[ranking.above[0]]):
        sentences.append("That is more than the ideal engine gives, so it is no sign of a good lane.")
    if ranking.below and not ranking.above:
        sentences.append("No lane is significantly above the others.")
    if ranking.above and not ranking.below:
        sentences.append("No lane is significantly below the others.")
    return " ".join([*sentences, *_predicted_extremes(report, ranking)])


def _exceeds_the_ideal(report: RunReport, work: Estimate) -> bool:
    return bool(work.value > report.ideal_verdict.table["mean_work"].predicted + Z_95 * work.stderr)


def _lane_with_work(report: RunReport, comparison: LaneComparison, number: int) -> str:
    ranking = comparison.ranking
    text = f"{_lane_name(report, number)}, with {ranking.works[number]} quanta of {comparison.kind} work"
    ties = ranking.ties(number)
    if ties:
        text += f", level with {plural(len(ties), 'other lane')} within the errors"
    return text


def _lane_name(report: RunReport, number: int) -> str:
    qubits = next(lane.qubits for lane in report.verdict.lanes if lane.number == number)
    return f"{number} (qubits {', '.join(map(str, qubits))})" if qubits else str(number)


def _predicted_extremes(report: RunReport, ranking: LaneRanking) -> list[str]:
    """Where the records single out no lane, a prediction that they agree with can."""
    predicted = report.predicted_lane_works
    if not report.verdict.consistent or max(predicted.values()) - min(predicted.values()) < _LEAST_SPREAD:
        return []
    extremes = []
    if not ranking.above:
        extremes.append(f"highest on lane {_lane_name(report, max(predicted, key=predicted.__getitem__))}")
    if not ranking.below:
        extremes.append(f"lowest on lane {_lane_name(report, min(predicted, key=predicted.__getitem__))}")
    return [f"The predicted recorded work is {' and '.join(extremes)}."] if extremes else []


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
        f"this page includes {'those lanes' if len(verdict.bad_lanes) > 1 else 'that lane'}."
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
    is_ranked = bool(ranking.above or ranking.below)
    lanes_by_number = {lane.number: lane for lane in report.verdict.lanes}
    other_kinds = [kind for kind in comparison.works if kind != comparison.kind]

    rows = []
    for number in dict.fromkeys([*ranking.below, *ranking.above, *lanes_by_number]):
        lane = lanes_by_number[number]
        row = [
            f"{number} ✗" if number in report.verdict.bad_lanes else str(number),
            " ".join(map(str, lane.qubits)) if lane.qubits else "–",
            str(ranking.works[number]),
            _fault(report, lane),
        ]
        row += [str(comparison.works[kind][number]) for kind in other_kinds]
        row += [f"{report.predicted_lane_works[number]:z.2f}", f"{lane.shots:,}"]
        rows.append(row)

    header = ["lane", "qubits", f"{comparison.kind} work", "main fault"]
    header += [f"{kind} work" for kind in other_kinds]
    header += ["predicted recorded work", "shots"]
    return Table(rows, header, _table_caption(report, is_ranked))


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
        sentences.append(
            "Lanes that differ significantly from the others come first, and the rest by number."
        )
    if report.verdict.bad_lanes:
        sentences.append(f"✗ marks a lane that fails its check against the {report.verdict.against}.")
    if report.subject.fit is not None:
        estimates = fit_command(report, details=True)
        sentences.append(
            f"A fault is followed by its cost in quanta. '{estimates}' has each lane's estimates."
        )
    widening = report.statistics.design_effect**0.5
    sentences.append(
        f"In case lanes disturb each other, the whole run's error bars are {widening:.2f} times those of "
        "independent shots."
    )
    return " ".join(sentences)
