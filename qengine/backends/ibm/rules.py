"""What a circuit may hold on IBM hardware.

Neither Qiskit's transpiler nor IBM's client checks these rules, so without this module a circuit that
breaks one would fail only at IBM, perhaps after a day in the queue.
"""

from collections import Counter
from collections.abc import Iterator, Sequence

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Clbit
from qiskit.circuit.controlflow import condition_resources

from qengine.devices.device import Device
from qengine.errors import InputError

MAX_OPERAND_BITS = 32


def check_control_flow(circuit: QuantumCircuit) -> None:
    """Hardware runs a plain `if` on a few bits, with gates in its body, and no other control flow."""
    for instruction in circuit.data:
        if not instruction.is_control_flow():
            continue
        if instruction.name != "if_else":
            raise InputError(f"IBM hardware has no '{instruction.name}'; write it out as 'if' statements")
        if (width := len(condition_bits(instruction))) > MAX_OPERAND_BITS:
            raise InputError(
                f"a condition on IBM hardware reads at most {MAX_OPERAND_BITS} bits, got {width}; "
                "test a narrower register"
            )
        for inner in (step for block in instruction.operation.blocks for step in block.data):
            if inner.is_control_flow():
                raise InputError("IBM hardware cannot nest conditions; test one register with all the bits")
            if inner.name.startswith(("measure", "reset")):
                raise InputError(f"IBM hardware allows no '{inner.name}' in the body of an 'if'; move it out")


def check_feed_forward(device: Device) -> None:
    if "if_else" not in device.calibration.operations:
        raise InputError(
            f"{device.name} has no feed-forward (no 'if' on a measured bit), which the engine needs. "
            "Choose a backend with dynamic circuits, such as those of 'qengine devices'"
        )


def check_native(circuit: QuantumCircuit, device: Device) -> None:
    """A circuit on physical qubits may use only what the device has, and has in working order."""
    check_control_flow(circuit)
    if circuit.has_control_flow_op():
        check_feed_forward(device)
    calibration = device.calibration
    for name, qubits in dict.fromkeys(operations(circuit)):
        working = all(qubit in calibration.qubits for qubit in qubits)
        coupled = len(qubits) < 2 or qubits in calibration.pairs
        if name != "barrier" and not (name in calibration.operations and working and coupled):
            raise InputError(
                f"{device.name} cannot run '{name}' on qubits {list(qubits)} at present. "
                "Submit to a new folder, so that the qubits are chosen afresh"
            )


def gate_counts(circuit: QuantumCircuit) -> dict[str, int]:
    """Instructions by name, with those in the body of an `if`, and without barriers."""
    counts = Counter(name for name, _ in operations(circuit) if name != "barrier")
    return dict(sorted((counts + Counter(if_else=circuit.count_ops().get("if_else", 0))).items()))


def operations(
    circuit: QuantumCircuit, outer: Sequence[int] | None = None
) -> Iterator[tuple[str, tuple[int, ...]]]:
    """The name and the qubits of each instruction. An `if` is replaced by what it holds."""
    numbers = dict(zip(circuit.qubits, outer or range(circuit.num_qubits), strict=True))
    for instruction in circuit.data:
        qubits = tuple(numbers[qubit] for qubit in instruction.qubits)
        if instruction.is_control_flow():
            for block in instruction.operation.blocks:
                yield from operations(block, qubits)
        else:
            yield instruction.name, qubits


def condition_bits(instruction: CircuitInstruction) -> set[Clbit]:
    resources = condition_resources(instruction.operation.condition)
    return {*resources.clbits, *(bit for register in resources.cregs for bit in register)}
