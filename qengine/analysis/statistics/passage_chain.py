"""A Markov chain fitted to the records of each lane, and the first passage that it predicts.

The state of the chain is the pair of the last two records. Lanes differ, and a shot stays on its lane, so
each lane has its own chain. For the jackknife, it has one more for each group of its shots that is left out.
"""

import copy
import itertools
from typing import NamedTuple, Self

import numpy as np

from qengine.analysis.statistics import rates, recorded_chain
from qengine.analysis.statistics.streaks import expected_streaks
from qengine.analysis.statistics.tally import GROUPS_OF_A_LANE, Tally
from qengine.engines.base import BaseEngine, step_table
from qengine.engines.cycle import SYMBOLS
from qengine.model.instrument import START, Array, Instrument
from qengine.model.passage_moments import one_level
from qengine.storage.batch import Integers

# The states (older, previous). Only the first `_RECURRENT` occur after the second cycle.
_STATES = [
    *itertools.product(range(SYMBOLS), repeat=2),
    *((START, record) for record in range(SYMBOLS)),
    (START, START),
]
_RECURRENT = SYMBOLS**2
# The three maps of a chain, by whether the step goes away from the threshold, is 0, or goes towards it.
_BACK, _FLAT, _FORWARD = range(3)
# With many lanes, fewer groups on each give the jackknife as many degrees of freedom.
_MANY_LANES = 4
_GROUPS_WITH_MANY_LANES = 8
# A distance from the threshold is dropped once it holds less than this share of the waiting shots.
_NEGLIGIBLE = 1e-12


class LaneIndex(NamedTuple):
    """Where the chains of one lane lie among those of all lanes."""

    #: The number of the lane.
    number: int
    #: Its share of the shots.
    share: float
    #: The index of the chain that is fitted to all its shots.
    whole: int
    #: The indices of the chains that each leave out one group.
    without_group: slice
    #: The number of shots in each of those groups.
    group_shots: Integers


class Passage(NamedTuple):
    """The first passage that chains predict."""

    #: P(T = t) for t = 0, …, cycles, and last P(T > cycles). Its shape is (..., cycles + 2).
    histogram: Array
    #: Σ t·P(T = t) and Σ t²·P(T = t) over t > cycles. Its shape is (..., 2).
    tail_sums: Array

    def tail_moments(self) -> Array:
        """Return ⟨T⟩ and ⟨T²⟩ of the censored shots, of shape (..., 2). They are 0 if there are none."""
        return self.tail_sums / np.maximum(self.histogram[..., -1:], np.finfo(float).tiny)


class LaneChains:
    """The fitted chains of all lanes of a run, for one threshold."""

    def __init__(self, tally: Tally, engine: BaseEngine, threshold: int) -> None:
        #: The engine, whose rule gives the step of each record.
        self.engine = engine
        #: The length of a shot.
        self.cycles = tally.cycles
        #: The chains of each lane.
        self.lanes: list[LaneIndex] = []
        self._levels = abs(threshold)
        self._direction = 1 if threshold > 0 else -1

        counts: list[Integers] = []
        groups_of_lanes = _groups_of_lanes(tally)
        shots = sum(int(groups[:, START, START].sum()) for groups in groups_of_lanes.values())
        for number, groups in groups_of_lanes.items():
            group_shots = groups[:, START, START].sum(axis=1)
            first = len(counts)
            whole = groups.sum(axis=0)
            counts += [whole, *(whole - groups[group_shots > 0])]
            without_group = slice(first + 1, len(counts))
            share = group_shots.sum() / shots
            self.lanes.append(LaneIndex(number, share, first, without_group, group_shots[group_shots > 0]))
        self._wholes = [lane.whole for lane in self.lanes]
        self._shares = np.array([lane.share for lane in self.lanes])
        self._transitions = _transitions(np.array(counts, float))
        self._maps = _maps(self._transitions, _FLAT + self._direction * step_table(engine), 3)

    def __len__(self) -> int:
        return len(self._maps)

    def without_jackknife(self) -> Self:
        """Return only the chains that are fitted to all the shots of their lanes."""
        chains = copy.copy(self)
        chains._transitions = self._transitions[self._wholes]
        chains._maps = self._maps[self._wholes]
        chains._wholes = list(range(len(self.lanes)))
        chains.lanes = [
            lane._replace(whole=index, without_group=slice(0), group_shots=lane.group_shots[:0])
            for index, lane in enumerate(self.lanes)
        ]
        return chains

    def steady_drift(self) -> Array:
        """Return each chain's mean step towards the threshold in the long run, of shape (chains,)."""
        maps = self._maps[..., :_RECURRENT, :_RECURRENT]
        steady = recorded_chain.steady_state(maps.sum(axis=1))[:, 0]
        mean_step = (maps[:, _FORWARD] - maps[:, _BACK]).sum(axis=-1)
        return (steady * mean_step).sum(axis=-1)

    def passage(self) -> Passage | None:
        """Return the first passage of each chain, or None if one of them has infinite moments.

        The master equation, with an absorbing threshold, gives the histogram and the distance d and state s
        of the censored shots. The time τ that they still need follows level by level, from G of `one_level`:

            ⟨τ⟩_d = G′·1 + G·⟨τ⟩_(d−1)
            ⟨τ(τ − 1)⟩_d = G″·1 + 2·G′·⟨τ⟩_(d−1) + G·⟨τ(τ − 1)⟩_(d−1)
        """
        maps = self._maps[..., :_RECURRENT, :_RECURRENT]
        level = one_level(maps[:, _FORWARD], maps[:, _FLAT], maps[:, _BACK])
        if level is None:
            return None

        histogram = np.zeros((len(self), self.cycles + 2))
        # waiting[chain, d − 1, s] is the probability of the distance d and the state s, before arrival.
        waiting = np.zeros((len(self), self._levels, len(_STATES)))
        waiting[:, -1, -1] = 1.0
        for cycle in range(1, self.cycles + 1):
            moved = _advance(waiting, self._maps)
            histogram[:, cycle] = moved[:, 0].sum(axis=-1)
            waiting = moved[:, 1:]
            if cycle == 2:
                waiting = waiting[..., :_RECURRENT]
            if waiting[:, -1].sum() < _NEGLIGIBLE * waiting[:, 0].sum():
                waiting = waiting[:, :-1]
        histogram[:, -1] = waiting.sum(axis=(1, 2))

        first_of_level = level.first.sum(axis=-1, keepdims=True)
        second_of_level = level.second.sum(axis=-1, keepdims=True)
        remaining = np.zeros_like(first_of_level)
        remaining_factorial = np.zeros_like(first_of_level)
        tail_sums = np.zeros((len(self), 2))
        for distance in range(waiting.shape[1]):
            remaining_factorial = (
                second_of_level + 2 * level.first @ remaining + level.arrival @ remaining_factorial
            )
            remaining = first_of_level + level.arrival @ remaining
            time = self.cycles + remaining
            time_squared = self.cycles**2 + (2 * self.cycles + 1) * remaining + remaining_factorial
            tail_sums += (waiting[:, None, distance] @ np.concatenate([time, time_squared], axis=-1))[:, 0]
        return Passage(histogram, tail_sums)

    def mixture(self, passage: Passage) -> Passage:
        """Return the first passage of a shot from a random lane, given that of each chain."""
        histogram = self._shares @ passage.histogram[self._wholes]
        return Passage(histogram, self._shares @ passage.tail_sums[self._wholes])

    def mixtures_without_group(self, passage: Passage, mixture: Passage, lane: LaneIndex) -> Passage:
        """Return the `mixture` again for each group of one lane that is left out of that lane's chain."""
        histogram_change = passage.histogram[lane.without_group] - passage.histogram[lane.whole]
        tail_change = passage.tail_sums[lane.without_group] - passage.tail_sums[lane.whole]
        histograms = mixture.histogram + lane.share * histogram_change
        return Passage(histograms, mixture.tail_sums + lane.share * tail_change)

    def work_distribution(self) -> Array:
        """Return the probability of the final work n over all lanes, at the index n + cycles."""
        maps = self._maps[self._wholes]
        probabilities = np.zeros((len(maps), 1, len(_STATES)))
        probabilities[:, 0, -1] = 1.0
        for _ in range(self.cycles):
            probabilities = _advance(probabilities, maps)
        # A step towards the threshold lowers the index.
        return (self._shares @ probabilities.sum(axis=-1))[:: -self._direction]

    def streaks(self, outcome: int) -> Array:
        """Return the expected number of runs of one outcome in a shot, for each length in `STREAKS`."""
        by_record = _maps(self._transitions[self._wholes], np.tile(np.arange(SYMBOLS), (2, 1)), SYMBOLS)
        start = np.eye(len(_STATES))[-1]
        processes = [Instrument(start, maps, np.ones(len(_STATES))) for maps in by_record]
        runs = [expected_streaks(one, self.cycles, outcome, self.engine.twirled) for one in processes]
        return self._shares @ np.array(runs)


def _groups_of_lanes(tally: Tally) -> dict[int, Integers]:
    """Return the counts of contexts of each lane by its number, each of shape (groups, 5, 5, 4)."""
    context_shape = tally.contexts.shape[1:]
    if tally.lane_count == 1:  # a tally of version 0.1 has no counts by lane
        return {0: tally.contexts.reshape(-1, GROUPS_OF_A_LANE, *context_shape).sum(axis=0)}
    groups = _GROUPS_WITH_MANY_LANES if tally.lane_count >= _MANY_LANES else GROUPS_OF_A_LANE
    counts = tally.lane_contexts.values.reshape(tally.lane_count, -1, groups, *context_shape).sum(axis=1)
    return dict(zip(tally.lane_contexts.keys[:, 0].tolist(), counts, strict=True))


def _transitions(counts: Array) -> Array:
    """Return P(current | older, previous), from counts of the same shape (chains, 5, 5, 4).

        P(c | a, b) = (N_abc + P(c | b)) / (N_ab + 1),   P(c | b) = (N_bc + P(c)) / (N_b + 1)

    The one extra count from the shorter context keeps a context that is rare or absent from trapping the
    chain.
    """
    after_one = counts.sum(axis=-3, keepdims=True)
    overall = after_one.sum(axis=-2, keepdims=True)
    probabilities = overall / np.maximum(overall.sum(axis=-1, keepdims=True), 1)
    for longer in (after_one, counts):
        probabilities = (longer + probabilities) / (longer.sum(axis=-1, keepdims=True) + 1)
    return probabilities


def _maps(transitions: Array, classes: np.ndarray, class_count: int) -> Array:
    """Return each chain's transfer matrix split into classes of cycles, as (chains, classes, states, states).

    Args:
        transitions: What `_transitions` returns.
        classes: The class of a cycle, by (the engine was in "−", its record), of shape (2, 4).
        class_count: The number of classes.
    """
    maps = np.zeros((len(transitions), class_count, len(_STATES), len(_STATES)))
    for state, (older, previous) in enumerate(_STATES):
        was_minus = int(rates.WAS_MINUS[older, previous, 0])
        for current in range(SYMBOLS):
            following = _STATES.index((previous, current))
            maps[:, classes[was_minus, current], state, following] = transitions[:, older, previous, current]
    return maps


def _advance(probabilities: Array, maps: Array) -> Array:
    """Return the probabilities (chains, levels, states) one cycle later, with a level added at each end."""
    chains, levels, states = probabilities.shape
    maps = maps[..., :states, :states]
    moved = np.zeros((chains, levels + 2, states))
    moved[:, :-2] = probabilities @ maps[:, _FORWARD]
    moved[:, 2:] += probabilities @ maps[:, _BACK]
    if maps[:, _FLAT].any():
        moved[:, 1:-1] += probabilities @ maps[:, _FLAT]
    return moved
