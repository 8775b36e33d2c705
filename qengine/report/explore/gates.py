"""An engine's gates as plain data for the page's scripts.

The matrices are those that the compiler takes from Qiskit, so the scripts know no gate by name.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from qengine.engines.base import BaseEngine, read_cycle, state_after, step_table
from qengine.engines.cycle import SYMBOLS
from qengine.errors import NotApplicableError
from qengine.model.program import Channel, Conditional, Program, States, translate

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.circuit import Instruction

#: Nested data that can be written as JSON.
Tree = dict[str, object]

_ALL_RECORDS = tuple(range(SYMBOLS))
_NO_READOUT_ERROR = (0.0, 0.0)
# Rounding keeps the page small, and makes equal gates compare as equal.
_MATRIX_DECIMALS = 14
_PROBABILITY_DECIMALS = 10


def describe_engine(engine: BaseEngine) -> Tree:
    """Return the engine's gates, stage by stage, and its rule from record to work.

    Lists and tuples differ here: `sliders.py` tabulates a list item by item, and a tuple as a whole.
    """
    cycle = read_cycle(engine)
    return {
        "qubits": cycle.qubits,
        "energyQubit": engine.energy_qubit,
        "luckyBit": engine.lucky_bit,
        "jumpChance": round(engine.p_jump, _PROBABILITY_DECIMALS),
        "workQuantum": engine.work_quantum,
        "steps": tuple(step_table(engine).tolist()),
        "endsMinus": tuple(state_after(np.arange(SYMBOLS)).tolist()),
        "preparation": _describe_stage("prepare", cycle.preparation),
        "stages": [_describe_stage(name, circuit) for name, circuit in cycle.stages.items()],
    }


def _describe_stage(name: str, circuit: QuantumCircuit) -> Tree:
    program = translate(circuit, [_NO_READOUT_ERROR] * circuit.num_qubits)
    gates = _describe_gates(circuit, program, range(circuit.num_qubits), _ALL_RECORDS)
    return {"stage": name, "gates": list(gates)}


def _describe_gates(
    circuit: QuantumCircuit, program: Program, wires: Sequence[int], records: tuple[int, ...]
) -> Iterator[Tree]:
    """Yield the gates in order, with each `if` flattened into gates that act only for some records.

    Args:
        circuit: A stage, or a branch of an `if` in it.
        program: The compiler's steps for that circuit, one for each instruction that acts.
        wires: The engine's qubit for each qubit of the circuit.
        records: The values of the cycle's register for which the circuit runs.
    """
    instructions = [item for item in circuit.data if item.name not in ("barrier", "delay")]
    for instruction, step in zip(instructions, program, strict=True):
        gate_wires = tuple(wires[circuit.find_bit(qubit).index] for qubit in instruction.qubits)
        if isinstance(step, Conditional):
            blocks = instruction.operation.blocks
            if_records = tuple(record for record in records if record & step.mask == step.value)
            yield from _describe_gates(blocks[0], step.then, gate_wires, if_records)
            if len(blocks) > 1:
                else_records = tuple(record for record in records if record not in if_records)
                yield from _describe_gates(blocks[1], step.otherwise, gate_wires, else_records)
            continue

        if isinstance(step, Channel):
            measured_bit = None
            operators = list(step.kraus)
        elif records == _ALL_RECORDS:
            measured_bit = step.bit
            # The projectors on the outcomes 0 and 1.
            operators = [np.diag(1 - step.excited + 0j), np.diag(step.excited + 0j)]
        else:
            raise NotApplicableError("cannot show a measurement inside an if; IBM's hardware refuses it too")
        yield {
            "name": instruction.name,
            "angles": _angles_in_degrees(instruction.operation),
            "wires": gate_wires,
            "when": records,
            "bit": measured_bit,
            "operators": tuple(_nonzero_entries(operator) for operator in operators),
        }


def _angles_in_degrees(operation: Instruction) -> str:
    angles = [angle for angle in operation.params if isinstance(angle, int | float)]
    labels = [f"{round(math.degrees(angle))}°" for angle in angles]
    return " ".join(labels).replace("-", "−")


def _nonzero_entries(matrix: States) -> list[tuple[int, int, float, float]]:
    """Return the row, the column, the real part and the imaginary part of each entry that is not zero."""
    rounded = matrix.round(_MATRIX_DECIMALS)
    rows, columns = np.nonzero(rounded)
    values = rounded[rows, columns]
    return list(zip(rows.tolist(), columns.tolist(), values.real.tolist(), values.imag.tolist(), strict=True))
