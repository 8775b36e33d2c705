"""The moves of a one-qubit engine between states on the Bloch sphere, derived from the gates of its cycle."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qengine.devices.noise import noisy_cycle
from qengine.engines.base import BaseEngine, check_engine
from qengine.engines.cycle import DRIVE
from qengine.errors import NotApplicableError
from qengine.model.compiler import CompiledCycle
from qengine.model.instrument import Array
from qengine.model.program import Branches, Channel, Measure, Program, States, execute

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

#: The number of points on the path of one gate.
ARC_POINTS = 33

_PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_ROUND_OFF = 1e-9
_KINDS = ("measurement", "feedback", "drive")


@dataclass(frozen=True)
class Move:
    """A step of the cycle from one named state to another."""

    #: "measurement", "feedback" or "drive".
    kind: str
    #: The state before it, which is "+" or "-" once measured, and "+theta" or "-theta" once driven.
    before: str
    #: The state after it.
    after: str
    #: Its probability, given the state before.
    probability: float
    #: Bloch vectors of shape (points, 3). They are the two ends, and for a drive also the way between them.
    path: Array


class _CycleParts(NamedTuple):
    """A cycle, cut at the measurement of the working qubit."""

    #: The stages of the first cycle that precede the measuring stage.
    lead_in: Program
    #: The rotations into the basis of the measurement.
    to_basis: list[Channel]
    measure: Measure
    #: All that follows the measurement and precedes the drive.
    feedback: Program


def cycle_moves(engine: BaseEngine) -> list[Move]:
    """Return every move that can happen in the ideal engine, with measurements first and drives last.

    Raises:
        NotApplicableError: If the engine does not measure, correct and drive a single qubit.
    """
    return _MoveSearch(check_engine(engine).with_twirling(False)).all_moves()


class _MoveSearch:
    """Follows the density matrix through every branch of the cycle, until no new state turns up."""

    def __init__(self, engine: BaseEngine) -> None:
        ideal = noisy_cycle(engine, 1, None)
        if ideal.cycle.qubits != 2:
            raise _not_drawable(engine, f"has {ideal.cycle.qubits - 1} working qubits")
        if ideal.cycle.later:
            raise _not_drawable(engine, "has cycles that differ")
        self._engine = engine
        self._drive_circuit = ideal.cycle.stages[DRIVE]
        self._cycle = CompiledCycle.of(ideal, engine.lucky_bit)
        self._parts = _cut_at_measurement(engine, self._cycle)
        self._measured_vectors = {self._outcome(bit): self._projected_vector(bit) for bit in (0, 1)}
        self._moves: dict[tuple[str, str, str], Move] = {}
        self._driven_states: list[tuple[str, States]] = []

    def all_moves(self) -> list[Move]:
        """Return the moves that can be reached from the prepared state."""
        start = _evolved(self._parts.lead_in, self._cycle.start)
        self._driven_states.append(("+theta", start))
        for name, state in self._driven_states:  # the list grows as new states are driven
            self._follow_measurement(name, state)

        lucky_drive = self._moves.get(("drive", "+", "+theta"))
        if lucky_drive and not np.allclose(lucky_drive.path[-1], _bloch_vector(start)):
            raise _not_drawable(self._engine, "does not start on its own cycle")
        return sorted(self._moves.values(), key=lambda move: _KINDS.index(move.kind))

    def _outcome(self, bit: int) -> str:
        return "+" if bit == self._engine.lucky_bit else "-"

    def _projected_vector(self, bit: int) -> Array:
        """The circuit measures in a rotated basis. Undoing the rotation gives the projected state."""
        from_basis: Program = [
            Channel(step.kraus.conj().swapaxes(1, 2)) for step in reversed(self._parts.to_basis)
        ]
        projector = np.diag(self._parts.measure.excited == bit).astype(complex)
        return _bloch_vector(_evolved(from_basis, projector))

    def _add(self, move: Move) -> None:
        self._moves[move.kind, move.before, move.after] = move

    def _follow_measurement(self, name: str, state: States) -> None:
        branches = execute([*self._parts.to_basis, self._parts.measure], _single_branch(state))
        for key, projected in _possible(branches).items():
            outcome = self._outcome(key[0])
            ends = np.array([_bloch_vector(state), self._measured_vectors[outcome]])
            self._add(Move("measurement", name, outcome, _probability(projected), ends))
            self._follow_feedback(outcome, {key: projected / _probability(projected)})

    def _follow_feedback(self, outcome: str, measured: Branches) -> None:
        probabilities = dict.fromkeys(self._measured_vectors, 0.0)
        for corrected in _possible(execute(self._parts.feedback, measured)).values():
            name = self._name_of(corrected)
            probabilities[name] += _probability(corrected)
            self._follow_drive(name, corrected / _probability(corrected))
        for name, probability in probabilities.items():
            if probability and name != outcome:
                ends = np.array([self._measured_vectors[outcome], self._measured_vectors[name]])
                self._add(Move("feedback", outcome, name, probability, ends))

    def _follow_drive(self, name: str, state: States) -> None:
        driven_name = f"{name}theta"
        if ("drive", name, driven_name) in self._moves:
            return
        path = _drive_path(self._engine, self._drive_circuit, _bloch_vector(state))
        self._add(Move("drive", name, driven_name, 1.0, path))
        self._driven_states.append((driven_name, _evolved(self._cycle.stages[DRIVE], state)))

    def _name_of(self, state: States) -> str:
        for name, vector in self._measured_vectors.items():
            if np.allclose(vector, _bloch_vector(state)):
                return name
        raise _not_drawable(self._engine, "has a feedback that leaves the measured states")


def _cut_at_measurement(engine: BaseEngine, cycle: CompiledCycle) -> _CycleParts:
    """Cut at the measurement that follows the drive, with nothing but rotations between them."""
    names = list(cycle.stages)
    for stage_index, stage in enumerate(cycle.stages.values()):
        names_from_here = names[stage_index:] + names[:stage_index]
        if names_from_here[-1] != DRIVE:
            continue
        rotations: list[Channel] = []
        for step_index, step in enumerate(stage):
            if isinstance(step, Measure) and step.bit == 0:
                lead_in = [step for name in names[:stage_index] for step in cycle.stages[name]]
                later_steps = [step for name in names_from_here[1:-1] for step in cycle.stages[name]]
                return _CycleParts(lead_in, rotations, step, stage[step_index + 1 :] + later_steps)
            if not (isinstance(step, Channel) and len(step.kraus) == 1):
                break
            rotations.append(step)
    raise _not_drawable(engine, "does not measure right after its drive")


def _drive_path(engine: BaseEngine, drive: QuantumCircuit, start: Array) -> Array:
    """The Bloch vectors on the way through the drive, from fractional powers of each gate."""
    from qiskit.circuit import Gate
    from qiskit.quantum_info import Operator

    states = [(np.eye(2) + np.tensordot(start, _PAULIS, 1)) / 2]
    for instruction in drive.data:
        gate = instruction.operation
        if not isinstance(gate, Gate) or instruction.qubits != (drive.qubits[0],):
            raise _not_drawable(engine, f"has '{gate.name}' in its drive, which is no rotation of that qubit")
        before = states[-1]
        for fraction in np.linspace(0, 1, ARC_POINTS)[1:]:
            unitary = Operator(gate.power(fraction)).data
            states.append(unitary @ before @ unitary.conj().T)
    return np.array([_bloch_vector(state) for state in states])


def _not_drawable(engine: BaseEngine, reason: str) -> NotApplicableError:
    return NotApplicableError(
        f"the Bloch sphere shows one qubit that is measured, corrected and driven, and "
        f"{type(engine).__name__} {reason}"
    )


def _single_branch(state: States) -> Branches:
    return {(0, ()): state}


def _evolved(program: Program, state: States) -> States:
    """The density matrix after `program`, summed over its branches."""
    branches = execute(program, _single_branch(state))
    total: States = np.sum(list(branches.values()), axis=0)
    return total


def _possible(branches: Branches) -> Branches:
    return {key: state for key, state in branches.items() if _probability(state) > _ROUND_OFF}


def _probability(state: States) -> float:
    return float(np.trace(state).real)


def _bloch_vector(state: States) -> Array:
    """⟨X⟩, ⟨Y⟩ and ⟨Z⟩ of qubit 0, with any ancilla traced out."""
    ancilla_levels = len(state) // 2
    qubit = np.einsum("aiaj->ij", state.reshape(ancilla_levels, 2, ancilla_levels, 2))
    vector: Array = np.einsum("pij,ji->p", _PAULIS, qubit).real / _probability(state)
    return vector.round(14) + 0.0  # adding 0.0 turns −0.0 into 0.0
