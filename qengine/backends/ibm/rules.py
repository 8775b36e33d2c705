"""What a circuit may contain on IBM hardware.

Neither Qiskit's transpiler nor IBM's client checks these rules. Without this module, a circuit that breaks
one would fail only at IBM, perhaps after a day in the queue.
"""

from collections import Counter
from collections.abc import Iterator

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Clbit
from qiskit.circuit.controlflow import condition_resources

from qengine import advice
from qengine.devices.device import Device
from qengine.devices.snapshots import MAX_REP_DELAY_US, SHORTER_REP_DELAYS_US
from qengine.engines.circuits import walk
from qengine.errors import InputError

#: The most bits that one condition may read.
MAX_OPERAND_BITS = 32
#: Heron chips list a shortest delay of 0, but real jobs with it hung until their cap, and were billed.
_SHORTEST_HERON_DELAY_US = 20.0


def check_control_flow(circuit: QuantumCircuit) -> None:
    """Raise an `InputError` unless all control flow is a plain `if` on few bits, with gates in its body."""
    for instruction in circuit.data:
        if not instruction.is_control_flow():
            continue
        if instruction.name != "if_else":
            raise InputError(f"IBM hardware has no '{instruction.name}'; write it out as 'if' statements")
        width = len(condition_bits(instruction))
        if width > MAX_OPERAND_BITS:
            raise InputError(
                f"a condition on IBM hardware reads at most {MAX_OPERAND_BITS} bits, got {width}; "
                "test a narrower register"
            )
        for body in instruction.operation.blocks:
            _check_body(body)


def _check_body(body: QuantumCircuit) -> None:
    for instruction in body.data:
        if instruction.is_control_flow():
            raise InputError("IBM hardware cannot nest conditions; test one register with all the bits")
        if instruction.name.startswith(("measure", "reset")):
            raise InputError(
                f"IBM hardware allows no '{instruction.name}' in the body of an 'if'; move it out"
            )


def check_feed_forward(device: Device) -> None:
    """Raise an `InputError` if a device cannot run dynamic circuits."""
    if "if_else" not in device.calibration.operations:
        raise InputError(
            f"{device.name} has no feed-forward (no 'if' on a measured bit), which the engine needs. "
            f"Choose a backend with dynamic circuits. To list some: {advice.command('devices')}"
        )


def delay_range_us(device: Device, backend: object = None) -> tuple[float, float] | None:
    """Return the shortest and the longest delay between shots in microseconds, or None if it is fixed.

    Args:
        device: The device, whose stored range of delays applies unless `backend` gives one.
        backend: Whatever named the device. If it is a backend with a configuration, that gives the range.
    """
    shortest = 0.0
    longest = SHORTER_REP_DELAYS_US.get(device.backend or "", MAX_REP_DELAY_US)
    if hasattr(backend, "configuration"):
        configuration = backend.configuration()
        if not getattr(configuration, "dynamic_reprate_enabled", False):
            return None
        if hasattr(configuration, "rep_delay_range"):
            shortest, longest = (microseconds(seconds) for seconds in configuration.rep_delay_range)
    if device.backend and device.calibration.two_qubit_gate == "cz":
        # A later kind of chip has the same gate, and shows by its default that it allows less.
        shortest = max(shortest, min(_SHORTEST_HERON_DELAY_US, device.calibration.rep_delay_us))
    return shortest, longest


def check_rep_delay(seconds: float | None, device: Device, backend: object = None) -> None:
    """Raise an `InputError` if a device does not allow this delay between shots.

    None is IBM's default, which is always allowed. The other arguments are as for `delay_range_us`.
    """
    if seconds is None:
        return
    allowed = delay_range_us(device, backend)
    if allowed is None:
        raise InputError(f"{device.name} has a fixed delay between shots, so leave rep_delay out")
    shortest, longest = allowed
    if not shortest <= microseconds(seconds) <= longest:
        raise InputError(
            f"rep_delay must be from {shortest:g} to {longest:,g} µs on {device.name}, "
            f"got {1e6 * seconds:,g} µs"
        )


def microseconds(seconds: float) -> float:
    """Return a delay in microseconds, without the round-off that would make it differ from itself."""
    return round(1e6 * seconds, 6)


def check_native(circuit: QuantumCircuit, device: Device) -> None:
    """Raise an `InputError` if a circuit uses an instruction, qubit or coupler that a device lacks now.

    Args:
        circuit: A circuit on the device's physical qubits.
        device: The device. Its calibration lists only the qubits and couplers that work.
    """
    check_control_flow(circuit)
    if circuit.has_control_flow_op():
        check_feed_forward(device)
    calibration = device.calibration
    for name, qubits in dict.fromkeys(operations(circuit)):
        if name == "barrier":
            continue
        working = all(qubit in calibration.qubits for qubit in qubits)
        coupled = len(qubits) < 2 or qubits in calibration.pairs
        if not (name in calibration.operations and working and coupled):
            raise InputError(
                f"{device.name} cannot run '{name}' on qubits {list(qubits)} at present. "
                "Submit to a new folder, so that the qubits are chosen afresh"
            )


def gate_counts(circuit: QuantumCircuit) -> dict[str, int]:
    """Return the number of each instruction, including those in the body of an `if`, but no barriers."""
    counts = Counter(instruction.name for instruction, _ in walk(circuit) if instruction.name != "barrier")
    return dict(sorted(counts.items()))


def operations(circuit: QuantumCircuit) -> Iterator[tuple[str, tuple[int, ...]]]:
    """Yield the name and the qubits of each instruction. An `if` is replaced by its body."""
    for instruction, qubits in walk(circuit):
        if not instruction.is_control_flow():
            yield instruction.name, qubits


def condition_bits(instruction: CircuitInstruction) -> set[Clbit]:
    """Return the classical bits that the condition of an `if` reads."""
    resources = condition_resources(instruction.operation.condition)
    bits = set(resources.clbits)
    for register in resources.cregs:
        bits.update(register)
    return bits
