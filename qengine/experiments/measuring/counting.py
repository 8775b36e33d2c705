"""Count the readings of measuring shots, for each lane and each group of executions."""

from collections.abc import Sequence

import numpy as np

from qengine.analysis.measured.counts import GROUPS, ROUND_COUNTS, SIDES
from qengine.analysis.measured.readout import counts_of_patterns
from qengine.analysis.statistics.sums import Sums
from qengine.engines.cycle import SYMBOLS
from qengine.experiments.measuring.schedule import Schedule
from qengine.records.arrays import pieces
from qengine.records.packing import unpack
from qengine.storage.batch import Batch, Summary


def summarised(batch: Batch, schedule: Schedule) -> Summary:
    """Return the sums that a folder keeps in place of a batch of measuring shots."""
    sums = [_sums_of_piece(piece, schedule) for piece in pieces([batch], schedule.registers)]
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
    symbols = unpack(batch.read(), schedule.registers)  # (shots, registers)
    bits = (symbols ^ schedule.lucky_bit) >> schedule.energy_qubit & 1

    # A cell is one group of executions on one lane.
    labels = batch.labels()
    cells, cell_of_shot = np.unique(labels.lanes * GROUPS + labels.executions % GROUPS, return_inverse=True)

    registers, _, driven = np.array(schedule.rounds).T
    records = symbols[:, registers - 1] & (schedule.known_bits or SYMBOLS - 1)
    index = ((cell_of_shot[:, None] * SIDES + driven) * SYMBOLS + records) * 2 + bits[:, registers]
    weights = np.broadcast_to(schedule.weights, index.shape)
    rounds = np.bincount(index.ravel(), weights.ravel(), ROUND_COUNTS * len(cells))
    columns: list[np.ndarray] = [rounds.reshape(len(cells), ROUND_COUNTS)]

    table = counts_of_patterns(schedule.version)
    for start in schedule.block_starts:
        block = bits[:, start : start + schedule.block_length]
        patterns = np.packbits(block, axis=1, bitorder="little")[:, 0]
        histogram = np.bincount(cell_of_shot * len(table) + patterns, minlength=len(cells) * len(table))
        columns.append(histogram.reshape(len(cells), len(table)) @ table)
    return Sums(np.column_stack(np.divmod(cells, GROUPS)), np.hstack(columns))
