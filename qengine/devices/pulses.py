"""The same pulses at another angle: for a control run, and for a drive that turns too far.

Only `sx`, `x` and two-qubit gates are pulses. An `rz` is a change of phase, which costs nothing.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from qengine.devices.native import add_two_pulses, exact_step
from qengine.errors import NotApplicableError

if TYPE_CHECKING:
    from qiskit.circuit import CircuitInstruction, QuantumCircuit, Qubit

_ONE_QUBIT = ("rz", "sx", "x")


def pulses_of(circuit: QuantumCircuit) -> dict[Qubit, list[str]]:
    """For each qubit, the names of the instructions that take time on it, with those inside an `if`."""
    found: dict[Qubit, list[str]] = {qubit: [] for qubit in circuit.qubits}
    for step in circuit.data:
        for qubit in step.qubits if step.name != "rz" else ():
            found[qubit].append(step.name)
        for block in step.operation.blocks if step.is_control_flow() else ():
            for qubit, names in zip(step.qubits, pulses_of(block).values(), strict=True):
                found[qubit] += names
    return found


def with_pulses_of(model: QuantumCircuit, native: QuantumCircuit) -> QuantumCircuit:
    """`native`, with the pulses put back that the transpiler saved on it and not on `model`."""
    wanted = {qubit: iter(_runs(names)) for qubit, names in _outside_conditions(model).items()}
    padded = native.copy_empty_like()
    waiting: dict[Qubit, list[CircuitInstruction]] = defaultdict(list)

    def close_run(qubit: Qubit) -> None:
        run, pulses = waiting.pop(qubit, []), next(wanted[qubit], [])
        if pulses and pulses != [step.name for step in run if step.name != "rz"]:
            matrix = np.eye(2, dtype=complex)
            for step in run:
                matrix = step.matrix @ matrix
            add_two_pulses(padded, qubit, matrix)
        else:
            for step in run:
                padded._append(step)

    for step in native.data:
        if step.name in _ONE_QUBIT:
            waiting[step.qubits[0]].append(step)
            continue
        for qubit in step.qubits:
            close_run(qubit)
        padded._append(step)
    for qubit in native.qubits:
        close_run(qubit)
    return padded


def _outside_conditions(circuit: QuantumCircuit) -> dict[Qubit, list[str]]:
    return {q: [s.name for s in circuit.data if q in s.qubits and s.name != "rz"] for q in circuit.qubits}


def _runs(names: list[str]) -> list[list[str]]:
    """The one-qubit pulses before, between and after the other instructions of a qubit."""
    runs: list[list[str]] = [[]]
    for name in names:
        if name in _ONE_QUBIT:
            runs[-1].append(name)
        else:
            runs.append([])
    return runs


def excess_turn(
    meant: QuantumCircuit, real: QuantumCircuit
) -> tuple[NDArray[np.complex128], list[int]] | None:
    """The gate, and its qubits, after which the stage `meant` does what `real` does. None if they agree."""
    from qiskit.circuit import Gate, QuantumCircuit
    from qiskit.quantum_info import Operator

    openings: tuple[list[CircuitInstruction], ...] = [], []
    reached: set[Qubit] = set()
    # From the end backwards: the steps that differ, and the earlier ones that lead up to them.
    for pair in itertools.zip_longest(reversed(meant.data), reversed(real.data)):
        steps = [step for step in pair if step is not None]
        differ = len(steps) == 1 or exact_step(steps[0]) != exact_step(steps[1])
        for opening, step in zip(openings, pair, strict=True):
            if (
                step is not None
                and step.name not in ("barrier", "delay")
                and (differ or reached & set(step.qubits))
            ):
                opening.insert(0, step)
                reached.update(step.qubits)
    if not all(isinstance(step.operation, Gate) for step in itertools.chain(*openings)):
        raise NotApplicableError(
            "over_rotation needs an engine in which θ turns the qubits at the start of the cycle or of "
            "its drive, with no measurement, reset or condition before it"
        )
    qubits = sorted(meant.find_bit(qubit).index for qubit in reached)
    if not qubits:
        return None
    turns = [QuantumCircuit([meant.qubits[n] for n in qubits]) for _ in openings]
    for turn, steps in zip(turns, openings, strict=True):
        for step in steps:
            turn._append(step)
    return Operator(turns[0]).data.conj().T @ Operator(turns[1]).data, qubits
