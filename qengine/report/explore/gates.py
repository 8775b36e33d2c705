"""An engine's circuit at every stop of the sliders, as plain data for the page's scripts.

The matrices are those that the compiler takes from Qiskit, so the scripts know no gate by name.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from qengine.engines.base import BaseEngine, read_cycle, state_after, step_table
from qengine.engines.cycle import SYMBOLS
from qengine.errors import NotApplicableError
from qengine.model.program import Channel, Conditional, Program, States, translate

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.circuit import Instruction

Tree = dict[str, object]
#: The stop of each slider, in the order of `_SLIDERS`.
Position = tuple[int, int]

_SLIDERS = ("theta", "laziness")
# Coprime to the number of stops of the laziness, so that strides of this length visit them all.
_STRIDE = 37
# With one more, each move of a slider can keep a browser busy for many seconds.
_MOST_QUBITS = 2


def tabulated(engine: BaseEngine, cycles: int) -> Tree:
    """The stops of the sliders, where they start, and the engine as a function of them."""
    if engine.qubits > _MOST_QUBITS:
        raise NotApplicableError(f"the page runs up to {_MOST_QUBITS} working qubits, not {engine.qubits}")
    if read_cycle(engine, cycles).later:
        raise NotApplicableError("the page runs an engine whose cycles are all the same")
    angles = sorted({*map(math.radians, range(181)), engine.theta})
    chances = sorted({*(percent / 100 for percent in range(101)), engine.p_lazy})
    start = angles.index(engine.theta), chances.index(engine.p_lazy)

    # Each angle meets two values of the laziness, which exposes a part that depends on both sliders.
    positions = {(i, j % len(chances)) for i in range(len(angles)) for j in (i, _STRIDE * i + 1)}
    samples: dict[Position, object] = {
        (i, j): _described(engine.replace(theta=angles[i], p_lazy=chances[j])) for i, j in positions
    }
    samples[start] = _described(engine)
    return {
        "stops": dict(zip(_SLIDERS, (angles, chances), strict=True)),
        "start": dict(zip(_SLIDERS, start, strict=True)),
        "engine": _merged(samples, f"{type(engine).__name__}'s cycle"),
    }


def _merged(samples: dict[Position, object], where: str) -> object:
    """One tree for all samples, in which each part that varies is a table over one slider."""
    nodes = list(samples.values())
    first = nodes[0]
    if all(node == first for node in nodes):
        return first
    if isinstance(first, dict):
        trees = cast(dict[Position, Tree], samples)
        where = f"the stage '{first['stage']}'" if "stage" in first else where
        return {key: _merged({at: tree[key] for at, tree in trees.items()}, where) for key in first}
    if isinstance(first, list) and all(len(cast(list[Tree], node)) == len(first) for node in nodes):
        lists = cast(dict[Position, list[Tree]], samples)
        return [_merged({at: items[k] for at, items in lists.items()}, where) for k in range(len(first))]
    for axis, slider in enumerate(_SLIDERS):
        table = {at[axis]: node for at, node in samples.items()}
        if all(table[at[axis]] == node for at, node in samples.items()):
            return {"slider": slider, "table": [table[stop] for stop in range(len(table))]}
    raise NotApplicableError(
        f"cannot put sliders on {where}: each gate, and the work of a step, must follow from theta alone "
        "or from p_lazy alone. An angle that is a sum of the two can be written as two gates"
    )


def _described(engine: BaseEngine) -> Tree:
    """Lists are merged item by item, and tuples as a whole."""
    cycle = read_cycle(engine)
    return {
        "qubits": cycle.qubits,
        "energyQubit": engine.energy_qubit,
        "luckyBit": engine.lucky_bit,
        "jumpChance": round(engine.p_jump, 10),
        "workQuantum": engine.work_quantum,
        "steps": tuple(step_table(engine).tolist()),
        "endsMinus": tuple(state_after(np.arange(SYMBOLS)).tolist()),
        "preparation": _stage("prepare", cycle.preparation),
        "stages": [_stage(name, circuit) for name, circuit in cycle.stages.items()],
    }


def _stage(name: str, circuit: QuantumCircuit) -> Tree:
    program = translate(circuit, [(0.0, 0.0)] * circuit.num_qubits)
    gates = _gates(circuit, program, range(circuit.num_qubits), tuple(range(SYMBOLS)))
    return {"stage": name, "gates": list(gates)}


def _gates(
    circuit: QuantumCircuit, program: Program, wires: Sequence[int], when: tuple[int, ...]
) -> Iterator[Tree]:
    """The gates in a row. One inside an `if` keeps, in `when`, the values of the register that it acts on."""
    acting = [instruction for instruction in circuit.data if instruction.name not in ("barrier", "delay")]
    for instruction, step in zip(acting, program, strict=True):
        on = tuple(wires[circuit.find_bit(qubit).index] for qubit in instruction.qubits)
        if isinstance(step, Conditional):
            taken = tuple(value for value in when if value & step.mask == step.value)
            branches = (step.then, taken), (step.otherwise, tuple(v for v in when if v not in taken))
            for block, (body, values) in zip(instruction.operation.blocks, branches, strict=False):
                yield from _gates(block, body, on, values)
            continue
        if isinstance(step, Channel):
            bit, operators = None, list(step.kraus)
        elif len(when) == SYMBOLS:
            bit, operators = step.bit, [np.diag(kept + 0j) for kept in (1 - step.excited, step.excited)]
        else:
            raise NotApplicableError("cannot show a measurement inside an if; IBM's hardware refuses it too")
        yield {
            "name": instruction.name,
            "angles": _angles(instruction.operation),
            "wires": on,
            "when": when,
            "bit": bit,
            "operators": tuple(map(_entries, operators)),
        }


def _angles(operation: Instruction) -> str:
    degrees = [round(math.degrees(angle)) for angle in operation.params if isinstance(angle, int | float)]
    return " ".join(f"{angle}°" for angle in degrees).replace("-", "−")


def _entries(matrix: States) -> list[tuple[int, int, float, float]]:
    """The row, the column, the real and the imaginary part of each entry that is not zero."""
    rounded = matrix.round(14)
    rows, columns = np.nonzero(rounded)
    values = rounded[rows, columns]
    return list(zip(rows.tolist(), columns.tolist(), values.real.tolist(), values.imag.tolist(), strict=True))
