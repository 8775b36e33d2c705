"""The cost of erasure as an estimate of its steady value, with all of its systematic errors.

`rates.landauer_cost` averages over the run, and predicts an outcome from at most two records. Both are exact
for the ideal engine. With noise, the first cycles of a shot differ from the later ones, and older records
tell something too. Leakage may also go on building up after the end of the shots.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from qengine.analysis.statistics import rates, recorded_chain
from qengine.analysis.uncertainty import Estimate, Uncertain, shifted, sources
from qengine.analysis.uncertainty.leakage import LONGEST_LEAK
from qengine.model.erasure import conditional_entropy
from qengine.model.instrument import Array


class LaterLeakage(NamedTuple):
    """The scenario in which more qubits are leaked in the steady state than in the run."""

    #: The further share δ of leaked qubits. It takes that share of the work away.
    share: float
    #: The share of its readings in which a leaked qubit gives 0.
    reads_0: float
    #: The owner of the work's source "settling". The cost's gets the same, so that one scenario moves both.
    owner: Hashable


def steady_cost(
    cost: Estimate, contexts: Array, clock: rates.Clock | None, leakage: LaterLeakage, *, stored_only: bool
) -> Uncertain:
    """Return the cost of a run with the bounds on its distance from the steady cost, in k_BT per cycle.

    With H_k the entropy of an outcome given k records, the second record saves

        Δ = P(attentive)·(H_1 − H_2).

    All older records together are assumed to save no more than that. So the paper's bound, which uses two
    records, may be too high by Δ, and the stored cost, which uses one outcome, by 2Δ.

    The start of the shots counts with the change of the cost when each context gets its steady frequency.

    A further share δ of leaked qubits lowers the cost by δ·cost, as it lowers the work. Their own outcomes
    then add from 0 to δ·`leaked_cost`, so the cost may also rise where the work falls.

    Args:
        cost: The cost over the run, with its statistical error.
        contexts: The counts of all shots, of shape (5, 5, 4).
        clock: The engine's schedule, or None if it has no period.
        leakage: The leakage that may still come.
        stored_only: Whether the cost is that of erasing what was stored, and not the paper's lower bound.
    """
    margin = sources.PERIOD_MARGIN.value if clock else 1.0
    attentive = float(rates.mean(contexts, ~rates.IS_LAZY))
    saving = attentive * _information_of_older_record(contexts)
    unused_records = 2 if stored_only else 1
    transient = sources.TRANSIENT_MARGIN.value * _change_in_steady_state(contexts, clock, stored_only)
    of_leaked = leaked_cost(attentive, leakage.reads_0, stored_only=stored_only)

    owner = (leakage.owner, stored_only)
    steady = shifted(cost, "longer memory", -margin * unused_records * saving, owner=owner)
    steady = shifted(steady, "start of the shots", margin * transient, owner=owner)
    steady = shifted(steady, "settling", -leakage.share * cost.value, owner=leakage.owner)
    return shifted(steady, "leaked outcomes", leakage.share * of_leaked, owner=owner)


def leaked_cost(attentive: float, reads_0: float, *, stored_only: bool) -> float:
    """Return the most that the outcomes of a leaked qubit cost to erase, in k_BT per cycle.

        cost = P(attentive)·S(min(reads_0 + gap / τ, 1/2))

    S is the binary entropy. An outcome surprises if it is 0, or if the leak has ended since the last outcome
    that the eraser knows. That lies `gap` cycles back: 1, or 1/P(attentive) if only stored outcomes are
    known. Only long leaks are still building up, so τ is the longest lifetime that is allowed for.
    """
    if not attentive:
        return 0.0
    gap = 1 / attentive if stored_only else 1.0
    surprise = min(reads_0 + gap / LONGEST_LEAK, 0.5)
    return attentive * float(conditional_entropy(np.array([surprise, 1 - surprise])))


@np.errstate(all="ignore")  # the stored cost is NaN if no cycle was attentive
def _change_in_steady_state(contexts: Array, clock: rates.Clock | None, stored_only: bool) -> float:
    """Return the cost for the steady frequencies of the contexts less that of the run, or 0 if unknown."""
    steady_contexts = recorded_chain.steady_counts(contexts)
    if not np.isfinite(steady_contexts).all():
        return 0.0
    steady_clock = clock
    if clock:  # The schedule stays as it is, whatever share of lazy cycles the chain gives.
        steady_clock = clock._replace(overall=float(rates.mean(steady_contexts, rates.IS_LAZY)))
    steady = rates.landauer_cost(steady_contexts, steady_clock, stored_only=stored_only)
    over_the_run = rates.landauer_cost(contexts, clock, stored_only=stored_only)
    return float(np.nan_to_num(steady - over_the_run))


def _information_of_older_record(contexts: Array) -> float:
    """Return H_1 − H_2, in nats."""
    without_older_record = contexts.sum(axis=0, keepdims=True)
    return max(float(rates.entropy_rate(without_older_record) - rates.entropy_rate(contexts)), 0.0)
