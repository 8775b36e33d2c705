"""What an experiment on IBM hardware would cost, and what it would buy. It needs no account."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import cast

from qengine.analysis.witness import Outlook
from qengine.backends.assignment import as_requested, executions
from qengine.backends.base import Role, Task
from qengine.backends.ibm import limits
from qengine.backends.ibm.circuits import Circuits, check_tasks, jobs_for, lanes_with_room
from qengine.backends.ibm.submission import SHORT_DELAY_RISK, assumptions_block, cost_rows, pilot_blocks
from qengine.backends.request import Request
from qengine.devices.calibration import MID_CIRCUIT_MEASURE
from qengine.devices.device import Device
from qengine.devices.lanes import (
    choose_lanes,
    lane_errors,
    side_by_side,
    with_quickest_instructions,
)
from qengine.devices.loading import DeviceLike, load_device
from qengine.devices.snapshots import RETIRED
from qengine.display import Answer, Block, Details, Note, Result, Table, Text, run_size
from qengine.engines.base import BaseEngine, engine_to_dict, read_cycle
from qengine.errors import InputError
from qengine.experiments.base import Experiment, Forecast
from qengine.experiments.pilot import with_pilot
from qengine.experiments.readings import planned_stderr

# Others have run with it.
_SHORT_DELAY_US = 20.0


@dataclass(frozen=True, repr=False)
class Plan(Result):
    """What `qe.plan` returns. Print it, or show it in a notebook."""

    engine: BaseEngine
    cycles: int
    shots: int
    device: Device
    #: Physical qubits, the ancilla last and lane after lane.
    qubits: tuple[int, ...]
    #: Native instructions in one cycle, with those that run only when a condition holds.
    gates_per_cycle: dict[str, int]
    cycle_ns: float
    #: Each has `shots`, `estimated_seconds` and `max_seconds`.
    jobs: tuple[limits.JobSize, ...]
    #: The mean that the experiment is predicted to show, in quanta. For a run, that of the final work.
    mean_work: float
    #: The standard error that `shots` will put on it.
    stderr: float
    #: The shots that tell the device's prediction from the ideal theory; None if no number does.
    shots_to_separate: int | None
    #: "run", "probe" or "sweep", and the circuits that it has. The cycle above is that of the first.
    experiment: str
    circuits: int
    #: What `mean_work` is the mean of, in words.
    about: str
    #: The engines side by side. A job's `shots` are executions, each of which gives a shot on every lane.
    lanes: int
    control_shots: int
    #: With `measure_work`: the shots that it adds, and roughly the error bar that they give, in quanta.
    measuring_shots: int
    measured_stderr: float | None
    #: For a run with `measure_work`: its `step`, `bound` and `sigmas`, and the `shots` that show coherence.
    witness: Outlook | None
    #: An estimate of the longest circuit that a job has room for.
    max_cycles: int | None
    #: Without lanes: those that `parallel` could use, and the QPU time on them.
    parallel_lanes: int | None
    parallel_seconds: float | None
    notes: list[str]
    _separable: bool
    #: Another delay between shots, in microseconds, and the QPU time with it: IBM's, or else a short one.
    _other_delay: tuple[float, float]
    _pilot: Sequence[Block]

    @property
    def qpu_seconds(self) -> float:
        """The estimate of QPU time, under `assumptions`."""
        return sum(job.estimated_seconds for job in self.jobs)

    @property
    def assumptions(self) -> list[str]:
        return limits.assumptions(self.device)

    def _rows(self) -> list[list[str]]:
        date = self.device.calibration.date
        rows = [["device", self.device.name + (f", as calibrated on {date}" if date else "")], self._place()]
        if self.control_shots:
            rows.append(["control run", f"{self.control_shots:,} shots at θ = 0, counted below"])
        if self.measuring_shots:
            error = f" for about ± {self.measured_stderr:.2g} quanta" if self.measured_stderr else ""
            rows.append(["measured work", f"{self.measuring_shots:,} more shots{error}, counted below"])
        if self.witness:
            rows.append(["coherence", self.witness.words(self.shots)])
        rows += cost_rows(self.jobs, self.lanes)
        if self.max_cycles:
            share = f"{self.cycles / self.max_cycles:.0%} of the {self.max_cycles:,} cycles"
            rows.append(["room in a job", f"a circuit takes {share} that fit, by IBM's count of broadcasts"])
        if self.about:
            digits = max(0, 1 - math.floor(math.log10(self.stderr))) if self.stderr > 1e-9 else 2
            mean = f"a predicted mean of {self.mean_work:.{digits}f}"
            rows.append(["error bar", f"± {self.stderr:.{digits}f} quanta on {mean} for {self.about}"])
        if self._separable:
            rows.append(["shots to see the noise", self._separation()])
        if self.parallel_seconds is not None:
            rows.append([f"with --parallel {self.parallel_lanes}", self._instead(self.parallel_seconds)])
        return rows

    def _instead(self, seconds: float) -> str:
        saved = self.qpu_seconds - seconds
        return f"about {seconds:,.1f} s, which saves {f'{saved:,.1f} s' if saved >= 0.05 else 'nothing'}"

    def _delay(self) -> Iterator[Block]:
        (other, seconds), own = self._other_delay, self.device.calibration.rep_delay_us
        if own < other:
            saved = seconds - self.qpu_seconds
            yield Text(f"The delay of {own:g} µs between shots saves {saved:,.1f} s over IBM's {other:g} µs.")
            yield Note(SHORT_DELAY_RISK)
        elif own > other:
            offer = Text(f"With --rep-delay {other:g}us in place of {own:g} µs: {self._instead(seconds)}.")
            blocks = [offer, Note(SHORT_DELAY_RISK)]
            yield from blocks if self.qpu_seconds - seconds >= 1 else [Details("A shorter delay", blocks)]

    def _cycle(self) -> Details:
        gates = ", ".join(f"{n} {name}" for name, n in self.gates_per_cycle.items())
        which = "gates per cycle" if self.engine.cycle_period == 1 else "gates in the first cycle"
        rows = [[which + " of a lane" * (self.lanes > 1), gates]]
        return Details("The cycle", [Table([*rows, ["cycle time", f"{self.cycle_ns / 1000:,.2f} µs"]])])

    def _place(self) -> list[str]:
        if self.lanes == 1:
            *working, ancilla = self.qubits
            return ["qubits", f"{' and '.join(map(str, working))}, with {ancilla} as the ancilla"]
        errors = lane_errors(read_cycle(self.engine, self.cycles), self.device)
        rough = f"a rough error of {min(errors):.1%} to {max(errors):.1%} a cycle"
        return ["lanes", f"{self.lanes} on {len(self.qubits)} qubits, the best first, with {rough}"]

    def _separation(self) -> str:
        if (needed := self.shots_to_separate) is None:
            return "no number is enough: the noise does not show in the records"
        return f"about {needed:,}, so these are {'enough' if needed <= self.shots else 'too few'}"

    __repr__ = Result.__str__

    def _describe(self) -> Iterator[Block]:
        what = "" if self.experiment == "run" else f"a {self.experiment} in {self.circuits:,} circuits, from "
        numbers = {name: value for name, value in vars(self).items() if not name.startswith("_")} | {
            "engine": engine_to_dict(self.engine),
            "device": self.device.name,
            "calibrated": self.device.calibration.date,
            "qubits": list(self.qubits),
            "jobs": [asdict(job) for job in self.jobs],
            "qpu_seconds": self.qpu_seconds,
            "witness": self.witness and asdict(self.witness),
        }
        seconds, jobs = self.qpu_seconds, f"{len(self.jobs)} job{'s' * (len(self.jobs) > 1)}"
        cost = f"{seconds:,.1f} s" if seconds < 120 else f"{seconds / 60:,.1f} min"
        yield Answer(
            f"This {self.experiment} will cost about {cost} of QPU time on {self.device.name}, in {jobs}."
        )
        yield Text(f"Plan for {what}{self.engine!r}: {run_size(self.shots, self.cycles)}")
        yield Table(self._rows(), data=numbers)
        yield from self._delay()
        yield from self._pilot
        yield self._cycle()
        yield assumptions_block(self.device)


def plan_of(experiment: Experiment[object], request: Request) -> Plan:
    device = load_device(cast(DeviceLike, request.device), qubits=request.qubits)
    limits.check_rep_delay(request.rep_delay, device, request.device)
    request, usual_delay = with_pilot(request), device.calibration.rep_delay_us
    device = as_requested(device, request)
    check_tasks(
        tasks := experiment.tasks(), in_lanes=request.parallel is not None or device.lanes is not None
    )
    circuits = Circuits(tasks, device, request)
    jobs, placed, lowered = (
        _jobs(circuits, request.shots_per_job),
        circuits.devices[0],
        circuits.lowered(0, 0),
    )
    limits.check_native(circuits.built(0, cycles=1), placed)
    cycle = replace(lowered.cycle, preparation=lowered.cycle.preparation.copy_empty_like()).repeat(1)
    if placed.lanes or placed.measure_reset:
        cycle = with_quickest_instructions(side_by_side([cycle], lowered.device), lowered.device)
    gates = limits.gate_counts(cycle)
    if MID_CIRCUIT_MEASURE in device.calibration.operations:
        gates = {MID_CIRCUIT_MEASURE if name == "measure" else name: n for name, n in gates.items()}
    forecast = experiment.forecast(circuits.devices, {}) or Forecast(math.nan, math.nan, "")
    wide = None if placed.lanes or device.qubits or device.by_hand else _widest(tasks, device, request)
    other_delay = _SHORT_DELAY_US if request.rep_delay is None else usual_delay
    longer = 1e-6 * (other_delay - device.calibration.rep_delay_us) * limits.time_factor(device)
    other_seconds = sum(job.estimated_seconds + longer * job.shots * len(job.circuits) for job in jobs)
    return Plan(
        engine=tasks[0].engine,
        cycles=experiment.cycles,
        shots=experiment.shots,
        device=placed,
        qubits=placed.qubits or (),
        gates_per_cycle=gates,
        cycle_ns=lowered.cycle_ns,
        jobs=tuple(jobs),
        mean_work=forecast.mean,
        stderr=forecast.stderr,
        shots_to_separate=forecast.shots_to_separate,
        experiment=experiment.name,
        circuits=len(circuits.seats),
        about=forecast.about,
        lanes=placed.lane_count,
        control_shots=sum(task.shots for task in tasks if task.role is Role.CONTROL),
        measuring_shots=sum(task.shots for task in tasks if task.role is Role.READINGS),
        measured_stderr=planned_stderr(tasks),
        witness=forecast.witness,
        max_cycles=math.floor(1 / circuits.cycle.broadcasts) if circuits.cycle.broadcasts else None,
        parallel_lanes=wide[0] if wide else None,
        parallel_seconds=wide[1] if wide else None,
        _separable=forecast.separable,
        _other_delay=(other_delay, other_seconds),
        _pilot=pilot_blocks(placed, tasks, replace(request, qubits=device.qubits)),
        notes=[*circuits.warn_of_length(), *_retirement(device)],
    )


def _retirement(device: Device) -> list[str]:
    notes = [f"{device.backend} is retired, and takes no more jobs."] if device.backend in RETIRED else []
    for note in notes:
        warnings.warn(note, stacklevel=4)
    return notes


def _jobs(circuits: Circuits, per_job: int | None) -> list[limits.JobSize]:
    seats = circuits.seats
    loads = [circuits.load(circuit) for circuit in range(len(seats))]
    counts = executions(seats, [task.shots for task in circuits.tasks])
    return jobs_for(loads, seats, counts, per_job, limits.job_seconds(circuits.devices[0]))


def _widest(tasks: Sequence[Task], device: Device, request: Request) -> tuple[int, float] | None:
    """The most good lanes that have room for these cycles, and the QPU seconds on them."""
    with suppress(InputError):  # an engine or a device that has no lanes
        first, cycles = tasks[0], max(task.cycles for task in tasks)
        most = choose_lanes(read_cycle(first.engine, first.cycles), device, "max").lane_count
        circuits = Circuits(tasks, device, replace(request, parallel=lanes_with_room(cycles, most) or 1))
        return circuits.lanes, sum(job.estimated_seconds for job in _jobs(circuits, None))
    return None
