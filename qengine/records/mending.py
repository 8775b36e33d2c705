"""The independent shots of a result from Qiskit: repeated shots are dropped, and sorted ones shuffled."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qengine.engines.base import BaseEngine
from qengine.records import independence, repeats
from qengine.storage.batch import Integers, Packed

_WAS_SORTED = "The shots came sorted, as from counts. They were shuffled, so they cannot show a drift."
# Seeds are reduced modulo this, so that their ranges fit into 64-bit integers.
_SEED_MODULUS = 2**62


@dataclass(frozen=True)
class CircuitShots:
    """The shots of one circuit in a result."""

    #: The length of a shot.
    cycles: int
    #: The packed records, with a row for each execution. A row has all the cycles of one lane after another.
    packed: Packed
    #: The engine that the circuit names, as `engine_to_dict` gave it.
    engine: dict[str, object] | None = None
    #: Aer's seed, if it is known. Aer draws shot i from this seed plus i.
    seed: int | None = None
    #: False if the order of the shots is known to be lost, as in counts.
    in_order: bool = True
    #: How many shots the circuit had before any were dropped.
    drawn: int = 0
    #: Whether the result says that a simulator drew the shots.
    simulated: bool = False
    #: The number of lanes.
    lanes: int = 1
    #: What the user must know about how the shots were read, or "".
    note: str = ""


class Seeds(NamedTuple):
    """The seeds from which Aer drew a range of a run's shots."""

    #: The number of the first of those shots.
    first_shot: int
    #: How many shots they are.
    shots: int
    #: The lowest seed.
    first_seed: int
    #: Each shot came from any of so many seeds. If this is 0, shot i came from `first_seed` + i.
    among: int


class Mended(NamedTuple):
    """The independent shots of a result."""

    #: The packed records, of shape (shots, bytes).
    packed: Packed
    #: What was changed, and what is still suspicious.
    notes: list[str]
    #: Whether the shots are in the order in which they ran.
    ordered: bool
    #: The seeds of the circuits that gave them.
    seeds: tuple[Seeds, ...]


def mended(circuits: Sequence[CircuitShots], engine: BaseEngine, cycles: int) -> Mended:
    """Return the shots of the circuits as one run, with each shot once and in an order that carries no bias.

    Args:
        circuits: The shots of each circuit. None may be empty.
        engine: The engine, whose work the shots could be sorted by.
        cycles: The length of a row. With lanes, a row is a whole execution, and counts as one shot here.
    """
    shots = sum(len(circuit.packed) for circuit in circuits)
    notes = []
    circuits = [replace(circuit, drawn=len(circuit.packed)) for circuit in circuits]
    circuits = _without_equal_circuits(_without_shared_seeds(circuits))
    for index, circuit in enumerate(circuits):
        is_sorted = circuit.in_order and independence.is_sorted(circuit.packed, engine, cycles)
        if is_sorted:
            notes = [_WAS_SORTED]
        if is_sorted or not circuit.in_order:
            shuffled = independence.shuffler(circuit.packed).permutation(circuit.packed)
            circuits[index] = replace(circuit, packed=shuffled, in_order=False)
    circuits = _without_similar_circuits(circuits)
    ordered = all(circuit.in_order for circuit in circuits)

    packed = np.concatenate([circuit.packed for circuit in circuits])
    circuit_of_shot = np.repeat(np.arange(len(circuits)), [len(circuit.packed) for circuit in circuits])
    for find_copies in (repeats.repeated_series, repeats.multiples):
        kept = ~find_copies(repeats.kinds_of(packed))
        packed = packed[kept]
        circuit_of_shot = circuit_of_shot[kept]
    if len(packed) < shots:
        advice = "" if ordered else " Use memory=True to lose fewer."
        notes.append(
            f"Only {len(packed):,} of the {shots:,} shots were kept, since the others repeat shots, "
            f"{independence.NEARBY_SEEDS}. One circuit with all the shots avoids that.{advice}"
        )
    notes += independence.notes_on_equal_shots(packed, cycles)
    notes += _notes_on_pooling(packed, circuit_of_shot, engine, cycles)
    # If every shot is the same, nothing was drawn at random, and equal seeds do no harm.
    is_random = (packed != packed[0]).any()
    return Mended(packed, notes, ordered, _seeds(circuits, circuit_of_shot) if is_random else ())


def _seeds(circuits: Sequence[CircuitShots], circuit_of_shot: Integers) -> tuple[Seeds, ...]:
    seeds = []
    first_shot = 0
    shots_kept = np.bincount(circuit_of_shot, minlength=len(circuits)).tolist()
    for circuit, shots in zip(circuits, shots_kept, strict=True):
        if circuit.seed is not None:
            is_intact = circuit.in_order and shots == circuit.drawn
            seeds.append(
                Seeds(first_shot, shots, circuit.seed % _SEED_MODULUS, 0 if is_intact else circuit.drawn)
            )
        first_shot += shots
    return tuple(seeds)


def _without_shared_seeds(circuits: Sequence[CircuitShots]) -> list[CircuitShots]:
    """Return the circuits without the shots whose seed an earlier circuit has used."""
    if all((circuit.packed == circuits[0].packed[0]).all() for circuit in circuits):
        return list(circuits)  # nothing was drawn at random
    kept = []
    earlier_seeded: list[tuple[int, CircuitShots]] = []
    for circuit in circuits:
        if circuit.seed is None:
            kept.append(circuit)
            continue
        is_new = np.ones(len(circuit.packed), bool)
        for earlier_seed, earlier in earlier_seeded:
            offset = earlier_seed - circuit.seed
            start = max(offset, 0)
            stop = min(offset + len(earlier.packed), len(is_new))
            if start >= stop:
                continue
            if not (circuit.in_order and earlier.in_order):
                is_new[:] = False  # nothing shows which of its shots are the shared ones
            elif (circuit.packed[start:stop] == earlier.packed[start - offset : stop - offset]).all():
                is_new[start:stop] = False
        if is_new.any():
            kept.append(replace(circuit, packed=circuit.packed[is_new]))
            earlier_seeded.append((circuit.seed, circuit))
    return kept


def _without_equal_circuits(circuits: Sequence[CircuitShots]) -> list[CircuitShots]:
    """Return one of each set of circuits that gave the same counts, unless chance would do that."""
    kinds_by_circuit = repeats.kinds_in([circuit.packed for circuit in circuits])
    with_same_counts: dict[bytes, list[int]] = {}
    for index, kinds in enumerate(kinds_by_circuit):
        with_same_counts.setdefault(np.sort(kinds).tobytes(), []).append(index)
    dropped = set()
    for first, *copies in with_same_counts.values():
        # The last term allows for the number of pairs of circuits.
        rarity = repeats.rarity_of_counts(kinds_by_circuit[first]) - 2 * math.log(len(circuits))
        if len(copies) * rarity > repeats.SURPRISE:
            dropped.update(copies)
    return [circuit for index, circuit in enumerate(circuits) if index not in dropped]


def _without_similar_circuits(circuits: list[CircuitShots]) -> list[CircuitShots]:
    """Return the circuits whose counts are not too like earlier ones. This needs no order and no seeds."""
    all_ordered = all(circuit.in_order for circuit in circuits)
    all_seeded = all(circuit.seed is not None for circuit in circuits)
    if len(circuits) == 1 or all_ordered or all_seeded:
        return circuits
    kinds_by_circuit = repeats.kinds_in([circuit.packed for circuit in circuits])
    earlier_counts = np.zeros(max(kinds.max() for kinds in kinds_by_circuit) + 1, np.int64)
    kept = []
    for circuit, kinds in zip(circuits, kinds_by_circuit, strict=True):
        counts = np.bincount(kinds, minlength=len(earlier_counts))
        if not repeats.too_alike(earlier_counts, counts):
            kept.append(circuit)
            earlier_counts += counts
    return kept


def _notes_on_pooling(
    packed: Packed, circuit_of_shot: Integers, engine: BaseEngine, cycles: int
) -> list[str]:
    """Return a note if the circuits differ, or the eighths of the shots, as joined circuits would."""
    eighths = np.arange(len(packed)) * 8 // len(packed)
    keys = independence.sort_keys(packed, engine, cycles)
    for name, counts in (('"−" outcomes', keys.minus_outcomes), ("lazy cycles", keys.lazy_cycles)):
        if repeats.groups_differ(counts, circuit_of_shot) or repeats.groups_differ(counts, eighths):
            return [
                f"Parts of the result differ in their {name} by far more than chance: it pools different "
                "settings, or the device changed during the run. Read each setting on its own."
            ]
    return []
