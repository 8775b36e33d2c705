"""The page of a run: its work and its verdict, a picture for each failed check, and the folded sections."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qengine import theory
from qengine.analysis import thermodynamics
from qengine.analysis.reference import Reference, reference_of
from qengine.analysis.verdict.shares import RATES
from qengine.analysis.verdict.significance import LEVEL
from qengine.analysis.verdict.verdict import (
    Verdict,
    checks_result,
    comparison,
    distance_from_ideal,
    from_ideal,
    heading,
    lone_lanes,
    ruling_of,
)
from qengine.analysis.verdict.wording import p_text
from qengine.devices.device import Device
from qengine.devices.lowering import lower
from qengine.devices.parameters import PARAMETERS
from qengine.display import Block, Code, Details, Heading, Note, Table, Text, blocks_of, figure, noted, plural
from qengine.engines.base import BaseEngine, read_cycle
from qengine.errors import InputError, NotApplicableError
from qengine.model.prediction import Prediction, models_of
from qengine.report.apparatus import calibrated, circuit_blocks, device_blocks, engine_rows, origin_rows
from qengine.report.blocks import MOST_OPEN, Page, Plot
from qengine.report.plots.catalogue import CATALOGUE, plot
from qengine.report.plots.distributions import distribution_chart, waiting_chart
from qengine.report.plots.evidence import evidence_chart
from qengine.report.plots.rates import stability_charts
from qengine.report.style import GREEN, Look
from qengine.report.subject import Subject
from qengine.theory.claim import as_claimed

if TYPE_CHECKING:
    from qengine.analysis.fit.result import Fit


_CAPTION = "About 19 in 20 residuals from a model that holds lie within 2σ."


def run_page(subject: Subject, verdicts: list[Verdict]) -> Page:
    """The last verdict is the one that counts: that for the device, if there is one."""
    ideal, own = verdicts[0], verdicts[-1]
    sections = list(_sections(subject, verdicts))
    parts = {section.title: list(section.blocks) for section in sections}
    picture = _take(
        parts, lambda one: one.title == ("Trajectories" if subject.records is not None else "Mean work")
    )
    failures = _evidence(subject, verdicts, parts)
    parts["Checks"] += failures[MOST_OPEN - 1 :]
    failed = [f"Failed: {', '.join(own.failed)}."] if own.failed else []
    return Page(
        "A run of the lazy measurement engine",
        subject.engine,
        one_engine=True,
        source=heading(subject.found),
        answer=[
            *subject.work.blocks(),
            *(thermodynamics.net_work_blocks(subject.steady_work, ideal.ratio) if ideal.ratio else []),
            replace(ruling_of(own), reasons=failed),
            *([] if own is ideal else [distance_from_ideal(ideal, own)]),
            *noted([*subject.found.origin.notes, *(note for one in verdicts for note in one.notes)]),
            *([] if own.consistent else [next_step(subject, own)]),
        ],
        picture=picture,
        failures=failures[: MOST_OPEN - 1],
        sections=[
            replace(section, blocks=parts[section.title]) for section in sections if parts[section.title]
        ],
    )


def run_plots(subject: Subject, verdicts: list[Verdict], names: Collection[str] | None) -> dict[str, Plot]:
    """The page's plots by the names of their files. It stops once it has those of `names`."""
    parts: dict[str, list[Block]] = {}
    of_fit = any(name.endswith(("fitted-model", "of-the-control")) for name in names or ())

    def named(*more: Block) -> dict[str, Plot]:
        plots = (one for one in itertools.chain(more, *parts.values()) if isinstance(one, Plot))
        return {"run-" + re.sub(r"\W+", "-", one.title.lower()).strip("-"): one for one in plots}

    for title in sorted(SECTIONS, key=lambda title: (title == "Fit") != of_fit):
        parts[title] = _blocks(SECTIONS[title], subject, verdicts)
        if names and named().keys() >= set(names):
            break
    return named(*_evidence(subject, verdicts, parts))


def next_step(subject: Subject, own: Verdict, folder: str = "FOLDER") -> Text:
    origin = subject.found.origin
    measurable = origin.backend != "imported" and len(subject.engine.counted_energy.weights) == 1
    if bad := lone_lanes(own):
        step = f"'qengine analyze {folder} --drop-lanes {','.join(map(str, bad))}' judges the other lanes"
    elif not own.consistent and subject.records is not None:
        step = f"'qengine fit {folder}' looks for the cause"
        step += ". With a run made with --control, it also models the work" * (subject.fitted is None)
    elif not own.consistent:
        step = "run it without --drop-records, so that 'qengine fit' can look for the cause"
    elif origin.work_label == "work":
        step = "add --device ibm_kingston for the noise of a real chip" + ", or --ratio for the net work" * (
            not own.ratio
        )
    elif subject.found.measurement is None and measurable:
        step = "add --measure-work, which measures the work itself and needs no model"
    else:
        step = f"'qengine figures --from {folder}' draws the plots for a paper"
    return Text(f"Next: {step}.")


def _evidence(subject: Subject, verdicts: list[Verdict], parts: dict[str, list[Block]]) -> list[Plot]:
    """A picture for each check that fails. One that a section has already moves out of it."""
    own, plots = verdicts[-1], dict[str, Plot]()
    for name in own.failed:

        def shows(picture: Plot, name: str = name) -> bool:
            return name in picture.shows

        picture = (
            next(filter(shows, plots.values()), None)
            or _take(parts, shows)
            or Plot(name.capitalize(), _CAPTION, evidence_chart(subject, verdicts, name, own))
        )
        plots[picture.title] = replace(picture, findings=(*picture.findings, _finding(own, name)))
    return list(plots.values())


def _finding(verdict: Verdict, name: str) -> str:
    return f"Against the {verdict.against}: {verdict.checks[name].finding}"


def _take(parts: dict[str, list[Block]], wanted: Callable[[Plot], bool]) -> Plot | None:
    """Remove a plot from its section."""
    for blocks in parts.values():
        for place, block in enumerate(blocks):
            if isinstance(block, Plot) and wanted(block):
                del blocks[place]
                return block
    return None


# The numbers of the verdict.


def _checks_section(subject: Subject, verdicts: list[Verdict]) -> Iterator[Block]:
    yield from _checks(verdicts[-1], "✗ failed", "passed")
    yield Text(
        f"Each p-value allows for the number of checks, and a check fails below {LEVEL}. So a correct engine "
        "fails at most about one run in a hundred."
    )
    yield Heading("Observed and predicted")
    yield comparison(verdicts)


def _checks(verdict: Verdict, failed: str, passed: str) -> Iterator[Block]:
    """Allowing for their number leaves most checks with p = 1, and those are only named."""
    quiet = [name for name, check in verdict.checks.items() if check.p_value > 0.99]
    rows = [
        [name, f"{failed if name in verdict.failed else passed}, {p_text(check.p_value)}"]
        for name, check in sorted(verdict.checks.items(), key=lambda item: item[1].p_value)
        if name not in quiet
    ]
    yield Table(rows, ["check", verdict.against])
    if quiet:
        yield Text(f"No sign of a difference in: {', '.join(quiet)}.")


def _ideal_section(subject: Subject, verdicts: list[Verdict]) -> Iterator[Block]:
    """How a run on a device differs from the ideal engine. The other sections draw both predictions."""
    ideal, own = verdicts[0], verdicts[-1]
    if ideal is own:
        return
    yield Text(f"A noisy chip is expected to differ from the ideal engine. {ruling_of(ideal).headline}")
    yield from _checks(ideal, "differs", "alike")
    drawn = {*own.failed, *(name for entry in CATALOGUE.values() for name in entry.shows)}
    for name in ideal.failed:
        finding = _finding(ideal, name)
        if name == "lanes":  # whether a lane is at fault is for its own prediction to say
            finding = (
                f"The noise shows in {len(ideal.bad_lanes)} of the lanes taken alone, which is no fault."
            )
        if name not in drawn:
            chart = evidence_chart(subject, verdicts, name, ideal)
            yield Plot(name.capitalize(), _CAPTION, chart, findings=(finding,))


# Whether the run stayed the same from its first shot to its last.


_COURSE_CAPTION = "In the order in which the shots ran. On a steady chip the points scatter about one level."


def _stability_section(subject: Subject, verdicts: list[Verdict]) -> Iterator[Block]:
    charts = stability_charts(subject, [verdict.expected for verdict in verdicts])
    # A change in a single lane does not show in these plots, and gets a picture of its own.
    own = verdicts[-1]
    changing = [own.evidence("stability").title] if "stability" in own.failed else []
    yield Heading("In the course of the run")
    for rate, chart in charts.items():
        name = RATES[rate].name
        yield Plot(
            f"{name.capitalize()} over the run", _COURSE_CAPTION, chart, ("stability",) * (name in changing)
        )


# How the work grows and spreads.


def _work_section(subject: Subject, verdicts: list[Verdict]) -> Iterator[Block]:
    found = subject.found
    yield Text(
        f"A quantum is the work of one step, here {found.engine.work_quantum:.4g} of the energy gap. By its "
        f"last cycle a shot has gained {found.mean_work[-1]} quanta on average. The cycles of a shot build "
        "on each other, so residuals over time wander together and do not scatter."
    )
    if found.origin.work_label != "work":
        yield Text(
            "These plots show the recorded work, which is what the controller believed. Under noise the "
            "qubit may have been in the other state. The modelled work needs a run with --control, and the "
            "measured work one with --measure-work."
        )
    yield plot("work_distribution", subject)
    if subject.records is not None:
        yield plot("trajectories", subject)
    for name in ("mean_work", "work_variance", "mean_squared_displacement", "diffusion_exponent"):
        yield plot(name, subject)


def _measurement_section(subject: Subject, verdicts: list[Verdict]) -> Iterator[Block]:
    if subject.found.measurement is None:
        return
    for block in blocks_of(subject.found.measurement):  # the section is their fold
        yield from block.blocks if isinstance(block, Details) else [block]


# How rare losses are, and whether the records mirror them as the theory says.


def _fluctuations_section(subject: Subject, verdicts: list[Verdict]) -> Iterator[Block]:
    found, why_not = subject.relations
    if found is None:
        yield Text(why_not)
    else:
        engine, depth = as_claimed(subject.engine), abs(subject.found.threshold)
        yield Text(
            "For the ideal engine, a gain is likelier than the loss that mirrors it by a factor exp(A) for "
            f"each quantum, with the affinity A = {theory.affinity(engine):.4g}. {found.summary} These tests "
            "are no part of the verdict, and noise may break the relations."
        )
        yield from (block for block in found._describe(subject.references) if isinstance(block, Table))
        if found.cycle is not None:
            yield plot("detailed_relation", subject, found)
        if found.last_sound_cycle and theory.affinity(engine):
            yield plot("integral_relation", subject, found)
        yield Text(
            f"The ideal engine ever loses {depth} quanta with a chance of "
            f"{theory.loss_probability(engine, depth):.3g}. Its uncertainty product is "
            f"{theory.uncertainty_product(engine):.4g}. A value below 2 is no quantum effect: that bound "
            "holds for jumps in continuous time, and this walk is discrete and remembers its direction."
        )
    rate = plot("rate_function", subject)
    if any(series.y.max() > 1e-6 for series in rate.chart.series):
        yield rate


# How long the work takes to reach a threshold, and how long luck lasts.


def _passage_section(subject: Subject, verdicts: list[Verdict]) -> Iterator[Block]:
    found = subject.found
    yield Text(
        f"The work reached {found.threshold} in {found.shots - found.censored:,} of {found.shots:,} shots. "
        "A shot that ends before it arrives is called censored, and still counts in the total."
    )
    yield from (plot(name, subject) for name in ("first_passage", "lucky_stays", "unlucky_stays"))


# The ledgers of energy and entropy, and what they leave of the work.


def _energy_section(subject: Subject, verdicts: list[Verdict]) -> Iterator[Block]:
    exact = subject.exact
    energy, entropy = thermodynamics.tables_of(exact, thermodynamics.ledger_rows)
    yield Heading("Where the energy comes from")
    yield Text(
        "The projection of a measurement changes no mean energy. What the paper calls measurement heat is "
        "supplied by the pulses around it, and the drive takes it out as work. Records cannot show this, so "
        "the ledgers are predicted from the circuit."
    )
    yield from map(Note, thermodynamics.caveats(subject.engine, exact[-1].device))
    yield plot("ledger", subject)
    yield replace(energy, caption="The drive includes the errors of its own pulses.")
    yield Heading("Why the second law holds")
    yield Text(second_law(exact[-1]))
    yield replace(entropy, caption="The first three add up to 0. Erasing a nat costs k_BT.")
    if ratio := verdicts[0].ratio:
        yield Heading("True net work and efficiency")
        for table in thermodynamics.tables_of(exact, lambda one: thermodynamics.yield_rows(one, ratio, None)):
            yield replace(table, caption="Predicted. Efficiency is undefined where no energy is supplied.")
    if nanoseconds := exact[-1].cycle_ns:
        yield Text(
            f"A cycle on this device takes {nanoseconds / 1000:.3g} µs, with its readout and its waits. "
            "Power in Ω·k_BT counts only the drive. “qengine analyze” prints watts for the real cycle, given "
            "--qubit-frequency and --temperature."
        )


def second_law(exact: Prediction) -> str:
    entries = {name: round(value, 10) + 0.0 for name, value in exact.entropy_ledger.items()}
    made, taken, noise = entries["measurement"], 0.0 - entries["memory"], entries["noise"]
    words = [f"In each cycle the measurement makes {made:.3g} nats of entropy in the engine."]
    if noise > 0:
        words.append(f"The noise adds {noise:.3g}.")
    if noise < 0:
        words.append(f"The noise carries {-noise:.3g} into its cold bath, which needs no erasing.")
    if taken > 0:
        cost = exact.stored_landauer_cost
        words.append(f"The feedback moves {taken:.3g} into the controller's memory.")
        words.append(
            f"Erasing that memory gives no less to a bath, at a cost of {cost:.3g} k_BT."
            if cost >= taken - 1e-9
            else f"Erasing the attentive outcomes costs only {cost:.3g} k_BT, since this feedback also draws "
            "on what earlier or lazy outcomes told."
        )
    else:
        words.append("The feedback takes none out." if not taken else f"A misled feedback adds {-taken:.3g}.")
    return " ".join(words)


# The heat that pays for the work, and what is left of the work after erasure.


def _gain_section(subject: Subject, verdicts: list[Verdict]) -> Iterator[Block]:
    yield Heading("Heat and net gain")
    yield plot("mean_heat", subject)
    if ratio := verdicts[0].ratio:
        yield plot("power", subject, ratio)
    else:
        yield Text("The net gain depends on the temperature. “qengine analyze” adds it, given --ratio.")


# The lanes of a run on a whole chip.


_HEADER = ("lane", "qubits", "shots", "furthest rate", "observed", "predicted", "distance", "check")


def _lanes_section(subject: Subject, verdicts: list[Verdict]) -> Iterator[Block]:
    verdict = verdicts[-1]
    if not verdict.lanes:
        return
    bad, chip = verdict.bad_lanes, plot("chip", verdict)
    yield replace(chip, caption=f"{chip.caption} {chip.chart.remark}".strip(), shows=("lanes",) * bool(bad))
    if not bad:
        yield Text("No lane fails its check. Of so many rates, a few lie beyond 2σ by chance.")
    elif not lone_lanes(verdict):
        yield Text(
            "Most lanes are off, so the cause is one that they share, and dropping some will not help."
        )
    else:
        yield Text(
            f"Far from the prediction: lane{'s' * (len(bad) > 1)} {', '.join(map(str, bad))}. Every result "
            "on this page includes them. If you choose to leave them out, say so when you publish:"
        )
        yield Code(f"qengine analyze FOLDER --drop-lanes {','.join(map(str, bad))}")
    rows = [
        [
            str(lane.number),
            " ".join(map(str, lane.qubits or "–")),
            f"{lane.shots:,}",
            lane.rate,
            *(f"{value:.4f}" for value in (lane.measured, lane.predicted)),
            f"{lane.distance:.1f}σ",
            "✗ failed" if lane.number in bad else "passed",
        ]
        for lane in sorted(verdict.lanes, key=lambda lane: -lane.distance)
    ]
    yield Table(
        rows,
        _HEADER,
        "Rates are per cycle. In case lanes disturb each other, the error bars on this page are "
        f"{subject.found.design_effect**0.5:.2f} times those of independent shots.",
    )


# The calibration behind the device's prediction.


def _device_section(subject: Subject, verdicts: list[Verdict]) -> Iterator[Block]:
    if device := subject.references[-1].device:
        yield from device_blocks(subject.engine, device)


# For a run with a control: the records, the calibration and the fitted model side by side.


# A broad line under the dashes of the calibration, so that both show where they agree.
_FITTED_LINE: Look = {"color": GREEN, "linewidth": 3.5, "alpha": 0.5, "zorder": 1}


class _WithFit(Subject):
    """Its last reference is the fitted model."""

    def curves(self) -> Iterator[tuple[Reference, str, Look]]:
        *others, (fitted, _, _) = super().curves()
        yield from others
        yield fitted, "model fitted to these records", _FITTED_LINE


def _fit_section(subject: Subject, verdicts: list[Verdict]) -> Iterator[Block]:
    records, control, fitted = subject.records, subject.found.control, subject.fitted
    if records is None or control is None or fitted is None:
        return
    if isinstance(fitted, InputError):
        yield Note(f"There is no fit, since {fitted}.")
        return
    from qengine.analysis.fit.result import estimates_table, findings, other_tables

    chip = subject.references[-1].device  # the control is judged against another chip if the run is
    idle = _with_fit(Subject.of(control, None if chip == records.origin.device else chip), fitted)
    run = _with_fit(subject, fitted)
    verdict = Verdict(subject.found, run.references[-1], None)
    yield Text(" ".join(findings(fitted)))
    yield Note(
        f"The fitted model {'passes' if verdict.consistent else 'fails'} the checks above "
        f"({p_text(verdict.p_value)}). It is judged on the records that it was fitted to, so agreement is no "
        "independent test. For one, compare another run with the fitted device."
    )
    yield estimates_table(fitted, _calibration_column(subject))
    yield Plot(
        "Work distribution, with the fitted model",
        "Where the fitted model leaves the smaller residuals, the chip departs from what was expected.",
        distribution_chart(run),
    )
    yield Plot(
        "Unlucky stays, with the fitted model",
        "Decay shortens them, and a leaked qubit reads as unlucky until it returns.",
        waiting_chart(run, "-"),
    )
    yield Plot(
        "Work distribution of the control",
        "At θ = 0 an ideal engine is lucky in every cycle, so all that falls short of the top is noise.",
        replace(distribution_chart(idle), ylog=True, ylim=(0.3 / idle.found.shots, 1.5)),
    )
    yield Plot(
        "Unlucky stays of the control",
        "They begin with an excitation, a leak or a wrong reading.",
        waiting_chart(idle, "-"),
    )
    yield from other_tables(fitted)
    yield from (Text(note) for note in fitted.notes if note not in records.origin.notes)


def _with_fit(subject: Subject, fitted: Fit) -> Subject:
    """The ideal theory makes way if there is a calibration."""
    model = reference_of(subject.found, fitted.device)
    return _WithFit(subject.found, [subject.references[-1], model], subject.records)


def _calibration_column(subject: Subject) -> dict[str, float] | None:
    """What the calibration gives for the figures of the fit, on the lanes that were fitted."""
    reference = subject.references[-1]
    if not reference.device:
        return None
    due = _calibrated(subject.engine, [model.device for _, model in models_of(reference)[0] if model.device])
    return due | {"true_work": reference.true_mean_work[-1], "inferred_work": reference.mean_work[-1]}


def _calibrated(engine: BaseEngine, devices: list[Device]) -> dict[str, float]:
    """The figures of the fit as the calibration gives them, on average over the lanes."""
    lanes, cycle = [], read_cycle(engine)
    for device in devices:
        # Qubits decay while they wait, and not during gates.
        lowered = lower(cycle, device.overridden({"gate_ns": 0, "two_qubit_gate_ns": 0}))
        qubit = lowered.qubits[engine.energy_qubit]
        names = ("over_rotation", *(name for name in PARAMETERS if name in vars(qubit)))
        lanes.append(
            {name: getattr(qubit, name) for name in names} | {"decay": qubit.decay(lowered.cycle_ns)}
        )
    means = {name: float(np.mean([lane[name] for lane in lanes])) for name in lanes[0]}
    return means | {
        "p_jump": np.sin(engine.theta * (1 + means["over_rotation"]) / 2) ** 2,
        "p_lazy": engine.p_lazy,
    }


# What was run.


def _settings_section(subject: Subject, verdicts: list[Verdict]) -> Iterator[Block]:
    found, ratio = subject.found, verdicts[0].ratio
    rows = [
        *engine_rows(found.engine),
        ["shots", f"{found.shots:,}"],
        ["cycles in a shot", f"{found.cycles:,}"],
        *origin_rows(found.origin),
        ["threshold (quanta)", str(found.threshold)],
        *([["gap (k_BT)", f"{ratio:.6g}"]] if ratio else []),
    ]
    yield Table(rows)
    yield from circuit_blocks(found.engine, found.origin.device)


# What each section comes to, for its folded heading.


def _work_result(subject: Subject, verdicts: list[Verdict]) -> str:
    spread = figure(math.sqrt(max(subject.found.work_variance.value[-1], 0.0)), 3)
    return subject.work.amount("recorded") + f", with a spread of {spread} between shots" * (
        subject.found.shots > 1
    )


def _measurement_result(subject: Subject, verdicts: list[Verdict]) -> str:
    return subject.work.amount("measured") if "measured" in subject.work.kinds else "it gives no work"


def _fluctuations_result(subject: Subject, verdicts: list[Verdict]) -> str:
    if (found := subject.relations[0]) is None or found.consistent is None:
        return "the relations cannot be tested here"
    verb = "follow" if found.consistent else "depart from"
    return f"the records {verb} the ideal engine's relations ({p_text(found.p_value)})"


def _passage_result(subject: Subject, verdicts: list[Verdict]) -> str:
    found = subject.found
    return (
        f"{found.shots - found.censored:,} of {plural(found.shots, 'shot')} reach a work of {found.threshold}"
    )


def _energy_result(subject: Subject, verdicts: list[Verdict]) -> str:
    work = round(-subject.exact[-1].ledger["drive"], 12)
    return (
        f"the drive is predicted to {'put in' if work < 0 else 'take out'} {abs(work):.3g} quanta per cycle"
    )


def _lanes_result(subject: Subject, verdicts: list[Verdict]) -> str:
    own = verdicts[-1]
    count = f"{len(own.bad_lanes)} of {len(own.lanes)} depart{'s' * (len(own.bad_lanes) == 1)} from"
    return f"{count if own.bad_lanes else f'all {len(own.lanes)} follow'} the {own.against}"


def _device_result(subject: Subject, verdicts: list[Verdict]) -> str:
    device = subject.references[-1].device
    return calibrated(device) if device else ""


def _fit_result(subject: Subject, verdicts: list[Verdict]) -> str:
    if subject.fitted is None or isinstance(subject.fitted, InputError):
        return "none is possible"
    outcome = {True: "explains the records", False: "is rejected", None: "was not tested"}
    modelled = "modelled" in subject.work.kinds
    amount = f"gives {subject.work.amount('modelled')}" if modelled else "does not fix the work"
    return f"the model {outcome[subject.fitted.consistent]}, and {amount}"


class Section(NamedTuple):
    #: What writes its blocks. A section with nothing to say is left out.
    writers: tuple[Callable[[Subject, list[Verdict]], Iterator[Block]], ...]
    result: Callable[[Subject, list[Verdict]], str]


SECTIONS = {
    "Checks": Section((_checks_section, _stability_section), lambda _, verdicts: checks_result(verdicts[-1])),
    "Ideal engine": Section((_ideal_section,), lambda _, verdicts: from_ideal(verdicts[0])),
    "Work": Section((_work_section,), _work_result),
    "Measurement": Section((_measurement_section,), _measurement_result),
    "Fluctuations": Section((_fluctuations_section,), _fluctuations_result),
    "Passage": Section((_passage_section,), _passage_result),
    "Energy": Section((_energy_section, _gain_section), _energy_result),
    "Lanes": Section((_lanes_section,), _lanes_result),
    "Device": Section((_device_section,), _device_result),
    "Fit": Section((_fit_section,), _fit_result),
    "Settings": Section((_settings_section,), lambda subject, _: f"{subject.engine!r}, and its circuit"),
}


def _sections(subject: Subject, verdicts: list[Verdict]) -> Iterator[Details]:
    for title, section in SECTIONS.items():
        blocks, result = _blocks(section, subject, verdicts), "left out"
        with suppress(NotApplicableError):
            result = section.result(subject, verdicts) if blocks else ""
        yield Details(title, blocks, result)


def _blocks(section: Section, subject: Subject, verdicts: list[Verdict]) -> list[Block]:
    blocks: list[Block] = []
    for write in section.writers:
        try:
            blocks.extend(write(subject, verdicts))
        except NotApplicableError as reason:
            blocks.append(Text(f"A part is left out here: {reason}."))
    return blocks
