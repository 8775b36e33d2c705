"""Works out what an experiment on IBM hardware would cost, and what it would buy. It needs no account."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

from qengine.backends.assignment import as_requested, executions
from qengine.backends.base import Role, Task, refuse_useless_tasks
from qengine.backends.ibm import billing, rules
from qengine.backends.ibm.circuits import Circuits, check_tasks, lanes_with_room
from qengine.backends.ibm.cost_summary import pilot_blocks
from qengine.backends.ibm.packing import JobSize, billed_seconds, jobs_for
from qengine.backends.request import Request
from qengine.checks import Analysis
from qengine.devices.chip_circuit import side_by_side, with_quickest_instructions
from qengine.devices.device import Device
from qengine.devices.lanes import choose_lanes
from qengine.devices.loading import DeviceLike, load_device
from qengine.devices.snapshots import RETIRED
from qengine.devices.sources import MID_CIRCUIT_MEASURE
from qengine.engines.base import read_cycle
from qengine.errors import InputError
from qengine.experiments.base import Experiment, Forecast
from qengine.experiments.pilot import with_pilot
from qengine.experiments.plan_result import OtherDelay
from qengine.experiments.plan_result import Plan as Plan
from qengine.experiments.readings import planned_stderr

#: The short delay between shots that a plan offers. Other experiments have run with it.
_SHORT_DELAY_US = 20.0


class _WithLanes(NamedTuple):
    """What an experiment that was planned on one engine would cost on the most lanes."""

    lanes: int | None = None
    qpu_seconds: float | None = None


def plan_of(experiment: Experiment[object], request: Request, analysis: Analysis | None = None) -> Plan:
    """Return the plan of an experiment, from the device's stored calibration.

    Args:
        experiment: What would be run.
        request: The device, and how it would be used.
        analysis: The ratio for which a sweep's optimum is wanted, if it is not ln 4.

    Raises:
        InputError: If the experiment breaks one of IBM's rules.
    """
    device = load_device(cast(DeviceLike, request.device), qubits=request.qubits)
    rules.check_rep_delay(request.rep_delay, device, request.device)
    other_delay_us = _SHORT_DELAY_US if request.rep_delay is None else device.calibration.rep_delay_us
    request = with_pilot(request)
    device = as_requested(device, request)

    tasks = experiment.tasks()
    parallel = tasks[0].group.parallel or request.parallel
    check_tasks(tasks, in_lanes=parallel is not None or device.lanes is not None)
    refuse_useless_tasks(tasks)
    circuits = Circuits(tasks, device, request)
    jobs = _jobs(circuits, request.shots_per_job)
    placed = circuits.devices[0]
    rules.check_native(circuits.built(0, cycles=1), placed)

    forecast = experiment.forecast(circuits.devices, analysis or {}) or Forecast(math.nan, math.nan, "")
    may_take_lanes = not (placed.lanes or device.qubits or device.by_hand)
    with_lanes = _on_most_lanes(tasks, device, request) if may_take_lanes else _WithLanes()
    return Plan(
        engine=tasks[0].engine,
        cycles=experiment.cycles,
        shots=experiment.shots,
        device=placed,
        qubits=placed.qubits or (),
        gates_per_cycle=_gates_per_cycle(circuits, device),
        cycle_ns=circuits.lowered(0, 0).cycle_ns,
        jobs=tuple(jobs),
        mean_work=forecast.mean,
        stderr=forecast.stderr,
        shots_to_separate=forecast.shots_to_separate,
        experiment=experiment.name,
        circuits=len(circuits.layout),
        about=forecast.about,
        lanes=placed.lane_count,
        control_shots=sum(task.shots for task in tasks if task.role is Role.CONTROL),
        measuring_shots=sum(task.shots for task in tasks if task.role is Role.READINGS),
        measured_stderr=planned_stderr(tasks),
        witness=forecast.witness,
        max_cycles=math.floor(1 / circuits.cycle.broadcasts) if circuits.cycle.broadcasts else None,
        parallel_lanes=with_lanes.lanes,
        parallel_seconds=with_lanes.qpu_seconds,
        points=forecast.points,
        optimum_errors=forecast.optimum_errors,
        _separable=forecast.separable,
        _other_delay=_with_delay(jobs, device, other_delay_us),
        _pilot=pilot_blocks(placed, tasks, replace(request, qubits=device.qubits)),
        notes=[*circuits.warn_of_length(), *_warn_of_retirement(device)],
    )


def _jobs(circuits: Circuits, shots_per_job: int | None) -> list[JobSize]:
    """Return the jobs that give every task its shots."""
    loads = [circuits.load(circuit) for circuit in range(len(circuits.layout))]
    counts = executions(circuits.layout, [task.shots for task in circuits.tasks])
    return jobs_for(
        loads, circuits.layout, counts, shots_per_job, billing.loading_seconds(circuits.devices[0])
    )


def _gates_per_cycle(circuits: Circuits, device: Device) -> dict[str, int]:
    """Return the instructions of the first cycle of one lane, by the names under which they are sent."""
    lowered = circuits.lowered(0, 0)
    placed = circuits.devices[0]
    cycle = replace(lowered.cycle, preparation=lowered.cycle.preparation.copy_empty_like()).repeat(1)
    if placed.lanes or placed.measure_reset:
        cycle = with_quickest_instructions(side_by_side([cycle], lowered.device), lowered.device)
    gates = rules.gate_counts(cycle)
    if MID_CIRCUIT_MEASURE not in device.calibration.operations:
        return gates
    return {MID_CIRCUIT_MEASURE if name == "measure" else name: count for name, count in gates.items()}


def _with_delay(jobs: Sequence[JobSize], device: Device, delay_us: float) -> OtherDelay:
    """Return the QPU time of the same jobs with another delay between shots."""
    added_per_execution = 1e-6 * (delay_us - device.calibration.rep_delay_us) * billing.time_factor(device)
    seconds = [job.estimated_seconds + added_per_execution * job.shots * len(job.circuits) for job in jobs]
    return OtherDelay(delay_us, sum(billing.billed(job_seconds) for job_seconds in seconds))


def _on_most_lanes(tasks: Sequence[Task], device: Device, request: Request) -> _WithLanes:
    """Return the most good lanes that have room for these cycles, and the QPU time on them."""
    first = tasks[0]
    cycles = max(task.cycles for task in tasks)
    try:
        good_lanes = choose_lanes(read_cycle(first.engine, first.cycles), device, "max").lane_count
        circuits = Circuits(
            tasks, device, replace(request, parallel=lanes_with_room(cycles, good_lanes) or 1)
        )
        jobs = _jobs(circuits, None)
    except InputError:  # an engine or a device that has no lanes
        return _WithLanes()
    return _WithLanes(circuits.lanes, float(billed_seconds(jobs)))


def _warn_of_retirement(device: Device) -> list[str]:
    """Warn if IBM has retired the chip, and return that warning."""
    if device.backend not in RETIRED:
        return []
    note = f"{device.backend} is retired, and takes no more jobs."
    warnings.warn(note, stacklevel=5)
    return [note]
