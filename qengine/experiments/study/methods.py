"""The methods section of a study, in Markdown, filled in from its data and its folder."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from qengine import __version__
from qengine.analysis.claims import Claim
from qengine.analysis.study.chain import PARAMETERS
from qengine.analysis.study.conclusion import conclusion
from qengine.analysis.study.curves import MEASURED, CalibratedCurve
from qengine.analysis.study.examination import Examination
from qengine.analysis.study.noise import DeviceNoise, MeasuredNoise, contexts_by_lane
from qengine.analysis.study.problems import sweeps_in_words
from qengine.analysis.uncertainty import SOURCES, Uncertain
from qengine.analysis.uncertainty.budget import assumptions_of, margins_of, sources_of
from qengine.backends.ibm.notes import changes
from qengine.devices.device import Device, layouts_of
from qengine.devices.lowering import lower
from qengine.display import figure, plural
from qengine.engines.base import read_cycle
from qengine.experiments.logbook import Logbook
from qengine.experiments.study import method_texts as texts
from qengine.experiments.sweep_result import Sweep, points_of
from qengine.records.origin import Origin


def methods_section(
    parts: Mapping[str, Sweep], examination: Examination, origin: Origin, logbook: Logbook
) -> str:
    """Return the text of methods.md. It describes only what these data went through.

    Args:
        parts: The sweeps that have shots, by their names. There is at least one.
        examination: Their test of the paper.
        origin: The backend, the seed and the notes of the whole study.
        logbook: The study's dates and jobs.
    """
    curves = examination.curves
    sections = {
        "The engine": [texts.ENGINE],
        "Twirling": [texts.TWIRLING if curves[0].engine.twirled else texts.NO_TWIRLING],
        "Device": _device_paragraphs(parts, origin, logbook),
        "Shots": _shots_paragraphs(parts),
        "Achieved laziness": _laziness_paragraphs(curves),
        "Jobs and dates": _jobs_paragraphs(origin, logbook),
        "Recorded work": _recorded_paragraphs(examination),
        "Measured work": _measured_paragraphs(parts, curves),
        "Power and the cost of erasure": _power_paragraphs(parts),
        "Noise": _noise_paragraphs(curves),
        "Tests": _tests_paragraphs(examination, origin),
        "Errors": _errors_paragraphs(parts, examination),
        "Qubits": _qubits_paragraphs(parts),
        "Notes": [f"- {_as_text(note)}" for note in origin.notes],
    }
    paragraphs = ["# Methods"]
    if origin.simulated:
        paragraphs.append("**These data are simulated. No quantum computer ran them.**")
    for title, section in sections.items():
        written = list(section)
        if written:
            paragraphs += [f"## {title}", *written]
    return "\n\n".join(paragraphs) + "\n"


def _device_of(sweep: Sweep) -> Device | None:
    return sweep.runs[0].origin.device


def _device_paragraphs(parts: Mapping[str, Sweep], origin: Origin, logbook: Logbook) -> Iterator[str]:
    device = _device_of(next(iter(parts.values())))
    source = _as_text(
        str(Origin(origin.backend, device=device and device.lane(0))).removesuffix(", on 1 lane")
    )
    yield f"The shots were {source}, and analysed with qengine {__version__}."
    if origin.selection:
        yield f"The analysis leaves out {_as_text(str(origin.selection))}."
    if device is None:
        return
    date = f"of {device.calibration.date}" if device.calibration.date else "in the device file"
    yield f"The lanes were chosen by the calibration {_as_text(date)}."
    if device.noise:
        given = ", ".join(f"{name} = {value:g}" for name, value in device.noise.items())
        yield f"These figures were set by hand: {_as_text(given)}."
    if device.pilot:
        yield f"The pilot run {_as_text(device.pilot.name)} was used to leave out qubits that misbehaved."

    lanes = _lanes_that_ran(next(iter(parts.values())))
    rows = []
    for role, position in (("working qubit", 0), ("ancilla", -1)):
        qubits = [device.calibration.qubits[lane[position]] for lane in lanes]
        figures = {
            "T1 (µs)": [qubit.t1_us or np.inf for qubit in qubits],
            "1 read as 0": [qubit.p0_given_1 for qubit in qubits],
            "0 read as 1": [qubit.p1_given_0 for qubit in qubits],
            "error of a one-qubit gate": [qubit.gate_error for qubit in qubits],
            "length of a measurement (ns)": [qubit.measure_ns for qubit in qubits],
        }
        rows += [[role, name, *_median_and_range(values)] for name, values in figures.items()]
    yield f"The device's calibration of the first sweep's {plural(len(lanes), 'lane')} was:"
    yield _table(["qubit", "figure", "median", "least", "most"], rows)
    drive = "one rx pulse" if device.fractional else "two √X pulses and a virtual phase"
    delay = f"{device.calibration.rep_delay_us:g} µs"
    if logbook.ledger and changes(logbook.ledger):
        delay = f"planned as {delay}. The notes below say which jobs ran otherwise"
    yield f"The drive was {drive}. The delay between shots was {delay}."


def _shots_paragraphs(parts: Mapping[str, Sweep]) -> Iterator[str]:
    rows = []
    for name, sweep in parts.items():
        run = sweep.runs[0]
        device = _device_of(sweep)
        timings = ["–", "–"]
        if device is not None:
            cycle_ns = lower(read_cycle(run.engine), device.lane(0)).cycle_ns
            timings = [f"{cycle_ns:,.0f}", f"{device.feedforward_ns:,.0f}"]
        measuring = [each.measurement.shots if each.measurement else 0 for each in sweep.runs]
        rows.append(
            [
                name,
                run.engine.kind,
                _values(sweep.table["theta"]),
                _values(sweep.table["p_lazy"]),
                f"{run.cycles:,}",
                str(len(_lanes_that_ran(sweep)) if device else 1),
                _span(each.shots for each in sweep.runs),
                _span(measuring),
                *timings,
            ]
        )
    header = ["sweep", "engine", "θ (rad)", "p_l", "cycles", "lanes", "shots", "measuring shots"]
    if _device_of(next(iter(parts.values()))) is None:
        yield "One engine ran at a time. The shots are those of each point."
        yield _table(header, [row[: len(header)] for row in rows])
        return
    yield (
        "A lane is one engine, with its own qubit and ancilla. The lanes ran side by side, and all points "
        "of a curve were dealt to the same lanes equally. The shots are those of each point, without the "
        "controls."
    )
    yield _table([*header, "cycle (ns)", "feed-forward (ns)"], rows)
    yield (
        "The length of a cycle follows from the calibrated durations and the wait for the feed-forward. That "
        "wait is an estimate, unless a pilot run or the device file gave it."
    )


def _laziness_paragraphs(curves: Sequence[CalibratedCurve]) -> Iterator[str]:
    if curves[0].points[0].run.origin.ideal:
        return
    yield texts.LAZINESS if curves[0].engine.twirled else texts.LAZINESS_WITHOUT_TWIRLING
    rows = [
        [
            curve.sweep,
            f"{curve.engine.theta:.4g}",
            ", ".join(f"{point.run.engine.p_lazy:.4g}" for point in curve.points),
            ", ".join(f"{point.counts.p_lazy.value:.4f}" for point in curve.points),
        ]
        for curve in curves
    ]
    yield _table(["sweep", "θ (rad)", "p_l as set", "p_l as achieved"], rows)


def _jobs_paragraphs(origin: Origin, logbook: Logbook) -> Iterator[str]:
    if logbook.created:
        versions = ", ".join(f"{name} {version}" for name, version in logbook.versions.items())
        yield f"The study was begun on {logbook.created}, with {_as_text(versions)}."
    ledger = logbook.ledger
    if ledger is None and not origin.simulated:
        yield "The jobs ran on a backend whose job ids and bills are not recorded here."
        return
    if ledger is None:
        seed = "" if origin.seed is None else f" The seed {origin.seed} repeats the shots."
        yield f"No job was sent to IBM, so there are no job ids and no time was billed.{seed}"
        return
    rows = []
    for number, job in ledger.numbered():
        billed = "unknown" if job.used_seconds is None else f"{job.used_seconds + job.earlier_seconds:g}"
        name = [str(number), job.id or "not sent"]
        rows.append([*name, job.ran_at or "–", f"{job.shots:,}", job.shown_state, billed])
    known = [job for job in ledger.jobs if job.used_seconds is not None]
    total = sum(job.used_seconds or 0.0 for job in known) + sum(job.earlier_seconds for job in ledger.jobs)
    yield f"IBM billed {total:g} s of QPU time, for the {len(known)} of {len(rows)} jobs whose bill is known."
    yield _table(["job", "job id", "date", "executions", "state", "billed time (s)"], rows)


def _recorded_paragraphs(examination: Examination) -> Iterator[str]:
    yield texts.RECORDED_WORK
    keys = [claim.key for claim in examination.claims]
    estimators = dict.fromkeys(texts.ESTIMATORS[key] for key in keys if key in texts.ESTIMATORS)
    if estimators:
        yield "\n".join(f"- {estimator}" for estimator in estimators)


def _has_energy_readings(sweep: Sweep) -> bool:
    return any(run.measurement is not None for run in sweep.runs)


def _measured_paragraphs(parts: Mapping[str, Sweep], curves: Sequence[CalibratedCurve]) -> Iterator[str]:
    with_readings = [curve for curve in curves if _has_energy_readings(parts[curve.sweep])]
    points = {
        curve: [MEASURED in point.steady_work.steps for point in curve.points] for curve in with_readings
    }
    lacking = [curve for curve, measured in points.items() if not all(measured)]
    if any(map(any, points.values())):
        yield texts.MEASURED_WORK
    if lacking:
        count = sum(measured.count(False) for measured in points.values())
        reasons = [
            note
            for curve in lacking
            for point in curve.points
            for note in (point.run.measurement.notes if point.run.measurement else ())
        ]
        yield (
            f"At {plural(count, 'point')} of {sweeps_in_words(lacking)}, the energy readings gave no steady "
            "work. A quantity that needs those points rests on the recorded work, as the table of tests "
            f"says. {_as_text(reasons[0]) if reasons else ''}"
        ).rstrip()


def _power_paragraphs(parts: Mapping[str, Sweep]) -> Iterator[str]:
    if any(map(_has_energy_readings, parts.values())):
        yield texts.POWER
        yield texts.OPTIMUM


def _noise_paragraphs(curves: Sequence[CalibratedCurve]) -> Iterator[str]:
    measured = {curve: curve.noise for curve in curves if isinstance(curve.noise, MeasuredNoise)}
    if measured:
        yield texts.CALIBRATION
        values = np.concatenate([noise.calibration.values for noise in measured.values()])
        rows = [
            [row.meaning, *_median_and_range(column.round(6), digits=2)]
            for row, column in zip(PARAMETERS.values(), values.T, strict=True)
        ]
        yield (
            f"These are the parameters of the {plural(len(values), 'fit')}, one for each lane and curve. "
            "Those that are not angles are probabilities:"
        )
        yield _table(["parameter", "median", "least", "most"], rows)
        yield texts.MISFIT
        rows = [
            [
                curve.sweep,
                f"{curve.engine.theta:.4g}",
                str(len(curve.lanes)),
                f"{noise.control.shots:,}",
                *(f"{share:.0%}" for share in noise.misfit),
            ]
            for curve, noise in measured.items()
        ]
        header = [
            "sweep",
            "θ (rad)",
            "lanes",
            "control shots",
            "misfit of the mean",
            "misfit of the variance",
        ]
        yield _table(header, rows)
    by_device = [curve for curve in curves if isinstance(curve.noise, DeviceNoise)]
    if by_device:
        label = _as_text(by_device[0].noise.label)
        yield texts.DEVICE_NOISE.format(sweeps=sweeps_in_words(by_device), calibration=label)
    others = [curve for curve in curves if curve not in measured and curve not in by_device]
    if others:
        yield f"The observations of {sweeps_in_words(others)} were not corrected for any noise."


def _tests_paragraphs(examination: Examination, origin: Origin) -> Iterator[str]:
    claims = examination.claims
    if claims:
        yield texts.TESTS.format(claims=plural(len(claims), "claim"), threshold=claims[0].threshold)
        rows = [
            [claim.statement, claim.quantity, claim.work_kind, claim.rival_meaning]
            for claim in (*claims, *examination.misprints)
        ]
        yield _table(["claim", "quantity", "work", "rival"], rows)
    yield _as_text(conclusion(examination, simulated=origin.simulated))


def _errors_paragraphs(parts: Mapping[str, Sweep], examination: Examination) -> Iterator[str]:
    claims = [claim for claim in examination.claims if not claim.about_a_sign]
    corrected = [claim.comparison.corrected for claim in examination.claims]
    steps = [run.measurement.steady_step for sweep in parts.values() for run in sweep.runs if run.measurement]
    sources = sources_of([*corrected, *steps])
    if any(isinstance(curve.noise, MeasuredNoise) for curve in examination.curves):
        sources.append("calibration")  # it has deviations, and no shifts
    if claims:
        yield texts.BUDGET
        named = [source for source in ("drift", "noise model", "device calibration") if source in sources]
        header = ["quantity", "shots", "calibration", *named, "others", "largest of the others"]
        yield _table(header, [_budget_row(claim, named) for claim in claims])
    if sources:
        yield "Beside the shots of the tested runs, the sources of error are:"
        yield "\n".join(f"- {source}: {SOURCES[source].meaning}." for source in sources)
        yield "Their bounds rest on these assumptions and margins:"
        yield "\n".join(f"- {sentence}" for sentence in [*assumptions_of(sources), *margins_of(sources)])


def _budget_row(claim: Claim, named: Sequence[str]) -> list[str]:
    """Return the parts of a corrected interval. Of a one-sided error, the larger side is given."""
    comparison = claim.comparison
    sizes = _largest_sides(comparison.corrected)
    own_columns = [sizes.pop(source, 0.0) for source in named]
    statistical = [claim.threshold * number.stderr for number in (comparison.observed, comparison.predicted)]
    errors = [figure(round(size, 9), 2) for size in (*statistical, *own_columns, sum(sizes.values()))]
    return [claim.quantity, *errors, max(sizes, key=sizes.__getitem__) if any(sizes.values()) else "–"]


def _largest_sides(number: Uncertain) -> dict[str, float]:
    return {source: max(error) for source, error in number.budget.items()}


def _lanes_that_ran(sweep: Sweep) -> list[tuple[int, ...]]:
    """Return the qubits of each lane that has shots in a sweep that has a device."""
    device = _device_of(sweep)
    assert device is not None
    numbers = {lane for point in points_of(sweep) for lane in contexts_by_lane(point.counts)}
    return [tuple(qubits) for number, qubits in enumerate(layouts_of(device)) if number in numbers]


def _qubits_paragraphs(parts: Mapping[str, Sweep]) -> Iterator[str]:
    sweeps_by_lanes: dict[str, list[str]] = {}
    for name, sweep in parts.items():
        if _device_of(sweep) is not None:
            sweeps_by_lanes.setdefault(", ".join(map(str, _lanes_that_ran(sweep))), []).append(name)
    if sweeps_by_lanes:
        yield "Each lane is given as (working qubit, ancilla)."
        yield "\n".join(f"- {', '.join(names)}: {lanes}" for lanes, names in sweeps_by_lanes.items())


def _median_and_range(values: Sequence[float] | np.ndarray, digits: int = 4) -> list[str]:
    return [figure(float(pick(values)), digits) for pick in (np.median, np.min, np.max)]


def _values(column: Iterable[float]) -> str:
    return ", ".join(f"{value:.4g}" for value in dict.fromkeys(column))


def _span(counts: Iterable[int]) -> str:
    distinct = sorted(set(counts))
    return f"{distinct[0]:,}" if len(distinct) == 1 else f"{distinct[0]:,} to {distinct[-1]:,}"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *([_as_text(cell) for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _as_text(text: str) -> str:
    """Keep a name that a user chose from being read as Markdown or HTML. An inner underscore is plain."""
    return re.sub(r"([\\`*\[\]<>|&#$~]|(?<!\w)_|_(?!\w))", r"\\\1", " ".join(text.split()))
