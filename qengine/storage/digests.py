"""Digests of an engine's gates and of its rule for the work. They show whether its class has been edited.

Folders store these digests, so the text that is hashed must never change, whatever the version of Qiskit.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from qengine.engines.base import BaseEngine, read_cycle, step_table
from qengine.errors import NotApplicableError
from qengine.storage.manifest import digest

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

#: The key of the digest of all the gates.
WHOLE = "circuit"
#: The key of the digest of the rule that converts records into work.
STEP = "step"

#: The hexadecimal digits that are kept of the digest of one stage.
_STAGE_DIGITS = 12


def digests_of(engine: BaseEngine, cycles: int) -> dict[str, str]:
    """Return the digests of an engine.

    Args:
        engine: The engine.
        cycles: The cycles in a shot. They matter only for a circuit that is not a repeated cycle.

    Returns:
        The digest of each stage by the name of its method, and the digests `WHOLE` and `STEP`.
    """
    try:
        cycle = read_cycle(engine, cycles)
    except NotApplicableError:
        return {WHOLE: digest(_circuit_as_json(engine.circuit(cycles))), STEP: rules_digest(engine)}

    circuits_by_stage = {"prepare": [cycle.preparation]}
    for name in cycle.stages:
        circuits_by_stage[name] = [variant.stages[name] for variant in cycle.places if name in variant.stages]
    digests = {}
    for name, circuits in circuits_by_stage.items():
        digests[name] = digest([_circuit_as_json(circuit) for circuit in circuits])[:_STAGE_DIGITS]
    digests[WHOLE] = digest(_circuit_as_json(cycle.repeat(engine.circuit_period)))
    digests[STEP] = rules_digest(engine)
    return digests


def rules_digest(engine: BaseEngine) -> str:
    """Return the digest of the rule by which an engine converts records into work."""
    stored_energy = [float(energy) for energy in engine.stored_energy]
    return digest([step_table(engine).tolist(), engine.lucky_bit, stored_energy])


def _circuit_as_json(circuit: QuantumCircuit) -> list[object]:
    """Return each instruction as its name, its bits, the value of its condition and its parameters."""
    instructions: list[object] = []
    for instruction in circuit.data:
        bits = [circuit.find_bit(bit).index for bit in (*instruction.qubits, *instruction.clbits)]
        condition = getattr(instruction.operation, "condition", None)
        condition_value = int(condition[1]) if isinstance(condition, tuple) else None
        parameters = [_parameter_as_json(parameter) for parameter in instruction.params]
        instructions.append([instruction.name, bits, condition_value, parameters])
    return instructions


def _parameter_as_json(parameter: QuantumCircuit | ArrayLike) -> list[object]:
    """Return the body of a conditional, or numbers rounded to nine digits so that round-off is ignored."""
    is_circuit = hasattr(parameter, "cregs")
    if is_circuit:
        return _circuit_as_json(cast("QuantumCircuit", parameter))
    values = np.ravel(parameter).tolist()
    return [f"{value:.9g}" if isinstance(value, float | complex) else str(value) for value in values]
