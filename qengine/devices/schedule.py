"""The order of a cycle's instructions on a chip, for a single engine and for a lane."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qengine.engines.cycle import DRIVE, Cycle, blank_circuit
from qengine.errors import NotApplicableError

if TYPE_CHECKING:
    from qiskit.circuit import CircuitInstruction, Clbit, QuantumCircuit, Qubit

Steps = list["CircuitInstruction"]


def merged(cycle: Cycle) -> Cycle:
    """Merge the stages on either side of the drive, so that the ancilla and the qubit work at once."""
    stages: dict[str, Steps] = {}
    merged_name = "read"
    for name, stage in cycle.stages.items():
        if name == DRIVE:
            stages[name], merged_name = list(stage.data), "read" if not stages else "finish"
        else:
            stages.setdefault(merged_name, []).extend(stage.data)
    return Cycle(cycle.preparation, {n: _circuit(cycle, steps) for n, steps in stages.items()}, cycle.engine)


def for_one_engine(cycle: Cycle) -> Cycle:
    """The qubit has to wait for the ancilla's reset somewhere.

    Barriers pin that wait after its measurement, where it is 0 or 1 and only decay can harm it,
    whatever the scheduler prefers.
    """
    cycle = merged(cycle)
    barrier = _barrier(cycle.preparation.qubits)
    for name, stage in cycle.stages.items():
        if name == DRIVE:
            continue
        first_measure = next((place for place, step in enumerate(stage.data) if step.name == "measure"), None)
        steps: Steps = []
        for place, step in enumerate(stage.data):
            steps += [barrier] * (place == first_measure) + [step] + [barrier] * (step.name == "reset")
        cycle.stages[name] = _circuit(cycle, steps)
    return cycle


def for_a_lane(cycle: Cycle) -> Cycle:
    """One broadcast: all measurements at once, and every condition after them."""
    cycle = merged(cycle)
    names = [name for name, stage in cycle.stages.items() if "measure" in stage.count_ops()]
    if len(names) != 1:
        raise _no_lanes("it measures on both sides of its drive" if names else "it measures nothing")
    (name,) = names
    earlier = cycle.parts[: 1 + list(cycle.stages).index(name)]
    if any(step.clbits for part in earlier for step in part.data):
        raise _no_lanes("it tests a bit before it is measured")
    before, measures, after = _around_measurements(list(cycle.stages[name].data))
    elsewhere = [step for part in cycle.parts if part is not cycle.stages[name] for step in part.data]
    flips: Steps = []
    for measure in measures:
        # A reset measures too, which takes microseconds. If nothing else happens to the qubit between
        # two measurements and their reset, the bit that was read already tells whether to flip it.
        (qubit,) = measure.qubits
        opening, closing = _acting_on(qubit, before), _acting_on(qubit, after)
        if closing and closing[0].name == "reset":
            after.remove(closing[0])
        elif opening and opening[0].name == "reset" and not closing and not _acting_on(qubit, elsewhere):
            before.remove(opening[0])
        else:
            continue
        flip = blank_circuit(cycle.qubits)
        with flip.if_test((measure.clbits[0], 1)):
            flip.x(qubit)
        flips += flip.data
    barrier = _barrier(cycle.preparation.qubits)
    cycle.stages[name] = _circuit(cycle, [*before, barrier, *measures, barrier, *flips, *after])
    return cycle


def _around_measurements(steps: Steps) -> tuple[Steps, Steps, Steps]:
    """What can come before all measurements, the measurements, and what has to follow one of them."""
    before: Steps = []
    measures: Steps = []
    after: Steps = []
    late: set[Qubit | Clbit] = set()
    for step in steps:
        bits = {*step.qubits, *step.clbits}
        if step.name == "barrier":
            before += [_barrier(early)] if (early := [q for q in step.qubits if q not in late]) else []
            after += [_barrier(done)] if (done := [q for q in step.qubits if q in late]) else []
        elif step.name == "measure" and bits & late:
            raise _no_lanes("one of its measurements depends on an earlier one, or on a qubit that it read")
        elif step.name == "measure" or step.clbits or bits & late:
            (measures if step.name == "measure" else after).append(step)
            late |= bits
        else:
            before.append(step)
    return before, measures, after


def _acting_on(qubit: Qubit, steps: Steps) -> Steps:
    return [step for step in steps if qubit in step.qubits and step.name != "barrier"]


def _barrier(qubits: list[Qubit]) -> CircuitInstruction:
    from qiskit.circuit import Barrier, CircuitInstruction

    return CircuitInstruction(Barrier(len(qubits)), qubits)


def _circuit(cycle: Cycle, steps: Steps) -> QuantumCircuit:
    circuit = blank_circuit(cycle.qubits)
    for step in steps:
        circuit._append(step)
    return circuit


def _no_lanes(reason: str) -> NotApplicableError:
    return NotApplicableError(
        f"this engine cannot run in lanes, which measure all their qubits at once: {reason}. "
        "Run it without parallel"
    )
