"""The Markov chain that the counts of contexts define: its steady state, and its stored entropy.

The state of the chain is the pair (older, previous) of the last two records. Records 0 and 1 are attentive,
so their outcomes are stored, and records 2 and 3 are lazy. Every function accepts leading axes "...", which
the jackknife uses. `counts` always has the shape (..., 5, 5, 4).
"""

from typing import NamedTuple

import numpy as np

from qengine.engines.base import state_after
from qengine.engines.cycle import SYMBOLS
from qengine.model.erasure import conditional_entropy, entropy_after_gap
from qengine.model.instrument import START, Array

_ATTENTIVE = slice(0, 2)
_LAZY = slice(2, 4)
_IS_LAZY = np.arange(SYMBOLS) >= 2
# By (previous record, outcome), whether the outcome is a jump.
_IS_JUMP = state_after(np.arange(SYMBOLS))[:, None] != np.array([False, True])

# Gaps between attentive cycles are followed until their probability is this small, and for at most so many
# cycles.
_NEGLIGIBLE = 1e-10
_LONGEST_GAP = 2000


class SteadyPeriod(NamedTuple):
    """The chain of an engine with a period. Each list has an entry for each position in the period."""

    #: P(current | older, previous), of shape (..., 4, 4, 4).
    transitions: list[Array]
    #: The steady probability of (older, previous) before that cycle, of shape (..., 4, 4).
    states: list[Array]


def stored_entropy(counts: np.ndarray) -> Array:
    """Return the steady entropy of a stored outcome, in nats, for an engine that is lazy at random.

        H = Σ_g P(gap = g)·H(outcome | the stored outcome before it, gap = g)

    The gap g is the number of lazy cycles between the two. It assumes that a record depends only on the two
    before it. The result has the shape (...).
    """
    leading = counts.shape[:-3]
    triples = _without_start(counts)
    pairs = triples.sum(axis=-3, keepdims=True)
    transitions = _transitions(triples)

    # The joint probability of a stored record and of the next one, (..., 2, 4), or next two, (..., 2, 2, 4).
    after_stored = pairs[..., 0, _ATTENTIVE, :]
    next_one = after_stored / after_stored.sum(axis=(-2, -1), keepdims=True)
    next_two = next_one[..., _LAZY, None] * transitions[..., _ATTENTIVE, _LAZY, :]
    without_gap = conditional_entropy(next_one[..., _ATTENTIVE]).sum(axis=-1)
    gap_of_one = conditional_entropy(next_two[..., _ATTENTIVE].sum(axis=-2)).sum(axis=-1)

    # In a longer gap, the state is one of the four pairs of lazy records.
    after_two_lazy = transitions[..., _LAZY, _LAZY, :]
    stays_lazy = (after_two_lazy[..., None, _LAZY] * np.eye(2)[:, :, None]).reshape(*leading, 4, 4)
    stores = after_two_lazy[..., _ATTENTIVE].reshape(*leading, 4, 2)
    histories = next_two[..., _LAZY].reshape(*leading, 2, 4)
    longer_gaps = entropy_after_gap(histories, stays_lazy, stores, bins=32)
    return without_gap + gap_of_one + longer_gaps


def steady_counts(counts: np.ndarray) -> Array:
    """Return the counts that as many cycles would give in the steady state of the chain.

    The first two cycles of a shot are left out of the transition probabilities. The result has the shape of
    `counts`, and is NaN if there are no other cycles.
    """
    with np.errstate(invalid="ignore"):
        transitions = _transitions(counts[..., :START, :START, :].astype(float))
    pairs = steady_state(_transfer_matrix(transitions)).reshape(transitions.shape[:-1])
    steady = np.zeros(counts.shape)
    steady[..., :START, :START, :] = pairs[..., None] * transitions
    return steady * counts.sum(axis=(-3, -2, -1), keepdims=True)


def steady_period(counts: np.ndarray, jump_rate: Array, laziness: Array) -> SteadyPeriod:
    """Return the chain of an engine with a period, and its steady state.

    Two records do not tell when the next attentive cycle comes. So only the outcomes follow the counts:

        P(outcome, lazy | older, previous, position) = P(outcome | older, previous)·P(lazy | position)

    Args:
        counts: The counts of contexts, pooled over all positions.
        jump_rate: The overall jump rate, of shape (...). It stands in where a record never occurred.
        laziness: The share of lazy cycles at each position, of shape (..., period).
    """
    triples = _without_start(counts)
    by_outcome = triples[..., _ATTENTIVE] + triples[..., _LAZY]
    jumps = jump_rate[..., None, None, None]
    known = _or_else(by_outcome, by_outcome.sum(axis=-3, keepdims=True))
    known = _or_else(known, np.where(_IS_JUMP, jumps, 1 - jumps))
    outcomes = known / known.sum(axis=-1, keepdims=True)

    transitions = []
    for p_lazy in np.moveaxis(laziness, -1, 0)[..., None, None, None]:
        transitions.append(np.concatenate([outcomes * (1 - p_lazy), outcomes * p_lazy], axis=-1))

    whole_period = np.eye(SYMBOLS**2)
    for transition in transitions:
        whole_period = whole_period @ _transfer_matrix(transition)
    states = [steady_state(whole_period)]
    for transition in transitions[:-1]:
        states.append(states[-1] @ _transfer_matrix(transition))
    return SteadyPeriod(transitions, [state.reshape(outcomes.shape[:-1]) for state in states])


def stored_entropy_with_period(chain: SteadyPeriod) -> Array:
    """Return the steady entropy of the stored outcomes per cycle, in nats, for an engine with a period.

    It is the entropy of a stored outcome, given the stored outcome before it and the positions of both,
    summed over one period and divided by its length. The result has the shape (...).
    """
    leading = chain.states[0].shape[:-2]
    period = len(chain.transitions)
    stays_lazy = [_transfer_matrix(transition * _IS_LAZY) for transition in chain.transitions]
    # One row for each position and outcome of an attentive cycle in the first period. It holds the joint
    # probability of that cycle, of only lazy ones since, and of the present state.
    in_gap = np.zeros((*leading, 0, SYMBOLS**2))
    entropy = np.zeros(leading)
    for cycle in range(_LONGEST_GAP):
        position = cycle % period
        transition = chain.transitions[position]
        stores = transition[..., _ATTENTIVE].reshape(*leading, -1, 2)
        entropy += conditional_entropy(in_gap @ stores).sum(axis=-1)
        in_gap = in_gap @ stays_lazy[position]
        if cycle < period:
            next_state = (chain.states[position][..., None] * transition).sum(axis=-3)
            by_stored_outcome = next_state[..., None, :, :] * np.eye(SYMBOLS)[_ATTENTIVE, None]
            in_gap = np.concatenate([in_gap, by_stored_outcome.reshape(*leading, 2, -1)], axis=-2)
        elif not in_gap.max() > _NEGLIGIBLE:
            break
    return entropy / period


def _without_start(counts: np.ndarray) -> Array:
    """Return counts of shape (..., 4, 4, 4). A shot starts as it goes on after an attentive "+", record 0."""
    triples = counts.astype(float)
    triples[..., 0, :, :] += triples[..., START, :, :]
    triples[..., :, 0, :] += triples[..., :, START, :]
    return triples[..., :START, :START, :]


def _transitions(triples: Array) -> Array:
    """Return P(current | older, previous), from counts of the same shape (..., 4, 4, 4)."""
    pairs = triples.sum(axis=-3, keepdims=True)
    known = _or_else(_or_else(triples, pairs), pairs.sum(axis=-2, keepdims=True))
    return known / known.sum(axis=-1, keepdims=True)


def steady_state(transfer: Array) -> Array:
    """Return the steady state (..., 1, 16) of a matrix (..., 16, 16), as reached from two attentive "+"."""
    # Averaging with the identity keeps the steady state, and lets a periodic chain converge to it too.
    converged = np.linalg.matrix_power((np.eye(SYMBOLS**2) + transfer) / 2, 2**20)
    return converged[..., :1, :]


def _or_else(counts: Array, fallback: Array) -> Array:
    """Return the counts, with the fallback's for each context that no record ever followed."""
    return np.where(counts.any(axis=-1, keepdims=True), counts, fallback)


def _transfer_matrix(transition: Array) -> Array:
    """Return the matrix (..., 16, 16) from the pair (older, previous) to the pair (previous, current)."""
    same_previous = np.eye(SYMBOLS)[:, :, None]
    return (transition[..., None, :] * same_previous).reshape(*transition.shape[:-3], SYMBOLS**2, -1)
