"""Counts and sums over shots, from which every statistic follows. Their size does not grow with the shots."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, reduce

import numpy as np

from qengine.analysis.statistics import timeline
from qengine.analysis.statistics.by_cycle import IN_MINUS
from qengine.analysis.statistics.pairs import count_pairs
from qengine.analysis.statistics.sums import NO_SUMS, Sums
from qengine.model.instrument import START, Array
from qengine.storage.batch import Integers, Labels, Summary

#: For a single lane, the groups of by_shot.py are merged into so many.
GROUPS_OF_A_LANE = 32
#: Runs of one outcome are counted if they last at least so many cycles.
STREAKS = (12, 16, 24, 32, 48)


@dataclass(frozen=True)
class Tally:
    #: The work of one shot at each t. Sums are taken about it, so that a small variance keeps its digits.
    reference: Integers
    #: [k, t]: Σ d, Σ d², Σ d³, Σ d⁴, and Σ d over the shots in "−", where d = n_t − reference[t].
    powers: Array
    #: [kind, t]: the shots that jumped, were lazy, ended in "−", or first reached the threshold in cycle t.
    events: Integers
    #: [n + cycles]: the shots whose final work is n.
    final: Integers
    #: [group, older, previous, current]: each symbol, by the two before it.
    contexts: Integers
    #: [0, state, length]: stays that ended. [1, state, length]: stays known only to be longer.
    stays: Integers

    # Tallies that version 0.1 stored have none of the following, and their shots are missing from them.

    #: See timeline.py.
    timeline: Sums = NO_SUMS
    #: For each lane, its `contexts`, in fewer groups.
    lane_contexts: Sums = NO_SUMS
    #: For each lane, [outcome, k]: the runs of that outcome that last at least `STREAKS[k]` cycles.
    streaks: Sums = NO_SUMS
    #: See pairs.py.
    pairs: Sums = NO_SUMS
    #: For [execution, lane], a packed shot that is not in `pairs` yet, since a batch ended among its twins.
    loose: Sums = NO_SUMS

    @cached_property
    def shots(self) -> int:
        return int(self.final.sum())

    @property
    def cycles(self) -> int:
        return len(self.reference) - 1

    @property
    def lane_count(self) -> int:
        return max(len(self.lane_contexts), 1)

    @cached_property
    def group_shots(self) -> Integers:
        return self.contexts[:, START, START].sum(axis=1)

    @cached_property
    def shots_by_place(self) -> dict[tuple[int, int], int]:
        """For each (job, lane). The tallies of version 0.1 are all of a simulation without lanes."""
        places = self.timeline.by(timeline.JOB, timeline.LANE)
        shots = dict(zip(map(tuple, places.keys.tolist()), places.values[:, 0].tolist(), strict=True))
        if unplaced := self.shots - sum(shots.values()):
            shots[0, 0] = shots.get((0, 0), 0) + unplaced
        return shots

    @cached_property
    def all_pairs(self) -> Sums:
        """`pairs`, with the shots that waited for a batch that never came."""
        return Sums.total([self.pairs, _pairs_in(self.loose, self.cycles)])

    @classmethod
    def total(cls, parts: Sequence[Tally]) -> Tally:
        """That of all their shots, which must differ."""
        first = parts[0]
        if len(parts) == 1:
            return first
        lanes = Sums.total([part.lane_contexts for part in parts])
        loose = Sums.total([part.loose for part in parts])
        _, twins, sizes = np.unique(loose.keys[:, 0] >> 1, return_inverse=True, return_counts=True)
        whole = sizes[twins] == 2 * len(lanes)
        events, final, contexts, stays = (
            reduce(np.add, [getattr(part, name) for part in parts])
            for name in ("events", "final", "contexts", "stays")
        )
        return cls(
            first.reference,
            np.sum([part.powers_about(first.reference) for part in parts], axis=0),
            events,
            final,
            contexts,
            stays,
            timeline=timeline.joined([part.timeline for part in parts]),
            lane_contexts=lanes,
            streaks=Sums.total([part.streaks for part in parts]),
            pairs=Sums.total([*(part.pairs for part in parts), _pairs_in(loose[whole], first.cycles)]),
            loose=loose[~whole],
        )

    def __add__(self, other: Tally) -> Tally:
        return Tally.total([self, other])

    def relabelled(self, moved: Callable[[Labels], Labels]) -> Tally:
        """With the other numbers that `moved` gives to its shots, executions and jobs."""
        blocks, loose = self.timeline.keys.copy(), self.loose.keys.copy()
        firsts, jobs, executions = blocks[:, timeline.FIRST], blocks[:, timeline.JOB], loose[:, 0]
        firsts[:], _, jobs[:], _ = moved(Labels(firsts, blocks[:, timeline.LANE], jobs, firsts))
        executions[:] = moved(Labels(executions, loose[:, 1], 0 * executions, executions)).executions
        return replace(
            self, timeline=Sums.of(blocks, self.timeline.values), loose=Sums.of(loose, self.loose.values)
        )

    def powers_about(self, centre: Array | Integers) -> Array:
        """`powers`, for another reference."""
        shift = (self.reference - centre).astype(float)
        sums = [float(self.shots), *self.powers[:4]]
        moved = []
        for order in range(1, 5):
            total = sums[0] * shift
            for k in range(1, order):
                total = (total + math.comb(order, k) * sums[k]) * shift
            moved.append(total + sums[order])
        return np.array([*moved, self.powers[4] + shift * self.events[IN_MINUS]])

    def to_arrays(self) -> Summary:
        arrays: Summary = {}
        for name in (entry.name for entry in fields(self)):
            if not isinstance(part := getattr(self, name), Sums):
                arrays[name] = part
            elif part:
                arrays[name], arrays[f"{name}_keys"] = part.values, part.keys
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Summary) -> Tally:
        parts: dict = {entry.name: arrays[entry.name] for entry in fields(cls) if entry.name in arrays}
        for name in parts:
            if f"{name}_keys" in arrays:
                parts[name] = Sums(arrays[f"{name}_keys"].astype(np.int64, copy=False), parts[name])
        return cls(**parts)


def _pairs_in(loose: Sums, cycles: int) -> Sums:
    return count_pairs(loose.values, loose.keys[:, 0], loose.keys[:, 1], cycles) if loose else NO_SUMS
