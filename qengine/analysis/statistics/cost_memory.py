"""How much cheaper erasure may be than the estimator finds, which uses at most two earlier records.

With H_k the entropy of an outcome given k records, the second record saves

    Δ = P(attentive)·(H_1 − H_2).

All older records together are assumed to save no more than that. So the paper's bound, which uses two
records, may be too high by Δ, and the stored cost, which uses one outcome, by 2Δ.
"""

from qengine.analysis.statistics import rates
from qengine.analysis.uncertainty import sources
from qengine.model.instrument import Array


def saving_of_longer_memory(contexts: Array, clock: rates.Clock | None, *, stored_only: bool) -> float:
    """Return the most that older records can save, in k_BT per cycle.

    Args:
        contexts: The counts of all shots, of shape (5, 5, 4).
        clock: The engine's schedule, or None if it has no period.
        stored_only: Whether the cost is that of erasing what was stored, and not the paper's lower bound.
    """
    without_older_record = contexts.sum(axis=0, keepdims=True)
    information = max(float(rates.entropy_rate(without_older_record) - rates.entropy_rate(contexts)), 0.0)
    attentive = float(rates.mean(contexts, ~rates.IS_LAZY))
    unused_records = 2 if stored_only else 1
    margin = sources.PERIOD_MARGIN.value if clock else 1.0
    return margin * unused_records * attentive * information
