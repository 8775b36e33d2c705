"""A device's noise, written into the cycle as instructions that Aer and the compiler both read.

Aer's own `NoiseModel.from_backend` would make the readout symmetric. It would also leave out the decay during
measurement, reset and feed-forward, which is the main error of this circuit.

Every random process becomes an instruction named "kraus". Each working qubit that may leak gets a flag, an
extra qubit after the ancilla, and its gates and channels act only while that flag is 0.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from qengine.devices import kraus
from qengine.devices.calibration import QubitNoise
from qengine.devices.device import Device
from qengine.devices.kraus import Kraus
from qengine.devices.lowering import Lowered, lower
from qengine.devices.parameters import channels
from qengine.devices.pulses import excess_rotation
from qengine.devices.scheduling import merged_stages, resets_by_flip
from qengine.devices.timing import delay_ns
from qengine.engines.base import BaseEngine, read_cycle
from qengine.engines.circuits import qubit_numbers
from qengine.engines.cycle import PREPARE, Cycle, blank_circuit

if TYPE_CHECKING:
    from qiskit.circuit import CircuitInstruction, QuantumCircuit, Qubit

_NO_READOUT_ERROR = (0.0, 0.0)
# These have no gate error. An `rz` is done in software.
_WITHOUT_GATE_ERROR = ("rz", "measure", "reset", "barrier", "delay")
# A lane has about ten distinct waits and gate errors, and a chip has up to 65 lanes.
_CACHED_CHANNELS = 2048


@dataclass(frozen=True)
class NoisyCycle:
    """All that a simulator is given."""

    #: The gates and the noise channels.
    cycle: Cycle
    #: For each qubit, including the flags, the readout errors (p1_given_0, p0_given_1).
    readout: tuple[tuple[float, float], ...]


def noisy_cycle(engine: BaseEngine, cycles: int, device: Device | None) -> NoisyCycle:
    """Return the cycle of `engine.circuit(cycles)`, in a device's gates and with its noise, or as written."""
    cycle = read_cycle(engine, cycles)
    return without_noise(cycle) if device is None else add_noise(lower(cycle, device))


def without_noise(cycle: Cycle) -> NoisyCycle:
    """Return a cycle as it is, with a perfect readout."""
    return NoisyCycle(cycle, (_NO_READOUT_ERROR,) * cycle.qubits)


def add_noise(lowered: Lowered) -> NoisyCycle:
    """Return a cycle in native gates with the noise of its qubits."""
    readout = [(qubit.p1_given_0, qubit.p0_given_1) for qubit in lowered.qubits]
    readout += [_NO_READOUT_ERROR] * len(_leakage_flags(lowered))
    noisy = lowered.cycle.each(lambda place: _NoiseWriter(replace(lowered, cycle=place)).noisy_cycle())
    return NoisyCycle(noisy, tuple(readout))


def _leakage_flags(lowered: Lowered) -> dict[int, int]:
    """Return the index of the flag of each working qubit that may leak."""
    qubits = lowered.qubits
    may_leak = [index for index, qubit in enumerate(qubits[:-1]) if qubit.may_leak]
    return {index: flag for flag, index in enumerate(may_leak, start=len(qubits))}


def _as_instruction(operators: Kraus, flags: int) -> CircuitInstruction | None:
    """Return a channel that acts only while its last `flags` qubits are 0, or None for the identity."""
    from qiskit.circuit import CircuitInstruction, Instruction

    nonzero: Kraus = [operator.astype(complex) for operator in operators if operator.any()]
    if len(nonzero) == 1 and np.array_equal(nonzero[0], np.eye(len(nonzero[0]))):
        return None
    if flags:
        nonzero = kraus.unless_flagged(nonzero, flags)
    qubits = len(nonzero[0]).bit_length() - 1
    # Aer runs a Kraus instruction four times as fast as the same channel as a QuantumError.
    return CircuitInstruction(Instruction("kraus", qubits, 0, nonzero))


@lru_cache(maxsize=_CACHED_CHANNELS)
def _gate_noise(error: float, qubits: int, flags: int) -> CircuitInstruction | None:
    return _as_instruction(kraus.depolarizing(error, qubits), flags)


@lru_cache(maxsize=_CACHED_CHANNELS)
def _relaxation(qubit: QubitNoise, nanoseconds: float, flags: int) -> CircuitInstruction | None:
    return _as_instruction(kraus.relaxation(qubit, nanoseconds), flags)


@cache
def _blank_stage(qubits: int) -> QuantumCircuit:
    """Return a circuit to be copied, which is faster than building its registers again."""
    return blank_circuit(qubits)


@dataclass(frozen=True)
class _Output:
    """A circuit that is being written, which is a stage or the body of an `if`."""

    circuit: QuantumCircuit
    #: The qubit of `circuit` for each index in the whole cycle.
    wires: Mapping[int, Qubit]

    def add(self, instruction: CircuitInstruction | None, qubits: Sequence[int]) -> None:
        """Append an instruction, if there is one, on the qubits with these indices."""
        if instruction is not None:
            self.circuit._append(instruction.replace(qubits=[self.wires[qubit] for qubit in qubits]))

    def add_channel(self, operators: Kraus, qubits: Sequence[int], flags: Sequence[int] = ()) -> None:
        """Append a channel that acts only while all `flags` are 0. The identity is left out."""
        self.add(_as_instruction(operators, len(flags)), [*qubits, *flags])

    def add_gate(self, matrix: np.ndarray, qubits: Sequence[int], flags: Sequence[int]) -> None:
        """Append a unitary that acts only while all `flags` are 0."""
        from qiskit.circuit import CircuitInstruction
        from qiskit.circuit.library import UnitaryGate

        (controlled,) = kraus.unless_flagged([matrix], len(flags))
        self.add(CircuitInstruction(UnitaryGate(controlled, check_input=False)), [*qubits, *flags])


class _NoiseWriter:
    """Writes one place of a period with its noise.

    Every instruction is scheduled as early as it can start, and each qubit relaxes for the time that it
    waits. Gates take no time here, since a calibrated gate error already includes the relaxation during the
    gate.
    """

    def __init__(self, lowered: Lowered) -> None:
        self.lowered = lowered
        self.qubits = lowered.qubits
        self.working = self.qubits[:-1]
        self.flags = _leakage_flags(lowered)
        # Two clocks for each qubit, in ns: when it is next free, and up to when its relaxation is written.
        self.busy_until = [0.0] * len(self.qubits)
        self.relaxed_until = [0.0] * len(self.qubits)

    def noisy_cycle(self) -> Cycle:
        """Return the cycle with all its noise channels."""
        cycle = self.lowered.cycle
        all_qubits = range(len(self.qubits))
        # Instructions are numbered through the preparation and all stages.
        preparation_names = [step.name for step in cycle.preparation.data]
        stage_names = [step.name for stage in cycle.stages.values() for step in stage.data]
        starts_wait = _starts_feedforward(preparation_names) + _starts_feedforward(stage_names)
        # The faults that act once per cycle follow the last measurement that the controller waits for, or
        # else the last measurement.
        numbered_names = enumerate(stage_names, start=len(preparation_names))
        measurements = [number for number, name in numbered_names if name == "measure"]
        faults_after = max(measurements, key=lambda number: (starts_wait[number], number), default=None)

        outputs = [self._new_output() for _ in cycle.parts]
        self._add_initial_faults(outputs[0])
        self._add_over_rotation(outputs)
        number = 0
        for output, part in zip(outputs, cycle.parts, strict=True):
            merged_flips = self._flips_merged_with_measurement(part)
            flags_of_steps = self._flags_of_steps(part, all_qubits)
            for index, step in enumerate(part.data):
                if index in merged_flips:
                    self._write_merged_flip(output, step)
                else:
                    self._write_timed(output, step, qubit_numbers(part, step), flags_of_steps[index])
                if starts_wait[number]:
                    self._occupy(all_qubits, self.lowered.device.feedforward_ns)
                if number == faults_after:
                    self._add_faults_of_wait(output)
                number += 1
            # Each stage ends with all qubits at the same time.
            self._occupy(all_qubits, 0.0)
            self._relax(output, all_qubits)
        return cycle.with_parts(output.circuit for output in outputs)

    def _new_output(self) -> _Output:
        circuit = _blank_stage(len(self.qubits) + len(self.flags)).copy_empty_like()
        return _Output(circuit, dict(enumerate(circuit.qubits)))

    def _add_initial_faults(self, output: _Output) -> None:
        for index, qubit in enumerate(self.qubits):
            for operators in channels("start", vars(qubit)):
                output.add_channel(operators, [index])
            if qubit.leaked_start and index in self.flags:
                output.add_channel(kraus.leaking(qubit.leaked_start, 0.0), [index, self.flags[index]])

    def _add_over_rotation(self, outputs: list[_Output]) -> None:
        """Open each part with the extra rotation of a drive at the wrong angle. It takes no extra pulse."""
        cycle = self.lowered.cycle
        over_rotation = self.working[0].over_rotation
        if cycle.engine is None or over_rotation * cycle.engine.theta == 0:
            return
        intended = _merged_at_angle(cycle, cycle.engine.theta)
        actual = _merged_at_angle(cycle, cycle.engine.theta * (1 + over_rotation))
        rotations = map(excess_rotation, intended.parts, actual.parts)
        rotation_by_name = dict(zip([PREPARE, *intended.stages], rotations, strict=True))
        # Parts are matched by name, since a shot that measures the work prepares its qubits in a later stage,
        # and leaves some drives out.
        preparation_name = PREPARE if cycle.preparation.data else ""
        for output, name in zip(outputs, [preparation_name, *cycle.stages], strict=True):
            rotation = rotation_by_name.get(name)
            if rotation is not None:
                output.add_gate(rotation.matrix, rotation.qubits, self._flags_of(rotation.qubits))

    def _add_faults_of_wait(self, output: _Output) -> None:
        """Add the faults that act once per cycle, while the working qubits wait for the feedback."""
        for index, qubit in enumerate(self.working):
            faults = channels("wait", vars(qubit))
            if faults or qubit.may_leak:
                self._relax(output, [index])
            for operators in faults:
                output.add_channel(operators, [index], self._flags_of([index]))
            if qubit.may_leak:
                leaking = kraus.leaking(qubit.leakage, qubit.leakage_return)
                output.add_channel(leaking, [index, self.flags[index]])

    def _flips_merged_with_measurement(self, part: QuantumCircuit) -> set[int]:
        """Return the indices of the ancilla's flips that `measure_reset_2` makes part of its measurement."""
        if not self.lowered.device.measure_reset:
            return set()
        ancilla = part.qubits[-1]
        return {flip_index for _, flip_index in resets_by_flip(part, [ancilla])}

    def _write_merged_flip(self, output: _Output, flip: CircuitInstruction) -> None:
        """Write a flip of the ancilla that follows its measurement at once, without the controller's wait."""
        index = len(self.working)
        ancilla = self.qubits[index]
        output.add(_relaxation(ancilla, ancilla.measure_ns, 0), [index])
        self.relaxed_until[index] += ancilla.measure_ns
        self._write_instruction(output, flip, [index], [])

    def _write_timed(
        self, output: _Output, step: CircuitInstruction, qubits: list[int], flags: list[int]
    ) -> None:
        """Write an instruction after the relaxation that precedes it, and advance its qubits' clocks."""
        self._occupy(qubits, 0.0)
        if step.name == "delay":
            self._occupy(qubits, delay_ns(step.operation))
        elif step.name == "reset":
            (index,) = qubits
            self._occupy(qubits, self.qubits[index].reset_ns)
            # Relaxation before and during a reset changes nothing.
            self.relaxed_until[index] = self.busy_until[index]
            self._write_instruction(output, step, qubits, flags)
            output.add_channel(kraus.bit_flip(self.qubits[index].reset_error), qubits, flags)
        elif step.name != "barrier":
            self._relax(output, qubits)
            self._write_instruction(output, step, qubits, flags)
            if step.name == "measure":  # The qubit is projected at once, and relaxes while it is read.
                self._occupy(qubits, self.qubits[qubits[0]].measure_ns)

    def _write_instruction(
        self, output: _Output, step: CircuitInstruction, qubits: list[int], flags: list[int]
    ) -> None:
        """Write an instruction that acts only while its `flags` are 0, and then its gate error."""
        from qiskit.circuit import Gate, IfElseOp

        if step.name == "if_else":
            blocks = [self._noisy_body(block, qubits, flags) for block in step.operation.blocks]
            output.add(step.replace(operation=IfElseOp(step.operation.condition, *blocks)), qubits + flags)
            return
        if flags and step.name == "reset":
            output.add_channel(kraus.RESET, qubits, flags)
        elif flags and isinstance(step.operation, Gate):
            output.add_gate(step.matrix, qubits, flags)
        elif step.name == "measure" and qubits[0] < len(self.working):
            self._write_working_measurement(output, step, qubits[0])
        else:
            output.add(step, qubits)
        if step.name not in _WITHOUT_GATE_ERROR:
            error = self._gate_error(qubits)
            if error:
                output.add(_gate_noise(error, len(qubits), len(flags)), qubits + flags)

    def _write_working_measurement(self, output: _Output, step: CircuitInstruction, index: int) -> None:
        """Write the measurement of a working qubit, with the faults that act just before its projection."""
        faults = vars(self.working[index])
        flags = self._flags_of([index])
        for operators in channels("projection", faults):
            output.add_channel(operators, [index], flags)
        # A leaked qubit is held in |1⟩. To be read as 0, it is lowered before and raised again afterwards.
        faults_if_leaked = channels("projection", faults, leaked=True) if flags else []
        for operators in faults_if_leaked:
            output.add_channel(kraus.if_flagged(operators), [index, *flags])
        output.add(step, [index])
        if faults_if_leaked:
            output.add_channel(kraus.if_flagged(kraus.heating(1.0)), [index, *flags])

    def _noisy_body(self, block: QuantumCircuit, qubits: list[int], flags: list[int]) -> QuantumCircuit:
        """Return the body of an `if` with its gate errors and the faults of the feedback."""
        from qiskit.circuit import Qubit

        noisy = block.copy_empty_like()
        noisy.add_bits([Qubit() for _ in flags])
        output = _Output(noisy, dict(zip(qubits + flags, noisy.qubits, strict=True)))
        for step, step_flags in zip(block.data, self._flags_of_steps(block, qubits), strict=True):
            step_qubits = [qubits[index] for index in qubit_numbers(block, step)]
            self._write_instruction(output, step, step_qubits, step_flags)
        # A body that only keeps the timing has no flip that could fail.
        has_effect = any(step.name != "rz" or step.params[0] != 0 for step in block.data)
        for index in qubits:
            if has_effect and index < len(self.working):
                for operators in channels("feedback", vars(self.working[index])):
                    output.add_channel(operators, [index], self._flags_of([index]))
        return noisy

    def _gate_error(self, qubits: list[int]) -> float:
        if len(qubits) == 1:
            return self.qubits[qubits[0]].gate_error
        first, second = qubits
        pair = (self.lowered.layout[first], self.lowered.layout[second])
        return self.lowered.device.calibration.pairs[pair].two_qubit_gate_error

    def _flags_of(self, qubits: Sequence[int]) -> list[int]:
        return [self.flags[qubit] for qubit in qubits if qubit in self.flags]

    def _flags_of_steps(self, circuit: QuantumCircuit, indices: Sequence[int]) -> list[list[int]]:
        """Return the flags that stop each instruction of a circuit whose qubits have these indices."""
        if not self.flags:
            return [[]] * len(circuit.data)
        flags = []
        for group in _qubits_of_whole_gates(circuit):
            flags.append(self._flags_of([indices[qubit] for qubit in sorted(group)]))
        return flags

    def _occupy(self, qubits: Sequence[int], nanoseconds: float) -> None:
        """Wait until all these qubits are free, and then keep them busy for this time."""
        start = max((self.busy_until[qubit] for qubit in qubits), default=0.0)
        for qubit in qubits:
            self.busy_until[qubit] = start + nanoseconds

    def _relax(self, output: _Output, qubits: Sequence[int]) -> None:
        """Write the relaxation of these qubits for the time since it was last written."""
        for qubit in qubits:
            waited_ns = self.busy_until[qubit] - self.relaxed_until[qubit]
            if waited_ns:
                flags = self._flags_of([qubit])
                output.add(_relaxation(self.qubits[qubit], waited_ns, len(flags)), [qubit, *flags])
            self.relaxed_until[qubit] = self.busy_until[qubit]


def _merged_at_angle(cycle: Cycle, theta: float) -> Cycle:
    """Return the engine's own gates at an angle, in the stages that a scheduled cycle has."""
    at_angle = cycle.at_angle(theta)
    return at_angle.derived("merged", lambda: merged_stages(at_angle))


def _qubits_of_whole_gates(circuit: QuantumCircuit) -> list[set[int]]:
    """Return for each instruction the qubits of the block of connected gates that it is part of.

    An exchange with a leaked qubit does not happen at all, however the transpiler has decomposed it.
    """
    from qiskit.circuit import Gate

    qubits_of = [set(qubit_numbers(circuit, step)) for step in circuit.data]
    # For each qubit whose last instruction was a gate, the indices of the instructions in that gate's block.
    open_blocks: dict[int, set[int]] = {}
    for index, step in enumerate(circuit.data):
        block = {index}
        for qubit in qubits_of[index]:
            block.update(open_blocks.pop(qubit, ()))
        if not isinstance(step.operation, Gate):
            continue
        for qubit, other_block in open_blocks.items():
            if other_block & block:
                open_blocks[qubit] = block
        open_blocks.update(dict.fromkeys(qubits_of[index], block))
        block_qubits = set().union(*(qubits_of[member] for member in block))
        for member in block:
            qubits_of[member] = block_qubits
    return qubits_of


def _starts_feedforward(names: list[str]) -> list[bool]:
    """Return for each instruction whether it is the last measurement before an `if`.

    The controller's wait follows such a measurement, whether or not the condition holds.
    """
    starts_wait = [False] * len(names)
    last_measurement = None
    for index, name in enumerate(names):
        if name == "measure":
            last_measurement = index
        elif name == "if_else" and last_measurement is not None:
            starts_wait[last_measurement] = True
    return starts_wait
