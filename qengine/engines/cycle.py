"""One cycle of an engine: its gates, stage by stage, and the two bits that it records.

The record of a cycle is a symbol from 0 to 3, `outcome + 2·lazy`, where the outcome 1 is "−".

The gates may vary with a period. A "place" is then a cycle's position in that period, counted from 0, as in
`BaseEngine.place_in_period`.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from qengine.engines.circuits import copy_onto
from qengine.engines.parameters import set_attributes
from qengine.errors import NotApplicableError

if TYPE_CHECKING:
    from qiskit.circuit import CircuitInstruction, ClassicalRegister, QuantumCircuit

    #: The circuit of each stage, by name, in the order in which they run.
    Stages = dict[str, QuantumCircuit]

#: The number of different records of one cycle.
SYMBOLS = 4
#: The symbol for "−" and attentive. The feedback acts.
CORRECTED = 1
#: The symbol for "+" and lazy. There was no feedback to skip.
LAZY_LUCKY = 2
#: The symbol for "−" and lazy. It is the only one that leaves the engine in the state "−".
UNCORRECTED = 3

#: The name of the stage in which work leaves the engine.
DRIVE = "extract"
#: The name of a stage that repeats the preparation, in a cycle that starts the engine again.
PREPARE = "prepare"

#: The longest period with which an engine's gates may vary, in cycles.
MAX_PERIOD = 20

Value = TypeVar("Value")
Bits = TypeVar("Bits", int, NDArray[np.integer])


def register_name(cycle: int) -> str:
    """Return the name of the two-bit register of a cycle, which is counted from 1."""
    return f"c{cycle}"


def blank_circuit(qubits: int, cycles: int = 1) -> QuantumCircuit:
    """Return an empty circuit with the working qubits, then the ancilla, and one register for each cycle.

    Args:
        qubits: The number of qubits, including the ancilla.
        cycles: The number of two-bit registers.
    """
    from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister

    records = [ClassicalRegister(2, register_name(t + 1)) for t in range(cycles)]
    return QuantumCircuit(QuantumRegister(qubits - 1, "q"), QuantumRegister(1, "ancilla"), *records)


class Decoding(NamedTuple):
    """How the two bits that a twirled cycle measures differ from those of a plain one. See `twirling.py`."""

    #: Whether the two outcomes are swapped.
    swapped: bool = False
    #: Whether the cycle is lazy, whatever its ancilla reads.
    always_lazy: bool = False

    def plain(self, register: Bits) -> Bits:
        """Return the value that a plain cycle's register would hold, for a number or an array of them."""
        return (register ^ self.swapped) | (LAZY_LUCKY * self.always_lazy)


#: The decoding of a cycle that is not twirled.
PLAIN = Decoding()


class Driven(Protocol):
    """The part of `BaseEngine` that a cycle needs in order to be built again at another angle."""

    @property
    def theta(self) -> float:
        """The angle of the drive, in radians."""

    @property
    def circuit_period(self) -> int:
        """The number of cycles after which the gates repeat."""

    def replace(self, *, theta: float) -> Self:
        """Return the same engine with another angle."""

    def circuit(self, cycles: int) -> QuantumCircuit:
        """Return the circuit of so many cycles."""


@dataclass(frozen=True)
class Cycle:
    """A preparation and the named stages of a cycle, each built on `blank_circuit`.

    Places of a period that have the same gates share one dictionary of stages, so that whatever is derived
    from it is derived once.
    """

    #: The gates before the first cycle.
    preparation: QuantumCircuit
    #: The stages of the first place of the period.
    stages: Stages
    #: The engine that the cycle was read from, if it is known.
    engine: Driven | None = field(default=None, compare=False)
    #: The stages of the other places, if the gates vary with a period.
    later: tuple[Stages, ...] = ()
    #: For each place, the place in the engine's period that it was made from. If empty, they are the same.
    sources: tuple[int, ...] = field(default=(), compare=False)
    #: For each place, how its bits are decoded. If empty, all places are plain.
    decodings: tuple[Decoding, ...] = field(default=(), compare=False)
    # The cache of `derived`. All the lanes of a chip start from one cycle, and so share it.
    _derived: dict[Hashable, Any] = field(default_factory=dict, init=False, compare=False, repr=False)

    @classmethod
    def in_turn(cls, places: Sequence[Cycle]) -> Cycle:
        """Return the period in which these cycles follow each other, after the preparation of the first."""
        later = tuple(cycle.stages for cycle in places[1:])
        sources = tuple(cycle.place for cycle in places)
        decodings = tuple(cycle.decoding for cycle in places)
        return replace(places[0], later=later, sources=sources, decodings=decodings)

    @classmethod
    def from_circuit(cls, circuit: QuantumCircuit, period: int = 1) -> Cycle:
        """Return the cycle that a circuit repeats. This is the inverse of `repeat`.

        Args:
            circuit: A circuit in which each stage opens with a barrier that has its name as the label.
            period: The number of cycles after which the gates must repeat.

        Raises:
            NotApplicableError: If the circuit has no such barriers, or does not repeat with this period.
        """
        preparation, cycles = _split_at_labels(circuit)
        if not cycles or len(cycles) != len(circuit.cregs) or any(len(c) != 2 for c in circuit.cregs):
            raise NotApplicableError(
                "cannot find the cycle of this circuit: each cycle needs a two-bit register of its "
                "own, and each stage a barrier with its name"
            )
        places: list[Stages] = []
        for t, (cycle, record) in enumerate(zip(cycles, circuit.cregs, strict=True)):
            stages = {name: _as_stage(instructions, circuit, record) for name, instructions in cycle.items()}
            if t < period:
                equal_places = (earlier for earlier in places if _same_stages(earlier, stages))
                places.append(next(equal_places, stages))
            elif not _same_stages(stages, places[t % period]):
                raise NotApplicableError(
                    f"cycle {t + 1} of the circuit differs from cycle {t % period + 1}, so there is no one "
                    "cycle to compile; run it on Aer, with no device"
                )
        return cls(_as_stage(preparation, circuit, None), places[0], later=tuple(places[1:]))

    @property
    def place(self) -> int:
        """For a member of `places`, the first place in its engine's period that has its gates."""
        return self.sources[0] if self.sources else 0

    @property
    def decoding(self) -> Decoding:
        """For a member of `places`, how its bits are decoded."""
        return self.decodings[0] if self.decodings else PLAIN

    @property
    def qubits(self) -> int:
        """The number of qubits, including the ancilla."""
        return self.preparation.num_qubits

    @property
    def period(self) -> int:
        """The number of cycles after which the gates repeat."""
        return 1 + len(self.later)

    @cached_property
    def places(self) -> list[Cycle]:
        """Each place of the period as a cycle that does not vary. Those with equal gates are one object."""
        all_stages = (self.stages, *self.later)
        sources = self.sources or range(self.period)
        decodings = self.decodings or (PLAIN,) * self.period
        by_identity: dict[int, Cycle] = {}
        for source, decoding, stages in zip(sources, decodings, all_stages, strict=False):
            if id(stages) not in by_identity:
                by_identity[id(stages)] = Cycle(
                    self.preparation, stages, self.engine, sources=(source,), decodings=(decoding,)
                )
        return [by_identity[id(stages)] for stages in all_stages]

    @property
    def parts(self) -> list[QuantumCircuit]:
        """The preparation, followed by the stages of each distinct place."""
        parts = [self.preparation]
        for stages in self._distinct_stages:
            parts += stages.values()
        return parts

    def with_parts(self, parts: Iterable[QuantumCircuit]) -> Cycle:
        """Return this cycle with other circuits in place of `parts`, given in the same order."""
        remaining = iter(parts)
        preparation = next(remaining)
        new_stages = {}
        for stages in self._distinct_stages:
            new_stages[id(stages)] = {name: next(remaining) for name in stages}
        later = tuple(new_stages[id(stages)] for stages in self.later)
        return replace(self, preparation=preparation, stages=new_stages[id(self.stages)], later=later)

    def each(self, change: Callable[[Cycle], Cycle]) -> Cycle:
        """Return the period with `change` applied to every place. It is called once for equal places."""
        distinct = {id(place): place for place in self.places}
        changed = {identity: change(place) for identity, place in distinct.items()}
        return Cycle.in_turn([changed[id(place)] for place in self.places])

    def derived(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Return `compute()`, which is called only once for each key. The result must not be changed."""
        if key not in self._derived:
            self._derived[key] = compute()
        value: Value = self._derived[key]
        return value

    def at_angle(self, theta: float) -> Cycle:
        """Return the engine's gates for this one place, at another angle.

        Args:
            theta: The angle in radians. It may exceed π, as that of a drive with over-rotation can.
        """
        return self.derived(("at angle", theta), lambda: self._built_at_angle(theta))

    def repeat(self, cycles: int, *, barriers: bool = True) -> QuantumCircuit:
        """Return the whole circuit, in which each cycle writes to its own register.

        Args:
            cycles: The number of cycles.
            barriers: Whether each stage opens with a barrier that has its name as the label. If not, the
                barriers inside the stages are left out too.
        """
        from qiskit.circuit import Barrier, CircuitInstruction

        circuit = blank_circuit(self.qubits, cycles)
        copy_onto(circuit, self.preparation.data, {})
        # Reading a circuit is slow, so each stage is read once.
        templates: dict[
            int, list[tuple[CircuitInstruction, list[CircuitInstruction], ClassicalRegister]]
        ] = {}
        for stages in self._distinct_stages:
            templates[id(stages)] = []
            for name, stage in stages.items():
                label = CircuitInstruction(Barrier(self.qubits, label=name), circuit.qubits)
                templates[id(stages)].append((label, list(stage.data), stage.cregs[0]))
        for record, stages in zip(circuit.cregs, itertools.cycle((self.stages, *self.later))):
            for label, instructions, stage_register in templates[id(stages)]:
                if barriers:
                    circuit._append(label)
                copy_onto(circuit, instructions, {stage_register: record}, barriers=barriers)
        return circuit

    @property
    def _distinct_stages(self) -> list[Stages]:
        by_identity = {id(stages): stages for stages in (self.stages, *self.later)}
        return list(by_identity.values())

    def _built_at_angle(self, theta: float) -> Cycle:
        assert self.engine is not None
        # The constructor refuses an angle above π, so it is set afterwards.
        engine = self.engine.replace(theta=min(theta, math.pi))
        set_attributes(engine, theta=theta, p_jump=math.sin(theta / 2) ** 2)
        cycles = self.place + 1
        return Cycle.from_circuit(engine.circuit(cycles), cycles).places[self.place]


def _split_at_labels(
    circuit: QuantumCircuit,
) -> tuple[list[CircuitInstruction], list[dict[str, list[CircuitInstruction]]]]:
    """Return the instructions of the preparation, and those of each cycle by stage.

    A new cycle begins where the name of a stage comes again.
    """
    preparation: list[CircuitInstruction] = []
    cycles: list[dict[str, list[CircuitInstruction]]] = []
    current = preparation
    for instruction in circuit.data:
        if instruction.name == "barrier" and instruction.label:
            if not cycles or instruction.label in cycles[-1]:
                cycles.append({})
            current = []
            cycles[-1][instruction.label] = current
        else:
            current.append(instruction)
    return preparation, cycles


def _as_stage(
    instructions: list[CircuitInstruction], source: QuantumCircuit, record: ClassicalRegister | None
) -> QuantumCircuit:
    """Return instructions of `source`, which write to `record`, on a `blank_circuit` of one cycle."""
    stage = blank_circuit(source.num_qubits)
    new_qubit = dict(zip(source.qubits, stage.qubits, strict=True))
    moved = [step.replace(qubits=[new_qubit[qubit] for qubit in step.qubits]) for step in instructions]
    registers = {} if record is None else {record: stage.cregs[0]}
    copy_onto(stage, moved, registers)
    return stage


def _same_stages(first: Stages, second: Stages) -> bool:
    """Return whether two cycles have equal stages, in the same order."""
    return list(first.items()) == list(second.items())
