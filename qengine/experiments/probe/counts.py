"""What is counted in the shots of one circuit of a probe."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qengine.engines.base import BaseEngine, decodings_of, state_after, step_table
from qengine.engines.cycle import PLAIN, SYMBOLS, Cycle, Decoding
from qengine.experiments.measuring.drive import energy_qubits, measured_bits
from qengine.experiments.probe.circuits import CALIBRATION, Stop, last_stages
from qengine.model.instrument import Array
from qengine.storage.batch import Batch, Summary
from qengine.storage.manifest import Json

_BITS_PER_CYCLE = 2
#: The mask of each of a record's two bits.
_RECORD_BITS = (0b01, 0b10)
#: A step is −1, 0 or 1.
_STEP_VALUES = 3


class QubitShares(NamedTuple):
    """How often each qubit was read as 1."""

    #: The share of the shots, of shape (qubits,).
    shares: Array
    #: The covariance of those shares, of shape (qubits, qubits).
    covariance: Array


@dataclass(frozen=True)
class Counts:
    """The counts of one circuit of a probe."""

    #: The number of shots.
    shots: int
    #: The shots in which the qubit was read as 1 at the end.
    excited: int
    #: The shots whose records show a step of −1, 0 and 1 in the probed cycle.
    steps: list[int]
    #: If several qubits hold the energy, the shots with each value of their bits. The main qubit is the
    #: highest bit.
    joint: list[int] | None = None

    @property
    def share(self) -> float:
        """The share of the shots in which the qubit was read as 1."""
        return self.excited / self.shots

    @property
    def variance(self) -> float:
        """The binomial variance of `share`.

            variance = p (1 − p) / shots,   p = (excited + 1) / (shots + 2)

        One shot is added to each outcome, so that a count of 0 does not give a variance of 0.
        """
        probability = (self.excited + 1) / (self.shots + 2)
        return probability * (1 - probability) / self.shots

    def of_each_qubit(self) -> QubitShares:
        """Return the share of 1s of each qubit that holds energy, and the covariance of those shares.

            covariance_qr = Σ_x p_x (x_q − m_q) (x_r − m_r) / shots,   m_q = Σ_x p_x x_q

        Here x runs over the K values of the qubits' bits, and p_x = (count_x + 2/K) / (shots + 2). As in
        `variance`, two shots are added, spread evenly over the values.

        Returns:
            The shares, of shape (qubits,), and their covariance, of shape (qubits, qubits).
        """
        joint = np.array(self.joint or [self.shots - self.excited, self.excited])
        values = len(joint)
        qubits = values.bit_length() - 1
        bits = (np.arange(values)[:, None] >> np.arange(qubits)) & 1  # shape (values, qubits)
        probabilities = (joint + 2 / values) / (self.shots + 2)
        centred = bits - probabilities @ bits
        covariance = (centred.T * probabilities) @ centred / self.shots
        return QubitShares(joint @ bits / self.shots, covariance)


def counts_to_summary(counts: Json) -> Summary:
    """Return the fields of `Counts` as the one array that a batch stores: shots, excited, steps, joint."""
    numbers = [counts["shots"], counts["excited"], *counts["steps"], *counts.get("joint", ())]
    return {"counts": np.array(numbers)}


def counts_from_summary(summary: Summary) -> Json:
    """Return the fields of `Counts`, as probe.json stores them. It undoes `counts_to_summary`."""
    shots, excited, *remaining = summary["counts"].tolist()
    counts = {"shots": shots, "excited": excited, "steps": remaining[:_STEP_VALUES]}
    joint = remaining[_STEP_VALUES:]
    if joint:
        counts["joint"] = joint
    return counts


def stop_counter(engine: BaseEngine, cycle: Cycle, stop: Stop) -> Callable[[Batch], Summary]:
    """Return the function that counts a batch of the circuit with this stop.

    Args:
        engine: The engine that is probed.
        cycle: Its cycle.
        stop: Where the circuit ends.
    """
    energy_bits = len(energy_qubits(engine))
    if stop.cycle == CALIBRATION:
        return _Counter(stop.cycle, 0, energy_bits, None, engine.lucky_bit, decodings_of(engine))

    measured_mask = measured_bits(last_stages(cycle, stop))
    recorded_cycles = stop.cycle if measured_mask else stop.cycle - 1
    table = step_table(engine)
    known_steps = table if _step_is_known(table, measured_mask) else None
    return _Counter(
        stop.cycle,
        _BITS_PER_CYCLE * recorded_cycles,
        energy_bits,
        known_steps,
        engine.lucky_bit,
        decodings_of(engine),
    )


def _step_is_known(table: NDArray[np.int8], measured_mask: int) -> bool:
    """Return whether the step is independent of each bit of the last record that was not measured."""
    for bit in _RECORD_BITS:
        with_bit_flipped = table[:, np.arange(SYMBOLS) ^ bit]
        if not bit & measured_mask and (table != with_bit_flipped).any():
            return False
    return True


@dataclass(frozen=True, eq=False)
class _Counter:
    """Counts a batch whose classical bits are the records, followed by the readings of the energy."""

    #: The probed cycle, counted from 1.
    cycle: int
    #: The number of bits of the records.
    record_bits: int
    #: The number of bits of the energy. That of the main qubit is the last.
    energy_bits: int
    #: The step for each expected state and record, or None if the measured bits do not determine the step.
    step_table: NDArray[np.int8] | None
    #: The value of the outcome bit that means "+".
    lucky_bit: int
    #: How the bits of each cycle of the period are decoded.
    decodings: tuple[Decoding, ...]

    def __call__(self, batch: Batch) -> Summary:
        width = self.record_bits + self.energy_bits
        bits = np.unpackbits(batch.read(), axis=1, count=width, bitorder="little")  # shape (shots, width)
        counts = {
            "shots": len(bits),
            "excited": int(bits[:, -1].sum()),
            "steps": self._step_counts(bits[:, : self.record_bits]),
        }
        if self.energy_bits > 1:
            values = bits[:, self.record_bits :] @ 2 ** np.arange(self.energy_bits)
            counts["joint"] = np.bincount(values, minlength=2**self.energy_bits).tolist()
        return counts_to_summary(counts)

    def _step_counts(self, record_bits: NDArray[np.uint8]) -> list[int]:
        """Return the number of shots with a step of −1, 0 and 1 in the probed cycle."""
        if self.step_table is None:
            return [0] * _STEP_VALUES
        # One cycle of zeros stands before the first cycle, and one for a last record that was not measured.
        padded = np.pad(record_bits, ((0, 0), (_BITS_PER_CYCLE, _BITS_PER_CYCLE)))
        previous = self._records_of(padded, self.cycle - 1)
        current = self._records_of(padded, self.cycle)
        steps = self.step_table[state_after(previous).astype(int), current]
        return np.bincount(steps + 1, minlength=_STEP_VALUES).tolist()

    def _records_of(self, padded: NDArray[np.uint8], cycle: int) -> NDArray[np.integer]:
        """Return each shot's record of one cycle, as a number from 0 to 3 whose low bit is 0 for "+"."""
        outcome = padded[:, _BITS_PER_CYCLE * cycle]
        lazy = padded[:, _BITS_PER_CYCLE * cycle + 1]
        decoding = self.decodings[(cycle - 1) % len(self.decodings)] if cycle else PLAIN
        return decoding.plain(outcome + 2 * lazy) ^ self.lucky_bit
