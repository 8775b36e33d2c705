"""The summary and the report of one probe or several."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from qengine.analysis.estimate import Estimate, distance, distance_text
from qengine.analysis.verdict import significance
from qengine.analysis.verdict.significance import LEVEL
from qengine.analysis.verdict.wording import p_text
from qengine.analysis.work import offset
from qengine.display import Answer, Block, Details, Note, Ruling, Table, Text, figure, noted
from qengine.records.origin import source
from qengine.report.apparatus import device_blocks, engine_rows, origin_rows
from qengine.report.blocks import Page, Plot
from qengine.report.plots.probe import Probed, groups_of, probe_chart

_METHOD = (
    "A probe measures the qubit's energy before the drive of a cycle in some shots, and after it in others. "
    "The difference is the measured work. The recorded work is only what the controller believed."
)
_REVERSED = (
    "The drive was reversed on purpose, so this is not the work of the engine. The recorded work and the "
    "ideal theory are those of a forward drive."
)

#: Probes that differ only in their cycles, by the name of their group. A single group has the name "".
_Groups = dict[str, list[Probed]]


class _Comparison(NamedTuple):
    """An observed work and its prediction, in quanta."""

    observed: Estimate
    predicted: float


def probe_plot(probes: list[Probed]) -> Plot:
    """Return the plot of the measured and the recorded work of each cycle."""
    chart = probe_chart(probes)
    caption = f"{_METHOD} Points, with bars of one standard error: {chart.remark}."
    return Plot("The work of each cycle", caption, chart)


def probe_answer(probes: list[Probed]) -> Iterator[Block]:
    """Yield the work of the last cycle, one test of all cycles, and the notes.

    With a device or a reversed drive, the test is against the circuit's prediction. Otherwise it is against
    the ideal theory.
    """
    last = _last(probes)
    yield _headline(last)
    if math.isfinite(last.inferred_work.value):
        yield Text(f"Recorded work: {last.inferred_work} quanta, which is what the controller believes.")
    if last.reverse_drive:
        yield Note(_REVERSED)

    has_own_prediction = any(probe.origin.device or probe.reverse_drive for probe in probes)
    if has_own_prediction:
        test = _test(probes, "prediction for its circuit", lambda probe: probe.predicted_work)
    else:
        test = _test(probes, "ideal theory", lambda probe: probe.theory_work)
    if test:
        yield test
        if (
            has_own_prediction
            and not last.reverse_drive
            and math.isfinite(last.work.value - last.theory_work)
        ):
            yield Text(f"Distance from the ideal engine: {offset(last.work, last.theory_work, 'measured')}.")
    yield from noted(note for probe in probes for note in probe.notes)


def cycles_table(probes: list[Probed]) -> Table:
    """Return the table with the work of each probed cycle."""
    rows = [
        [str(probe.cycle), str(probe.work), str(probe.inferred_work), predicted_cell(probe.predicted_work)]
        for probe in probes
    ]
    return Table(rows, ["cycle", "measured work (quanta)", "recorded work", "predicted true work"])


def predicted_cell(work: float) -> str:
    """Return a predicted work with four digits. Round-off is shown as 0."""
    return figure(round(work, 10), 4)


def probe_page(probes: list[Probed]) -> Page:
    """Return the report of some probes, which may be of different engines or devices."""
    groups = groups_of(probes)
    last = _last(probes)
    answer = list(probe_answer(probes))
    plot = probe_plot(probes)

    # The plot of the differences from the theory opens the page if the test failed, and is folded otherwise.
    failures = []
    work_blocks: list[Block] = []
    if plot.chart.lower:
        caption = "The ideal theory of each cycle is subtracted, so that small differences are visible."
        differences = Plot("Measured and recorded work", caption, plot.chart.lower)
        if any(isinstance(block, Ruling) and not block.passed for block in answer):
            failures.append(differences)
        else:
            work_blocks.append(differences)
    work_blocks += [
        _comparison_table(groups, "measured work", _measured_work),
        _comparison_table(groups, "recorded work", _recorded_work),
    ]

    sections = [
        Details(
            "Work",
            work_blocks,
            f"{last.work} quanta measured in cycle {last.cycle}, and {last.inferred_work} recorded",
        ),
        Details(
            "Energy",
            [_energy_table(groups)],
            f"the drive of cycle {last.cycle} releases {last.energy_released} {last.engine.gap_symbol}",
        ),
        Details(
            "Device",
            list(_device_section(groups)),
            f"the readout gives 0 for 1 with probability {last.p0_given_1}",
        ),
        Details(
            "Settings",
            [_settings_table(group) for group in groups.values()],
            f"{last.shots:,} shots of each circuit",
        ),
    ]
    sources = dict.fromkeys(f"{probe.engine!r}, {source(probe.origin)}" for probe in probes)
    return Page(
        "A probe of the lazy measurement engine",
        probes[0].engine,
        one_engine=len(groups) == 1,
        source=" ".join(sources),
        answer=answer,
        picture=plot,
        failures=failures,
        sections=sections,
    )


def _last(probes: list[Probed]) -> Probed:
    return max(probes, key=lambda probe: probe.cycle)


def _headline(probe: Probed) -> Answer:
    cycle = f"cycle {probe.cycle}"
    if probe.reverse_drive:
        cycle += ", with the drive reversed"
    remarks = ["measured from the qubit's energy"]
    counted = probe.engine.counted_energy
    if counted.missing:
        remarks.append(f"only {counted.part}")
    if probe.origin.simulated:
        remarks.append("simulated data")
    basis = "; ".join(remarks)

    if math.isfinite(probe.work.value):
        return Answer(f"Mean work of {cycle}: {probe.work} quanta ({basis}).")
    if math.isfinite(probe.energy_released.value):
        return Answer(
            f"Mean energy released in {cycle}: {probe.energy_released} {probe.engine.gap_symbol} ({basis})."
        )
    shots = "simulated shots" if probe.origin.simulated else "shots"
    return Answer(f"There is no measured work of {cycle}: these {shots} cannot determine it.")


def _test(probes: list[Probed], against: str, prediction_of: Callable[[Probed], float]) -> Ruling | None:
    """Return the test of the measured work against a prediction, or None if no cycle has both.

        z = max_t |measured_t − predicted_t| / stderr_t,   p = erfc(z / √2)

    `significance.combine` then corrects p for the number of cycles t. It assumes normal errors.

    Args:
        probes: The probes to test.
        against: What the message calls the prediction.
        prediction_of: Returns the predicted work of a probe, in quanta.
    """

    def sigmas(probe: Probed) -> float:
        return float(distance(probe.work, prediction_of(probe)))

    testable = [probe for probe in probes if math.isfinite(sigmas(probe))]
    if not testable:
        return None
    worst = max(testable, key=lambda probe: abs(sigmas(probe)))
    single_p_value = math.erfc(abs(sigmas(worst)) / math.sqrt(2))
    p_value = significance.combine([single_p_value], len(testable))
    passed = p_value >= LEVEL
    outcome = "consistent" if passed else "not consistent"
    return Ruling(
        passed,
        f"The measured work is {outcome} with the {against} ({p_text(p_value)}).",
        [f"The largest distance is {distance_text(sigmas(worst))}, in cycle {worst.cycle}."],
    )


def _labelled(groups: _Groups) -> Iterator[tuple[str, Probed]]:
    """Yield each probe with the label of its row, which is its group's name and its cycle."""
    for name, group in groups.items():
        for probe in group:
            label = f"{name}, {probe.cycle}" if name else str(probe.cycle)
            yield label, probe


def _measured_work(probe: Probed) -> _Comparison:
    return _Comparison(probe.work, probe.predicted_work)


def _recorded_work(probe: Probed) -> _Comparison:
    return _Comparison(probe.inferred_work, probe.predicted_inferred_work)


def _comparison_table(
    groups: _Groups, quantity: str, comparison_of: Callable[[Probed], _Comparison]
) -> Table:
    rows = []
    for label, probe in _labelled(groups):
        observed, predicted = comparison_of(probe)
        row = [label, str(observed)]
        for expected in (probe.theory_work, predicted):
            row += [predicted_cell(expected), distance_text(distance(observed, expected))]
        rows.append(row)
    header = ["cycle", f"{quantity} (quanta)", "ideal theory", "distance", "predicted", "distance"]
    return Table(rows, header, "A distance is observed minus predicted, in standard errors.")


def _energy_table(groups: _Groups) -> Table:
    rows = [
        [label, str(probe.energy_before), str(probe.energy_after), str(probe.energy_released)]
        for label, probe in _labelled(groups)
    ]
    header = ["cycle", "before the drive", "after it", "released"]
    unit = next(_labelled(groups))[1].engine.gap_symbol
    return Table(rows, header, f"In units of {unit}, and corrected for the errors of the readout.")


def _device_section(groups: _Groups) -> Iterator[Block]:
    for name, group in groups.items():
        probe = group[0]
        prefix = f"{name}: " if name else ""
        yield Text(
            f"{prefix}The probe's own calibration read 0 as 1 with probability {probe.p1_given_0}, "
            f"and 1 as 0 with {probe.p0_given_1}."
        )
        if probe.origin.device:
            yield from device_blocks(probe.engine, probe.origin.device)


def _settings_table(group: list[Probed]) -> Table:
    first = group[0]
    rows = [
        ["probed cycles", ", ".join(str(probe.cycle) for probe in group)],
        ["shots of each circuit", f"{first.shots:,}"],
        ["drive", "reversed" if first.reverse_drive else "forward"],
    ]
    return Table([*engine_rows(first.engine), *rows, *origin_rows(first.origin)])
