"""A device's noise, written into the cycle as instructions that Aer and the compiler both read.

Aer's own `NoiseModel.from_backend` would make readout symmetric, and leave out the decay during
measurement, reset and feed-forward, which is the main error of this circuit.

All that is random is an instruction named "kraus". Each working qubit that may leak has a flag, an
extra qubit after the ancilla, and its gates and channels act only while that flag is 0.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial, reduce
from typing import TYPE_CHECKING

import numpy as np

from qengine.devices import lowering
from qengine.devices.calibration import QubitNoise
from qengine.devices.device import Device
from qengine.devices.lowering import Lowered, lower
from qengine.devices.native import excess_turn
from qengine.devices.parameters import Kraus, bit_flip, channels, heating
from qengine.devices.timing import delay_ns
from qengine.engines.base import BaseEngine, read_cycle
from qengine.engines.cycle import PREPARE, Cycle, blank_circuit, qubit_numbers

if TYPE_CHECKING:
    from qiskit.circuit import CircuitInstruction, QuantumCircuit, Qubit


_PAULIS = [np.eye(2), np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])]
RESET: Kraus = [np.array([[1.0, 0], [0, 0]]), np.array([[0, 1.0], [0, 0]])]


def relaxation(qubit: QubitNoise, nanoseconds: float) -> Kraus:
    """Decay towards |0⟩ at the rate 1/T1, with coherence lost at the rate 1/T2."""
    decay, flip = qubit.decay(nanoseconds), qubit.dephasing(nanoseconds) / 2
    stay = np.diag([1, math.sqrt(1 - decay)])
    fall = np.array([[0, math.sqrt(decay)], [0, 0]])
    return [math.sqrt(1 - flip) * stay, math.sqrt(flip) * _PAULIS[3] @ stay, fall]


def depolarizing(error: float, qubits: int) -> Kraus:
    """The depolarizing channel whose average gate infidelity is `error`."""
    size = 2**qubits
    each = error / (size * (size - 1))
    weights = [1 - (size**2 - 1) * each] + [each] * (size**2 - 1)
    paulis = (reduce(np.kron, factors) for factors in itertools.product(_PAULIS, repeat=qubits))
    return [math.sqrt(weight) * pauli for weight, pauli in zip(weights, paulis, strict=True)]


def leaking(leakage: float, leakage_return: float) -> Kraus:
    """On a qubit and its flag: a leaked qubit may return to |1⟩, and then any qubit may leak.

    A leaked qubit is held in |1⟩, with its flag at 1.
    """
    zero, one, unused, leaked = np.eye(4)
    back = leakage_return * (1 - leakage)
    moves = [(zero, leaked, leakage), (one, leaked, leakage), (leaked, one, back)]
    moves += [(leaked, leaked, 1 - back), (unused, leaked, 1.0)]
    sound = math.sqrt(1 - leakage) * np.diag(zero + one)
    return [sound, *(math.sqrt(chance) * np.outer(after, before) for before, after, chance in moves)]


def unless_flagged(operators: Kraus, flags: int) -> Kraus:
    """On the same qubits and then some flags: the channel while all flags are 0, and otherwise nothing."""
    size = len(operators[0])
    whole = np.zeros((len(operators), size << flags, size << flags), np.result_type(*operators))
    whole[0] = np.eye(size << flags)
    whole[:, :size, :size] = operators
    return list(whole)


def if_flagged(operators: Kraus) -> Kraus:
    """On a qubit and its flag: the channel while the flag is 1, and otherwise nothing."""
    flip = np.kron(_PAULIS[1], np.eye(2))
    return [flip @ operator @ flip for operator in unless_flagged(operators, 1)]


_gate_noise = lru_cache(maxsize=1024)(depolarizing)


@dataclass(frozen=True)
class NoisyCycle:
    """All that a simulator gets: gates and channels, and each qubit's (p1_given_0, p0_given_1)."""

    cycle: Cycle
    readout: tuple[tuple[float, float], ...]


def noisy_cycle(engine: BaseEngine, cycles: int, device: Device | None) -> NoisyCycle:
    """The cycle of `engine.circuit(cycles)`: as written, or transpiled for a device and with its noise."""
    cycle = read_cycle(engine, cycles)
    return without_noise(cycle) if device is None else add_noise(lower(cycle, device))


def without_noise(cycle: Cycle) -> NoisyCycle:
    return NoisyCycle(cycle, ((0.0, 0.0),) * cycle.qubits)


def add_noise(lowered: Lowered) -> NoisyCycle:
    writer = _NoiseWriter(lowered)
    readout = [(qubit.p1_given_0, qubit.p0_given_1) for qubit in writer.qubits]
    noisy = lowered.cycle.each(lambda place: _NoiseWriter(replace(lowered, cycle=place)).noisy_cycle())
    return NoisyCycle(noisy, (*readout, *[(0.0, 0.0)] * len(writer.flags)))


@dataclass(frozen=True)
class _Sheet:
    """A circuit that is being written: a stage, or the body of an `if`. Qubits go by their numbers."""

    circuit: QuantumCircuit
    wires: Mapping[int, Qubit]

    def add(self, instruction: CircuitInstruction, qubits: Sequence[int]) -> None:
        self.circuit._append(instruction.replace(qubits=[self.wires[qubit] for qubit in qubits]))

    def add_channel(self, operators: Kraus, qubits: Sequence[int], flags: Sequence[int] = ()) -> None:
        from qiskit.circuit import CircuitInstruction, Instruction

        acting: Kraus = [operator.astype(complex) for operator in operators if operator.any()]
        if len(acting) == 1 and np.array_equal(acting[0], np.eye(len(acting[0]))):
            return
        acting = unless_flagged(acting, len(flags)) if flags else acting
        # Aer runs a Kraus instruction four times as fast as the same channel as a QuantumError.
        kraus = Instruction("kraus", len(qubits) + len(flags), 0, acting)
        self.add(CircuitInstruction(kraus), [*qubits, *flags])

    def add_gate(self, matrix: Kraus, qubits: Sequence[int], flags: Sequence[int]) -> None:
        from qiskit.circuit import CircuitInstruction
        from qiskit.circuit.library import UnitaryGate

        gate = UnitaryGate(unless_flagged(matrix, len(flags))[0], check_input=False)
        self.add(CircuitInstruction(gate), [*qubits, *flags])


class _NoiseWriter:
    """Schedules every instruction as early as it can start, and relaxes each qubit for its waits.

    Gates take no time here, since a calibrated gate error already holds the relaxation during it.
    """

    def __init__(self, lowered: Lowered) -> None:
        self.lowered = lowered
        self.qubits = lowered.qubits
        self.working = self.qubits[:-1]
        leaking = [number for number, qubit in enumerate(self.working) if qubit.may_leak]
        self.flags = {number: len(self.qubits) + place for place, number in enumerate(leaking)}
        self.busy_until = [0.0] * len(self.qubits)
        self.relaxed_until = [0.0] * len(self.qubits)

    def noisy_cycle(self) -> Cycle:
        cycle, everyone = self.lowered.cycle, range(len(self.qubits))
        names = [step.name for stage in cycle.stages.values() for step in stage.data]
        opening = [step.name for step in cycle.preparation.data]
        awaited = feeds_forward(opening) + feeds_forward(names)
        measured = [len(opening) + place for place, name in enumerate(names) if name == "measure"]
        main_wait = max(measured, key=lambda place: (awaited[place], place), default=None)
        sheets, place = [self._sheet() for _ in cycle.parts], 0
        self._start(sheets[0])
        self._over_rotate(sheets)
        for sheet, part in zip(sheets, cycle.parts, strict=True):
            merged = (
                dict(lowering.own_resets(part, part.qubits[-1:])) if self.lowered.device.measure_reset else {}
            )
            for n, (step, flags) in enumerate(
                zip(part.data, self._flags_of_steps(part, everyone), strict=True)
            ):
                if n in merged.values():
                    self._reset_as_read(sheet, step)
                else:
                    self._write(sheet, step, qubit_numbers(part, step), flags)
                if awaited[place]:
                    self._occupy(everyone, self.lowered.device.feedforward_ns)
                if place == main_wait:
                    self._add_faults(sheet)
                place += 1
            self._occupy(everyone, 0.0)
            self._relax(sheet, everyone)
        return cycle.with_parts(sheet.circuit for sheet in sheets)

    def _sheet(self) -> _Sheet:
        circuit = blank_circuit(len(self.qubits) + len(self.flags))
        return _Sheet(circuit, dict(enumerate(circuit.qubits)))

    def _over_rotate(self, sheets: list[_Sheet]) -> None:
        """Open each part with what a drive at the wrong angle adds to it. That takes no pulse."""
        engine, excess = self.lowered.cycle.engine, self.working[0].over_rotation
        if engine is None or not excess * engine.theta:
            return
        meant, real = (self.lowered.cycle.at_angle(engine.theta * k) for k in (1, 1 + excess))
        meant, real = (one.derived("merged", partial(lowering.merged_stages, one)) for one in (meant, real))
        turns = dict(zip([PREPARE, *meant.stages], map(excess_turn, meant.parts, real.parts), strict=True))
        # A shot that measures the work prepares its qubits later, and leaves some drives out.
        first = PREPARE if self.lowered.cycle.preparation.data else ""
        for sheet, name in zip(sheets, [first, *self.lowered.cycle.stages], strict=True):
            if (turn := turns.get(name)) is not None:
                sheet.add_gate([turn[0]], turn[1], self._flags_of(turn[1]))

    def _start(self, sheet: _Sheet) -> None:
        for number, qubit in enumerate(self.qubits):
            for operators in channels("start", vars(qubit)):
                sheet.add_channel(operators, [number])
            if qubit.leaked_start and number in self.flags:
                sheet.add_channel(leaking(qubit.leaked_start, 0.0), [number, self.flags[number]])

    def _reset_as_read(self, sheet: _Sheet, flip: CircuitInstruction) -> None:
        """The ancilla's flip, if it is part of its measurement. It then does not wait for the controller."""
        number, qubit = len(self.working), self.qubits[-1]
        sheet.add_channel(relaxation(qubit, qubit.measure_ns), [number])
        self.relaxed_until[number] += qubit.measure_ns
        self._write_gate(sheet, flip, [number], [])

    def _add_faults(self, sheet: _Sheet) -> None:
        for number, qubit in enumerate(self.working):
            faults = channels("wait", vars(qubit))
            if faults or qubit.may_leak:
                self._relax(sheet, [number])
            for operators in faults:
                sheet.add_channel(operators, [number], self._flags_of([number]))
            if qubit.may_leak:
                sheet.add_channel(leaking(qubit.leakage, qubit.leakage_return), [number, self.flags[number]])

    def _project(self, sheet: _Sheet, step: CircuitInstruction, number: int) -> None:
        """A measurement of a working qubit. A leaked one that passed for 0 is held in 1 again after it."""
        chances, flags = vars(self.working[number]), self._flags_of([number])
        for operators in channels("projection", chances):
            sheet.add_channel(operators, [number], flags)
        disguises = channels("projection", chances, leaked=True) if flags else []
        for operators in disguises:
            sheet.add_channel(if_flagged(operators), [number, *flags])
        sheet.add(step, [number])
        if disguises:
            sheet.add_channel(if_flagged(heating(1.0)), [number, *flags])

    def _flags_of(self, qubits: Sequence[int]) -> list[int]:
        return [self.flags[qubit] for qubit in qubits if qubit in self.flags]

    def _flags_of_steps(self, circuit: QuantumCircuit, numbers: Sequence[int]) -> list[list[int]]:
        """For each instruction, the flags that stop it."""
        if not self.flags:
            return [[]] * len(circuit.data)
        return [self._flags_of([numbers[n] for n in sorted(group)]) for group in _joint_gates(circuit)]

    def _occupy(self, qubits: Sequence[int], nanoseconds: float) -> None:
        end = max((self.busy_until[qubit] for qubit in qubits), default=0.0) + nanoseconds
        for qubit in qubits:
            self.busy_until[qubit] = end

    def _relax(self, sheet: _Sheet, qubits: Sequence[int]) -> None:
        for qubit in qubits:
            if waited := self.busy_until[qubit] - self.relaxed_until[qubit]:
                sheet.add_channel(relaxation(self.qubits[qubit], waited), [qubit], self._flags_of([qubit]))
            self.relaxed_until[qubit] = self.busy_until[qubit]

    def _write(self, sheet: _Sheet, step: CircuitInstruction, qubits: list[int], flags: list[int]) -> None:
        self._occupy(qubits, 0.0)
        if step.name == "delay":
            self._occupy(qubits, delay_ns(step.operation))
        elif step.name == "reset":
            qubit = self.qubits[qubits[0]]
            self._occupy(qubits, qubit.reset_ns)
            self.relaxed_until[qubits[0]] = self.busy_until[qubits[0]]
            self._write_gate(sheet, step, qubits, flags)
            sheet.add_channel(bit_flip(qubit.reset_error), qubits, flags)
        elif step.name != "barrier":
            self._relax(sheet, qubits)
            self._write_gate(sheet, step, qubits, flags)
            if step.name == "measure":  # the qubit is projected at once, and relaxes while it is read
                self._occupy(qubits, self.qubits[qubits[0]].measure_ns)

    def _write_gate(
        self, sheet: _Sheet, step: CircuitInstruction, qubits: list[int], flags: list[int]
    ) -> None:
        from qiskit.circuit import Gate, IfElseOp

        if step.name == "if_else":
            blocks = [self._noisy_block(block, qubits, flags) for block in step.operation.blocks]
            sheet.add(step.replace(operation=IfElseOp(step.operation.condition, *blocks)), qubits + flags)
            return
        if flags and step.name == "reset":
            sheet.add_channel(RESET, qubits, flags)
        elif flags and isinstance(step.operation, Gate):
            sheet.add_gate([step.matrix], qubits, flags)
        elif step.name == "measure" and qubits[0] < len(self.working):
            self._project(sheet, step, qubits[0])
        else:
            sheet.add(step, qubits)
        if step.name in ("rz", "measure", "reset", "barrier", "delay"):  # rz is done in software
            return
        if len(qubits) == 1:
            error = self.qubits[qubits[0]].gate_error
        else:
            a, b = (self.lowered.layout[qubit] for qubit in qubits)
            error = self.lowered.device.calibration.pairs[a, b].two_qubit_gate_error
        if error:
            sheet.add_channel(_gate_noise(error, len(qubits)), qubits, flags)

    def _noisy_block(self, block: QuantumCircuit, qubits: list[int], flags: list[int]) -> QuantumCircuit:
        from qiskit.circuit import Qubit

        noisy = block.copy_empty_like()
        noisy.add_bits([Qubit() for _ in flags])
        sheet = _Sheet(noisy, dict(zip(qubits + flags, noisy.qubits, strict=True)))
        for step, own_flags in zip(block.data, self._flags_of_steps(block, qubits), strict=True):
            self._write_gate(sheet, step, [qubits[n] for n in qubit_numbers(block, step)], own_flags)
        # A body that only keeps the timing has no flip that could fail.
        acts = any(step.name != "rz" or step.params[0] != 0 for step in block.data)
        for number in (qubit for qubit in qubits if qubit < len(self.working) and acts):
            for operators in channels("feedback", vars(self.working[number])):
                sheet.add_channel(operators, [number], self._flags_of([number]))
        return noisy


def _joint_gates(circuit: QuantumCircuit) -> list[set[int]]:
    """For each instruction, the qubits of the whole gate that it is a native part of.

    An exchange with a leaked qubit does not happen at all, however the transpiler has cut it up.
    """
    from qiskit.circuit import Gate

    groups = [set(qubit_numbers(circuit, step)) for step in circuit.data]
    open_runs: dict[int, set[int]] = {}
    for place, step in enumerate(circuit.data):
        joined = {place}.union(*(open_runs.pop(qubit, ()) for qubit in groups[place]))
        if isinstance(step.operation, Gate):
            open_runs.update({qubit: joined for qubit, run in open_runs.items() if run & joined})
            open_runs.update(dict.fromkeys(groups[place], joined))
            together = set().union(*(groups[member] for member in joined))
            for member in joined:
                groups[member] = together
    return groups


def feeds_forward(names: list[str]) -> list[bool]:
    """Marks the last measurement before each `if`: the controller's wait follows it, taken or not."""
    marks = [False] * len(names)
    last_measure = None
    for position, name in enumerate(names):
        if name == "measure":
            last_measure = position
        elif name == "if_else" and last_measure is not None:
            marks[last_measure] = True
    return marks
