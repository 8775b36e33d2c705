"""The gate-level simulation, on Qiskit Aer."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from qengine.backends.simulator import scramble
from qengine.engines.base import BaseEngine
from qengine.engines.circuits import with_steps
from qengine.errors import RunError
from qengine.records.packing import from_measured, hex_rows
from qengine.storage.batch import Packed

if TYPE_CHECKING:
    from qiskit.circuit import CircuitInstruction, QuantumCircuit

# Aer spends time on each call that grows with the circuit, so a batch has to be worth it.
_BATCH_CYCLES = 200_000
_FEWEST_SHOTS, _MOST_SHOTS = 1000, 100_000


class AerBackend:
    def __init__(
        self,
        circuit: QuantumCircuit,
        readout: Sequence[tuple[float, float]],
        engine: BaseEngine | None = None,
    ) -> None:
        """Given the engine whose cycles the circuit repeats, it samples records, and else bare bits."""
        self.circuit, self.readout, self.bits = for_aer(circuit), readout, circuit.num_clbits
        # The bits to flip are kept, and not the engine, so that a worker does not need its module.
        self.flips = np.zeros((1, -(-self.bits // 8)), np.uint8)
        if engine:
            self.flips = from_measured(self.flips, engine, self.bits // 2)

    @property
    def batch_shots(self) -> int:
        return min(max(2 * _BATCH_CYCLES // max(self.bits, 1), _FEWEST_SHOTS), _MOST_SHOTS)

    def sample(self, seed: int, first_shot: int, shots: int) -> Packed:
        memory = run_shots(self.circuit, self.readout, seed=seed, first_shot=first_shot, shots=shots)
        return hex_rows(memory, self.flips.size) ^ self.flips


def for_aer(circuit: QuantumCircuit) -> QuantumCircuit:
    """The same circuit, in gates that Aer knows and with conditions that it tests quickly."""
    from qiskit import transpile
    from qiskit_aer import AerSimulator

    simulator = AerSimulator(method="statevector")
    known = {*simulator.configuration().basis_gates, "barrier", "measure", "reset"}
    bodies = [block for i in circuit.data if i.is_control_flow() for block in i.operation.blocks]
    if not all(known.issuperset(part.count_ops()) for part in (circuit, *bodies)):
        circuit = transpile(circuit, simulator, optimization_level=0)
    return _with_bitwise_conditions(circuit)


def _with_bitwise_conditions(circuit: QuantumCircuit) -> QuantumCircuit:
    """Aer's time for `c == 1` grows with the bits of the whole circuit; for `c[0] && !c[1]` it does not."""
    from qiskit.circuit import ClassicalRegister, IfElseOp
    from qiskit.circuit.classical import expr

    def bitwise(instruction: CircuitInstruction) -> CircuitInstruction:
        match instruction.operation.condition if instruction.name == "if_else" else None:
            case (ClassicalRegister() as register, value) if 0 <= value < 2 ** len(register):
                bits = [expr.lift(b) if value >> i & 1 else expr.logic_not(b) for i, b in enumerate(register)]
                return instruction.replace(
                    operation=IfElseOp(reduce(expr.logic_and, bits), *instruction.operation.blocks)
                )
        return instruction

    return with_steps(circuit, map(bitwise, circuit.data))


def run_shots(
    circuit: QuantumCircuit, readout: Sequence[tuple[float, float]], *, seed: int, first_shot: int, shots: int
) -> list[str]:
    """The classical bits of each shot, as a hexadecimal number."""
    from qiskit_aer import AerSimulator
    from qiskit_aer.noise import NoiseModel, ReadoutError

    noise = NoiseModel()
    for qubit, (misread_0, misread_1) in enumerate(readout):
        if misread_0 or misread_1:
            confusion = [[1 - misread_0, misread_0], [misread_1, 1 - misread_1]]
            noise.add_readout_error(ReadoutError(confusion), [qubit])
    simulator = AerSimulator(
        method="statevector",
        noise_model=None if noise.is_ideal() else noise,
        shot_branching_enable=False,  # it is slower, sorts the shots, and mishandles readout errors
        fusion_enable=False,
    )
    # Aer seeds shot i with seed + i, so seeds 1 and 2 would share all shots but one. Scrambled seeds
    # lie far apart among 2**62, and adding the number of the first shot continues the same stream.
    start = (scramble(seed) >> 2) + first_shot
    result = simulator.run(circuit, shots=shots, memory=True, seed_simulator=start).result()
    if not result.success:
        raise RunError(f"Aer could not run the circuit: {result.status}")
    memory: list[str] = result.data(0).get("memory", ["0x0"] * shots)
    return memory
