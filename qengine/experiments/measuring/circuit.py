"""The gates of a measuring shot.

The shot is written as one cycle with a long period, in which each position fills one register. So every
backend runs it just as it runs the engine.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING

from qengine.analysis.measured.readout import BLOCK_PULSES
from qengine.engines.circuits import with_steps
from qengine.engines.cycle import (
    DRIVE,
    LAZY_LUCKY,
    PREPARE,
    SYMBOLS,
    UNCORRECTED,
    Cycle,
    Decoding,
    blank_circuit,
)
from qengine.experiments.measuring.drive import measured_bits, until_the_drive
from qengine.experiments.measuring.schedule import Round, Schedule

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from qengine.engines.cycle import Stages


@dataclass(frozen=True)
class MeasuringShot:
    """Makes the measuring shot out of the engine's cycle, which may be in a device's native gates."""

    #: Which register holds which reading.
    schedule: Schedule

    def __call__(self, cycle: Cycle) -> Cycle:
        return _ShotBuilder(self.schedule, cycle).shot()


class _ShotBuilder:
    """Registers with the same gates are one object, so that their noise and maps are derived once."""

    def __init__(self, schedule: Schedule, cycle: Cycle) -> None:
        self.schedule = schedule
        self.cycle = cycle
        self.one_qubit = schedule.working_qubits == 1
        #: Whether the ancilla carries the engine's state across a reading, to restart the qubit in it.
        self.carries_state = self.one_qubit and schedule.known_bits in (0, SYMBOLS - 1)
        #: For each position of the period, the first one that has the same gates.
        self.positions = [position.place for position in cycle.places]
        self._no_preparation = cycle.preparation.copy_empty_like()
        self._registers: dict[object, Cycle] = {}

    def shot(self) -> Cycle:
        schedule = self.schedule
        registers = self._calibration_block(starts_engine=True)
        for reading in schedule.rounds:
            # The round's cycles lead up to the position that is read, or to the one before its drive.
            first = reading.position - (reading.register - len(registers)) + bool(schedule.known_bits)
            positions = itertools.islice(itertools.cycle(self.positions), first % len(self.positions), None)
            while len(registers) < reading.register - 1:
                registers.append(self._plain_cycle(next(positions)))
            is_final = schedule.version > 1 and reading is schedule.rounds[-1]
            registers.append(self._last_cycle(next(positions), reading))
            registers.append(self._energy_reading(reading, is_final))
        if schedule.version > 1:
            registers += self._calibration_block(starts_engine=False)
        while len(registers) < schedule.registers:
            if schedule.version == 1:
                registers.append(self._plain_cycle(next(positions)))
            else:
                registers.append(registers[0])
        return Cycle.in_turn(registers)

    def _register(
        self, key: object, position: int, make_stages: Callable[[], Stages], *, is_cycle: bool = False
    ) -> Cycle:
        """Only the register of a cycle is decoded. That of a reading holds the energy, twirled or not."""
        if (key, position) not in self._registers:
            original = self.cycle.places[position]
            decodings = original.decodings if is_cycle else ()
            self._registers[key, position] = replace(
                original, preparation=self._no_preparation, stages=make_stages(), decodings=decodings
            )
        return self._registers[key, position]

    def _calibration_block(self, *, starts_engine: bool) -> list[Cycle]:
        *first_pulses, last_pulses = BLOCK_PULSES[self.schedule.version]
        block = [self._calibration_reading(pulses, starts_engine=False) for pulses in first_pulses]
        return [*block, self._calibration_reading(last_pulses, starts_engine=starts_engine)]

    def _calibration_reading(self, pulses: int, *, starts_engine: bool) -> Cycle:
        def stages() -> Stages:
            # Without a reset, a real excitation persists from one reading to the next.
            resets = starts_engine or self.schedule.version == 1
            reading = {"energy": _reading(self.schedule.working_qubits, pulses=pulses, resets=resets)}
            return reading | {PREPARE: self.cycle.preparation} if starts_engine else reading

        return self._register(("calibration", pulses, starts_engine), 0, stages)

    def _plain_cycle(self, position: int) -> Cycle:
        return self._register("plain", position, lambda: self.cycle.places[position].stages, is_cycle=True)

    def _last_cycle(self, position: int, reading: Round) -> Cycle:
        """The cycle that holds a round's record. It is whole if the drive opens the next cycle."""
        cut_at_drive = bool(self.schedule.known_bits)

        def stages() -> Stages:
            original = self.cycle.places[position]
            gates = until_the_drive(original, reading.driven) if cut_at_drive else original.stages
            return self._with_state_in_ancilla(gates, original.decoding) if self.carries_state else gates

        return self._register(("last", cut_at_drive and reading.driven), position, stages, is_cycle=True)

    def _energy_reading(self, reading: Round, is_final: bool) -> Cycle:
        """The reading of a round, and what lets the engine go on. The final one only resets the qubits."""
        opens_with_drive = not self.schedule.known_bits
        position = self.positions[reading.position] if opens_with_drive else 0
        # Two qubits are not restarted. They get the drive that the round left out, after the reading.
        catches_up = self.schedule.version > 1 and not (self.one_qubit or opens_with_drive or reading.driven)

        def stages() -> Stages:
            original = self.cycle.places[position]
            gates = until_the_drive(original, reading.driven) if opens_with_drive else {}
            if is_final:
                return gates | {"energy": _reading(self.schedule.working_qubits, resets=True)}
            gates["energy"] = _reading(
                self.schedule.working_qubits, resets=self.one_qubit, restores_state=self.carries_state
            )
            if self.one_qubit:
                gates[PREPARE] = self.cycle.preparation
            elif catches_up:
                drive = original.stages[DRIVE]
                unconditional = [instruction for instruction in drive.data if instruction.name != "if_else"]
                gates["late drive"] = with_steps(drive, unconditional)
            return gates

        key = ("energy", opens_with_drive and reading.driven, catches_up, is_final)
        return self._register(key, position, stages)

    def _with_state_in_ancilla(self, stages: Stages, decoding: Decoding) -> Stages:
        """Leave the ancilla in 1 if the record is "−" and lazy, and else in 0.

        A condition cannot read an earlier register, so the ancilla carries that bit to the reading. The new
        condition stands right after the last measurement, while the working qubit is in 0 or 1.
        """
        name = [name for name, stage in stages.items() if measured_bits({name: stage})][-1]
        instructions = list(stages[name].data)
        flip = stages[name].copy_empty_like()
        ancilla = flip.qubits[-1]

        # A lane clears its ancilla in every cycle. Otherwise the ancilla is still 1 in each lazy cycle.
        all_instructions = [instruction for stage in stages.values() for instruction in stage.data]
        is_cleared = any(step.name == "if_else" and ancilla in step.qubits for step in all_instructions)
        record_to_flip = UNCORRECTED if is_cleared else LAZY_LUCKY
        with flip.if_test((flip.cregs[0], record_to_flip ^ self.schedule.lucky_bit ^ decoding.swapped)):
            flip.x(ancilla)

        names = [instruction.name for instruction in instructions]
        index = len(names) - names[::-1].index("measure")
        if names[index : index + 1] == ["barrier"]:
            index += 1
        return stages | {name: with_steps(flip, [*instructions[:index], *flip.data, *instructions[index:]])}


@cache
def _reading(working: int, *, resets: bool, pulses: int = 0, restores_state: bool = False) -> QuantumCircuit:
    """Measure qubits 0 and 1. With one working qubit, qubit 1 is the ancilla, and is always reset.

    All shots share the circuit, so it must not be changed.

    Args:
        working: The number of working qubits.
        resets: Whether a working qubit that reads 1 is flipped.
        pulses: The number of X pulses on the working qubits before the reading.
        restores_state: Whether the working qubit is also flipped if the ancilla reads 1.
    """
    circuit = blank_circuit(working + 1)
    working_qubits = list(range(working))
    for pulse in range(pulses):
        if pulse:  # about another axis, so that errors of amplitude add up as failures do
            circuit.rz(math.pi / 2, working_qubits)
        circuit.x(working_qubits)
    circuit.barrier()
    circuit.measure([0, 1], circuit.clbits)
    circuit.barrier()
    for qubit, bit in enumerate(circuit.clbits):
        is_ancilla = qubit not in working_qubits
        with circuit.if_test((bit, 1)):
            if is_ancilla and restores_state:
                circuit.x([0, 1])
            elif is_ancilla or resets:
                circuit.x(qubit)
            else:  # a condition all the same, so that every reading has the same timing
                circuit.rz(0, qubit)
    return circuit
