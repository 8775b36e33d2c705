"""Counts and sums over shots, from which every statistic follows. Their size does not grow with the shots."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, reduce

import numpy as np

from qengine.analysis.statistics import timeline
from qengine.analysis.statistics.by_cycle import IN_MINUS, SUM_IN_MINUS
from qengine.analysis.statistics.pairs import count_pairs
from qengine.analysis.statistics.sums import NO_SUMS, Sums
from qengine.model.instrument import START, Array
from qengine.storage.batch import Integers, Labels, Summary

#: For a single lane, the groups of contexts.py are merged into so many.
GROUPS_OF_A_LANE = 32
#: Runs of one outcome are counted if they last at least so many cycles.
STREAKS = (12, 16, 24, 32, 48)

# The columns of the keys of `Tally.loose`.
_EXECUTION, _LANE = range(2)


@dataclass(frozen=True)
class Tally:
    """The counts of a set of shots. Tallies of different shots can be added.

    The names of the fields are those under which they are stored. A tally of version 0.1 has only the first
    six, and its shots are missing from the others.
    """

    #: The work of one shot after each cycle t, of shape (cycles + 1,). Sums are taken about it, so that a
    #: small variance keeps its digits.
    reference: Integers
    #: Σ d, Σ d², Σ d³, Σ d⁴, and Σ d over the shots in "−", where d = n_t − reference[t]. Its shape is
    #: (5, cycles + 1).
    powers: Array
    #: The shots that jumped, were lazy, ended in "−", or first reached the threshold in each cycle, of shape
    #: (4, cycles + 1).
    events: Integers
    #: The shots whose final work is n, at the index n + cycles.
    final: Integers
    #: How often each record followed each two records, by (group, older, previous, current).
    contexts: Integers
    #: The stays by (kind, state, length). Kind 0 ended at that length, and kind 1 is only known to be longer.
    stays: Integers
    #: The jumps and lazy cycles in the course of the run. See timeline.py.
    timeline: Sums = NO_SUMS
    #: The `contexts` of each lane, in `GROUPS_OF_A_LANE` groups.
    lane_contexts: Sums = NO_SUMS
    #: For each lane, by (outcome, k), the runs of that outcome that last at least `STREAKS[k]` cycles. In a
    #: twirled run they are runs of one raw bit, named by the outcome that it stands for in odd cycles.
    streaks: Sums = NO_SUMS
    #: The correlations between lanes. See pairs.py.
    pairs: Sums = NO_SUMS
    #: By (execution, lane), the packed shots that are not in `pairs` yet, since a batch ended among their
    #: twins.
    loose: Sums = NO_SUMS

    @cached_property
    def shots(self) -> int:
        """The number of shots."""
        return int(self.final.sum())

    @property
    def cycles(self) -> int:
        """The length of a shot."""
        return len(self.reference) - 1

    @property
    def lane_count(self) -> int:
        """The number of lanes that have shots."""
        return max(len(self.lane_contexts), 1)

    @cached_property
    def group_shots(self) -> Integers:
        """The number of shots in each group. Each shot has the context (START, START) exactly once."""
        return self.contexts[:, START, START].sum(axis=1)

    @cached_property
    def shots_by_place(self) -> dict[tuple[int, int], int]:
        """The number of shots of each (job, lane)."""
        totals = self.timeline.by(timeline.JOB, timeline.LANE)
        shots = {}
        for (job, lane), values in zip(totals.keys.tolist(), totals.values.tolist(), strict=True):
            shots[job, lane] = values[timeline.SHOTS]
        # Version 0.1 kept no timeline, and only made simulations without lanes.
        without_timeline = self.shots - sum(shots.values())
        if without_timeline:
            shots[0, 0] = shots.get((0, 0), 0) + without_timeline
        return shots

    @cached_property
    def all_pairs(self) -> Sums:
        """The `pairs`, including those among the `loose` shots."""
        return Sums.total([self.pairs, _pairs_among(self.loose, self.cycles)])

    @classmethod
    def total(cls, parts: Sequence[Tally]) -> Tally:
        """Return the tally of all the shots of several tallies, which must share no shot."""
        first = parts[0]
        if len(parts) == 1:
            return first
        lane_contexts = Sums.total([part.lane_contexts for part in parts])

        # Loose shots are paired once both twins have all their lanes.
        loose = Sums.total([part.loose for part in parts])
        twin_numbers = loose.keys[:, _EXECUTION] >> 1
        _, twin_indices, twin_shots = np.unique(twin_numbers, return_inverse=True, return_counts=True)
        is_complete = twin_shots[twin_indices] == 2 * len(lane_contexts)
        new_pairs = _pairs_among(loose[is_complete], first.cycles)

        return cls(
            reference=first.reference,
            powers=np.sum([part.powers_about(first.reference) for part in parts], axis=0),
            events=reduce(np.add, [part.events for part in parts]),
            final=reduce(np.add, [part.final for part in parts]),
            contexts=reduce(np.add, [part.contexts for part in parts]),
            stays=reduce(np.add, [part.stays for part in parts]),
            timeline=timeline.joined([part.timeline for part in parts]),
            lane_contexts=lane_contexts,
            streaks=Sums.total([part.streaks for part in parts]),
            pairs=Sums.total([part.pairs for part in parts] + [new_pairs]),
            loose=loose[~is_complete],
        )

    def __add__(self, other: Tally) -> Tally:
        return Tally.total([self, other])

    def relabelled(self, renumber: Callable[[Labels], Labels]) -> Tally:
        """Return the tally with the numbers that `renumber` gives to its shots, executions and jobs."""
        block_keys = self.timeline.keys.copy()
        first_shots = block_keys[:, timeline.FIRST]
        blocks = renumber(
            Labels(first_shots, block_keys[:, timeline.LANE], block_keys[:, timeline.JOB], first_shots)
        )
        block_keys[:, timeline.FIRST] = blocks.numbers
        block_keys[:, timeline.JOB] = blocks.jobs

        loose_keys = self.loose.keys.copy()
        executions = loose_keys[:, _EXECUTION]
        loose = renumber(Labels(executions, loose_keys[:, _LANE], np.zeros_like(executions), executions))
        loose_keys[:, _EXECUTION] = loose.executions
        return replace(
            self,
            timeline=Sums.of(block_keys, self.timeline.values),
            loose=Sums.of(loose_keys, self.loose.values),
        )

    def powers_about(self, centre: Array | Integers) -> Array:
        """Return `powers` about another reference, by the binomial theorem.

            Σ (d + s)^m = Σ_k C(m, k)·s^(m − k)·Σ d^k,   s = reference − centre

        Args:
            centre: The new reference, of shape (cycles + 1,).
        """
        shift = (self.reference - centre).astype(float)
        sums = [float(self.shots), *self.powers[:SUM_IN_MINUS]]  # Σ d^k for k = 0, …, 4
        shifted = []
        for order in range(1, 5):
            total = sums[0] * shift
            for k in range(1, order):  # Horner's scheme in the shift
                total = (total + math.comb(order, k) * sums[k]) * shift
            shifted.append(total + sums[order])
        shifted.append(self.powers[SUM_IN_MINUS] + shift * self.events[IN_MINUS])
        return np.array(shifted)

    def to_arrays(self) -> Summary:
        """Return the tally as named arrays, to be stored. A table of `Sums` becomes NAME and NAME_keys."""
        arrays: Summary = {}
        for field in fields(self):
            content = getattr(self, field.name)
            if not isinstance(content, Sums):
                arrays[field.name] = content
            elif content:
                arrays[field.name] = content.values
                arrays[f"{field.name}_keys"] = content.keys
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Summary) -> Tally:
        """Return the tally that `to_arrays` stored."""
        contents: dict = {}
        for field in fields(cls):
            if field.name not in arrays:
                continue
            contents[field.name] = arrays[field.name]
            if f"{field.name}_keys" in arrays:
                keys = arrays[f"{field.name}_keys"].astype(np.int64, copy=False)
                contents[field.name] = Sums(keys, contents[field.name])
        return cls(**contents)


def _pairs_among(loose: Sums, cycles: int) -> Sums:
    if not loose:
        return NO_SUMS
    return count_pairs(loose.values, loose.keys[:, _EXECUTION], loose.keys[:, _LANE], cycles)
