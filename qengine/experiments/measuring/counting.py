"""Count the readings of measuring shots, for each lane and each group of executions."""

from collections.abc import Sequence

import numpy as np

from qengine.analysis.measured.counts import GROUPS, ROUND_COUNTS, SIDES
from qengine.analysis.measured.readout import counts_of_patterns
from qengine.analysis.statistics.sums import Sums
from qengine.engines.cycle import SYMBOLS
from qengine.experiments.measuring.schedule import Schedule
from qengine.kernels import kernel
from qengine.model.instrument import Array
from qengine.records.arrays import pieces
from qengine.records.packing import CYCLES_PER_BYTE
from qengine.storage.batch import Batch, Integers, Packed, Summary

# The registers of all shots in a piece. They fill 1 MiB, and so stay in the processor's cache.
_PIECE_REGISTERS = 2**22


def summarised(batch: Batch, schedule: Schedule) -> Summary:
    """Return the sums that a folder keeps in place of a batch of measuring shots."""
    in_pieces = pieces([batch], schedule.registers, _PIECE_REGISTERS)
    sums = [_sums_of_piece(piece, schedule) for piece in in_pieces]
    return _as_summary(Sums.total(sums))


def total(summaries: Sequence[Summary]) -> Sums:
    """Return the sums of several batches, under the keys (lane, group). `Counts.from_sums` reads them."""
    return Sums.total([Sums(summary["keys"].astype(np.int64), summary["sums"]) for summary in summaries])


def merged(first: Summary, second: Summary) -> Summary:
    """Return the summary of two batches together."""
    return _as_summary(total([first, second]))


def _as_summary(sums: Sums) -> Summary:
    return {"keys": sums.keys, "sums": sums.values}


def _sums_of_piece(batch: Batch, schedule: Schedule) -> Sums:
    # A cell is one group of executions on one lane.
    labels = batch.labels()
    cell_numbers = labels.lanes * GROUPS + labels.executions % GROUPS
    occurs = np.bincount(cell_numbers) > 0
    cells = np.flatnonzero(occurs)
    cell_of_shot = (np.cumsum(occurs) - 1)[cell_numbers]  # an index into `cells`

    packed = batch.read()
    energy_bits = schedule.energy_bits
    registers, _, driven = np.array(schedule.rounds).T
    rounds = np.zeros((len(cells), SIDES, SYMBOLS, 2))
    for register, side, weight in zip(registers, driven, schedule.weights, strict=True):
        counts = np.zeros((len(cells), SYMBOLS, 2), np.int64)
        _count_round(packed, cell_of_shot, energy_bits, register, schedule.record_mask, counts)
        rounds[:, side] += weight * counts
    columns: list[np.ndarray] = [rounds.reshape(len(cells), ROUND_COUNTS)]

    table = counts_of_patterns(schedule.version)
    for start in schedule.block_starts:
        calibration = np.zeros((len(cells), table.shape[1]))
        _count_block(packed, cell_of_shot, energy_bits, start, schedule.block_length, table, calibration)
        columns.append(calibration)
    return Sums(np.column_stack(np.divmod(cells, GROUPS)), np.hstack(columns))


@kernel(inner=True)
def _symbol(packed: Packed, shot: int, register: int) -> np.int64:
    """Return what one register of one shot holds."""
    byte = packed[shot, register // CYCLES_PER_BYTE]
    return (np.int64(byte) >> 2 * (register % CYCLES_PER_BYTE)) & 3


@kernel()
def _count_round(
    packed: Packed,
    cell_of_shot: Integers,
    energy_bits: Integers,
    register: int,
    record_mask: int,
    counts: Integers,
) -> None:
    """Add the reading in one register to `counts`, by (cell, record in the register before, bit read)."""
    for shot, cell in enumerate(cell_of_shot):
        record = _symbol(packed, shot, register - 1) & record_mask
        bit = energy_bits[_symbol(packed, shot, register)]
        counts[cell, record, bit] += 1


@kernel()
def _count_block(
    packed: Packed,
    cell_of_shot: Integers,
    energy_bits: Integers,
    start: int,
    length: int,
    table: Array,
    counts: Array,
) -> None:
    """Add the calibration block that begins in register `start` to `counts`, of shape (cells, counts).

    Each shot adds the row of `table` for its pattern of bits; see `counts_of_patterns`.
    """
    for shot, cell in enumerate(cell_of_shot):
        pattern = 0
        for reading in range(length):
            pattern |= energy_bits[_symbol(packed, shot, start + reading)] << reading
        for column in range(table.shape[1]):
            counts[cell, column] += table[pattern, column]
