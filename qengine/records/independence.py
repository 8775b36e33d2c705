"""Notes on shots that users bring. Error bars need independent draws of one setting, in a random order.

The statistical tests are in `repeats.py`. Shots from arrays and tables keep their rows, and only get these
notes. `mending.py` repairs those from Qiskit, where that is safe.
"""

import warnings
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qengine.engines.base import BaseEngine
from qengine.records import repeats
from qengine.records.arrays import pieces, work_of
from qengine.records.origin import Origin
from qengine.records.packing import unpack
from qengine.storage.batch import Batch, Integers, Packed

#: Only so many shots of arrays, tables and joined records are tested.
MAX_TESTED = 2**21
#: The usual cause of repeated shots.
NEARBY_SEEDS = "as when a simulator runs copies of a circuit with equal or nearby seeds"

_NO_ERROR_BARS = "so error bars and verdicts cannot be trusted"
#: The note on sorted shots.
SORTED = f"The shots are sorted, {_NO_ERROR_BARS}. Give them in the order they ran in, or shuffled."

_SHOTS_TESTED_FOR_SORTING = 1000


class SortKeys(NamedTuple):
    """The numbers by which people sort shots, each of shape (shots,)."""

    #: The number of "−" outcomes.
    minus_outcomes: Integers
    #: The number of lazy cycles.
    lazy_cycles: Integers
    #: The work after the last cycle.
    final_work: Integers
    #: The record of the first cycle.
    first_record: Integers
    #: The record of the last cycle.
    last_record: Integers
    #: The outcome of the first cycle.
    first_outcome: Integers


def imported(notes: Sequence[str]) -> Origin:
    """Return the origin of a user's records, with these notes. Each is also given as a warning."""
    for note in notes:
        warnings.warn(note, stacklevel=3)
    return Origin().noting(*notes)


def shuffler(*content: NDArray) -> np.random.Generator:
    """Return a generator seeded by the content. A fixed seed would make unrelated counts look alike."""
    return np.random.default_rng([zlib.crc32(np.ascontiguousarray(array).data) for array in content])


def notes_on(batch: Batch, engine: BaseEngine, cycles: int) -> list[str]:
    """Return a note if the shots of a batch are not independent, or not in a random order."""
    packed = _first_lane([batch])
    if is_sorted(packed, engine, cycles):
        return [SORTED]
    kinds = repeats.kinds_of(packed)
    copies = np.count_nonzero(repeats.repeated_series(kinds)) or np.count_nonzero(repeats.multiples(kinds))
    if copies:
        return [f"At least {copies:,} of the shots repeat earlier ones, {NEARBY_SEEDS}, {_NO_ERROR_BARS}."]
    return notes_on_equal_shots(packed, cycles)


def notes_on_equal_shots(packed: Packed, cycles: int) -> list[str]:
    """Return a note if equal shots are too many, too few or too close together."""
    kinds = repeats.kinds_of(packed)
    surplus = repeats.surplus_shots(packed, kinds, cycles)
    if surplus:
        return [
            f"{surplus:,} shots equal an earlier one, far more than independent tosses for laziness allow. "
            f"Either the ancilla was stuck in some shots, or shots are repeated, {_NO_ERROR_BARS}."
        ]
    all_differ = kinds.max() + 1 == len(kinds)
    if all_differ and repeats.expected_equal_pairs(packed, cycles) > repeats.SURPRISE:
        return [
            "No two shots are equal, though many would be by chance. They look like a list of the shots "
            f"that occurred, without how often, {_NO_ERROR_BARS}."
        ]
    if repeats.is_clumped(kinds):
        return [
            "Equal shots follow each other far more often than by chance. Either the device changed during "
            f"the run, or the shots are partly sorted or repeated, {_NO_ERROR_BARS}."
        ]
    return []


def copies_among(first: Sequence[Batch], second: Sequence[Batch], cycles: int) -> str:
    """Return a phrase on how one set of shots repeats part of the other, or "" if it does not."""
    return _copies_in_order(first, second) or _copies_in_any_order(first, second, cycles)


def _copies_in_order(first: Sequence[Batch], second: Sequence[Batch]) -> str:
    def copies(packed: Packed) -> int:
        return int(np.count_nonzero(repeats.repeated_series(repeats.kinds_of(packed))))

    first_shots = _first_lane(first)
    second_shots = _first_shots(second, _lane_of_first_shot(first))
    if not len(second_shots):
        second_shots = _first_lane(second)
    together = copies(np.concatenate([first_shots, second_shots]))
    apart = copies(first_shots) + copies(second_shots)
    if together > 1.01 * apart:
        return f"{together - apart:,} are in both in the same order, as after nearby seeds"
    return ""


def _copies_in_any_order(first: Sequence[Batch], second: Sequence[Batch], cycles: int) -> str:
    first_shots = _first_shots(first)
    second_shots = _first_shots(second)
    first_kinds, second_kinds = repeats.kinds_in([first_shots, second_shots])
    kind_count = max(first_kinds.max(), second_kinds.max()) + 1
    first_counts = np.bincount(first_kinds, minlength=kind_count)
    second_counts = np.bincount(second_kinds, minlength=kind_count)
    share_shots = repeats.too_alike(first_counts, second_counts)

    # By chance, a shot that occurs twice would lie in one set about as often as in both.
    is_once_in_each = (first_counts == 1) & (second_counts == 1)
    twice_in_one = np.count_nonzero(first_counts + second_counts == 2) - np.count_nonzero(is_once_in_each)
    matched = second_shots[is_once_in_each[second_kinds]]
    if not share_shots and len(matched) > 10 * twice_in_one:
        all_shots = np.concatenate([first_shots, second_shots])
        share_shots = repeats.too_many_matches(
            all_shots, len(first_shots) * len(second_shots), matched, cycles
        )
    if share_shots:
        return f"{np.minimum(first_counts, second_counts).sum():,} are in both, far more than chance allows"
    return ""


def sort_keys(packed: Packed, engine: BaseEngine, cycles: int) -> SortKeys:
    """Return the numbers by which these shots could have been sorted."""
    blocks = []
    for piece in pieces([Batch.of(packed)], cycles):
        symbols = unpack(piece.read(), cycles)
        minus_outcomes = np.count_nonzero(symbols & 1, axis=1)
        lazy_cycles = np.count_nonzero(symbols & 2, axis=1)
        final_work = work_of(symbols, engine)[:, -1]
        blocks.append(
            [minus_outcomes, lazy_cycles, final_work, symbols[:, 0], symbols[:, -1], symbols[:, 0] & 1]
        )
    return SortKeys(*np.concatenate(blocks, axis=1))


def is_sorted(packed: Packed, engine: BaseEngine, cycles: int) -> bool:
    """Return whether the shots are sorted by their whole records, or by one of their `sort_keys`."""
    if repeats.stand_together(repeats.kinds_of(packed)):
        return True
    # What is sorted stays so when it is thinned, and the keys of every shot would take long.
    thinned = packed[:: 1 + len(packed) // _SHOTS_TESTED_FOR_SORTING]
    return any(map(repeats.stand_together, sort_keys(thinned, engine, cycles)))


def _lane_of_first_shot(batches: Sequence[Batch]) -> int:
    return int(batches[0].part(0, 1).labels().lanes[0])


def _first_lane(batches: Sequence[Batch]) -> Packed:
    """Return the shots of one lane. The pattern of unequal lanes that take turns could pass for a repeat."""
    return _first_shots(batches, _lane_of_first_shot(batches))


def _first_shots(batches: Sequence[Batch], lane: int | None = None) -> Packed:
    """Return about the first `MAX_TESTED` shots, or those among them that ran on one lane."""
    blocks = []
    shots = 0
    for piece in pieces(batches, cycles=1):
        blocks.append(piece.read() if lane is None else piece.read()[piece.labels().lanes == lane])
        shots += piece.shots
        if shots >= MAX_TESTED:
            break
    return np.concatenate(blocks)
