"""The schedule of a measuring shot: which of its two-bit registers holds which reading.

    calibration block | round | round | … | round | calibration block | padding

A round runs a few cycles, of which the last stops before or after its drive, and then reads the energy.
Each cycle and each reading fills one register. Version 1, in folders of format 3, has no second block.

A round of a twirled engine may begin with either kind of cycle, so its shot is as long as a plain one.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qengine.analysis.measured.readout import BLOCK_PULSES
from qengine.engines.base import BaseEngine, read_cycle
from qengine.engines.cycle import DRIVE, SYMBOLS, Cycle
from qengine.errors import NotApplicableError
from qengine.experiments.measuring.drive import cycle_with_drive, measured_bits, until_the_drive
from qengine.model.instrument import Array

#: The version of the measuring shot in new runs.
LATEST_VERSION = 2

# The rounds come in groups of four: before, after, after, before. A linear drift cancels in each group.
_GROUP = 4
# A group is a large part of a short shot, which may therefore be a few registers longer than its run's.
_SHORT_RUN = 100
_EXTRA_REGISTERS = 4


class Round(NamedTuple):
    """One reading of the energy."""

    #: The register of the reading, from 0. The register before holds the record by which it is sorted.
    register: int
    #: The position of its last cycle in the engine's period.
    position: int
    #: Whether the energy is read after the drive, and not before.
    driven: bool


@dataclass(frozen=True)
class Schedule:
    """The plan of a shot that measures the work of a run. It holds no engine, so workers can have it."""

    #: 1 for folders of format 3, and else `LATEST_VERSION`.
    version: int
    #: The cycles in a shot of the run.
    cycles: int
    #: The cycles after which the engine's gates repeat. A twirled engine has an even number.
    period: int
    #: The number of working qubits, 1 or 2.
    working_qubits: int
    #: The qubit whose energy is read.
    energy_qubit: int
    #: The measured bit that stands for "+".
    lucky_bit: int
    #: The bits of a cycle's record that are known at its drive.
    known_bits: int
    #: The registers of a shot, if more are wanted than it needs.
    padded: int = 0
    #: For a twirled engine, the cycles after which its plain gates repeat. Otherwise 0.
    plain_period: int = 0

    @classmethod
    def of(cls, engine: BaseEngine, cycles: int, version: int = LATEST_VERSION) -> Schedule:
        """Return the schedule for a run of this engine, and refuse one whose form does not allow any."""
        if engine.qubits > 2:
            raise NotApplicableError(
                f"measure_work reads at most 2 working qubits, not {engine.qubits}; a probe reads any number"
            )
        # What the flips pay for a lost excitation is itself as small as the decay that a reading adds.
        if len(engine.counted_energy.weights) > 1:
            raise NotApplicableError(
                f"measure_work reads the energy of one qubit, and {engine!r} counts that of two, whose sum "
                "the readings would disturb. A probe measures the whole; without the parameter that brings "
                "in the second qubit, such as gap_ratio, measure_work gives the rest"
            )
        cycle = cycle_with_drive(engine, cycles)
        plain_cycle = read_cycle(engine.with_twirling(False), cycles) if engine.twirled else cycle
        if measured_bits({DRIVE: cycle.stages[DRIVE]}) or not _differs_only_in_the_toss(plain_cycle):
            raise NotApplicableError(
                "measure_work sorts its readings by the record, so it needs a drive that measures nothing, "
                "and cycles that differ in no stage but 'toss'; a probe measures any one cycle"
            )
        (energy_qubit,) = engine.counted_energy.weights
        known_bits = measured_bits(until_the_drive(cycle, driven=True))
        schedule = cls(
            version, cycles, cycle.period, engine.qubits, energy_qubit, engine.lucky_bit, known_bits
        )
        return replace(schedule, plain_period=plain_cycle.period) if engine.twirled else schedule

    @property
    def energy_bits(self) -> NDArray[np.int64]:
        """The bit that the energy qubit was read in, for each symbol that a register can hold."""
        measured = np.arange(SYMBOLS) ^ self.lucky_bit
        return (measured >> self.energy_qubit) & 1

    @property
    def record_mask(self) -> int:
        """The bits of a record by which readings are sorted. If none is known at the drive, both are used."""
        return self.known_bits or SYMBOLS - 1

    @property
    def block_length(self) -> int:
        """The number of readings in a calibration block."""
        return len(BLOCK_PULSES[self.version])

    @property
    def block_starts(self) -> list[int]:
        """The first register of each calibration block."""
        if self.version == 1:
            return [0]
        return [0, self.rounds[-1].register + 1]

    @cached_property
    def registers(self) -> int:
        """The length of the shot. It is about that of the run's, so that leakage builds up alike."""
        if self.version == 1:
            shortest = self._first_rounds(max(_GROUP, 2 * self.period))[-1].register + 1
            return max(self.cycles, shortest, self.padded)
        return max(self.block_starts[-1] + self.block_length, self.padded)

    @cached_property
    def rounds(self) -> list[Round]:
        """The rounds of the shot. Each position of the period is read on both sides of its drive."""
        if self.version == 1:
            return self._rounds_before(self.registers)
        room = self.cycles - self.block_length
        if self.cycles <= _SHORT_RUN:
            room += _EXTRA_REGISTERS
        groups_that_fit = len(self._rounds_before(room)) // _GROUP
        return self._first_rounds(max(_GROUP * groups_that_fit, _GROUP, 2 * self.period))

    def _first_rounds(self, count: int) -> list[Round]:
        return list(itertools.islice(self._endless_rounds(), count))

    def _rounds_before(self, register: int) -> list[Round]:
        return list(itertools.takewhile(lambda reading: reading.register < register, self._endless_rounds()))

    def _endless_rounds(self) -> Iterator[Round]:
        """Each position of the period is read on both sides of its drive before any is read again."""
        plain_period = self.plain_period or self.period
        cycles_done = 0
        still_to_read: set[tuple[int, bool]] = set()
        for number in itertools.count():
            if not still_to_read:
                still_to_read = set(itertools.product(range(self.period), (False, True)))
            after_first = number % _GROUP in (1, 2)
            sides = (True, False) if after_first else (False, True)

            # The round goes on until it reaches a position that still lacks a reading.
            cycles_done += self._shortest_round - 1
            candidates: list[tuple[int, bool]] = []
            while not candidates:
                cycles_done += 1
                # If the drive opens the cycle, the one that is read belongs to the next position.
                position = (cycles_done - bool(self.known_bits)) % plain_period
                # Twirling may give that position two kinds of cycle. The groups take either one first.
                kinds = range(position, self.period, plain_period)[:: -1 if number // _GROUP % 2 else 1]
                candidates = [
                    (kind, side) for side in sides for kind in kinds if (kind, side) in still_to_read
                ]
            still_to_read.remove(candidates[0])
            yield Round(self.block_length + cycles_done + number, *candidates[0])

    @property
    def _shortest_round(self) -> int:
        """One qubit is put back in the state that its record shows. Two need longer to forget a reading.

        Their rounds have an odd length, so that an engine which alternates is read in both its states.
        """
        if self.working_qubits == 1:
            return 2
        return 4 if self.version == 1 else 3

    @cached_property
    def weights(self) -> Array:
        """How many of the run's cycles each round stands for. The weights of each side add up to `cycles`.

        Each position of the period counts as often as the run has it. The weights are then tilted linearly
        in time, so that both sides have the run's mean time in the shot, as far as the rounds reach. A
        linear drift of the readout's offset, or of the leakage, then cancels.
        """
        registers, positions, driven = np.array(self.rounds).T
        times = registers - 1.0
        # A cell is one position of the period on one side of the drive.
        cells = 2 * positions + driven
        rounds_in_cell = np.bincount(cells)
        cycles_at_position = np.bincount(np.arange(self.cycles) % self.period, minlength=self.period)
        weights: Array = cycles_at_position[positions] / rounds_in_cell[cells]

        mean_time_of_cell = np.bincount(cells, times) / rounds_in_cell
        time_offsets = times - mean_time_of_cell[cells]
        sides = (driven == 0, driven == 1)
        # A larger tilt would make some weights negative.
        reach = min(time_offsets[side].std() for side in sides) / 2
        mean_time = weights @ times / weights.sum()
        target_time = max((self.cycles - 1) / 2, mean_time - reach)
        if self.version > 1:
            target_time = min(target_time, mean_time + reach)
        for side in sides:
            tilt = weights * time_offsets * side
            leverage = tilt @ time_offsets
            if leverage > 0:
                shortfall = target_time * self.cycles - weights[side] @ times[side]
                weights = weights + tilt * shortfall / leverage
        return weights

    def mean_over_rounds(self, by_register: Array) -> Array:
        """Return the weighted mean of an array (..., registers) over the registers of the energy readings."""
        registers = [reading.register for reading in self.rounds]
        mean: Array = by_register[..., registers] @ self.weights / self.weights.sum()
        return mean


def _differs_only_in_the_toss(cycle: Cycle) -> bool:
    def other_stages(position: Cycle) -> list[object]:
        return [(name, stage) for name, stage in position.stages.items() if name != "toss"]

    return all(other_stages(position) == other_stages(cycle) for position in cycle.places)
