"""From a batch of packed records to its tally."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from qengine.analysis.statistics.by_cycle import count_by_cycle
from qengine.analysis.statistics.by_shot import count_contexts
from qengine.analysis.statistics.pairs import count_pairs
from qengine.analysis.statistics.sums import Sums, starts_of
from qengine.analysis.statistics.tally import GROUPS_OF_A_LANE, STREAKS, Tally
from qengine.analysis.statistics.timeline import timeline_of
from qengine.engines.base import state_after
from qengine.kernels import in_threads, shares
from qengine.records.packing import Packed, unpack
from qengine.storage.batch import Batch, Labels

# Pieces of this size bound the memory of their copies and labels, and cannot overflow a 32-bit count.
_PIECE_BYTES, _PIECE_SHOTS = 2**23, 2**17


def count(batch: Batch, cycles: int, steps: NDArray[np.int8], threshold: int) -> Tally:
    """`steps` is the engine's `step_table`."""
    batch = batch.in_memory()
    if batch.listed:  # so that the pieces part as few executions as they can
        order = np.argsort(batch.listed.executions, kind="stable")
        batch = Batch.labelled(batch.read()[order], _picked(batch.listed, order))
    shots, width = batch.read().shape
    most = max(1, min(_PIECE_SHOTS, _PIECE_BYTES // width))
    pieces = [
        batch.part(start, min(start + most, share.stop))
        for share in shares(shots, width)
        for start in range(share.start, share.stop, most)
    ]
    alone = batch.listed is None and len(batch.stretch.lanes) == 1

    def of_piece(piece: Batch) -> Tally:
        return (_of_one_lane if alone else _of_lanes)(piece.read(), piece.labels(), cycles, steps, threshold)

    return Tally.total(in_threads(of_piece, pieces))


def _of_lanes(packed: Packed, labels: Labels, cycles: int, steps: NDArray[np.int8], threshold: int) -> Tally:
    order = np.argsort(labels.lanes, kind="stable")
    lanes = np.split(order, starts_of(labels.lanes[order, None])[1:])
    tally = Tally.total(
        [_of_one_lane(packed[rows], _picked(labels, rows), cycles, steps, threshold) for rows in lanes]
    )
    twins = labels.executions >> 1
    cut = (twins == twins[0]) | (twins == twins[-1])
    return replace(
        tally,
        pairs=count_pairs(packed[~cut], labels.executions[~cut], labels.lanes[~cut], cycles),
        loose=Sums.of(np.column_stack([labels.executions[cut], labels.lanes[cut]]), packed[cut]),
    )


def _of_one_lane(
    packed: Packed, labels: Labels, cycles: int, steps: NDArray[np.int8], threshold: int
) -> Tally:
    symbols = unpack(packed[:1], cycles)[0]
    before = np.concatenate([[0], state_after(symbols[:-1])])
    reference = np.cumsum(np.concatenate([[0], steps[before, symbols]]), dtype=np.int64)
    padded = np.concatenate([packed.ravel(), np.zeros(4, np.uint8)])
    words_at = np.ndarray(packed.size + 1, np.uint32, padded, strides=(1,))
    powers, events, final, stays, streaks, of_shots = count_by_cycle(
        words_at, len(packed), steps, threshold, reference
    )
    contexts = count_contexts(words_at, cycles, labels.executions.astype(np.uint8))

    lane = labels.lanes[:1, None].copy()
    return Tally(
        reference,
        powers,
        events,
        final,
        contexts,
        stays,
        timeline=timeline_of(labels, of_shots),
        lane_contexts=Sums(lane, contexts.reshape(1, -1, GROUPS_OF_A_LANE, *contexts.shape[1:]).sum(axis=1)),
        streaks=Sums(lane, np.array([[streaks[length:].sum(axis=0) for length in STREAKS]]).swapaxes(1, 2)),
    )


def _picked(labels: Labels, rows: NDArray[np.int64]) -> Labels:
    return Labels(*(column[rows] for column in labels))
