"""The page of one probe or several."""

import math
from collections.abc import Callable, Iterator

from qengine.analysis.estimate import Estimate, distance, distance_text
from qengine.analysis.verdict import significance
from qengine.analysis.verdict.significance import LEVEL
from qengine.analysis.verdict.wording import p_text
from qengine.analysis.work import offset
from qengine.display import Answer, Block, Details, Ruling, Table, Text, figure, noted
from qengine.records.origin import source
from qengine.report import page
from qengine.report.blocks import Page, Plot
from qengine.report.page import device_blocks
from qengine.report.plots.probe import Probed, groups_of, probe_chart

_METHOD = (
    "A probe measures the qubit's energy before the drive of a cycle in some shots, and after it in others. "
    "The difference is the measured work. The recorded work is only what the controller believed."
)


def probe_plot(probes: list[Probed]) -> Plot:
    chart = probe_chart(probes)
    caption = f"{_METHOD} Points, with bars of one standard error: {chart.remark}."
    return Plot("The work of each cycle", caption, chart)


def probe_answer(probes: list[Probed]) -> Iterator[Block]:
    """The work of the last cycle, and one verdict on all: against their own prediction, if any."""
    last = max(probes, key=lambda probe: probe.cycle)
    cycle = f"{'Simulated cycle' if last.origin.simulated else 'Cycle'} {last.cycle}"
    if math.isfinite(last.work.value):
        kind = last.engine.counted_energy.label("measured work")
        yield Answer(f"{cycle} gives {last.work} quanta of {kind}, from the qubit's energy.")
    elif math.isfinite(last.energy_released.value):
        yield Answer(f"{cycle} releases a measured energy of {last.energy_released} gaps.")
    else:
        yield Answer(f"{cycle} has no measured work: these shots cannot tell it.")
    if math.isfinite(last.inferred_work.value):
        yield Text(f"Recorded work: {last.inferred_work} quanta, which is what the controller believes.")
    ideal = _ruling(probes, "ideal theory", lambda probe: probe.theory_work)
    if not any(probe.origin.device or probe.reverse_drive for probe in probes):
        yield from [ideal] if ideal else []
    elif own := _ruling(probes, "prediction for its circuit", lambda probe: probe.predicted_work):
        yield own
        if math.isfinite(last.work.value - last.theory_work):
            yield Text(f"Distance from the ideal engine: {offset(last.work, last.theory_work, 'measured')}.")
    yield from noted(note for probe in probes for note in probe.notes)


def cycles_table(probes: list[Probed]) -> Table:
    rows = [
        [str(one.cycle), str(one.work), str(one.inferred_work), figure(round(one.predicted_work, 10), 4)]
        for one in probes
    ]
    return Table(rows, ["cycle", "measured work (quanta)", "recorded work", "predicted true work"])


def probe_page(probes: list[Probed]) -> Page:
    first, plot, groups = probes[0], probe_plot(probes), groups_of(probes)
    answer, differences = list(probe_answer(probes)), list[Plot]()
    if plot.chart.lower:
        caption = "The ideal theory of each cycle is taken off, so that small differences show."
        differences.append(Plot("Measured and recorded work", caption, plot.chart.lower))
    failed = any(isinstance(block, Ruling) and not block.passed for block in answer)

    named = [
        (f"{name}, " * bool(name) + str(probe.cycle), probe)
        for name, group in groups.items()
        for probe in group
    ]
    energies = [
        [name, *map(str, (probe.energy_before, probe.energy_after, probe.energy_released))]
        for name, probe in named
    ]
    sections: dict[str, list[Block]] = {
        "Work": [
            *([] if failed else differences),
            _table(named, "measured work", lambda probe: (probe.work, probe.predicted_work)),
            _table(
                named, "recorded work", lambda probe: (probe.inferred_work, probe.predicted_inferred_work)
            ),
        ],
        "Energy": [
            Table(
                energies,
                ["cycle", "before the drive", "after it", "released"],
                "In units of the gap, and corrected for the errors of the readout.",
            )
        ],
        "Device": [],
        "Settings": [],
    }
    for name, (probe, *others) in groups.items():
        lead = f"{name}: " if name else ""
        sections["Device"].append(
            Text(
                f"{lead}The probe's own calibration read 0 as 1 with probability {probe.p1_given_0}, "
                f"and 1 as 0 with {probe.p0_given_1}."
            )
        )
        sections["Device"] += device_blocks(probe.engine, probe.origin.device) if probe.origin.device else ()
        rows = [
            ["probed cycles", ", ".join(str(one.cycle) for one in (probe, *others))],
            ["shots of each circuit", f"{probe.shots:,}"],
            ["drive", "reversed" if probe.reverse_drive else "forward"],
        ]
        sections["Settings"].append(
            Table([*page.engine_rows(probe.engine), *rows, *page.origin_rows(probe.origin)])
        )
    last = max(probes, key=lambda probe: probe.cycle)
    results = {
        "Work": f"{last.work} quanta measured in cycle {last.cycle}, and {last.inferred_work} recorded",
        "Energy": f"the drive of cycle {last.cycle} releases {last.energy_released} gaps",
        "Device": f"the readout takes 1 for 0 with a chance of {last.p0_given_1}",
        "Settings": f"{last.shots:,} shots of each circuit",
    }
    return Page(
        "A probe of the lazy measurement engine",
        first.engine,
        one_engine=len(groups) == 1,
        source=" ".join(dict.fromkeys(f"{p.engine!r}, {source(p.origin)}" for p in probes)),
        answer=answer,
        picture=plot,
        failures=differences if failed else [],
        sections=[Details(title, blocks, results[title]) for title, blocks in sections.items()],
    )


def _ruling(probes: list[Probed], against: str, predicted: Callable[[Probed], float]) -> Ruling | None:
    """None if no work is known. The shares behind a probe's work are taken to be normally distributed."""
    distances = [(float(distance(probe.work, predicted(probe))), probe) for probe in probes]
    known = [(abs(sigmas), probe) for sigmas, probe in distances if math.isfinite(sigmas)]
    if not known:
        return None
    size, worst = max(known, key=lambda pair: pair[0])
    p_value = significance.combine([math.erfc(size / math.sqrt(2))], len(known))
    passed = p_value >= LEVEL
    return Ruling(
        passed,
        f"The measured work is {'' if passed else 'not '}consistent with the {against} ({p_text(p_value)}).",
        [
            f"The largest distance is {distance_text(distance(worst.work, predicted(worst)))}, "
            f"in cycle {worst.cycle}."
        ],
    )


def _table(
    named: list[tuple[str, Probed]], label: str, pair: Callable[[Probed], tuple[Estimate, float]]
) -> Table:
    rows = []
    for name, probe in named:
        measured, predicted = pair(probe)
        rows.append([name, str(measured)])
        for value in (probe.theory_work, predicted):
            rows[-1] += [figure(round(value, 10), 4), distance_text(distance(measured, value))]
    header = ["cycle", f"{label} (quanta)", "ideal theory", "distance", "predicted", "distance"]
    return Table(rows, header, "A distance is observed less predicted, in standard errors.")
