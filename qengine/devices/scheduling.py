"""The order of a cycle's instructions on a chip, for a single engine and for a lane."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from qengine.devices.device import Device
from qengine.engines.circuits import Qubits, walk, with_steps
from qengine.engines.cycle import DRIVE, Cycle, blank_circuit
from qengine.errors import NotApplicableError

if TYPE_CHECKING:
    from qiskit.circuit import CircuitInstruction, Clbit, QuantumCircuit, Qubit

#: Instructions, in order.
Steps = list["CircuitInstruction"]


class _AroundMeasurements(NamedTuple):
    """The instructions of a stage, sorted so that all its measurements can be simultaneous."""

    #: What can come before all measurements.
    before: Steps
    measurements: Steps
    #: What has to follow one of them.
    after: Steps


def scheduled(cycle: Cycle, device: Device) -> Cycle:
    """Return the cycle with its instructions in the order in which this device runs them.

    Raises:
        NotApplicableError: If the device has lanes, and the cycle's measurements cannot be simultaneous.
    """
    if device.broadcast_bits:
        return _as_lane(cycle)
    if device.measure_reset:
        with suppress(NotApplicableError):  # With no reset to wait for, one engine runs as a lane does.
            return _as_lane(cycle)
    return cycle.each(_for_one_engine)


def merged_stages(cycle: Cycle) -> Cycle:
    """Return the cycle with the stages before the drive merged into "read", and those after into "finish".

    With no barrier between the stages, the ancilla and the working qubits can work at the same time.
    """
    merged: dict[str, Steps] = {}
    current = "read"
    for name, stage in cycle.stages.items():
        if name == DRIVE:
            # If the drive comes first, what follows it is the reading.
            current = "finish" if merged else "read"
            merged[name] = list(stage.data)
        else:
            merged.setdefault(current, []).extend(stage.data)
    stages = {name: with_steps(blank_circuit(cycle.qubits), steps) for name, steps in merged.items()}
    return replace(cycle, stages=stages)


def resets_by_flip(circuit: QuantumCircuit, qubits: Collection[Qubit]) -> Iterator[tuple[int, int]]:
    """Yield the indices of each measurement of these qubits that "X if it read 1" follows, and of that X."""
    just_measured: dict[Qubit, tuple[int, Clbit]] = {}
    for index, step in enumerate(circuit.data):
        if step.name == "barrier":
            continue
        for qubit in step.qubits:
            measurement = just_measured.pop(qubit, None)
            if step.name == "measure" and qubit in qubits:
                just_measured[qubit] = (index, step.clbits[0])
            elif measurement:
                measure_index, bit = measurement
                if _is_flip_if_set(step, bit):
                    yield measure_index, index


def _is_flip_if_set(step: CircuitInstruction, bit: Clbit) -> bool:
    if step.name != "if_else" or len(step.qubits) != 1:
        return False
    operation = step.operation
    bodies = [[inner.name for inner in block.data] for block in operation.blocks]
    return bodies == [["x"]] and operation.condition == (bit, 1)


def _for_one_engine(cycle: Cycle) -> Cycle:
    """Return one place of a period with barriers before its first measurement and after each reset.

    The working qubit has to wait for the ancilla's reset somewhere. Whatever IBM's scheduler prefers, the
    barriers put that wait after its measurement, where it is 0 or 1 and only decay can harm it.
    """
    cycle = merged_stages(cycle)
    barrier = _barrier(cycle.preparation.qubits)
    for name, stage in cycle.stages.items():
        if name == DRIVE:
            continue
        steps: Steps = []
        has_measured = False
        for step in stage.data:
            if step.name == "measure" and not has_measured:
                steps.append(barrier)
                has_measured = True
            steps.append(step)
            if step.name == "reset":
                steps.append(barrier)
        cycle.stages[name] = with_steps(blank_circuit(cycle.qubits), steps)
    return cycle


def _as_lane(cycle: Cycle) -> Cycle:
    lane = cycle.each(_for_a_lane)
    # A lane leaves a qubit's reset to the cycle before, so all places of a period must agree on it.
    if lane.later and not (_places_read_alike(cycle) and _places_read_alike(lane)):
        raise _no_lanes("its cycles differ in the qubits that they measure or reset")
    return lane


def _places_read_alike(cycle: Cycle) -> bool:
    return len({_measurements_and_resets(place) for place in cycle.places}) == 1


def _measurements_and_resets(cycle: Cycle) -> frozenset[tuple[str, Qubits]]:
    instructions: set[tuple[str, Qubits]] = set()
    for stage in cycle.stages.values():
        for step, qubits in walk(stage):
            if step.name in ("measure", "reset"):
                instructions.add((step.name, qubits))
    return frozenset(instructions)


def _for_a_lane(cycle: Cycle) -> Cycle:
    """Return one place of a period with all measurements at once, and every condition after them.

    The results of all lanes then travel in one broadcast.
    """
    cycle = merged_stages(cycle)
    name = _measuring_stage(cycle)
    stage = cycle.stages[name]
    before, measurements, after = _around_measurements(list(stage.data))
    other_stages = [step for part in cycle.parts if part is not stage for step in part.data]

    # A reset measures too, which takes microseconds. If nothing else happens to a qubit between its
    # measurement and its reset, the bit that was just read already tells whether to flip it.
    flips: Steps = []
    for measurement in measurements:
        (qubit,) = measurement.qubits
        earlier = _acting_on(qubit, before)
        later = _acting_on(qubit, after)
        if later and later[0].name == "reset":
            after.remove(later[0])
        elif earlier and earlier[0].name == "reset" and not later and not _acting_on(qubit, other_stages):
            before.remove(earlier[0])  # It is the reset that follows the previous cycle's measurement.
        else:
            continue
        flip = blank_circuit(cycle.qubits)
        with flip.if_test((measurement.clbits[0], 1)):
            flip.x(qubit)
        flips += flip.data

    barrier = _barrier(cycle.preparation.qubits)
    steps = [*before, barrier, *measurements, barrier, *flips, *after]
    cycle.stages[name] = with_steps(blank_circuit(cycle.qubits), steps)
    return cycle


def _measuring_stage(cycle: Cycle) -> str:
    """Return the name of the only stage that measures, after checking that no earlier part tests a bit."""
    names = [name for name, stage in cycle.stages.items() if "measure" in stage.count_ops()]
    if len(names) != 1:
        raise _no_lanes("it measures on both sides of its drive" if names else "it measures nothing")
    (name,) = names
    earlier_parts = cycle.parts[: 1 + list(cycle.stages).index(name)]  # The preparation is part 0.
    if any(step.clbits for part in earlier_parts for step in part.data):
        raise _no_lanes("it tests a bit before it is measured")
    return name


def _around_measurements(steps: Steps) -> _AroundMeasurements:
    before: Steps = []
    measurements: Steps = []
    after: Steps = []
    # The qubits and bits whose next instruction has to follow the measurements.
    late: set[Qubit | Clbit] = set()
    for step in steps:
        operands = {*step.qubits, *step.clbits}
        if step.name == "barrier":
            early_qubits = [qubit for qubit in step.qubits if qubit not in late]
            late_qubits = [qubit for qubit in step.qubits if qubit in late]
            if early_qubits:
                before.append(_barrier(early_qubits))
            if late_qubits:
                after.append(_barrier(late_qubits))
        elif step.name == "measure":
            if operands & late:
                raise _no_lanes(
                    "one of its measurements depends on an earlier one, or on a qubit that it read"
                )
            measurements.append(step)
            late |= operands
        elif step.clbits or operands & late:
            after.append(step)
            late |= operands
        else:
            before.append(step)
    return _AroundMeasurements(before, measurements, after)


def _acting_on(qubit: Qubit, steps: Steps) -> Steps:
    return [step for step in steps if qubit in step.qubits and step.name != "barrier"]


def _barrier(qubits: list[Qubit]) -> CircuitInstruction:
    from qiskit.circuit import Barrier, CircuitInstruction

    return CircuitInstruction(Barrier(len(qubits)), qubits)


def _no_lanes(reason: str) -> NotApplicableError:
    return NotApplicableError(
        f"this engine cannot run in lanes, which measure all their qubits at once: {reason}. "
        "Run it without parallel"
    )
