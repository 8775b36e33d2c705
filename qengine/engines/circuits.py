"""Fast ways to read, copy and rewrite Qiskit circuits that contain `if` blocks.

They use `QuantumCircuit._append`, which Qiskit documents as its fast path for operands known to be valid.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from qengine.errors import NotApplicableError

if TYPE_CHECKING:
    from qiskit.circuit import CircuitInstruction, ClassicalRegister, Clbit, QuantumCircuit

    #: For each classical register, the one that takes its place.
    Registers = dict[ClassicalRegister, ClassicalRegister]

#: The numbers of an instruction's qubits.
Qubits = tuple[int, ...]


def qubit_numbers(circuit: QuantumCircuit, instruction: CircuitInstruction) -> list[int]:
    """Return the indices in `circuit` of the qubits that an instruction acts on."""
    return [circuit.find_bit(qubit).index for qubit in instruction.qubits]


def one_qubit_matrix(gates: Iterable[CircuitInstruction]) -> NDArray[np.complex128]:
    """Return the unitary of gates that act on one qubit in this order, of shape (2, 2)."""
    from qiskit.quantum_info import Operator

    matrix = np.eye(2, dtype=complex)
    for gate in gates:
        matrix = (Operator(gate.operation).data if gate.matrix is None else gate.matrix) @ matrix
    return matrix


def is_quarter_turn(matrix: NDArray[np.complex128]) -> bool:
    """Return whether a one-qubit gate takes |0⟩ to the equator, as H does. A chip makes it with one √X."""
    return bool(abs(abs(matrix[0, 0]) ** 2 - 0.5) < 1e-9)


def walk(
    circuit: QuantumCircuit, numbers: Sequence[int] | None = None
) -> Iterator[tuple[CircuitInstruction, Qubits]]:
    """Yield each instruction with the numbers of its qubits. An `if` is followed by its body.

    Args:
        circuit: The circuit.
        numbers: The number to give each of the circuit's qubits. The default is its index.
    """
    for instruction, qubits in _with_qubit_numbers(circuit, numbers):
        yield instruction, qubits
        if instruction.is_control_flow():
            for block in instruction.operation.blocks:
                yield from walk(block, qubits)


def rewritten(
    circuit: QuantumCircuit,
    change: Callable[[CircuitInstruction, Qubits], Iterable[CircuitInstruction]],
    numbers: Sequence[int] | None = None,
    *,
    bodies: bool = True,
) -> QuantumCircuit:
    """Return a copy of a circuit in which each instruction is replaced.

    Args:
        circuit: The circuit.
        change: Takes an instruction and the numbers of its qubits, and gives the instructions to replace it.
        numbers: The number to give each of the circuit's qubits. The default is its index.
        bodies: Whether to rewrite the body of each `if` too.
    """
    instructions: list[CircuitInstruction] = []
    for instruction, qubits in _with_qubit_numbers(circuit, numbers):
        if bodies and instruction.is_control_flow():
            blocks = [rewritten(block, change, qubits) for block in instruction.operation.blocks]
            instruction = instruction.replace(operation=instruction.operation.replace_blocks(blocks))
        instructions += change(instruction, qubits)
    return with_steps(circuit, instructions)


def with_steps(like: QuantumCircuit, steps: Iterable[CircuitInstruction]) -> QuantumCircuit:
    """Return a circuit that has the qubits and bits of `like`, and the instructions `steps`."""
    circuit = like.copy_empty_like()
    for instruction in steps:
        circuit._append(instruction)
    return circuit


def copy_onto(
    circuit: QuantumCircuit,
    instructions: Iterable[CircuitInstruction],
    registers: Registers,
    *,
    barriers: bool = True,
) -> None:
    """Append instructions with their classical registers exchanged. It is many times faster than `compose`.

    Args:
        circuit: The circuit to append to. It must have the qubits of the instructions.
        instructions: The instructions.
        registers: For each register that they use, the one of `circuit` that takes its place.
        barriers: Whether barriers are copied too.

    Raises:
        NotApplicableError: If an instruction uses another register, or a classical expression.
    """
    from qiskit.circuit import IfElseOp

    replacement: dict[ClassicalRegister | Clbit, ClassicalRegister | Clbit] = dict(registers)
    for old_register, new_register in registers.items():
        replacement.update(zip(old_register, new_register, strict=True))
    for instruction in instructions:
        if instruction.name == "barrier" and not barriers:
            continue
        clbits = instruction.clbits
        if not clbits and instruction.name != "if_else":
            circuit._append(instruction)
            continue
        if any(bit not in replacement for bit in clbits):
            raise NotApplicableError(f"'{instruction.name}' uses a classical bit from outside its own cycle")
        instruction = instruction.replace(clbits=[replacement[bit] for bit in clbits])
        if instruction.name == "if_else":
            operation = instruction.operation  # Qiskit builds it anew at each access.
            condition = operation.condition
            if not isinstance(condition, tuple):
                raise NotApplicableError(
                    "a condition must be (register, value) or (bit, value), not a classical expression"
                )
            tested, value = condition
            blocks = [_rebuilt_body(block, instruction, registers) for block in operation.blocks]
            instruction = instruction.replace(operation=IfElseOp((replacement[tested], value), *blocks))
        circuit._append(instruction)


def _with_qubit_numbers(
    circuit: QuantumCircuit, numbers: Sequence[int] | None
) -> Iterator[tuple[CircuitInstruction, Qubits]]:
    number_of = dict(zip(circuit.qubits, numbers or range(circuit.num_qubits), strict=False))
    for instruction in circuit.data:
        yield instruction, tuple(map(number_of.__getitem__, instruction.qubits))


def _rebuilt_body(block: QuantumCircuit, holder: CircuitInstruction, registers: Registers) -> QuantumCircuit:
    """Return the body of an `if`, rebuilt on the qubits and bits of the instruction that holds it."""
    from qiskit import QuantumCircuit

    body = QuantumCircuit(list(holder.qubits), list(holder.clbits))
    body.add_register(*(registers[register] for register in block.cregs if register in registers))
    if any(instruction.clbits for instruction in block.data):
        body.compose(block, body.qubits, body.clbits, inplace=True, copy=False)
        return body
    body.global_phase = block.global_phase
    new_qubit = dict(zip(block.qubits, body.qubits, strict=True))
    for instruction in block.data:
        body._append(instruction.replace(qubits=[new_qubit[qubit] for qubit in instruction.qubits]))
    return body
