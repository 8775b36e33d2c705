"""An engine's cycle on a faulty chip, applied to density matrices.

The cycle is cut into three parts: before the wait for the feedback, the wait, and after it. Each part depends
on only a few parameters, which keeps their interpolation small.

A state holds one density matrix for each set of leaked working qubits. The set is numbered by its bits, so
states have the shape (states, leaked sets, rows, columns). A leaked qubit stays in |1⟩, and gates that touch
it do nothing.

A twirled engine has two *kinds* of cycle, which take turns. Any other has one.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qengine.devices.kraus import Kraus, depolarizing, heating
from qengine.devices.parameters import PARAMETERS, channels
from qengine.devices.pulses import further_turn, lone_quarter_turns
from qengine.engines.base import BaseEngine, read_cycle
from qengine.engines.circuits import qubit_numbers, rewritten, with_steps
from qengine.engines.cycle import DRIVE, SYMBOLS, Cycle, Decoding
from qengine.errors import NotApplicableError
from qengine.model.instrument import Array
from qengine.model.program import (
    Branches,
    Channel,
    Conditional,
    Measure,
    Program,
    States,
    embedded,
    excitation,
    execute,
    translate,
)

if TYPE_CHECKING:
    from qiskit.circuit import CircuitInstruction, QuantumCircuit

#: The parameters that act through gates and measurements.
GATE_PARAMETERS = [
    name for name, row in PARAMETERS.items() if row.in_gates or row.when in ("projection", "feedback")
]
#: The parameters that act at the start of a shot.
START_PARAMETERS = [name for name, row in PARAMETERS.items() if row.when == "start"]
#: The parameters that act during the wait.
WAIT_PARAMETERS = [name for name in PARAMETERS if name not in GATE_PARAMETERS + START_PARAMETERS]
MAX_WORKING_QUBITS = 2


class Evolution(NamedTuple):
    """The result of applying a part of the cycle to some states."""

    #: The unnormalised states that are left, with a first axis for the value of the cycle's register.
    states: States
    #: The excitation that the drive removes from each working qubit, of shape (states, qubits).
    extracted: Array


class _Tilt(NamedTuple):
    """Stands in a program for the error of the quarter turn before it."""

    quarter_turn: CircuitInstruction
    qubit: int


_Steps = Sequence[Channel | Conditional | Measure | _Tilt]


class _Stage(NamedTuple):
    name: str
    #: One program for each set of leaked qubits.
    programs: list[_Steps]


class _FaultyStage(NamedTuple):
    name: str
    programs: list[Program]


class _Parts(NamedTuple):
    preparation: list[_Stage]
    before_wait: list[_Stage]
    after_wait: list[_Stage]
    decoding: Decoding


class FaultyCycle:
    """The three parts of an engine's cycle, as functions of a vector of all the parameters.

    Args:
        engine: The engine whose gates are used.
        excluded: Parameters that are held at 0, whatever the vector says.

    Raises:
        NotApplicableError: If the engine has too many working qubits.
    """

    def __init__(self, engine: BaseEngine, excluded: Sequence[str]) -> None:
        if engine.qubits > MAX_WORKING_QUBITS:
            raise NotApplicableError(f"cannot fit an engine of more than {MAX_WORKING_QUBITS} working qubits")
        self.engine = engine
        dimension = 2 ** (engine.qubits + 1)  # with the ancilla
        #: The shape of one state, (leaked sets, rows, columns).
        self.shape = (2**engine.qubits, dimension, dimension)
        #: The number of kinds of cycle.
        self.kinds = 2 if engine.twirled else 1
        self._excluded = dict.fromkeys(excluded, 0.0)
        self._compiled_parts = cache(self._compile_parts)

    def start(self, point: Array) -> States:
        """Return the state in which the first cycle begins, of shape (1, *shape)."""
        values = self._values(point)
        states = np.zeros((1, *self.shape), complex)
        states[0, 0, 0, 0] = 1
        for qubit in range(self.engine.qubits):
            states = self._apply_noise(states, qubit, channels("start", values), values["leaked_start"], 0.0)
        stages = self._with_faults(self._parts(values)[0].preparation, values)
        return self._run(stages, states, register=0).states[0]

    def before_wait(self, point: Array, states: States) -> Evolution:
        """Return what the stages up to the wait do to these states.

        The states have the leading axes (kind, register, state), and the excitation (kind, state).
        """
        values = self._values(point)
        by_kind = [self._with_faults(parts.before_wait, values) for parts in self._parts(values)]
        return _stacked([self._run(stages, states, register=0) for stages in by_kind])

    def wait(self, point: Array, states: States) -> States:
        """Return the states after the wait, in which each working qubit relaxes, returns and leaks."""
        values = self._values(point)
        for qubit in range(self.engine.qubits):
            roles = (None, qubit == self.engine.energy_qubit)
            of_qubit = {
                name: values[name] for name, row in PARAMETERS.items() if row.of_energy_qubit in roles
            }
            faults = channels("wait", of_qubit)
            states = self._apply_noise(states, qubit, faults, of_qubit["leakage"], of_qubit["leakage_return"])
        return states

    def after_wait(self, point: Array, states: States) -> Evolution:
        """Return what the stages after the wait do to these states, for each value of the register so far.

        The states have the leading axes (kind, register, symbol, state), and the excitation (kind, register,
        state).
        """
        values = self._values(point)
        by_kind = []
        for parts in self._parts(values):
            stages = self._with_faults(parts.after_wait, values)
            evolution = _stacked([self._run(stages, states, register) for register in range(SYMBOLS)])
            register_of_symbol = np.arange(SYMBOLS) ^ self.engine.lucky_bit ^ parts.decoding.swapped
            by_kind.append(Evolution(evolution.states[:, register_of_symbol], evolution.extracted))
        return _stacked(by_kind)

    def _values(self, point: Array) -> dict[str, float]:
        return dict(zip(PARAMETERS, point.tolist(), strict=True)) | self._excluded

    def _parts(self, values: Mapping[str, float]) -> list[_Parts]:
        return self._compiled_parts(values["p_jump"], values["recorded_lazy"], values["two_qubit_gate_error"])

    def _run(self, stages: list[_FaultyStage], states: States, register: int) -> Evolution:
        qubits = self.engine.qubits
        is_excited = np.array([excitation(qubit, qubits + 1) for qubit in range(qubits)]).T

        def excitation_of(branches: Branches) -> Array:
            # b: branch, s: state, i: basis state, q: qubit
            return np.einsum("bsii,iq->sq", list(branches.values()), is_excited).real

        final_states = np.zeros((SYMBOLS, *states.shape), complex)
        extracted = np.zeros((len(states), qubits))
        for leaked_set in range(states.shape[1]):
            branches: Branches = {(register, ()): states[:, leaked_set]}
            for stage in stages:
                before = branches
                branches = execute(stage.programs[leaked_set], before)
                if stage.name == DRIVE:
                    extracted += excitation_of(before) - excitation_of(branches)
            for (final_register, _), branch in branches.items():
                final_states[final_register, :, leaked_set] = branch
        return Evolution(final_states, extracted)

    def _apply_noise(
        self, states: States, qubit: int, faults: list[Kraus], p_leak: float, p_return: float
    ) -> States:
        """Apply the channels to one qubit unless it has leaked. Then it may return, and then leak."""
        has_leaked = excitation(qubit, self.engine.qubits) == 1
        unleaked = states[:, ~has_leaked]
        leaked = states[:, has_leaked]
        for operators in faults:
            unleaked = _apply_channel(unleaked, operators, qubit)
        unleaked = unleaked + p_return * leaked
        newly_leaked = _apply_channel(unleaked, heating(1.0), qubit)

        result = np.empty_like(states)
        result[:, ~has_leaked] = (1 - p_leak) * unleaked
        result[:, has_leaked] = (1 - p_return) * leaked + p_leak * newly_leaked
        return result

    def _with_faults(self, stages: list[_Stage], values: Mapping[str, float]) -> list[_FaultyStage]:
        faulty_stages = []
        for stage in stages:
            programs = [
                self._faulty_program(program, leaked_set, values)
                for leaked_set, program in enumerate(stage.programs)
            ]
            faulty_stages.append(_FaultyStage(stage.name, programs))
        return faulty_stages

    def _faulty_program(self, program: _Steps, leaked_set: int, values: Mapping[str, float]) -> Program:
        """Return the program with the faults of the feedback, the quarter turns and the measurements."""
        steps: Program = []
        for step in program:
            if isinstance(step, Conditional):
                steps.append(self._faulty_feedback(step, leaked_set, values))
            elif isinstance(step, Measure):
                steps += self._faulty_measurement(step, leaked_set, values)
            elif isinstance(step, _Tilt):
                steps.append(self._channel([further_turn(step.quarter_turn, values["tilt"])], step.qubit))
            else:
                steps.append(step)
        return steps

    def _faulty_feedback(
        self, step: Conditional, leaked_set: int, values: Mapping[str, float]
    ) -> Conditional:
        then = self._faulty_program(step.then, leaked_set, values)
        otherwise = self._faulty_program(step.otherwise, leaked_set, values)
        if then:
            for qubit in range(self.engine.qubits):
                if not _contains(leaked_set, qubit):
                    then += [self._channel(operators, qubit) for operators in channels("feedback", values)]
        return replace(step, then=then, otherwise=otherwise)

    def _faulty_measurement(self, step: Measure, leaked_set: int, values: Mapping[str, float]) -> Program:
        # The first basis state in which qubit q is excited has the index 2^q.
        qubit = int(step.excited.argmax()).bit_length() - 1
        if qubit >= self.engine.qubits:  # the ancilla, whose errors are part of the recorded laziness
            return [step]
        has_leaked = _contains(leaked_set, qubit)
        faults = channels("projection", values, leaked=has_leaked)
        steps: Program = [self._channel(operators, qubit) for operators in faults]
        steps.append(replace(step, misread=(values["p1_given_0"], values["p0_given_1"])))
        if has_leaked and faults:  # a leaked qubit that read 0 is still leaked
            steps.append(self._channel(heating(1.0), qubit))
        return steps

    def _channel(self, operators: Kraus, qubit: int) -> Channel:
        return Channel(embedded(operators, [qubit], self.engine.qubits + 1))

    def _compile_parts(self, p_jump: float, p_lazy: float, gate_error: float) -> list[_Parts]:
        engine = self.engine.replace(p_jump=p_jump)
        cycles = _cycles_with_random_laziness(engine, p_lazy)[: self.kinds]
        return [self._parts_of(cycle, gate_error) for cycle in cycles]

    def _parts_of(self, cycle: Cycle, gate_error: float) -> _Parts:
        if DRIVE not in cycle.stages:
            raise NotApplicableError(f"the true work is that of the stage named '{DRIVE}', and there is none")

        def compile_stage(name: str, circuit: QuantumCircuit) -> _Stage:
            has_tilt = "tilt" not in self._excluded and name != DRIVE
            turns = lone_quarter_turns(circuit) if has_tilt else ()
            leaked_sets = range(self.shape[0])
            return _Stage(name, [self._steps(circuit, turns, leaked, gate_error) for leaked in leaked_sets])

        parts = _Parts([compile_stage("", cycle.preparation)], [], [], cycle.decoding)
        remaining = _instructions_before_wait(cycle)
        for name, stage in cycle.stages.items():
            before = stage.data[:remaining]
            after = stage.data[remaining:]
            if before:
                parts.before_wait.append(compile_stage(name, with_steps(stage, before)))
            if after:
                parts.after_wait.append(compile_stage(name, with_steps(stage, after)))
            remaining -= len(before)
        return parts

    def _steps(
        self, circuit: QuantumCircuit, turns: Sequence[int], leaked_set: int, gate_error: float
    ) -> _Steps:
        """Return the program of a stage, with a `_Tilt` after each of these turns of a working qubit."""
        ideal_readout = [(0.0, 0.0)] * (self.engine.qubits + 1)

        def translated(start: int, stop: int | None) -> Program:
            piece = with_steps(circuit, circuit.data[start:stop])
            return translate(_faulty_circuit(piece, leaked_set, gate_error), ideal_readout)

        steps: list[Channel | Conditional | Measure | _Tilt] = []
        done = 0
        for index in turns:
            (qubit,) = qubit_numbers(circuit, circuit.data[index])
            if qubit < self.engine.qubits and not _contains(leaked_set, qubit):
                steps += [*translated(done, index + 1), _Tilt(circuit.data[index], qubit)]
                done = index + 1
        return [*steps, *translated(done, None)]


def _stacked(evolutions: list[Evolution]) -> Evolution:
    """Return the evolutions as one, with a new first axis."""
    return Evolution(*(np.array(arrays) for arrays in zip(*evolutions, strict=True)))


def _contains(leaked_set: int, qubit: int) -> bool:
    return bool(leaked_set >> qubit & 1)


def _instructions_before_wait(cycle: Cycle) -> int:
    """Count the instructions up to and including the last measurement that the feedback waits for."""
    names = [instruction.name for stage in cycle.stages.values() for instruction in stage.data]
    last_feedback = max((n for n, name in enumerate(names) if name == "if_else"), default=len(names))
    return max((n + 1 for n, name in enumerate(names[:last_feedback]) if name == "measure"), default=0)


def _cycles_with_random_laziness(engine: BaseEngine, p_lazy: float) -> list[Cycle]:
    """Return the cycles of the engine's period, with a coin in place of any schedule.

    The records show which cycles were lazy, so this changes nothing that they say about the other parameters.
    """
    if engine.attentive_gaps is None:
        return read_cycle(engine.replace(p_lazy=p_lazy)).places
    cycles = read_cycle(engine).places
    # `replace` would round the laziness to that of a schedule.
    tossing_engine = copy(engine)
    object.__setattr__(tossing_engine, "p_lazy", p_lazy)
    toss = cycles[0].stages["toss"].copy_empty_like()
    BaseEngine.toss(tossing_engine, toss, toss.cregs[0])
    return [replace(cycle, stages=cycle.stages | {"toss": toss}) for cycle in cycles]


def _apply_channel(states: States, operators: Kraus, qubit: int) -> States:
    """Return Σ K ρ K† for a channel on one qubit."""
    qubit_count = states.shape[-1].bit_length() - 1
    kraus_operators = embedded(operators, [qubit], qubit_count)
    return np.sum([kraus @ states @ kraus.conj().T for kraus in kraus_operators], axis=0)


def _faulty_circuit(circuit: QuantumCircuit, leaked_set: int, gate_error: float) -> QuantumCircuit:
    """Return the circuit without the gates on leaked qubits, and with an error after each two-qubit gate."""
    from qiskit.circuit import CircuitInstruction, Instruction

    def faulty_steps(step: CircuitInstruction, qubits: Sequence[int]) -> Iterator[CircuitInstruction]:
        if step.is_control_flow() or step.name == "measure":
            yield step
        elif not any(_contains(leaked_set, qubit) for qubit in qubits):
            yield step
            if len(qubits) == 2 and step.name != "barrier":
                yield CircuitInstruction(Instruction("kraus", 2, 0, depolarizing(gate_error, 2)), step.qubits)

    return rewritten(circuit, faulty_steps)
