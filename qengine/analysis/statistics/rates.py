"""Rates per cycle, as functions of the counts of contexts.

`counts` always has the axes (..., older, previous, current) and the shape (..., 5, 5, 4): it says how often
each record followed each two records. Every result has the shape (...). The same function gives the estimate
from observed counts and the prediction from expected ones.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qengine.analysis.statistics import recorded_chain
from qengine.engines import energy
from qengine.engines.base import BaseEngine, state_after, step_table
from qengine.engines.cycle import SYMBOLS
from qengine.model.erasure import conditional_entropy
from qengine.model.instrument import START, Array

Mask = NDArray[np.bool_]
Counts = NDArray[np.int64] | Array

#: The three records of each context, each of shape (5, 5, 4). A record is outcome + 2·lazy.
OLDER, PREVIOUS, CURRENT = np.indices((START + 1, START + 1, SYMBOLS))
#: The cycle starts in the state "−".
WAS_MINUS: Mask = state_after(PREVIOUS)
#: The cycle ends in the state "−".
ENDS_MINUS: Mask = state_after(CURRENT)
#: The outcome is "−".
OUTCOME: Mask = CURRENT & 1 == 1
#: The cycle skips the feedback.
IS_LAZY: Mask = CURRENT & 2 == 2
#: The outcome differs from the state in which the previous cycle should have left the engine.
JUMPS: Mask = OUTCOME ^ WAS_MINUS

# A smaller heat, in quanta per cycle, is round-off.
_NO_HEAT = 1e-12


class Clock(NamedTuple):
    """The schedule of an engine with a period, which the counts cannot show because they pool all cycles."""

    #: The share of lazy cycles at each position in the period, and NaN at a position that no shot reached.
    by_position: Array
    #: The same share over the whole run.
    overall: float

    @classmethod
    def of(cls, engine: BaseEngine, by_cycle: Array) -> "Clock | None":
        """Return the schedule, or None for an engine without a period.

        Args:
            engine: The engine.
            by_cycle: The share of lazy shots in each cycle, of shape (cycles,).
        """
        period = engine.cycle_period
        if period == 1:
            return None
        by_position = np.full(period, np.nan)
        for position in range(min(period, len(by_cycle))):
            by_position[position] = by_cycle[position::period].mean()
        return cls(by_position, float(by_cycle.mean()))

    def laziness(self, counts: Counts) -> Array:
        """Return the laziness (..., period), shifted with the counts so that a jackknife covers it."""
        return self.by_position + (mean(counts, IS_LAZY) - self.overall)[..., None]


def total(counts: Counts, weights: np.ndarray | bool = True) -> Array:
    """Return Σ counts·weights over the contexts. By default, that is the number of cycles."""
    flat_weights = np.broadcast_to(weights, counts.shape[-3:]).astype(counts.dtype).ravel()
    sums: Array = np.matmul(counts.reshape(*counts.shape[:-3], len(flat_weights)), flat_weights)
    return sums


def mean(counts: Counts, weights: np.ndarray) -> Array:
    """Return the mean of `weights`, of shape (5, 5, 4), over all cycles. For a mask, that is a frequency."""
    return total(counts, weights) / total(counts)


def steps_of(engine: BaseEngine) -> NDArray[np.int8]:
    """Return the recorded work of a cycle with each context, in quanta, of shape (5, 5, 4)."""
    return step_table(engine)[WAS_MINUS.astype(int), CURRENT]


def mean_waiting_time(counts: Counts, minus: bool) -> Array:
    """Return the mean length of a stay in one state, in cycles.

        τ = (cycles that start in the state) / (cycles that leave it)

    So a stay that the end of its shot cuts short counts too. It assumes a constant probability of leaving.

    Args:
        counts: The counts of contexts.
        minus: True for the state "−", and False for "+".
    """
    starts_inside = minus == WAS_MINUS
    ends_outside = minus != ENDS_MINUS
    return total(counts, starts_inside) / total(counts, starts_inside & ends_outside)


def entropy_rate(counts: Counts, *, as_error: bool = False) -> Array:
    """Return the entropy of an outcome given the records of the two cycles before it, in nats.

        H = −Σ P(older, previous, outcome)·ln P(outcome | older, previous)

    Args:
        counts: The counts of contexts.
        as_error: Whether to condition only on the outcomes of those two cycles, and not on their laziness.
    """
    by_outcome = counts[..., :2] + counts[..., 2:]
    if as_error:
        # It maps the four records and START to "+", "−" and START.
        outcome_of = np.eye(3)[[0, 1, 0, 1, 2]]
        by_outcome = np.einsum("...abc,ai,bj->...ijc", by_outcome, outcome_of, outcome_of)
    return conditional_entropy(by_outcome.astype(float)).sum(axis=(-2, -1)) / total(counts)


def landauer_cost(
    counts: Counts, clock: Clock | None, *, as_error: bool = False, stored_only: bool = False
) -> Array:
    """Return the cost of erasing the controller's memory, in k_BT per cycle.

        cost = (share of attentive cycles)·H

    A controller that knows when it is lazy stores only the other outcomes. With H from `entropy_rate`, this
    is the paper's lower bound.

    Args:
        counts: The counts of contexts.
        clock: The engine's schedule, or None if it has no period.
        as_error: Whether the controller does not know which cycles were lazy, and stores every outcome.
        stored_only: Whether the eraser knows only the stored outcomes. H then comes from `recorded_chain`.
    """
    if as_error:
        return entropy_rate(counts, as_error=True)
    if stored_only and clock:
        return recorded_chain.stored_entropy_with_period(_steady_period(counts, clock))
    if stored_only:
        return mean(counts, ~IS_LAZY) * recorded_chain.stored_entropy(counts)
    attentive = 1 - clock.laziness(counts).mean(axis=-1) if clock else mean(counts, ~IS_LAZY)
    return entropy_rate(counts) * attentive


def mean_step(counts: Counts, engine: BaseEngine, clock: Clock | None, *, steady: bool = False) -> Array:
    """Return the mean recorded work of a cycle, in quanta.

    The steady value is that of the two-state chain between "+" and "−" with the observed transitions:

        step = (N_−+·W_+ + N_+−·W_−) / (N_−+·N_+ + N_+−·N_−)

    N_s cycles start in the state s and give the work W_s in all, and N_st of them end in the state t.

    Args:
        counts: The counts of contexts.
        engine: The engine, whose rule gives the work.
        clock: The engine's schedule, or None if it has no period. With one, the steady value is the mean over
            the period of `recorded_chain.steady_period`.
        steady: Whether to give the steady value, and not the mean over the run.
    """
    steps = steps_of(engine)
    if not steady:
        return mean(counts, steps)
    if clock:
        chain = _steady_period(counts, clock)
        by_position = []
        for state, transition in zip(chain.states, chain.transitions, strict=True):
            by_position.append(state[..., None] * transition)
        return (np.mean(by_position, axis=0) * steps[:START, :START]).sum(axis=(-3, -2, -1))

    in_plus = total(counts, ~WAS_MINUS)
    in_minus = total(counts, WAS_MINUS)
    plus_to_minus = total(counts, ~WAS_MINUS & ENDS_MINUS)
    minus_to_plus = total(counts, WAS_MINUS & ~ENDS_MINUS)
    work_in_plus = total(counts, steps * ~WAS_MINUS)
    work_in_minus = total(counts, steps * WAS_MINUS)
    weighted_work = minus_to_plus * work_in_plus + plus_to_minus * work_in_minus
    weighted_cycles = minus_to_plus * in_plus + plus_to_minus * in_minus
    return np.where(plus_to_minus > 0, weighted_work / weighted_cycles, work_in_plus / in_plus)


def net_work(
    counts: Counts,
    engine: BaseEngine,
    clock: Clock | None,
    ratio: float,
    *,
    steady: bool = False,
    stored_only: bool = False,
) -> Array:
    """Return the recorded work minus the cost of erasure, in k_BT per cycle.

        net work = ratio·(work quantum / ħω)·`mean_step` − `landauer_cost`

    Args:
        counts: The counts of contexts.
        engine: The engine.
        clock: The engine's schedule, or None if it has no period.
        ratio: ħω/k_BT.
        steady: As for `mean_step`.
        stored_only: As for `landauer_cost`.
    """
    step = mean_step(counts, engine, clock, steady=steady)
    cost = landauer_cost(counts, clock, stored_only=stored_only)
    return energy.net_work(engine, ratio, step, cost)


def efficiency(
    counts: Counts, engine: BaseEngine, clock: Clock | None, ratio: float, *, stored_only: bool = False
) -> Array:
    """Return `net_work` over the measurement heat, both as recorded over the run.

    Args:
        counts: The counts of contexts.
        engine: The engine.
        clock: The engine's schedule, or None if it has no period.
        ratio: ħω/k_BT.
        stored_only: As for `landauer_cost`.

    Returns:
        The efficiency, which is NaN unless the heat is positive.
    """
    step = mean_step(counts, engine, clock)
    cost = landauer_cost(counts, clock, stored_only=stored_only)
    change_of_state = mean(counts, ENDS_MINUS.astype(int) - WAS_MINUS)
    heat = energy.heat(engine, step, change_of_state)
    supplied = heat * (engine.work_quantum > 0)
    return energy.efficiency(engine, ratio, step, cost, supplied, least=_NO_HEAT)


def _steady_period(counts: Counts, clock: Clock) -> recorded_chain.SteadyPeriod:
    return recorded_chain.steady_period(counts, mean(counts, JUMPS), clock.laziness(counts))
