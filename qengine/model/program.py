"""A circuit as a list of operations on density matrices, and their exact simulation.

Nothing here knows what the circuit is for. A simulation branches on the value of the classical register. On
request it also branches on the true result of each measurement, which a readout error hides from the
register.

Qubit 0 is the lowest bit of the index of a basis state, as in Qiskit. Below, d = 2**qubits.
"""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from qengine.errors import NotApplicableError
from qengine.model.channel import Channel, States
from qengine.model.recent import RecentResults

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.circuit import IfElseOp, Instruction

#: The value of the classical register, and the true measurement results so far, if they are tracked.
BranchKey = tuple[int, tuple[int, ...]]
#: The states of each branch. They are not normalised: the trace is the probability of the branch.
Branches = dict[BranchKey, States]
#: For each qubit, P(read 1 | 0) and P(read 0 | 1).
ReadoutErrors = Sequence[tuple[float, float]]

#: The branch in which a circuit starts: a register of zeros, and no measurement yet.
INITIAL_BRANCH: BranchKey = (0, ())
MAX_QUBITS = 5
# With fewer entries in all branches, looking for those that are zero takes longer than it saves.
_MIN_SIZE_TO_SKIP_ZEROS = 256

# No register has this value.
_NEVER_EQUAL = -1

# A lane has about 30 distinct channels, each of which occurs many times.
_CHANNELS = RecentResults[Channel](matrix_entries=2**15)


@dataclass(frozen=True)
class Measure:
    """A projective measurement of one qubit, followed by a classical readout error."""

    #: 1 on the basis states in which the qubit is excited and 0 on the others, of shape (d,).
    excited: NDArray[np.float64]
    #: The bit of the register that takes the result.
    bit: int
    #: The probability of misreading a true 0, and a true 1.
    misread: tuple[float, float]

    @cached_property
    def outcomes(self) -> dict[tuple[int, int], float]:
        """Each (true bit, bit read) that can occur, with the probability of that reading of that bit."""
        outcomes = {}
        for true_bit, p_misread in enumerate(self.misread):
            outcomes[true_bit, true_bit] = 1 - p_misread
            outcomes[true_bit, 1 - true_bit] = p_misread
        return {bits: probability for bits, probability in outcomes.items() if probability}

    @cached_property
    def weights(self) -> States:
        """The factor by which each outcome multiplies each entry of a state, of shape (outcomes, d, d)."""
        projectors = (1 - self.excited, self.excited)
        weights = []
        for (true_bit, _), probability in self.outcomes.items():
            weights.append(probability * np.outer(projectors[true_bit], projectors[true_bit]))
        return np.array(weights, complex)


@dataclass(frozen=True)
class Conditional:
    """An `if` on the classical register, with the condition `register & mask == value`."""

    #: The bits of the register that are tested.
    mask: int
    #: What those bits must be.
    value: int
    #: What runs if the condition holds.
    then: Program
    #: What runs if it does not.
    otherwise: Program


#: The operations of a circuit, in order.
Program = list[Channel | Measure | Conditional]


def excitation(qubit: int, qubits: int) -> NDArray[np.float64]:
    """Return the diagonal of the projector |1⟩⟨1| on `qubit`, among `qubits` qubits, of shape (d,)."""
    basis_states = np.arange(2**qubits)
    return ((basis_states >> qubit) & 1).astype(np.float64)


def qubit_count(states: States) -> int:
    """Return the number of qubits that these density matrices describe."""
    return states.shape[-1].bit_length() - 1


def translate(circuit: QuantumCircuit, readout: ReadoutErrors) -> Program:
    """Return the program of a circuit. Barriers and delays are left out.

    Args:
        circuit: Gates with bound parameters, channels, resets, measurements and `if` blocks.
        readout: P(read 1 | 0) and P(read 0 | 1) for each qubit of the circuit.

    Raises:
        NotApplicableError: If the circuit has another instruction, or more than `MAX_QUBITS` qubits.
    """
    if circuit.num_qubits > MAX_QUBITS:
        raise NotApplicableError(
            f"cannot compile a circuit of {circuit.num_qubits} qubits (the limit is {MAX_QUBITS}); "
            "run it on Aer"
        )
    return _translate_block(circuit, range(circuit.num_qubits), range(circuit.num_clbits), readout)


def _translate_block(
    block: QuantumCircuit, qubit_numbers: Sequence[int], bit_numbers: Sequence[int], readout: ReadoutErrors
) -> Program:
    """Translate a circuit or the body of an `if`, whose qubits and bits have these numbers in the whole."""
    total_qubits = len(readout)
    program: Program = []
    for instruction in block.data:
        operation = instruction.operation
        qubits = [qubit_numbers[block.find_bit(qubit).index] for qubit in instruction.qubits]
        bits = [bit_numbers[block.find_bit(bit).index] for bit in instruction.clbits]
        if operation.name == "measure":
            program.append(_measurement(qubits[0], total_qubits, bits[0], readout[qubits[0]]))
        elif operation.name == "if_else" and isinstance(operation.condition, tuple):
            mask, value = _condition(operation, block, bit_numbers)
            bodies = [_translate_block(body, qubits, bits, readout) for body in operation.blocks]
            otherwise = bodies[1] if len(bodies) > 1 else []
            program.append(Conditional(mask, value, bodies[0], otherwise))
        elif operation.name not in ("barrier", "delay"):
            program.append(_channel(_kraus_operators(operation), qubits, total_qubits))
    return program


def _channel(operators: list[States], qubits: list[int], total_qubits: int) -> Channel:
    """Return the channel with these operators on these qubits. Equal channels are one object."""
    stacked = np.array(operators, complex)
    key = (stacked.tobytes(), *qubits)
    return _CHANNELS.get(key, total_qubits, lambda: Channel(embedded(operators, qubits, total_qubits)))


@lru_cache(maxsize=1024)
def _measurement(qubit: int, total_qubits: int, bit: int, misread: tuple[float, float]) -> Measure:
    return Measure(excitation(qubit, total_qubits), bit, misread)


def _condition(operation: IfElseOp, block: QuantumCircuit, bit_numbers: Sequence[int]) -> tuple[int, int]:
    """Return the mask and the value of `Conditional` for an `if` on a register or on one bit."""
    target, required = operation.condition
    is_register = hasattr(target, "size")
    target_bits = target if is_register else [target]
    tested = [bit_numbers[block.find_bit(bit).index] for bit in target_bits]
    mask = sum(1 << bit for bit in tested)
    if int(required) >= 2 ** len(tested):
        return mask, _NEVER_EQUAL
    value = 0
    for digit, bit in enumerate(tested):
        value += ((int(required) >> digit) & 1) << bit
    return mask, value


def _kraus_operators(operation: Instruction) -> list[States]:
    from qiskit.circuit import Gate
    from qiskit.exceptions import QiskitError
    from qiskit.quantum_info import Kraus, Operator

    try:
        if operation.name == "kraus":
            return list(operation.params)
        if isinstance(operation, Gate):
            has_matrix = hasattr(operation, "__array__")
            return [operation.to_matrix() if has_matrix else Operator(operation).data]
        if operation.num_clbits == 0 and not hasattr(operation, "blocks"):
            return list(Kraus(operation).data)
    except (QiskitError, TypeError):
        pass
    raise NotApplicableError(
        f"cannot compile the instruction '{operation.name}': the compiler takes gates with bound "
        "parameters, channels, reset, measure and if; run the circuit on Aer"
    )


def embedded(operators: Sequence[NDArray[np.inexact]], qubits: list[int], size: int) -> States:
    """Return operators on some qubits as operators on all, with the identity on the others.

    Args:
        operators: Matrices that act on `len(qubits)` qubits.
        qubits: The qubits that they act on, lowest bit first.
        size: The number of all qubits.

    Returns:
        An array of shape (len(operators), 2**size, 2**size).
    """
    local_index, others_agree = _embedding_indices(tuple(qubits), size)
    entries = np.array(operators, complex)[:, local_index[:, None], local_index]
    extended: States = entries * others_agree
    return extended


@cache
def _embedding_indices(qubits: tuple[int, ...], size: int) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """Return each basis state's index on these qubits, and which pairs of states agree on all the others."""
    basis_states = np.arange(2**size)
    local_index = np.zeros_like(basis_states)
    for digit, qubit in enumerate(qubits):
        local_index += ((basis_states >> qubit) & 1) << digit
    other_bits = basis_states & ~sum(1 << qubit for qubit in qubits)
    return local_index, other_bits[:, None] == other_bits


def fingerprint(program: Program) -> Hashable:
    """Return a dictionary key that is equal for two programs only if they are equal to the last bit."""
    parts: list[Hashable] = []
    for step in program:
        if isinstance(step, Conditional):
            parts.append((step.mask, step.value, fingerprint(step.then), fingerprint(step.otherwise)))
        elif isinstance(step, Measure):
            parts.append((step.excited.tobytes(), step.bit, step.misread))
        else:
            parts.append(step.digest)
    return tuple(parts)


def execute(program: Program, branches: Branches, *, reveal: bool = False) -> Branches:
    """Return the branches after a program has run. The result is linear in the states.

    Args:
        program: The operations.
        branches: The states before, each of the same shape (..., d, d).
        reveal: Whether to keep branches apart that differ only in the true result of a measurement.
    """
    # For matrices this small the time goes into NumPy's calls, so all branches share each call.
    stack = _Stack(list(branches), np.array(list(branches.values()), complex))
    keys, states = _execute(program, stack, reveal)
    return dict(zip(keys, states, strict=True))


class _Stack(NamedTuple):
    """Branches in one array."""

    keys: list[BranchKey]
    #: The states, of shape (branches, ..., d, d). A step may overwrite them.
    states: States


def _execute(program: Program, stack: _Stack, reveal: bool) -> _Stack:
    for are_channels, steps in itertools.groupby(program, key=_is_channel):
        if are_channels:
            stack = _Stack(stack.keys, _apply_channels(cast("Iterable[Channel]", steps), stack.states))
            continue
        for step in cast("Iterable[Measure | Conditional]", steps):
            if isinstance(step, Measure):
                stack = _measure(step, stack, reveal)
            else:
                stack = _apply_conditional(step, stack, reveal)
    return stack


def _is_channel(step: Channel | Measure | Conditional) -> bool:
    return isinstance(step, Channel)


def _apply_channels(channels: Iterable[Channel], states: States) -> States:
    """Return states of shape (..., d, d) after consecutive channels. The argument may be overwritten."""
    matrices = states.reshape(-1, *states.shape[-2:])
    # A state with definite bits reaches only a few of its branches, and the rest stay zero.
    occurs = matrices.any(axis=(1, 2)) if states.size >= _MIN_SIZE_TO_SKIP_ZEROS else slice(None)
    images = matrices[occurs]
    for channel in channels:
        images = channel.apply(images)
    matrices[occurs] = images
    return matrices.reshape(states.shape)


def _apply_conditional(step: Conditional, stack: _Stack, reveal: bool) -> _Stack:
    keys, states = stack
    holds = np.array([register & step.mask == step.value for register, _ in keys])
    if all(map(_is_channel, step.then + step.otherwise)):
        # Bodies that measure nothing keep every branch apart, so all that take one body run it together.
        for body, selected in ((step.then, holds), (step.otherwise, ~holds)):
            if body and selected.any():
                states[selected] = _apply_channels(cast("list[Channel]", body), states[selected])
        return stack
    results = []
    for index, key in enumerate(keys):
        body = step.then if holds[index] else step.otherwise
        results.append(_execute(body, _Stack([key], states[index : index + 1]), reveal))
    new_keys = [key for result in results for key in result.keys]
    return _merged(new_keys, np.concatenate([result.states for result in results]))


def _measure(step: Measure, stack: _Stack, reveal: bool) -> _Stack:
    """Return the branches into which a measurement splits each branch."""
    keys = []
    for register, true_results in stack.keys:
        other_bits = register & ~(1 << step.bit)
        for true_bit, read_bit in step.outcomes:
            history = (*true_results, true_bit) if reveal else true_results
            keys.append((other_bits | (read_bit << step.bit), history))
    # The axes of the product are (branch, outcome, state, d, d).
    matrix_shape = stack.states.shape[-2:]
    states = stack.states.reshape(len(stack.keys), 1, -1, *matrix_shape) * step.weights[:, None]
    return _merged(keys, states.reshape(len(keys), *stack.states.shape[1:]))


def _merged(keys: list[BranchKey], states: States) -> _Stack:
    """Return the branches with those that have the same key added up, in their order."""
    if len(set(keys)) == len(keys):
        return _Stack(keys, states)
    sums: Branches = {}
    for key, of_branch in zip(keys, states, strict=True):
        sums[key] = sums[key] + of_branch if key in sums else of_branch
    return _Stack(list(sums), np.array(list(sums.values())))
