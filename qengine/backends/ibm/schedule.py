"""The feed-forward wait that a job really had, read from IBM's schedules of its circuits.

A schedule is CSV text with one pulse or event in each row, such as "main,measure_3,AWGR0_3,704,325,capture".
Its times are in units of dt, the time step of the backend.
"""

from __future__ import annotations

import bisect
import re
import statistics
from collections import Counter
from typing import TYPE_CHECKING, NamedTuple

from qengine.backends.ibm.job import Job
from qengine.backends.ibm.ledger import Ledger
from qengine.backends.ibm.rules import operations

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.primitives import PrimitiveResult

#: How often each instruction acts on each qubit, by (instruction, qubit).
_Counts = Counter[tuple[str, int]]

_COLUMNS = 6
_CAPTURE_ROW = re.compile(r"^\w+,measure(?:_reset)?(?:_2)?_(\d+),.*,capture\s*$", re.MULTILINE)
_SX_ROW = re.compile(r"^\w+,sx_(\d+),.*,play\s*$", re.MULTILINE)


class _Row(NamedTuple):
    """One row of a schedule, without its channel. Rows sort by time."""

    start: int
    duration: int
    #: "main", or the branch of an `if`: "then" or "else".
    branch: str
    #: The instruction and its qubit, such as "sx_3", or else "broadcast" or "receive".
    instruction: str
    #: What happens, such as "play" for a pulse, or "capture" for the recording of a readout signal.
    kind: str

    @property
    def end(self) -> int:
        """The time at which it ends."""
        return self.start + self.duration


class _Measurement(NamedTuple):
    #: The time from which its bit can be broadcast.
    capture_end: int
    #: The start of its first pulse.
    start: int


class _Match(NamedTuple):
    """A schedule that may belong to a circuit. The better match sorts first."""

    sx_mismatch: int
    out_of_order: bool
    circuit: int
    schedule: int


def schedules_of(job: Job, circuits: list[QuantumCircuit], result: PrimitiveResult) -> dict[int, str]:
    """Return the schedules in the result of a job.

    Args:
        job: The job.
        circuits: Its circuits, as they were sent.
        result: The job's result.

    Returns:
        The schedule of each circuit for which IBM gave one, by the circuit's index.
    """
    schedules = []
    for item in result:
        timing = item.metadata.get("compilation", {}).get("scheduler_timing", {})
        schedules.append(timing.get("timing"))
    if len(schedules) > 1 and any(schedules):
        schedules = _match_to_circuits(circuits, schedules)
    return {index: schedule for index, schedule in zip(job.circuits, schedules, strict=True) if schedule}


def feedforward_wait_ns(ledger: Ledger, schedules: dict[int, str]) -> float | None:
    """Return the feed-forward wait of a job, in whole nanoseconds, or None if no schedule shows it.

        wait = median over the circuits of max(steps_to_feedback · dt − t_measure, 0)

    t_measure is the longest calibrated measurement, from whose end the noise model counts the wait.

    Args:
        ledger: The ledger of the job.
        schedules: The result of `schedules_of`.
    """
    dt_ns = ledger.about.get("dt_ns")
    waits = []
    for circuit, schedule in schedules.items():
        steps = steps_to_feedback(schedule)
        if dt_ns and steps is not None:
            qubits = ledger.circuit_device(circuit).calibration.qubits.values()
            measure_ns = max(qubit.measure_ns for qubit in qubits)
            waits.append(max(steps * dt_ns - measure_ns, 0.0))
    return float(round(statistics.median(waits))) if waits else None


def steps_to_feedback(schedule: str) -> float | None:
    """Return the median time from the start of a measurement to the first gate that depends on it.

    The controller broadcasts measured bits, and the conditional gates follow once the broadcast is received.
    Each broadcast is timed from the measurement with the last capture before it. If the schedule has no
    conditional gate, the time ends when the broadcast is received.

    Args:
        schedule: The schedule of one circuit.

    Returns:
        The time in units of dt, or None if the schedule has no broadcast or an unknown form.
    """
    rows = _parse(schedule)
    measurements = _measurements(rows)
    capture_ends = [measurement.capture_end for measurement in measurements]
    receive_times = [row.end for row in rows if row.instruction == "receive"]
    gate_times = [row.start for row in rows if _is_conditional_gate(row)]

    steps_by_broadcast: dict[int, int] = {}
    for gate_time in gate_times or receive_times:
        broadcast = bisect.bisect_right(receive_times, gate_time) - 1
        if broadcast < 0 or broadcast in steps_by_broadcast:
            continue
        last = bisect.bisect_left(capture_ends, receive_times[broadcast]) - 1
        if last >= 0:
            steps_by_broadcast[broadcast] = gate_time - measurements[last].start
    return statistics.median(steps_by_broadcast.values()) if steps_by_broadcast else None


def _parse(schedule: str) -> list[_Row]:
    """Return the rows of a schedule in the order of time. Lines of any other form are skipped."""
    rows = []
    for line in schedule.splitlines():
        cells = line.strip().split(",")
        if len(cells) != _COLUMNS:
            continue
        branch, instruction, _channel, start, duration, kind = cells
        if start.isdecimal() and duration.isdecimal():
            rows.append(_Row(int(start), int(duration), branch, instruction, kind))
    return sorted(rows)


def _is_conditional_gate(row: _Row) -> bool:
    return row.branch != "main" and not row.instruction.startswith(("measure", "receive"))


def _measurements(rows: list[_Row]) -> list[_Measurement]:
    """Return the measurements of a schedule, in the order in which their captures end.

    A measurement is a capture, and the pulses of the same name that lead up to it without a gap. A pulse with
    no capture, such as the X that ends a `measure_reset_2`, is no measurement.
    """
    measurements = []
    first_pulse: dict[str, int] = {}  # the start of the present group of rows, for each instruction
    busy_until: dict[str, int] = {}
    capture_end: dict[str, int] = {}
    for row in rows:
        name = row.instruction
        if not name.startswith("measure"):
            continue
        after_gap = row.start > busy_until.get(name, -1)
        after_capture = name in capture_end and row.start >= capture_end[name]
        if after_gap or after_capture:
            first_pulse[name] = row.start
            capture_end.pop(name, None)
        busy_until[name] = max(busy_until.get(name, -1), row.end)
        if row.kind == "capture":
            capture_end[name] = row.end
            measurements.append(_Measurement(row.end, first_pulse[name]))
    return sorted(measurements)


def _match_to_circuits(circuits: list[QuantumCircuit], schedules: list[str | None]) -> list[str | None]:
    """Return the schedule of each circuit, or None. IBM may give a job's schedules in another order.

    A schedule must measure each qubit as often as the circuit does. Among several that do, the best has the
    most similar numbers of √X pulses, and then the same position as the circuit.
    """
    scheduled_counts = {index: _count_in_schedule(text) for index, text in enumerate(schedules) if text}
    matches = []
    for circuit_index, circuit in enumerate(circuits):
        circuit_counts = _count_in_circuit(circuit)
        for schedule_index, counts in scheduled_counts.items():
            mismatch = (circuit_counts - counts) + (counts - circuit_counts)
            if any(name == "measure" for name, _ in mismatch):
                continue
            sx_mismatch = sum(count for (name, _), count in mismatch.items() if name == "sx")
            out_of_order = schedule_index != circuit_index
            matches.append(_Match(sx_mismatch, out_of_order, circuit_index, schedule_index))

    matched: list[str | None] = [None] * len(circuits)
    used_schedules = set()
    for match in sorted(matches):
        if matched[match.circuit] is None and match.schedule not in used_schedules:
            matched[match.circuit] = schedules[match.schedule]
            used_schedules.add(match.schedule)
    return matched


def _count_in_circuit(circuit: QuantumCircuit) -> _Counts:
    counts: _Counts = Counter()
    for name, qubits in operations(circuit):
        kind = "measure" if name.startswith("measure") else name
        counts[kind, qubits[0]] += 1
    return counts


def _count_in_schedule(schedule: str) -> _Counts:
    """Return the measurements and the √X pulses of each qubit."""
    measurements = Counter(("measure", int(qubit)) for qubit in _CAPTURE_ROW.findall(schedule))
    pulses = Counter(("sx", int(qubit)) for qubit in _SX_ROW.findall(schedule))
    return measurements + pulses
