"""Shots that users bring. Error bars need independent draws of one setting, in an order that tells nothing.

Shots from Qiskit are mended where that is safe. Those from arrays and tables keep their rows, and get notes.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qengine.engines.base import BaseEngine
from qengine.errors import InputError
from qengine.records import repeats
from qengine.records.arrays import pieces, work_of
from qengine.records.origin import Origin
from qengine.records.packing import unpack
from qengine.storage.batch import Batch, Integers, Packed

#: Only so many shots of arrays, tables and joined records are looked at.
MAX_VETTED = 2**21

_NEARBY_SEEDS = "as when a simulator runs copies of a circuit with equal or nearby seeds"
_NO_ERROR_BARS = "so error bars and verdicts cannot be trusted"


@dataclass(frozen=True)
class Part:
    """The shots of one circuit in a result."""

    cycles: int
    packed: Packed
    #: The engine that the circuit names, as `engine_to_dict` gave it.
    engine: dict[str, object] | None = None
    #: Aer draws shot i from this plus i.
    seed: int | None = None
    #: False if the order of the shots is known to be lost, as in counts.
    in_order: bool = True


def imported(notes: Sequence[str]) -> Origin:
    """The origin of a user's records. Each note is a warning too."""
    for note in notes:
        warnings.warn(note, stacklevel=3)
    return Origin().noting(*notes)


def mended(parts: Sequence[Part], engine: BaseEngine, cycles: int) -> tuple[Packed, list[str]]:
    """The independent shots of a result, and notes on what was done and what is still in doubt."""
    shots, notes = sum(len(part.packed) for part in parts), []
    parts = _without_twins(_without_shared_seeds(parts))
    random, blocks = np.random.default_rng(0), []
    for part in parts:
        if is_sorted := part.in_order and _is_sorted(part.packed, engine, cycles):
            notes = [
                "The shots came sorted, as from counts. They were shuffled, so they cannot show a drift."
            ]
        blocks.append(part.packed if part.in_order and not is_sorted else random.permutation(part.packed))
    packed = np.concatenate(blocks)
    circuits = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    for find in (repeats.copies, repeats.multiples):
        kept = ~find(repeats.kinds_of(packed))
        packed, circuits = packed[kept], circuits[kept]
    if len(packed) < shots:
        advice = "" if all(part.in_order for part in parts) else " Use memory=True to lose fewer."
        notes.append(
            f"Only {len(packed):,} of the {shots:,} shots were kept, since the others repeat shots, "
            f"{_NEARBY_SEEDS}. One circuit with all the shots avoids that.{advice}"
        )
    return packed, [*notes, *_unexplained(packed, cycles), *_pooled(packed, circuits, engine, cycles)]


def doubts(batch: Batch, engine: BaseEngine, cycles: int) -> list[str]:
    """Notes on shots that are not independent, or not in a random order."""
    packed = _one_lane([batch])
    if _is_sorted(packed, engine, cycles):
        return [f"The shots are sorted, {_NO_ERROR_BARS}. Give them in the order they ran in, or shuffled."]
    kinds = repeats.kinds_of(packed)
    if copies := np.count_nonzero(repeats.copies(kinds)) or np.count_nonzero(repeats.multiples(kinds)):
        return [f"At least {copies:,} of the shots repeat earlier ones, {_NEARBY_SEEDS}, {_NO_ERROR_BARS}."]
    return _unexplained(packed, cycles)


def check_no_copies(first: Sequence[Batch], second: Sequence[Batch]) -> None:
    """Refuse two sets of shots of which one repeats part of the other, whatever they are called."""
    both = [_one_lane(first), _one_lane(second)]
    together, *apart = (
        np.count_nonzero(repeats.copies(repeats.kinds_of(rows))) for rows in (np.concatenate(both), *both)
    )
    if together > 1.01 * sum(apart):
        raise InputError(
            f"cannot join records that share shots: {together - sum(apart):,} are in both in the same order, "
            "as after nearby seeds; Records.from_result takes a list of results, and keeps each shot once"
        )


def _one_lane(batches: Sequence[Batch]) -> Packed:
    """Lanes that differ take turns in a pattern, which could pass for a repeat."""
    lane, blocks, shots = batches[0].part(0, 1).labels().lanes[0], [], 0
    for piece in pieces(batches, cycles=1):
        blocks.append(piece.read()[piece.labels().lanes == lane])
        if (shots := shots + piece.shots) >= MAX_VETTED:
            break
    return np.concatenate(blocks)


def _without_shared_seeds(parts: Sequence[Part]) -> list[Part]:
    kept: list[Part] = []
    if all((part.packed == parts[0].packed[0]).all() for part in parts):
        return list(parts)  # nothing was drawn
    seeded: list[Part] = []
    for part in parts:
        fresh = np.ones(len(part.packed), bool)
        for earlier in seeded if part.seed is not None else ():
            offset = (earlier.seed or 0) - (part.seed or 0)
            low, high = max(offset, 0), min(offset + len(earlier.packed), len(fresh))
            if low < high and not (part.in_order and earlier.in_order):
                fresh[:] = False  # nothing tells which of its shots are the shared ones
            elif low < high and (part.packed[low:high] == earlier.packed[low - offset : high - offset]).all():
                fresh[low:high] = False
        if fresh.any():
            kept.append(replace(part, packed=part.packed[fresh]))
            seeded += [part] if part.seed is not None else []
    return kept


def _without_twins(parts: Sequence[Part]) -> list[Part]:
    """One of each set of circuits that gave the same shots, in any order, unless chance would do that."""
    kinds = np.split(
        repeats.kinds_of(np.concatenate([part.packed for part in parts])),
        np.cumsum([len(part.packed) for part in parts[:-1]], dtype=int),
    )
    twins: dict[bytes, list[int]] = {}
    for place, own in enumerate(kinds):
        twins.setdefault(np.sort(own).tobytes(), []).append(place)
    dropped = set()
    for first, *others in twins.values():
        rarity = repeats.rarity_of_counts(kinds[first]) - 2 * math.log(len(parts))
        if len(others) * rarity > repeats.SURPRISE:
            dropped.update(others)
    return [part for place, part in enumerate(parts) if place not in dropped]


def _traits(packed: Packed, engine: BaseEngine, cycles: int) -> Integers:
    """Rows of what shots get sorted by: "−" outcomes, lazy cycles, final work, first and last cycle."""
    blocks = []
    for piece in pieces([Batch.of(packed)], cycles):
        symbols = unpack(piece.read(), cycles)
        counts = [np.count_nonzero(symbols & bit, axis=1) for bit in (1, 2)]
        blocks.append([*counts, work_of(symbols, engine)[:, -1], *symbols[:, [0, -1]].T, symbols[:, 0] & 1])
    return np.concatenate(blocks, axis=1)


def _is_sorted(packed: Packed, engine: BaseEngine, cycles: int) -> bool:
    # What is sorted stays so when it is thinned, and the traits of every shot would take long.
    thinned = packed[:: 1 + len(packed) // 1000]
    return any(map(repeats.is_sorted, [repeats.kinds_of(packed), *_traits(thinned, engine, cycles)]))


def _unexplained(packed: Packed, cycles: int) -> list[str]:
    kinds = repeats.kinds_of(packed)
    if surplus := repeats.surplus(packed, kinds, cycles):
        return [
            f"{surplus:,} shots equal an earlier one, far more than independent tosses for laziness allow. "
            f"Either the ancilla was stuck in some shots, or shots are repeated, {_NO_ERROR_BARS}."
        ]
    if repeats.is_clumped(kinds):
        return [
            "Equal shots follow each other far more often than by chance. Either the device changed during "
            f"the run, or the shots are partly sorted or repeated, {_NO_ERROR_BARS}."
        ]
    return []


def _pooled(packed: Packed, circuits: Integers, engine: BaseEngine, cycles: int) -> list[str]:
    """Compare the circuits, and the eighths of the shots, in case circuits were joined beforehand."""
    eighths = np.arange(len(packed)) * 8 // len(packed)
    for name, counts in zip(('"−" outcomes', "lazy cycles"), _traits(packed, engine, cycles), strict=False):
        if repeats.groups_differ(counts, circuits) or repeats.groups_differ(counts, eighths):
            return [
                f"Parts of the result differ in their {name} by far more than chance: it pools different "
                "settings, or the device changed during the run. Read each setting on its own."
            ]
    return []
