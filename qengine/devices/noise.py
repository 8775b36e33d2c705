"""A device's noise, written into the cycle as Kraus instructions that Aer and the compiler both read.

Aer's own `NoiseModel.from_backend` would make readout symmetric, and leave out the decay during
measurement, reset and feed-forward, which is the main error of this circuit.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import CircuitInstruction, Delay, Instruction, QuantumCircuit, Qubit

from qengine.devices.calibration import QubitNoise
from qengine.devices.device import Device
from qengine.devices.lowering import Lowered, lower
from qengine.engines.base import BaseEngine, read_cycle
from qengine.engines.cycle import Cycle
from qengine.errors import NotApplicableError

Kraus = list[NDArray[np.inexact]]

_PAULIS = [np.eye(2), np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])]
_NANOSECONDS = {"s": 1e9, "ms": 1e6, "us": 1e3, "ns": 1.0, "ps": 1e-3}


@dataclass(frozen=True)
class NoisyCycle:
    """All that a simulator gets: gates and channels, and each qubit's (p1_given_0, p0_given_1)."""

    cycle: Cycle
    readout: tuple[tuple[float, float], ...]


def noisy_cycle(engine: BaseEngine, cycles: int, device: Device | None) -> NoisyCycle:
    """The cycle of `engine.circuit(cycles)`: as written, or transpiled for a device and with its noise."""
    cycle = read_cycle(engine, cycles)
    if device is None:
        return NoisyCycle(cycle, ((0.0, 0.0),) * cycle.qubits)
    return add_noise(lower(cycle, device))


def add_noise(lowered: Lowered) -> NoisyCycle:
    writer = _NoiseWriter(lowered)
    (preparation,) = writer.rewrite([lowered.cycle.preparation])
    stages = writer.rewrite(list(lowered.cycle.stages.values()))
    cycle = Cycle(preparation, dict(zip(lowered.cycle.stages, stages, strict=True)))
    return NoisyCycle(cycle, tuple((qubit.p1_given_0, qubit.p0_given_1) for qubit in writer.qubits))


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


def _bit_flip(probability: float) -> Kraus:
    return [math.sqrt(1 - probability) * _PAULIS[0], math.sqrt(probability) * _PAULIS[1]]


def _append_channel(circuit: QuantumCircuit, operators: Kraus, qubits: Sequence[Qubit | int]) -> None:
    acting = [operator.astype(complex) for operator in operators if operator.any()]
    if len(acting) > 1 or not np.array_equal(acting[0], np.eye(len(acting[0]))):
        # Aer runs a Kraus instruction four times as fast as the same channel as a QuantumError.
        circuit.append(Instruction("kraus", len(qubits), 0, acting), qubits)


class _NoiseWriter:
    """Schedules every instruction as early as it can start, and relaxes each qubit for its waits.

    Gates take no time here, since a calibrated gate error already holds the relaxation during it.
    """

    def __init__(self, lowered: Lowered) -> None:
        self.lowered = lowered
        self.qubits = [lowered.device.calibration.qubits[qubit] for qubit in lowered.layout]
        self.busy_until = [0.0] * len(self.qubits)
        self.relaxed_until = [0.0] * len(self.qubits)

    def rewrite(self, stages: list[QuantumCircuit]) -> list[QuantumCircuit]:
        everyone = range(len(self.qubits))
        awaited = iter(_feeds_forward([i.name for stage in stages for i in stage.data]))
        rewritten = []
        for stage in stages:
            noisy = stage.copy_empty_like()
            for instruction in stage.data:
                self._write(noisy, instruction, [stage.find_bit(q).index for q in instruction.qubits])
                if next(awaited):
                    self._occupy(everyone, self.lowered.device.feedforward_ns)
            self._occupy(everyone, 0.0)
            self._relax(noisy, everyone)
            rewritten.append(noisy)
        return rewritten

    def _occupy(self, qubits: Sequence[int], nanoseconds: float) -> None:
        end = max(self.busy_until[qubit] for qubit in qubits) + nanoseconds
        for qubit in qubits:
            self.busy_until[qubit] = end

    def _relax(self, circuit: QuantumCircuit, qubits: Sequence[int]) -> None:
        for qubit in qubits:
            waited = self.busy_until[qubit] - self.relaxed_until[qubit]
            _append_channel(circuit, relaxation(self.qubits[qubit], waited), [qubit])
            self.relaxed_until[qubit] = self.busy_until[qubit]

    def _write(self, circuit: QuantumCircuit, instruction: CircuitInstruction, qubits: list[int]) -> None:
        name, first = instruction.name, self.qubits[qubits[0]]
        self._occupy(qubits, 0.0)
        if name == "barrier":
            return
        if name == "delay":
            self._occupy(qubits, delay_ns(instruction.operation))
        elif name == "reset":
            self._occupy(qubits, first.reset_ns)
            self.relaxed_until[qubits[0]] = self.busy_until[qubits[0]]
            circuit.append(instruction)
            _append_channel(circuit, _bit_flip(first.reset_error), qubits)
        else:
            self._relax(circuit, qubits)
            self._write_gate(circuit, instruction, qubits)
            if name == "measure":  # the qubit is projected at once, and relaxes while it is read
                self._occupy(qubits, first.measure_ns)

    def _write_gate(
        self, circuit: QuantumCircuit, instruction: CircuitInstruction, qubits: list[int]
    ) -> None:
        if instruction.is_control_flow():
            blocks = [self._noisy_block(block, qubits) for block in instruction.operation.blocks]
            circuit.append(instruction.replace(operation=instruction.operation.replace_blocks(blocks)))
            return
        circuit.append(instruction)
        if instruction.name in ("rz", "measure", "reset", "barrier", "delay"):  # rz is done in software
            return
        if len(qubits) == 1:
            error = self.qubits[qubits[0]].gate_error
        else:
            a, b = (self.lowered.layout[qubit] for qubit in qubits)
            error = self.lowered.device.calibration.pairs[a, b].two_qubit_gate_error
        _append_channel(circuit, depolarizing(error, len(qubits)), instruction.qubits)

    def _noisy_block(self, block: QuantumCircuit, qubits: list[int]) -> QuantumCircuit:
        noisy = block.copy_empty_like()
        for instruction in block.data:
            self._write_gate(
                noisy, instruction, [qubits[block.find_bit(q).index] for q in instruction.qubits]
            )
        return noisy


def _feeds_forward(names: list[str]) -> list[bool]:
    """Marks the last measurement before each `if`: the controller's wait follows it, taken or not."""
    marks = [False] * len(names)
    last_measure = None
    for position, name in enumerate(names):
        if name == "measure":
            last_measure = position
        elif name == "if_else" and last_measure is not None:
            marks[last_measure] = True
    return marks


def delay_ns(delay: Delay) -> float:
    if delay.unit not in _NANOSECONDS:
        raise NotApplicableError(f"a delay needs a fixed length in s, ms, us or ns, not in {delay.unit!r}")
    return float(delay.duration) * _NANOSECONDS[delay.unit]
