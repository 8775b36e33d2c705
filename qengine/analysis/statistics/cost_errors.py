"""The systematic errors of the cost of erasure, as an estimate of that cost in the steady state.

`rates.landauer_cost` averages over the run, and predicts an outcome from at most two records. Both are exact
for the ideal engine. With noise, the first cycles of a shot differ from the later ones, and older records
tell something too.
"""

import numpy as np

from qengine.analysis.bounded import SystematicError
from qengine.analysis.statistics import rates, recorded_chain
from qengine.model.instrument import Array

# The recorded chain relaxes a little faster than the engine, since misreadings hide part of its memory.
_TRANSIENT_MARGIN = 1.5
# Two records show less of an engine with a period. This factor covers simulated leakage and misreading.
_MARGIN_WITH_A_PERIOD = 3.0


def cost_budget(contexts: Array, clock: rates.Clock | None, stored_only: bool) -> dict[str, SystematicError]:
    """Return the bounds on the errors of the cost, in k_BT per cycle, by their source.

    With H_k the entropy of an outcome given k records, the second record saves

        Δ = P(attentive)·(H_1 − H_2).

    All older records together are assumed to save no more than that. So the paper's bound, which uses two
    records, may be too high by Δ, and the stored cost, which uses one outcome, by 2Δ.

    The start of the shots counts with the change of the cost when each context gets its steady frequency.

    Args:
        contexts: The counts of all shots, of shape (5, 5, 4).
        clock: The engine's schedule, or None if it has no period.
        stored_only: Whether the cost is that of erasing what was stored, and not the paper's lower bound.
    """
    margin = _MARGIN_WITH_A_PERIOD if clock else 1.0
    saving = float(rates.mean(contexts, ~rates.IS_LAZY)) * _information_of_older_record(contexts)
    unused_records = 2 if stored_only else 1
    shift = margin * _TRANSIENT_MARGIN * _change_in_steady_state(contexts, clock, stored_only)
    return {
        "longer memory": SystematicError(margin * unused_records * saving, 0.0),
        "start of the shots": SystematicError(max(-shift, 0.0), max(shift, 0.0)),
    }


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
