"""The cycle of an engine on the chip of the fit, in three parts: before the wait, the wait, and after it.

A state is a density matrix for each set of working qubits that may have leaked, numbered by its bits. A
leaked qubit stays in |1⟩, and no gate that touches it acts.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from qengine.analysis.fit import parameters as at
from qengine.devices.channels import depolarizing
from qengine.engines.base import BaseEngine, read_cycle
from qengine.engines.cycle import DRIVE
from qengine.engines.symbols import SYMBOLS
from qengine.errors import NotApplicableError
from qengine.model.instrument import Array
from qengine.model.program import Branches, Program, States, excitation, execute, translate

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

#: The parameters that act through gates and measurements, and those of the wait.
IN_GATES = (at.JUMP, at.LAZY, at.P0_GIVEN_1, at.P1_GIVEN_0, at.GATE_ERROR)
IN_WAIT = (at.DECAY, at.EXCITATION, at.LEAKAGE, at.RETURN, at.PARTNER_DECAY)
MAX_WORKING_QUBITS = 2


@dataclass(frozen=True)
class _Half:
    """Stages with their names, as programs for each set of leaked qubits."""

    stages: list[tuple[str, list[Program]]]
    qubits: int

    def run(self, states: States, register: int) -> tuple[States, Array]:
        """[register, state]: what is left. And [state, qubit]: the excitation that the drive takes out."""
        left = np.zeros((SYMBOLS, *states.shape), complex)
        excited = np.array([excitation(qubit, self.qubits + 1) for qubit in range(self.qubits)]).T
        taken = np.zeros((len(states), self.qubits))

        def held(branches: Branches) -> Array:
            return np.einsum("bsii,iq->sq", list(branches.values()), excited).real

        for leaked in range(states.shape[1]):
            branches: Branches = {(register, ()): states[:, leaked]}
            for name, programs in self.stages:
                before, branches = branches, execute(programs[leaked], branches)
                if name == DRIVE:
                    taken += held(before) - held(branches)
            for (written, _), after in branches.items():
                left[written, :, leaked] = after
        return left, taken


class FaultyCycle:
    """Each method takes all the parameters, and states of the shape [state, leaked, row, column]."""

    def __init__(self, engine: BaseEngine) -> None:
        if engine.qubits > MAX_WORKING_QUBITS:
            raise NotApplicableError(f"cannot fit an engine of more than {MAX_WORKING_QUBITS} working qubits")
        self.engine = engine
        self.shape = (2**engine.qubits, 2 ** (engine.qubits + 1), 2 ** (engine.qubits + 1))
        self._circuits, self._halves = cache(self._cut_at_the_wait), cache(self._translate)

    def start(self, point: Array) -> States:
        ground = np.zeros((1, *self.shape), complex)
        ground[0, 0, 0, 0] = 1
        return self._half(0, point).run(ground, 0)[0][0]

    def before(self, point: Array, states: States) -> tuple[States, Array]:
        """The states at the wait, by the register so far, and the excitation taken out until then."""
        return self._half(1, point).run(states, 0)

    def after(self, point: Array, states: States) -> tuple[States, Array]:
        """The same from the wait on, for each register: [register, symbol, state], [register, state]."""
        left, taken = zip(*(self._half(2, point).run(states, bits) for bits in range(SYMBOLS)), strict=True)
        return np.array(left)[:, np.arange(SYMBOLS) ^ self.engine.lucky_bit], np.array(taken)

    def wait(self, point: Array, states: States) -> States:
        """Each working qubit decays, is excited, returns if it had leaked, and leaks."""
        qubits = self.engine.qubits
        for qubit in range(qubits):
            one = excitation(qubit, qubits + 1)
            flip = np.eye(len(one))[np.arange(len(one)) ^ 1 << qubit]
            decay = point[at.DECAY if qubit == self.engine.energy_qubit else at.PARTNER_DECAY]
            gone = excitation(qubit, qubits) == 1
            sound, leaked = states[:, ~gone], states[:, gone]
            sound = _jump(_jump(sound, flip, one, decay), flip, 1 - one, point[at.EXCITATION])
            sound, leaked = sound + point[at.RETURN] * leaked, (1 - point[at.RETURN]) * leaked
            states = np.empty_like(states)
            states[:, ~gone] = (1 - point[at.LEAKAGE]) * sound
            states[:, gone] = leaked + point[at.LEAKAGE] * _jump(sound, flip, 1 - one, 1.0)
        return states

    def _half(self, number: int, point: Array) -> _Half:
        return self._halves(number, *point[list(IN_GATES)].tolist())

    def _translate(
        self, number: int, p_jump: float, p_lazy: float, p0_given_1: float, p1_given_0: float, error: float
    ) -> _Half:
        readout = [(p1_given_0, p0_given_1)] * self.engine.qubits + [(0.0, 0.0)]
        stages = self._circuits(p_jump, p_lazy, error)[number]
        programs = [(name, [translate(each, readout) for each in circuits]) for name, circuits in stages]
        return _Half(programs, self.engine.qubits)

    def _cut_at_the_wait(
        self, p_jump: float, p_lazy: float, error: float
    ) -> list[list[tuple[str, list[QuantumCircuit]]]]:
        """The preparation, and the stages up to the measurement that the feedback waits for, and the rest."""
        cycle = read_cycle(self.engine.replace(p_jump=p_jump, p_lazy=p_lazy))
        if DRIVE not in cycle.stages:
            raise NotApplicableError(f"the true work is that of the stage named '{DRIVE}', and there is none")
        names = [instruction.name for stage in cycle.stages.values() for instruction in stage.data]
        last_if = max((n for n, name in enumerate(names) if name == "if_else"), default=len(names))
        until = max((n + 1 for n, name in enumerate(names[:last_if]) if name == "measure"), default=0)
        parts: list[list[tuple[str, QuantumCircuit]]] = [[("", cycle.preparation)], [], []]
        for name, stage in cycle.stages.items():
            for part, instructions in zip(parts[1:], (stage.data[:until], stage.data[until:]), strict=True):
                if instructions:
                    part.append((name, stage.copy_empty_like()))
                    for instruction in instructions:
                        part[-1][1].append(instruction)
            until = max(until - len(stage.data), 0)
        everyone = range(cycle.qubits)
        return [
            [
                (name, [_faulty(c, everyone, leaked, error) for leaked in range(self.shape[0])])
                for name, c in part
            ]
            for part in parts
        ]


def _jump(states: States, flip: Array, source: Array, chance: float) -> States:
    """A qubit is flipped with this chance, where it is in the state that `source` marks."""
    stay = 1 - source + source * np.sqrt(1 - chance)
    return states * np.outer(stay, stay) + chance * (flip @ (states * np.outer(source, source)) @ flip)


def _faulty(circuit: QuantumCircuit, qubit_of: Sequence[int], leaked: int, error: float) -> QuantumCircuit:
    """The circuit without the gates on leaked qubits, and with an error after each gate on two qubits."""
    from qiskit.circuit import Instruction

    faulty = circuit.copy_empty_like()
    for instruction in circuit.data:
        qubits = [qubit_of[circuit.find_bit(qubit).index] for qubit in instruction.qubits]
        if instruction.is_control_flow():
            blocks = [_faulty(block, qubits, leaked, error) for block in instruction.operation.blocks]
            faulty.append(instruction.replace(operation=instruction.operation.replace_blocks(blocks)))
        elif instruction.name == "measure" or not any(leaked >> qubit & 1 for qubit in qubits):
            faulty.append(instruction)
            if len(qubits) == 2 and instruction.name != "barrier":
                faulty.append(Instruction("kraus", 2, 0, depolarizing(error, 2)), instruction.qubits)
    return faulty
