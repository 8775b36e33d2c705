"""The circuits that are sent to IBM, built from tasks that have their qubits and their lanes."""

import math
from collections.abc import Mapping, Sequence
from functools import cache

from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import CircuitInstruction, Clbit, IfElseOp
from qiskit.circuit.classical import expr
from qiskit.transpiler import Target

from qengine.backends.base import Assignment, Task
from qengine.devices.chip_circuit import Repeated, side_by_side, with_quickest_instructions
from qengine.devices.device import Device, layouts_of
from qengine.devices.lowering import Lowered
from qengine.devices.sources import MID_CIRCUIT_MEASURE
from qengine.engines.base import read_cycle
from qengine.engines.cycle import register_name

#: The key in a pattern's metadata that says how it is lengthened.
_REPETITION = "repetition"


class CircuitBuilder:
    """Builds each circuit of an experiment when it is asked for, and keeps none.

    Args:
        tasks: The tasks.
        devices: The device of each task, restricted to its qubits.
        layout: The index of the task on each lane of each circuit, as `layout[circuit][lane]`.
    """

    def __init__(self, tasks: Sequence[Task], devices: Sequence[Device], layout: Assignment) -> None:
        self.tasks = tasks
        self.devices = devices
        self.layout = layout
        self._lowered: dict[tuple[int, int], Lowered] = {}
        self._read_cycle = cache(read_cycle)

    def device_of(self, circuit: int, lanes: Sequence[int] | None = None) -> Device:
        """Return the qubits that a circuit runs on, or some of its lanes. Its tasks share one device."""
        return on_lanes(self.devices[self.layout[circuit][0]], lanes)

    def period(self, circuit: int) -> int | None:
        """Return the cycles after which a circuit repeats itself, or None if its tasks make it otherwise."""
        tasks = [self.tasks[index] for index in self.layout[circuit]]
        if any(task.build or task.vary for task in tasks):
            return None
        return math.lcm(*(task.engine.circuit_period for task in tasks))

    def lowered(self, task: int, lane: int) -> Lowered:
        """Return the cycle of the task with this index, in the native gates of one lane."""
        if (task, lane) not in self._lowered:
            written = self._read_cycle(self.tasks[task].engine, self.tasks[task].cycles)
            self._lowered[task, lane] = self.tasks[task].lowered(self.devices[task].lane(lane), written)
        return self._lowered[task, lane]

    def built(
        self, circuit: int, cycles: int | None = None, lanes: Sequence[int] | None = None
    ) -> QuantumCircuit:
        """Return a circuit on the chip's physical qubits, with ordinary measurements and resets.

        Args:
            circuit: The index of the circuit.
            cycles: If it is given, each lane has so many whole cycles in place of its task's circuit.
            lanes: If they are given, only these lanes are run.
        """
        lane_circuits: list[QuantumCircuit | Repeated] = []
        # Most lanes have the very same gates, so their circuit is built once.
        circuit_by_gates: dict[tuple[int, ...], QuantumCircuit] = {}
        for lane in lanes or range(len(self.layout[circuit])):
            task_index = self.layout[circuit][lane]
            task = self.tasks[task_index]
            cycle = self.lowered(task_index, lane).cycle
            if cycles or not task.build:
                lane_circuits.append(Repeated(cycle, cycles or task.cycles))
                continue
            gates = (task_index, *(id(part) for part in cycle.parts))
            if gates not in circuit_by_gates:
                circuit_by_gates[gates] = task.build(cycle, _without_added_noise)
            lane_circuits.append(circuit_by_gates[gates])
        return side_by_side(lane_circuits, self.device_of(circuit, lanes), shared_registers=True)

    def submitted(self, circuit: int, target: Target | None = None) -> QuantumCircuit:
        """Return a circuit as it is sent. The arguments are as for `pattern`."""
        return whole(self.pattern(circuit, target))

    def pattern(
        self,
        circuit: int,
        target: Target | None = None,
        cycles: int | None = None,
        lanes: Sequence[int] | None = None,
    ) -> QuantumCircuit:
        """Return a circuit with the chip's faster mid-circuit instructions, in the form that `whole` takes.

        Joining lanes is slow, and so is storing a long circuit. So one that repeats itself on lanes has only
        its first few cycles here, and its metadata say how often their period is to be copied.

        Args:
            circuit: The index of the circuit.
            target: The live backend's target. Without one, the device's calibration says what the chip has.
            cycles: As for `built`.
            lanes: As for `built`.
        """
        device = self.device_of(circuit, lanes)
        period = self.period(circuit)
        if device.lanes and period:
            cycles = cycles or self.tasks[self.layout[circuit][0]].cycles
            copies = max((cycles - 1) // period - 1, 0)
            short = with_quickest_instructions(self.built(circuit, cycles - copies * period, lanes), device)
            if copies:
                short.metadata = short.metadata | {_REPETITION: {"period": period, "copies": copies}}
            return short

        built = self.built(circuit, cycles, lanes)
        if device.lanes or device.measure_reset or target is None:
            return with_quickest_instructions(built, device)
        if MID_CIRCUIT_MEASURE not in target:
            return built
        from qiskit_ibm_runtime.transpiler.passes import ConvertToMidCircuitMeasure

        return ConvertToMidCircuitMeasure(target)(built)


def whole(pattern: QuantumCircuit) -> QuantumCircuit:
    """Return the circuit that is sent for what `CircuitBuilder.pattern` gave."""
    if _REPETITION not in pattern.metadata:
        return pattern
    circuit = _lengthened(pattern, **pattern.metadata[_REPETITION])
    circuit.metadata = {key: value for key, value in pattern.metadata.items() if key != _REPETITION}
    return circuit


def on_lanes(device: Device, lanes: Sequence[int] | None) -> Device:
    """Return a device with only some of its lanes, whose broadcast is then narrower. None keeps them all."""
    if lanes is None or not device.lanes:
        return device
    return device.with_lanes([layouts_of(device)[lane] for lane in lanes])


def _without_added_noise(gates: QuantumCircuit) -> QuantumCircuit:
    """A simulator adds noise to the gates that a task builds. Hardware runs them as they are."""
    return gates


def _lengthened(short: QuantumCircuit, period: int, copies: int) -> QuantumCircuit:
    """Return a circuit of lanes with further copies of its first period.

    A period reaches from the first measurement of one cycle to that of the cycle `period` later.

    Args:
        short: A circuit of more than `period` cycles, with one register for each cycle.
        period: The number of cycles after which its gates repeat.
        copies: The number of periods to add.
    """
    width = len(short.cregs[0])
    cycles = len(short.cregs) + copies * period
    registers = [ClassicalRegister(width, register_name(cycle + 1)) for cycle in range(cycles)]
    circuit = QuantumCircuit(*short.qregs, *registers)
    old_bits = list(short.clbits)
    new_bits = list(circuit.clbits)

    steps = list(short.data)
    # Qiskit builds an operation anew at each access, so each `if` is read once.
    branches = {index: step.operation for index, step in enumerate(steps) if step.name == "if_else"}
    measurements = {index: step.clbits for index, step in enumerate(steps) if step.clbits}
    start = _first_measurement(steps, short.cregs[0])
    stop = _first_measurement(steps, short.cregs[period])

    def append(indices: range, periods_later: int) -> None:
        first_bit = periods_later * period * width
        new_bit = dict(zip(old_bits, new_bits[first_bit : first_bit + len(old_bits)], strict=True))
        moved = []
        for index in indices:
            step = steps[index]
            if index in branches:
                condition = _moved_condition(branches[index].condition, new_bit)
                step = step.replace(operation=IfElseOp(condition, *branches[index].blocks))
            elif index in measurements:
                step = step.replace(clbits=[new_bit[bit] for bit in measurements[index]])
            moved.append(step)
        circuit._data.extend(moved)

    append(range(start), 0)
    for copy in range(copies):
        append(range(start, stop), copy)
    append(range(start, len(steps)), copies)
    return circuit


def _first_measurement(steps: Sequence[CircuitInstruction], register: ClassicalRegister) -> int:
    """Return the index of the first instruction that writes to a register."""
    return next(index for index, step in enumerate(steps) if step.clbits and step.clbits[0] in register)


def _moved_condition(condition: object, new_bit: Mapping[Clbit, Clbit]) -> object:
    """Return a condition on shared registers, moved to other bits. It tests one bit, or an AND of several."""
    if isinstance(condition, tuple):
        bit, value = condition
        return new_bit[bit], value
    if isinstance(condition, expr.Var):
        return expr.Var(new_bit[condition.var], condition.type)
    if isinstance(condition, expr.Unary):
        return expr.Unary(condition.op, _moved_condition(condition.operand, new_bit), condition.type)
    assert isinstance(condition, expr.Binary)
    left = _moved_condition(condition.left, new_bit)
    right = _moved_condition(condition.right, new_bit)
    return expr.Binary(condition.op, left, right, condition.type)
