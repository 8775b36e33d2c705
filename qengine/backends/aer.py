"""The gate-level simulation, on Qiskit Aer."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import TYPE_CHECKING

from qengine.backends.simulator import scramble
from qengine.engines.circuits import with_steps
from qengine.errors import RunError
from qengine.records.packing import Decoder, hex_rows
from qengine.storage.batch import Packed

if TYPE_CHECKING:
    from qiskit.circuit import CircuitInstruction, QuantumCircuit
    from qiskit_aer.noise import NoiseModel

#: For each qubit, the probabilities P(1|0) and P(0|1) that it is read wrongly.
ReadoutErrors = Sequence[tuple[float, float]]

_BITS_PER_CYCLE = 2
# Each call of Aer takes a time that grows with the circuit. A batch has about this many cycles in all, so
# that this time is small beside that of its shots.
_CYCLES_PER_BATCH = 200_000
_MIN_BATCH_SHOTS = 1000
_MAX_BATCH_SHOTS = 100_000
#: Aer's seeds are signed 64-bit integers. Dropping two bits leaves room to add the number of any shot.
_DROPPED_SEED_BITS = 2


class AerBackend:
    """The `Simulator` that runs one circuit on Aer.

    Args:
        circuit: The whole circuit, with the noise of its gates as instructions.
        readout: The readout errors of its qubits. It may be empty.
        decoder: Turns the shots into records. Without it they are the classical bits as they were measured.
    """

    def __init__(
        self, circuit: QuantumCircuit, readout: ReadoutErrors, decoder: Decoder | None = None
    ) -> None:
        self._circuit = for_aer(circuit)
        self._readout = readout
        self._decoder = decoder

    @property
    def batch_shots(self) -> int:
        """A batch size that is efficient, and small enough to lose."""
        return efficient_batch_shots(self._circuit)

    def sample(self, seed: int, first_shot: int, shots: int) -> Packed:
        """Return `shots` consecutive shots from number `first_shot` on, of shape (shots, bytes)."""
        memory = run_shots(self._circuit, self._readout, seed=seed, first_shot=first_shot, shots=shots)
        measured = hex_rows(memory, math.ceil(self._circuit.num_clbits / 8))
        return self._decoder(measured) if self._decoder else measured.copy()


def efficient_batch_shots(circuit: QuantumCircuit) -> int:
    """Return the number of shots of a circuit that are worth one call of Aer."""
    shots = _BITS_PER_CYCLE * _CYCLES_PER_BATCH // max(circuit.num_clbits, 1)
    return min(max(shots, _MIN_BATCH_SHOTS), _MAX_BATCH_SHOTS)


def aer_seed(seed: int, first_shot: int) -> int:
    """Return the `seed_simulator` with which Aer continues the stream of `seed` at a given shot.

    Aer draws shot i from `seed_simulator` + i, so the seeds 1 and 2 would share all shots but one. Scrambled
    seeds lie far apart among 2⁶² values, and adding the number of the first shot continues the same stream.
    """
    return (scramble(seed) >> _DROPPED_SEED_BITS) + first_shot


def for_aer(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return the same circuit, in gates that Aer knows and with conditions that it tests quickly."""
    from qiskit import transpile
    from qiskit_aer import AerSimulator

    simulator = AerSimulator(method="statevector")
    supported_names = {*simulator.configuration().basis_gates, "barrier", "measure", "reset"}
    used_names = set(circuit.count_ops())
    for instruction in circuit.data:
        if instruction.is_control_flow():
            for body in instruction.operation.blocks:
                used_names.update(body.count_ops())
    if not used_names <= supported_names:
        circuit = transpile(circuit, simulator, optimization_level=0)
    return with_bitwise_conditions(circuit)


def with_bitwise_conditions(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return the circuit with each condition such as `c == 1` written as `c[0] && !c[1]`.

    No shot changes. Aer's time for the first form grows with the bits of the whole circuit, and its time for
    the second does not.
    """
    return with_steps(circuit, map(_with_bitwise_condition, circuit.data))


def _with_bitwise_condition(instruction: CircuitInstruction) -> CircuitInstruction:
    if instruction.name != "if_else":
        return instruction

    from qiskit.circuit import ClassicalRegister, IfElseOp
    from qiskit.circuit.classical import expr

    operation = instruction.operation
    if not isinstance(operation.condition, tuple):
        return instruction
    register, value = operation.condition
    if not isinstance(register, ClassicalRegister) or not 0 <= value < 2 ** len(register):
        return instruction
    bit_tests = []
    for position, bit in enumerate(register):
        must_be_set = (value >> position) & 1
        bit_tests.append(expr.lift(bit) if must_be_set else expr.logic_not(bit))
    condition = reduce(expr.logic_and, bit_tests)
    return instruction.replace(operation=IfElseOp(condition, *operation.blocks))


def run_shots(
    circuit: QuantumCircuit, readout: ReadoutErrors, *, seed: int, first_shot: int, shots: int
) -> list[str]:
    """Return the classical bits of each shot as a hexadecimal number, in which bit i is worth 2**i.

    Args:
        circuit: A circuit from `for_aer`.
        readout: The readout errors of its qubits.
        seed: The seed of the whole stream of shots.
        first_shot: The number in that stream of the first shot to run.
        shots: The number of shots.

    Raises:
        RunError: If Aer fails.
    """
    from qiskit_aer import AerSimulator

    simulator = AerSimulator(
        method="statevector",
        noise_model=_readout_noise(readout),
        shot_branching_enable=False,  # it is slower, sorts the shots, and mishandles readout errors
        fusion_enable=False,
    )
    job = simulator.run(circuit, shots=shots, memory=True, seed_simulator=aer_seed(seed, first_shot))
    result = job.result()
    if not result.success:
        raise RunError(f"Aer could not run the circuit: {result.status}")
    # Aer returns no memory for a circuit that measures nothing.
    memory: list[str] = result.data(0).get("memory", ["0x0"] * shots)
    return memory


def _readout_noise(readout: ReadoutErrors) -> NoiseModel | None:
    """Return Aer's model of these readout errors, or None if they are all 0."""
    from qiskit_aer.noise import NoiseModel, ReadoutError

    model = NoiseModel()
    for qubit, (p1_given_0, p0_given_1) in enumerate(readout):
        if p1_given_0 or p0_given_1:
            confusion_matrix = [[1 - p1_given_0, p1_given_0], [p0_given_1, 1 - p0_given_1]]
            model.add_readout_error(ReadoutError(confusion_matrix), [qubit])
    return None if model.is_ideal() else model
