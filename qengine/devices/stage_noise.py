"""One stage of a cycle with the noise of one lane. `noise.py` puts the stages together."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qengine.devices import kraus
from qengine.devices.calibration import QubitNoise
from qengine.devices.kraus import Kraus
from qengine.devices.parameters import channels
from qengine.devices.pulses import Rotation, further_turn
from qengine.devices.scheduling import resets_by_flip
from qengine.devices.timing import delay_ns
from qengine.engines.circuits import qubit_numbers
from qengine.engines.cycle import blank_circuit

if TYPE_CHECKING:
    from qiskit.circuit import CircuitInstruction, QuantumCircuit, Qubit

# These have no gate error. An `rz` is done in software.
_WITHOUT_GATE_ERROR = ("rz", "measure", "reset", "barrier", "delay")
# A lane has about 15 distinct stages, and fewer distinct waits and gate errors. A chip has about 65 lanes.
_CACHE_SIZE = 1024


@dataclass(frozen=True)
class LaneNoise:
    """All that the noise of a stage takes from the device. Qubits have their indices in the cycle."""

    #: The noise of each qubit, the ancilla last.
    qubits: tuple[QubitNoise, ...]
    #: Each directed pair of qubits, with the error of its gate.
    pair_errors: tuple[tuple[tuple[int, int], float], ...]
    #: The controller's wait in ns.
    feedforward_ns: float
    #: Whether the ancilla is reset as a part of its measurement.
    measure_reset: bool

    @property
    def leakage_flags(self) -> dict[int, int]:
        """The index of the flag of each working qubit that may leak."""
        may_leak = [index for index, qubit in enumerate(self.qubits[:-1]) if qubit.may_leak]
        return {index: flag for flag, index in enumerate(may_leak, start=len(self.qubits))}


@dataclass(frozen=True)
class Stage:
    """A stage or the preparation, with all that its noise takes from the rest of the cycle."""

    #: Its native gates.
    circuit: QuantumCircuit = field(compare=False)
    #: The extra rotation that opens it, if the drive has the wrong angle.
    rotation: Rotation | None = field(compare=False)
    #: Stands for those two when stages are compared.
    content: Hashable
    #: Whether it opens the shot.
    is_preparation: bool
    #: For each instruction, whether the controller's wait follows it.
    starts_wait: tuple[bool, ...]
    #: The index of the instruction that the faults of each cycle follow, if that is in this stage.
    faults_after: int | None
    #: The indices of the quarter turns that a working qubit's tilt adds to.
    tilted: tuple[int, ...] = ()


class NoisyStage(NamedTuple):
    """A stage with its noise."""

    #: Its gates and channels. Other cycles may share this circuit, so it must not be changed.
    circuit: QuantumCircuit
    #: The time at which it ends, in ns from the start of the cycle.
    end_ns: float


@lru_cache(maxsize=_CACHE_SIZE)
def noisy_stage(stage: Stage, lane: LaneNoise, start_ns: float) -> NoisyStage:
    """Return a stage with its noise. The points of a sweep, and a run and its readings, share most stages.

    Args:
        stage: The stage.
        lane: The qubits that it runs on.
        start_ns: The time at which it starts, in ns from the start of the cycle.
    """
    return _NoiseWriter(lane, start_ns).write(stage)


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


@lru_cache(maxsize=_CACHE_SIZE)
def _gate_noise(error: float, qubits: int, flags: int) -> CircuitInstruction | None:
    return _as_instruction(kraus.depolarizing(error, qubits), flags)


@lru_cache(maxsize=_CACHE_SIZE)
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
    """Writes one stage with its noise.

    Every instruction is scheduled as early as it can start, and each qubit relaxes for the time that it
    waits. Gates take no time here, since a calibrated gate error already includes the relaxation during the
    gate.
    """

    def __init__(self, lane: LaneNoise, start_ns: float) -> None:
        self.lane = lane
        self.qubits = lane.qubits
        self.working = self.qubits[:-1]
        self.flags = lane.leakage_flags
        # Two clocks for each qubit, in ns: when it is next free, and up to when its relaxation is written.
        self.busy_until = [start_ns] * len(self.qubits)
        self.relaxed_until = [start_ns] * len(self.qubits)

    def write(self, stage: Stage) -> NoisyStage:
        """Return the stage with all its noise channels."""
        circuit = _blank_stage(len(self.qubits) + len(self.flags)).copy_empty_like()
        output = _Output(circuit, dict(enumerate(circuit.qubits)))
        if stage.is_preparation:
            self._add_initial_faults(output)
        if stage.rotation is not None:  # It takes no extra pulse, and so has no gate error.
            output.add_gate(
                stage.rotation.matrix, stage.rotation.qubits, self._flags_of(stage.rotation.qubits)
            )

        all_qubits = range(len(self.qubits))
        gates = stage.circuit
        merged_flips = self._flips_merged_with_measurement(gates)
        flags_of_steps = self._flags_of_steps(gates, all_qubits)
        for index, step in enumerate(gates.data):
            if index in merged_flips:
                self._write_merged_flip(output, step)
            else:
                self._write_timed(output, step, qubit_numbers(gates, step), flags_of_steps[index])
            if index in stage.tilted:
                self._add_tilt(output, step, qubit_numbers(gates, step), flags_of_steps[index])
            if stage.starts_wait[index]:
                self._occupy(all_qubits, self.lane.feedforward_ns)
            if index == stage.faults_after:
                self._add_faults_of_wait(output)

        # Each stage ends with all qubits at the same time.
        self._occupy(all_qubits, 0.0)
        self._relax(output, all_qubits)
        return NoisyStage(circuit, self.busy_until[0])

    def _add_initial_faults(self, output: _Output) -> None:
        for index, qubit in enumerate(self.qubits):
            for operators in channels("start", vars(qubit)):
                output.add_channel(operators, [index])
            if qubit.leaked_start and index in self.flags:
                output.add_channel(kraus.leaking(qubit.leaked_start, 0.0), [index, self.flags[index]])

    def _add_tilt(
        self, output: _Output, turn: CircuitInstruction, qubits: list[int], flags: list[int]
    ) -> None:
        """Let a quarter turn of a working qubit go too far. That takes no extra pulse."""
        (index,) = qubits
        if index < len(self.working) and self.working[index].tilt:
            output.add_gate(further_turn(turn, self.working[index].tilt), qubits, flags)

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
        if not self.lane.measure_reset:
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
        return dict(self.lane.pair_errors)[first, second]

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
