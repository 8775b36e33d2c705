"""The translation of one stage into native gates, done once for the same gates."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from qiskit.circuit import CircuitInstruction, IfElseOp, QuantumCircuit
from qiskit.transpiler import CouplingMap, Target, TranspilerError, generate_preset_pass_manager

from qengine.devices.layout import Edges
from qengine.errors import NotApplicableError


@dataclass(frozen=True)
class _Stage:
    """Equal to another only if all gates are. Qiskit's own `==` lets nearby angles pass."""

    gates: Hashable
    circuit: QuantumCircuit = field(compare=False)


def to_native(stage: QuantumCircuit, two_qubit_gate: str, directions: Edges | None) -> QuantumCircuit:
    """With `directions`, two-qubit gates run only from the first of such a pair to the second."""
    couplings = None if directions is None else tuple(sorted(directions))
    return _transpiled(_Stage(exact_gates(stage), stage), two_qubit_gate, couplings).copy()


def exact_gates(circuit: QuantumCircuit) -> Hashable:
    """All that a circuit does, to the last bit of each angle."""
    return circuit.num_qubits, circuit.global_phase, tuple(_exact(step) for step in circuit.data)


def _exact(step: CircuitInstruction) -> Hashable:
    content: Hashable
    if step.is_standard_gate() or step.name in ("measure", "reset", "barrier"):
        content = tuple(step.params)
    elif step.name == "delay":
        content = step.operation.duration, step.operation.unit
    elif step.name == "if_else":
        content = step.operation.condition, *map(exact_gates, step.operation.blocks)
    elif step.name == "unitary":
        content = np.asarray(step.params[0]).tobytes()
    elif getattr(step.operation, "definition", None) is not None:
        content = exact_gates(step.operation.definition)
    else:
        content = object()  # what cannot be looked into equals nothing else
    return step.name, step.qubits, step.clbits, content


@lru_cache(maxsize=2048)
def _transpiled(
    stage: _Stage, two_qubit_gate: str, couplings: tuple[tuple[int, int], ...] | None
) -> QuantumCircuit:
    target = Target.from_configuration(
        ["rz", "sx", "x", two_qubit_gate, "measure", "reset", "delay", "if_else"],
        num_qubits=stage.circuit.num_qubits,
        coupling_map=None if couplings is None else CouplingMap(couplings),
        custom_name_mapping={"if_else": IfElseOp},
    )
    # The other stages assume a whole circuit that starts in |0⟩, and may renumber its qubits.
    stages = generate_preset_pass_manager(optimization_level=2, target=target, seed_transpiler=0)
    try:
        return (stages.translation + stages.optimization).run(stage.circuit)
    except TranspilerError as error:
        reason = " ".join(error.message.split()).partition(". ")[0]
        raise NotApplicableError(f"cannot put this circuit into native gates: {reason}") from None
