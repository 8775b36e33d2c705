"""The methods section of a study, in Markdown, filled in from its data and its folder."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from qengine import __version__
from qengine.analysis.measured import Measurement
from qengine.analysis.uncertainty import SOURCES, Z_95
from qengine.devices.device import Device, layouts_of
from qengine.devices.lowering import lower
from qengine.display import figure, plural
from qengine.engines.base import read_cycle
from qengine.experiments.logbook import Logbook
from qengine.experiments.sweep_result import Sweep
from qengine.records.origin import Origin

_ENGINE = """\
We ran the lazy quantum measurement engine of L. Bresque, D. Das and É. Roldán, arXiv:2410.18783 (2024), \
as a dynamic circuit. In each cycle a Hadamard gate and a measurement read the qubit in the ± basis. An \
ancilla, rotated and then measured, makes the cycle lazy with probability p_lazy. Unless it is lazy, an \
X gate corrects the outcome "−". A second Hadamard gate follows, and then the drive RY(−θ). One quantum \
of work is (ħω/2) sin θ.

The circuit emulates the engine. In the paper, the measurement supplies the energy. Here the projection \
changes no mean energy, and the pulses around it supply it. No field gains energy over a whole cycle, \
and the energy of the ancilla is not counted. The cost of erasure is computed from the records: no \
memory was erased in a bath, and the ratio r = ħω/k_BT is a parameter of the analysis."""

_RECORDED_WORK = """\
The recorded work counts −1 for a cycle whose outcome is "−" and which is lazy, and +1 for any other. \
Under noise it is what the controller believes, and not the energy that the drive takes. Its errors are \
statistical. They treat executions as independent, and include any correlation between lanes. The \
diffusion exponent, first passage, the trajectories and the work distributions use it. For the signal- \
to-noise ratio of first passage, the tail beyond the end of a shot is completed from the recorded \
transition probabilities. With noise, its interval also allows for leakage too rare to show in the shots."""

_MEASURED_WORK = """\
The power, the optimal laziness and the quasiprobability use the measured work. Separate shots read the \
qubit's energy just before and just after the drive. The readings are post-stratified on the cycle's \
record s, which is its outcome and whether it was lazy:

    W/ħω = Σ_s w_s [P_before(1|s) − P_after(1|s)] / c_s.

Here w_s is the frequency of the record in the main shots. For the steady work, it is extrapolated \
beyond the end of a shot. The readout contrast c_s is calibrated for each lane, at both ends of each \
shot, and after readings of 0 and of 1. No model of the noise enters. Statistical errors come from a \
jackknife over 64 groups of executions. A 95% interval is 1.96 standard errors plus the bounds on the \
systematic errors, added linearly. For the power, they include those of the cost of erasure, which predicts \
each outcome from at most two earlier records, and averages over the run.

The optimal laziness is the maximum of a weighted least-squares fit to the net work at each angle. Its \
interval holds every laziness that no other one beats significantly, at either end of the systematic \
error."""


def methods_section(parts: Mapping[str, Sweep], origin: Origin, logbook: Logbook) -> str:
    """Return the text of methods.md.

    Args:
        parts: The sweeps that have shots, by their names. There is at least one.
        origin: The backend, the seed and the notes of the whole study.
        logbook: The study's dates and jobs.
    """
    sections = {
        "The engine": [_ENGINE],
        "Device": _device_paragraphs(parts, origin),
        "Shots": _shots_paragraphs(parts),
        "Jobs and dates": _jobs_paragraphs(origin, logbook),
        "Recorded work": [_RECORDED_WORK],
        "Measured work": _measured_paragraphs(parts),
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


def _device_paragraphs(parts: Mapping[str, Sweep], origin: Origin) -> Iterator[str]:
    device = _device_of(next(iter(parts.values())))
    source = _as_text(
        str(Origin(origin.backend, device=device and device.lane(0))).removesuffix(", on 1 lane")
    )
    yield f"The shots were {source}, and analysed with qengine {__version__}."
    if device is None:
        return
    date = f"of {device.calibration.date}" if device.calibration.date else "in the device file"
    yield f"The lanes were chosen by the calibration {_as_text(date)}."
    if device.noise:
        given = ", ".join(f"{name} = {value:g}" for name, value in device.noise.items())
        yield f"These figures were set by hand: {_as_text(given)}."
    if device.pilot:
        yield f"The pilot run {_as_text(device.pilot.name)} was used to leave out qubits that misbehaved."

    working = [device.calibration.qubits[lane[0]] for lane in layouts_of(device)]
    figures = {
        "T1 (µs)": [qubit.t1_us or np.inf for qubit in working],
        "1 read as 0": [qubit.p0_given_1 for qubit in working],
        "0 read as 1": [qubit.p1_given_0 for qubit in working],
        "error of a one-qubit gate": [qubit.gate_error for qubit in working],
        "length of a measurement (ns)": [qubit.measure_ns for qubit in working],
    }
    rows = [
        [name, *(figure(float(pick(values)), 4) for pick in (np.median, min, max))]
        for name, values in figures.items()
    ]
    yield f"The calibration of the working qubits of the first sweep's {plural(len(working), 'lane')} was:"
    yield _table(["figure", "median", "least", "most"], rows)
    drive = "one rx pulse" if device.fractional else "two √X pulses and a virtual phase"
    yield f"The drive was {drive}. The delay between shots was {device.calibration.rep_delay_us:g} µs."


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
                str(device.lane_count if device else 1),
                _span(each.shots for each in sweep.runs),
                _span(measuring),
                *timings,
            ]
        )
    header = ["sweep", "engine", "θ (rad)", "p_lazy", "cycles", "lanes", "shots", "measuring shots"]
    if _device_of(next(iter(parts.values()))) is None:
        yield "One engine ran at a time. The shots are those of each point."
        yield _table(header, [row[: len(header)] for row in rows])
        return
    yield (
        "A lane is one engine, with its own qubit and ancilla. The lanes ran side by side, and all points "
        "of a curve used the same lanes equally. The shots are those of each point."
    )
    yield _table([*header, "cycle (ns)", "feed-forward (ns)"], rows)
    yield (
        "The length of a cycle follows from the calibrated durations and the wait for the feed-forward. That "
        "wait is an estimate, unless a pilot run or the device file gave it."
    )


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
    for job in ledger.jobs:
        billed = "unknown" if job.used_seconds is None else f"{job.used_seconds + job.earlier_seconds:g}"
        rows.append([job.id or "not sent", job.ran_at or "–", f"{job.shots:,}", job.shown_state, billed])
    known = [job for job in ledger.jobs if job.used_seconds is not None]
    total = sum(job.used_seconds or 0.0 for job in known) + sum(job.earlier_seconds for job in ledger.jobs)
    yield f"IBM billed {total:g} s of QPU time, for the {len(known)} of {len(rows)} jobs whose bill is known."
    yield _table(["job id", "date", "executions", "state", "billed time (s)"], rows)


def _measured_paragraphs(parts: Mapping[str, Sweep]) -> Iterator[str]:
    measurements: list[Measurement] = [
        run.measurement for sweep in parts.values() for run in sweep.runs if run.measurement is not None
    ]
    if not measurements:
        return
    yield _MEASURED_WORK
    yield "\n".join(f"- {assumption}" for assumption in measurements[0].assumptions)
    steps = [measurement.steady_step for measurement in measurements if measurement.steady_step is not None]
    if not steps:
        return
    either_side = _median_and_most([Z_95 * step.stderr for step in steps])
    rows = [["statistics", *either_side, *either_side, "1.96 standard errors"]]
    for source in steps[0].budget:
        below, above = np.transpose([step.budget.get(source, (0.0, 0.0)) for step in steps])
        rows.append([source, *_median_and_most(below), *_median_and_most(above), SOURCES[source].meaning])
    yield (
        f"This is the error budget of the steady work per cycle, in quanta, over {len(steps)} points. "
        "It says how far the true work may lie below and above the value. The settling assumes that a leaked "
        "qubit returns within about 100 cycles."
    )
    yield _table(["source", "below, median", "below, most", "above, median", "above, most", "meaning"], rows)


def _qubits_paragraphs(parts: Mapping[str, Sweep]) -> Iterator[str]:
    sweeps_by_lanes: dict[str, list[str]] = {}
    for name, sweep in parts.items():
        device = _device_of(sweep)
        if device is not None:
            lanes = ", ".join(str(tuple(lane)) for lane in layouts_of(device))
            sweeps_by_lanes.setdefault(lanes, []).append(name)
    if sweeps_by_lanes:
        yield "Each lane is given as (working qubit, ancilla)."
        yield "\n".join(f"- {', '.join(names)}: {lanes}" for lanes, names in sweeps_by_lanes.items())


def _median_and_most(errors: Sequence[float] | np.ndarray) -> list[str]:
    return [f"{np.median(errors):.4f}", f"{max(errors):.4f}"]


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
