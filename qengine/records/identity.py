"""Which shots of which runs some records hold, so that no shot is ever counted twice."""

from __future__ import annotations

import hashlib
import secrets
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import product

import numpy as np

from qengine.errors import InputError
from qengine.records.independence import copies_among
from qengine.records.mending import Seeds
from qengine.records.origin import Origin
from qengine.records.repeats import is_distinctive
from qengine.storage.batch import Batch, Integers, Labels, Packed

#: In records that were joined from several runs, shot n of the k-th run has the number k·RUN_SPAN + n.
RUN_SPAN = 2**44

_SHOTS_THAT_NAME_A_RUN = 256
_KEEP_ONCE = "Records.from_result takes a list of results, and keeps each shot once"
# Statistics keep a sample of their first shots, to recognise copies. These are its limits.
_SAMPLE_SHOTS = 2**15
_SAMPLE_CYCLES = 2**22
_SAMPLE_BATCHES = 256

#: Ranges of whole numbers, as a row [start, stop) for each.
Ranges = Integers


@dataclass(frozen=True)
class Run:
    """The identity of one run. The names of the fields are those under which they are stored."""

    #: Two runs have the same name exactly if their shots of equal number are the same shots.
    name: str
    #: What was added to the numbers of its jobs, to keep them apart from those of other runs.
    job_shift: int = 0
    #: The seeds of a result from Aer, which shares shots with any other result whose seeds overlap.
    seeds: tuple[Seeds, ...] = ()

    @property
    def is_seeded(self) -> bool:
        """Whether the run was simulated by qengine, and is named for its seed."""
        return self.name.startswith("the seed")

    @classmethod
    def of(cls, origin: Origin, *batches: Batch) -> Run:
        """Return a run named for its seed or its first shots, or at random if chance could repeat those."""
        if origin.seed is not None:
            return cls(f"the seed {origin.seed} on {origin.backend}")
        blocks: list[Packed] = []
        for batch in batches:
            missing = _SHOTS_THAT_NAME_A_RUN - sum(map(len, blocks))
            if not missing:
                break
            packed = batch.in_memory().source
            if not isinstance(packed, np.ndarray):  # the batch kept only its statistics
                break
            blocks.append(packed[:missing])
        if blocks:
            first_shots = np.concatenate(blocks)
            if is_distinctive(first_shots):
                return cls(hashlib.sha256(first_shots.tobytes()).hexdigest()[:16])
        return cls(secrets.token_hex(8))


@dataclass(frozen=True)
class ShotSet:
    """The identity of some shots. `a | b` is their union, and refuses two sets that share a shot."""

    #: For each run, by its name, the ranges of the numbers of its shots.
    spans: dict[str, Ranges]
    #: The ranges of the seeds that Aer drew them from, where those are known.
    seeds: dict[str, Ranges]
    #: The shots themselves, or a sample of them, since a copy of a run may have another name.
    batches: Sequence[Batch]
    #: The length of a shot.
    cycles: int

    @classmethod
    def of(cls, batches: Sequence[Batch], runs: Sequence[Run], cycles: int) -> ShotSet:
        """Return the set of the shots in these batches, whose numbers refer to these runs."""
        all_spans = np.concatenate([_spans(batch) for batch in batches])
        run_indices = all_spans[:, 0] // RUN_SPAN
        spans = {
            run.name: all_spans[run_indices == index] - index * RUN_SPAN for index, run in enumerate(runs)
        }
        seeds = {run.name: _seed_ranges(spans[run.name], run.seeds) for run in runs if run.seeds}
        return cls(spans, seeds, batches, cycles)

    @classmethod
    def union(cls, sets: Sequence[ShotSet]) -> ShotSet:
        """Return the numbers and seeds of the shots in any of these sets, which may overlap."""
        spans = reduce(_merged, [one.spans for one in sets])
        seeds = reduce(_merged, [one.seeds for one in sets])
        return cls(spans, seeds, (), sets[0].cycles)

    def sampled(self) -> ShotSet:
        """Return the set with a copy of its first shots, and no reference to the records or their files."""
        sample = []
        shots_left = min(_SAMPLE_SHOTS, _SAMPLE_CYCLES // self.cycles)
        for batch in self.batches:
            if not shots_left:
                break
            part = batch.part(0, shots_left)
            copied_labels = Labels(*np.array(part.listed)) if part.listed else None
            sample.append(replace(part, source=part.read().copy(), listed=copied_labels))
            shots_left -= part.shots
        return replace(self, batches=sample)

    def overlap(self, other: ShotSet) -> str:
        """Return in words which shots the two sets share, by their numbers, seeds or content, or ""."""
        return self._shared_numbers(other) or self._shared_seeds(other) or self._shared_content(other)

    def check_disjoint(self, other: ShotSet) -> None:
        """Raise `InputError` if the two sets share shots."""
        overlap = self.overlap(other)
        if overlap:
            raise InputError(f"cannot join records or statistics that share shots: {overlap}")

    def __or__(self, other: ShotSet) -> ShotSet:
        self.check_disjoint(other)
        batches = [*self.batches, *other.batches][:_SAMPLE_BATCHES]
        return ShotSet(
            _merged(self.spans, other.spans), _merged(self.seeds, other.seeds), batches, self.cycles
        )

    def notes_on_union(self, other: ShotSet, *, ordered: bool) -> list[str]:
        """Return a note if the union may be biased, or may hold copies that could not be looked for.

        Args:
            other: The shots that are added.
            ordered: Whether the order in which the shots of both sets ran is known.
        """
        for name in self.spans.keys() & other.spans.keys():
            held = self.spans[name]
            added = other.spans[name]
            is_one_shot = np.diff(added).sum() == 1
            if len(held) and is_one_shot and added[0, 0] != held[-1, 1]:
                return [
                    "Shots were picked one by one. If that went by their outcomes, they are no fair sample."
                ]
        content_was_compared = ordered and self.batches and other.batches
        if self._needs_content(other) and not content_was_compared:
            with_seeds = {*self.seeds, *other.seeds}
            if not all(name in with_seeds or Run(name).is_seeded for name in self.spans | other.spans):
                return ["Shots in an unknown order were joined, so it is not certain that none counts twice."]
        return []

    def _shared_numbers(self, other: ShotSet) -> str:
        for name in self.spans.keys() & other.spans.keys():
            shot = _number_in_both(self.spans[name], other.spans[name])
            if shot is not None:
                run = f"with {name}" if Run(name).is_seeded else "that both come from"
                return f"both hold shot {shot} of the run {run}"
        return ""

    def _shared_seeds(self, other: ShotSet) -> str:
        for name, other_name in product(self.seeds, other.seeds):
            if name == other_name:
                continue
            seed = _number_in_both(self.seeds[name], other.seeds[other_name])
            if seed is not None:
                return f"Aer draws shot i from its seed plus i, and both drew from {seed}; {_KEEP_ONCE}"
        return ""

    def _shared_content(self, other: ShotSet) -> str:
        if not (self._needs_content(other) and self.batches and other.batches):
            return ""
        copies = copies_among(self.batches, other.batches, self.cycles)
        return f"{copies}; {_KEEP_ONCE}" if copies else ""

    def _needs_content(self, other: ShotSet) -> bool:
        """Return whether only their content can show that shots of the two sets are copies."""
        names = self.spans.keys() | other.spans.keys()
        return len(names) > 1 and not all(Run(name).is_seeded for name in names)


def _merged(first: dict[str, Ranges], second: dict[str, Ranges]) -> dict[str, Ranges]:
    merged = dict(first)
    for name, ranges in second.items():
        merged[name] = np.concatenate([merged[name], ranges]) if name in merged else ranges
    return merged


def _number_in_both(first: Ranges, second: Ranges) -> int | None:
    """Return a number in both sets of ranges, or None. Of two that overlap, one starts in the other."""
    for outer, inner in ((first, second), (second, first)):
        outer = outer[np.argsort(outer[:, 0])]
        furthest_stop = np.r_[-1, np.maximum.accumulate(outer[:, 1])]
        starts = inner[:, 0]
        starts_inside = starts < furthest_stop[np.searchsorted(outer[:, 0], starts, "right")]
        if starts_inside.any():
            return int(starts[starts_inside].min())
    return None


def _seed_ranges(spans: Ranges, seeds: Sequence[Seeds]) -> Ranges:
    """Return the seeds from which the shots with these numbers may have been drawn."""
    ranges = []
    for circuit in seeds:
        offsets = np.clip(spans - circuit.first_shot, 0, circuit.shots)
        offsets = offsets[offsets[:, 0] < offsets[:, 1]]
        if circuit.among and len(offsets):
            offsets = np.array([[0, circuit.among]])
        ranges.append(circuit.first_seed + offsets)
    return np.concatenate(ranges)


def _spans(batch: Batch) -> Ranges:
    if batch.listed is None:
        return np.array([[batch.first_shot, batch.span.stop]], np.int64)
    numbers = np.sort(batch.listed.numbers)
    has_gap = np.diff(numbers) > 1
    starts = numbers[np.r_[True, has_gap]]
    stops = numbers[np.r_[has_gap, True]] + 1
    return np.stack([starts, stops], axis=1)
