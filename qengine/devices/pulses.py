"""The same pulses at another angle: for a control run, for over-rotation, and for a tilted basis.

Only `sx`, `x` and two-qubit gates are pulses. An `rz` is a change of phase, which takes no time and has no
error.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qengine.devices.native import add_two_pulses, exact_step
from qengine.engines.circuits import is_quarter_turn, one_qubit_matrix, walk, with_steps
from qengine.errors import NotApplicableError

if TYPE_CHECKING:
    from qiskit.circuit import CircuitInstruction, QuantumCircuit, Qubit

_ONE_QUBIT_GATES = ("rz", "sx", "x")


class Rotation(NamedTuple):
    """A unitary gate on some qubits of a stage."""

    #: Its matrix.
    matrix: NDArray[np.complex128]
    #: The indices of its qubits, lowest bit first.
    qubits: list[int]


def pulses_of(circuit: QuantumCircuit) -> list[list[str]]:
    """Return for each qubit the names of its instructions other than `rz`, including those inside an `if`."""
    names: list[list[str]] = [[] for _ in circuit.qubits]
    for step, qubits in walk(circuit):
        if step.name != "rz":
            for qubit in qubits:
                names[qubit].append(step.name)
    return names


def with_pulses_of(model: QuantumCircuit, native: QuantumCircuit) -> QuantumCircuit:
    """Return a circuit that does what `native` does, with the pulses that `model` has.

    At a special angle such as 0, the transpiler saves pulses. Each run of one-qubit gates whose pulses differ
    from those of the same run in `model` is written again with two `sx`.

    Args:
        model: A stage in native gates, at the angle whose pulses are wanted.
        native: The same stage in native gates, at another angle.
    """
    model_runs = {qubit: iter(_runs_of_pulses(model, qubit)) for qubit in model.qubits}
    padded = native.copy_empty_like()
    open_runs: dict[Qubit, list[CircuitInstruction]] = defaultdict(list)

    def close_run(qubit: Qubit) -> None:
        run = open_runs.pop(qubit, [])
        model_pulses = next(model_runs[qubit], [])
        pulses = [step.name for step in run if step.name != "rz"]
        if model_pulses and pulses != model_pulses:
            add_two_pulses(padded, qubit, one_qubit_matrix(run))
        else:
            for step in run:
                padded._append(step)

    for step in native.data:
        if step.name in _ONE_QUBIT_GATES:
            open_runs[step.qubits[0]].append(step)
            continue
        for qubit in step.qubits:
            close_run(qubit)
        padded._append(step)
    for qubit in native.qubits:
        close_run(qubit)
    return padded


def _runs_of_pulses(circuit: QuantumCircuit, qubit: Qubit) -> list[list[str]]:
    """Return the names of a qubit's one-qubit pulses before, between and after its other instructions."""
    runs: list[list[str]] = [[]]
    for step in circuit.data:
        if qubit not in step.qubits or step.name == "rz":
            continue
        if step.name in _ONE_QUBIT_GATES:
            runs[-1].append(step.name)
        else:
            runs.append([])
    return runs


def lone_quarter_turns(circuit: QuantumCircuit) -> tuple[int, ...]:
    """Return the indices of the quarter turns that are the only pulse in their run of one-qubit gates.

    An error of amplitude makes such a pulse turn by the wrong angle. Two √X with a phase between them turn
    by that phase, whatever their amplitude. The circuit may be in native gates or not.
    """
    from qiskit.circuit import Gate

    runs: list[list[int]] = []
    open_runs: dict[Qubit, list[int]] = {}
    for index, step in enumerate(circuit.data):
        if len(step.qubits) != 1 or not isinstance(step.operation, Gate):
            for qubit in step.qubits:
                open_runs.pop(qubit, None)
        elif one_qubit_matrix([step])[0, 1] != 0 or step.name in ("rx", "ry"):  # not just a phase
            if step.qubits[0] not in open_runs:
                runs.append(open_runs.setdefault(step.qubits[0], []))
            open_runs[step.qubits[0]].append(index)
    alone = [run[0] for run in runs if len(run) == 1]
    return tuple(index for index in alone if is_quarter_turn(one_qubit_matrix([circuit.data[index]])))


def further_turn(quarter_turn: CircuitInstruction, angle: float) -> NDArray[np.complex128]:
    """Return the gate that continues a quarter turn about its own axis, by an angle in radians.

    If the turn takes |0⟩ to the azimuth φ, this is Rz(φ)·Ry(angle)·Rz(−φ), of shape (2, 2).
    """
    from_0 = one_qubit_matrix([quarter_turn])[:, 0]
    azimuth = from_0[1] / from_0[0]  # e^(iφ)
    cosine, sine = math.cos(angle / 2), math.sin(angle / 2)
    return np.array([[cosine, -sine / azimuth], [sine * azimuth, cosine]])


def excess_rotation(intended: QuantumCircuit, actual: QuantumCircuit) -> Rotation | None:
    """Return the gate X such that X followed by the stage `intended` does what the stage `actual` does.

    With U the unitary of the gates up to the last difference, X = U_intended† · U_actual.

    Returns:
        The gate, or None if the two stages are equal.

    Raises:
        NotApplicableError: If a measurement, a reset or a condition comes before a difference.
    """
    from qiskit.circuit import Gate, QuantumCircuit
    from qiskit.quantum_info import Operator

    intended_gates: list[CircuitInstruction] = []
    actual_gates: list[CircuitInstruction] = []
    affected: set[Qubit] = set()
    # From the end backwards, collect the instructions that differ and the earlier ones on the same qubits.
    for intended_step, actual_step in itertools.zip_longest(reversed(intended.data), reversed(actual.data)):
        is_unpaired = intended_step is None or actual_step is None
        differ = is_unpaired or exact_step(intended_step) != exact_step(actual_step)
        for gates, step in ((intended_gates, intended_step), (actual_gates, actual_step)):
            if step is None or step.name in ("barrier", "delay"):
                continue
            if differ or not affected.isdisjoint(step.qubits):
                gates.insert(0, step)
                affected.update(step.qubits)
    if not all(isinstance(step.operation, Gate) for step in intended_gates + actual_gates):
        raise NotApplicableError(
            "over_rotation needs an engine in which θ turns the qubits at the start of the cycle or of "
            "its drive, with no measurement, reset or condition before it"
        )
    if not affected:
        return None
    qubits = sorted(intended.find_bit(qubit).index for qubit in affected)
    empty = QuantumCircuit([intended.qubits[index] for index in qubits])
    intended_unitary = Operator(with_steps(empty, intended_gates)).data
    actual_unitary = Operator(with_steps(empty, actual_gates)).data
    return Rotation(intended_unitary.conj().T @ actual_unitary, qubits)
