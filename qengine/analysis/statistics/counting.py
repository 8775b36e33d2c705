"""From a batch of packed records to its tally."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from qengine.analysis.statistics.by_cycle import count_by_cycle, overlapping_words
from qengine.analysis.statistics.contexts import count_contexts
from qengine.analysis.statistics.pairs import count_pairs
from qengine.analysis.statistics.sums import Sums, starts_of
from qengine.analysis.statistics.tally import GROUPS_OF_A_LANE, STREAKS, Tally
from qengine.analysis.statistics.timeline import timeline_of
from qengine.engines.base import state_after
from qengine.kernels import in_threads, shares
from qengine.records.packing import Packed, unpack
from qengine.storage.batch import Batch, Labels

# Pieces of this size bound the memory of their copies and labels, and cannot overflow a 32-bit count.
_PIECE_BYTES = 2**23
_PIECE_SHOTS = 2**17

#: Selects some shots of a piece.
_Rows = slice | NDArray[np.int64]


def count(
    batch: Batch,
    cycles: int,
    steps: NDArray[np.int8],
    threshold: int,
    twirled: bool = False,
    *,
    pairs: bool = True,
) -> Tally:
    """Return the tally of a batch, counted in pieces on all threads.

    Args:
        batch: The packed records with their labels.
        cycles: The length of a shot.
        steps: The engine's `step_table`, of shape (2, 4).
        threshold: The work, in quanta, whose first passage is counted.
        twirled: Whether the run was twirled.
        pairs: Whether to count the correlations between lanes. They take half the time, and only the check
            of crosstalk needs them.
    """
    batch = batch.in_memory()
    if batch.listed:  # sorted, so that the pieces split as few executions as they can
        order = np.argsort(batch.listed.executions, kind="stable")
        batch = Batch.labelled(batch.read()[order], _labels_of(batch.listed, order))
    shots, shot_bytes = batch.read().shape
    piece_shots = max(1, min(_PIECE_SHOTS, _PIECE_BYTES // shot_bytes))
    pieces = []
    for share in shares(shots, shot_bytes):
        for start in range(share.start, share.stop, piece_shots):
            pieces.append(batch.part(start, min(start + piece_shots, share.stop)))
    has_one_lane = batch.listed is None and len(batch.stretch.lanes) == 1

    def count_piece(piece: Batch) -> Tally:
        packed = piece.read()
        labels = piece.labels()
        if has_one_lane:
            return _count_one_lane(packed, labels, cycles, steps, threshold, twirled)
        tallies = []
        for rows in _rows_of_lanes(piece, labels):
            of_lane = np.ascontiguousarray(packed[rows])
            own_labels = _labels_of(labels, rows)
            tallies.append(_count_one_lane(of_lane, own_labels, cycles, steps, threshold, twirled))
        tally = Tally.total(tallies)
        return _with_pairs(tally, packed, labels) if pairs else tally

    return Tally.total(in_threads(count_piece, pieces))


def _rows_of_lanes(piece: Batch, labels: Labels) -> Sequence[_Rows]:
    """Return the rows of each lane that has shots, in rising order of the lanes."""
    if piece.listed is None:  # the lanes take turns, and slices spare a copy of the labels
        lane_count = len(piece.stretch.lanes)
        first_rows = np.argsort(labels.lanes[:lane_count])
        return [slice(row, None, lane_count) for row in first_rows]
    order = np.argsort(labels.lanes, kind="stable")
    lane_starts = starts_of(labels.lanes[order, None])
    return np.split(order, lane_starts[1:])


def _count_one_lane(
    packed: Packed, labels: Labels, cycles: int, steps: NDArray[np.int8], threshold: int, twirled: bool
) -> Tally:
    first_shot = unpack(packed[:1], cycles)[0]
    states_before = np.concatenate([[0], state_after(first_shot[:-1])])
    reference = np.cumsum(np.concatenate([[0], steps[states_before, first_shot]]), dtype=np.int64)

    words_at = overlapping_words(packed)
    by_cycle = count_by_cycle(words_at, len(packed), steps, threshold, reference, twirled)
    groups = labels.executions.astype(np.uint8)  # the execution modulo 256
    contexts = count_contexts(words_at, cycles, groups)

    lane_key = labels.lanes[:1, None].copy()
    lane_contexts = contexts.reshape(-1, GROUPS_OF_A_LANE, *contexts.shape[1:]).sum(axis=0)
    long_runs = np.array([by_cycle.streaks[length:].sum(axis=0) for length in STREAKS])
    return Tally(
        reference=reference,
        powers=by_cycle.powers,
        events=by_cycle.events,
        final=by_cycle.final,
        contexts=contexts,
        stays=by_cycle.stays,
        timeline=timeline_of(labels, by_cycle.of_shots),
        lane_contexts=Sums(lane_key, lane_contexts[None]),
        streaks=Sums(lane_key, long_runs.T[None]),
    )


def _with_pairs(tally: Tally, packed: Packed, labels: Labels) -> Tally:
    """Return the tally with its pairs. Twins at the edges may go on in another piece, and stay loose."""
    executions = labels.executions  # in rising order
    # The first execution after the first twins, and the first execution of the last twins.
    edges = [(executions[0] | 1) + 1, executions[-1] & ~1]
    start, stop = np.searchsorted(executions, edges)
    inside = slice(start, max(start, stop))
    at_edge = np.r_[: inside.start, inside.stop : len(packed)]
    pairs = count_pairs(packed[inside], executions[inside], labels.lanes[inside], tally.cycles)
    loose_keys = np.column_stack([labels.executions[at_edge], labels.lanes[at_edge]])
    return replace(tally, pairs=pairs, loose=Sums.of(loose_keys, packed[at_edge]))


def _labels_of(labels: Labels, rows: _Rows) -> Labels:
    return Labels(labels.numbers[rows], labels.lanes[rows], labels.jobs[rows], labels.executions[rows])
