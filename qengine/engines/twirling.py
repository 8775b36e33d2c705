"""Twirling of the measurement: every second cycle maps "+" to |1⟩, and not to |0⟩.

Decay turns a measured 1 into 0 and never the reverse. If "+" is always 0, the cold bath therefore corrects
the qubit as a second controller would. Swapping the two outcomes in every second cycle removes that bias:

    cycles 1, 3, 5, …      H, measure (1 is "−"), X if "−" and attentive, H
    cycles 2, 4, 6, …   Z, H, measure (0 is "−"), X if "−" and attentive, H, Z

Z followed by H equals H followed by X. A Z is only a change of phase, so the swap costs no pulse and no time.

At p_lazy = 1 the ancilla must not decide anything either, since its errors would switch the feedback on. The
condition then stays, so that the cycle keeps its duration, but has nothing to do.

`Decoding` turns the bits that these gates measure back into the record of a plain cycle.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qengine.engines.circuits import is_quarter_turn, one_qubit_matrix, with_steps
from qengine.engines.cycle import DRIVE, Decoding
from qengine.errors import NotApplicableError

if TYPE_CHECKING:
    from qiskit.circuit import CircuitInstruction, ClassicalRegister, Clbit, QuantumCircuit, Qubit

    from qengine.engines.cycle import Stages

_X = np.array([[0, 1], [1, 0]])
_Z = np.diag([1, -1])
_ROUND_OFF = 1e-9
_OUTCOME_BIT = 1
_LAZY_BIT = 2


class _Step(NamedTuple):
    """An instruction of a cycle, with the name of its stage."""

    stage: str
    instruction: CircuitInstruction


def twirled_stages(stages: Stages, decoding: Decoding) -> Stages:
    """Return the gates of one cycle, changed so that `decoding` gives its record.

    Args:
        stages: The plain cycle.
        decoding: Whether its outcomes are to be swapped, and whether it is always lazy.

    Raises:
        NotApplicableError: If the outcomes cannot be swapped without further pulses.
    """
    steps = [_Step(name, instruction) for name, stage in stages.items() for instruction in stage.data]
    blank = next(iter(stages.values()))
    record = blank.cregs[0]
    if decoding.swapped:
        steps = _with_outcomes_swapped(steps, record)
    if decoding.always_lazy:
        steps = _without_feedback(steps, record)
    return {
        name: with_steps(stage, [step.instruction for step in steps if step.stage == name])
        for name, stage in stages.items()
    }


def _with_outcomes_swapped(steps: list[_Step], record: ClassicalRegister) -> list[_Step]:
    """Return the cycle with its qubit flipped from the turn before the measurement to the turn back."""
    from qiskit.circuit import CircuitInstruction
    from qiskit.circuit.library import RZGate, ZGate

    measurements = [index for index, step in enumerate(steps) if _measures(step.instruction, record[0])]
    if len(measurements) != 1:
        raise _refusal("a cycle must measure its outcome exactly once")
    (measurement,) = measurements
    (qubit,) = steps[measurement].instruction.qubits

    on_qubit = [index for index, step in enumerate(steps) if _acts_on(step.instruction, qubit)]
    earlier = [index for index in on_qubit if index < measurement]
    later = [index for index in on_qubit if index > measurement]
    turn = _adjacent_gates(steps, reversed(earlier))[::-1]
    turn_back = _adjacent_gates(steps, [n for n in later if steps[n].instruction.name != "if_else"])
    if not is_quarter_turn(_matrix(steps, turn)):
        raise _refusal(
            "its qubit is measured with no quarter turn, such as H, just before. Swapping the outcomes "
            "would take two more pulses in a cycle, and they would change the qubit's energy"
        )
    if not is_quarter_turn(_matrix(steps, turn_back)):
        raise _refusal("no quarter turn, such as H, takes its qubit back after the measurement and feedback")

    # The turn back U must undo the flip: U·X = Z·U·D, where D = U†·Z·U·X is diagonal. For H it is 1.
    back = _matrix(steps, turn_back)
    diagonal = np.diag(back.conj().T @ _Z @ back @ _X)
    phase = float(np.angle(diagonal[1] / diagonal[0]))

    swapped = []
    for index, (stage, instruction) in enumerate(steps):
        if index == turn[0]:
            swapped.append(_Step(stage, CircuitInstruction(ZGate(), [qubit])))
        if index == turn_back[0] and abs(phase) > _ROUND_OFF:
            swapped.append(_Step(stage, CircuitInstruction(RZGate(phase), [qubit])))
        if instruction.name == "if_else" and index > measurement:
            instruction = _on_other_outcome(instruction, record)
            if turn_back[0] < index < turn_back[-1] and qubit in instruction.qubits:
                raise _refusal("its feedback acts in the middle of the turn back from the measurement")
            if index < turn_back[0] and qubit in instruction.qubits:
                instruction = _on_flipped_qubit(instruction, qubit)
        swapped.append(_Step(stage, instruction))
        if index == turn_back[-1]:
            swapped.append(_Step(stage, CircuitInstruction(ZGate(), [qubit])))
    return swapped


def _without_feedback(steps: list[_Step], record: ClassicalRegister) -> list[_Step]:
    """Return the cycle in which each condition that asks for an attentive cycle only keeps its timing."""
    if not _is_surely_lazy(steps, record):
        raise _refusal("p_lazy = 1 would make every cycle lazy, but its gates do not always set the ancilla")
    blind = []
    for stage, instruction in steps:
        if instruction.name == "if_else":
            mask, value = _tested_bits(instruction, record)
            if mask & _LAZY_BIT and (value & _LAZY_BIT or len(instruction.operation.blocks) > 1):
                raise _refusal("at p_lazy = 1 its ancilla still decides about gates of lazy cycles")
            if mask & _LAZY_BIT:
                idle = instruction.operation.blocks[0].copy_empty_like()
                idle.id(idle.qubits)
                instruction = _with_bodies(instruction, [idle])
        blind.append(_Step(stage, instruction))
    return blind


def _is_surely_lazy(steps: list[_Step], record: ClassicalRegister) -> bool:
    """Return whether the lazy bit is that of a qubit which was reset, and then turned to |1⟩."""
    tosses = [index for index, step in enumerate(steps) if _measures(step.instruction, record[1])]
    if len(tosses) != 1:
        return False
    (ancilla,) = steps[tosses[0]].instruction.qubits
    earlier = [index for index in range(tosses[0]) if _acts_on(steps[index].instruction, ancilla)]
    gates = _adjacent_gates(steps, reversed(earlier))[::-1]
    others = earlier[: len(earlier) - len(gates)]
    is_reset = bool(others) and steps[others[-1]].instruction.name == "reset"
    return is_reset and abs(_matrix(steps, gates)[0, 0]) < _ROUND_OFF


def _measures(instruction: CircuitInstruction, bit: Clbit) -> bool:
    return instruction.name == "measure" and bit in instruction.clbits


def _acts_on(instruction: CircuitInstruction, qubit: Qubit) -> bool:
    return qubit in instruction.qubits and instruction.name not in ("barrier", "delay")


def _adjacent_gates(steps: list[_Step], indices: Iterable[int]) -> list[int]:
    """Return the first of these indices, for as long as they are one-qubit gates of one stage.

    The drive is left out, since the work is counted across it, and its angle varies.
    """
    from qiskit.circuit import Gate

    gates: list[int] = []
    for index in indices:
        stage, instruction = steps[index]
        is_gate = isinstance(instruction.operation, Gate) and len(instruction.qubits) == 1
        if not is_gate or stage == DRIVE or (gates and stage != steps[gates[0]].stage):
            break
        gates.append(index)
    return gates


def _matrix(steps: list[_Step], indices: list[int]) -> NDArray[np.complex128]:
    return one_qubit_matrix(steps[index].instruction for index in indices)


def _tested_bits(conditional: CircuitInstruction, record: ClassicalRegister) -> tuple[int, int]:
    """Return the mask and the value for which a condition is `record & mask == value`."""
    condition = conditional.operation.condition
    if not isinstance(condition, tuple):
        raise _refusal("a condition must be (register, value) or (bit, value), not a classical expression")
    if any(step.clbits for body in conditional.operation.blocks for step in body.data):
        raise _refusal("it measures or tests a bit inside a condition")
    tested, value = condition
    if tested == record:
        return _OUTCOME_BIT | _LAZY_BIT, int(value)
    mask = 1 << record.index(tested)
    return mask, mask * int(value)


def _on_other_outcome(conditional: CircuitInstruction, record: ClassicalRegister) -> CircuitInstruction:
    """Return an `if` that asks for the opposite value of the outcome bit, if it reads that bit."""
    from qiskit.circuit import IfElseOp

    mask, _ = _tested_bits(conditional, record)
    tested, value = conditional.operation.condition
    condition = (tested, int(value) ^ (mask & _OUTCOME_BIT))
    return conditional.replace(operation=IfElseOp(condition, *conditional.operation.blocks))


def _on_flipped_qubit(conditional: CircuitInstruction, qubit: Qubit) -> CircuitInstruction:
    """Return an `if` with X·B·X for each body B. A rotation about x, such as the flip, stays as it is."""
    from qiskit.circuit import Gate

    def commutes_with_flip(step: CircuitInstruction) -> bool:
        if not isinstance(step.operation, Gate) or len(step.qubits) > 1:
            return False
        matrix = one_qubit_matrix([step])
        return np.allclose(matrix @ _X, _X @ matrix, atol=_ROUND_OFF)

    bodies = []
    for body in conditional.operation.blocks:
        own = body.qubits[conditional.qubits.index(qubit)]
        if not all(commutes_with_flip(step) for step in body.data if _acts_on(step, own)):
            flip = body.copy_empty_like()
            flip.x(own)
            body = with_steps(body, [*flip.data, *body.data, *flip.data])
        bodies.append(body)
    return _with_bodies(conditional, bodies)


def _with_bodies(conditional: CircuitInstruction, bodies: list[QuantumCircuit]) -> CircuitInstruction:
    return conditional.replace(operation=conditional.operation.replace_blocks(bodies))


def _refusal(reason: str) -> NotApplicableError:
    return NotApplicableError(f"this engine cannot be twirled: {reason}")
