"""The cost of erasure as an estimate of its steady value, with all of its systematic errors.

`rates.landauer_cost` averages over the run, and predicts an outcome from at most two records. Both are exact
for the ideal engine. With noise, the first cycles of a shot differ from the later ones, and older records
tell something too. Leakage may also go on building up after the end of the shots.
"""

import math
from contextlib import suppress

import numpy as np

from qengine.analysis.statistics import rates, recorded_chain
from qengine.analysis.statistics.cost_leakage import CostShifts, LaterLeakage, cost_shifts
from qengine.analysis.statistics.cost_memory import saving_of_longer_memory
from qengine.analysis.uncertainty import Estimate, Uncertain, shifted, sources
from qengine.engines.base import BaseEngine
from qengine.errors import NotApplicableError
from qengine.model.instrument import START, Array

# A leaked cycle costs about 1 k_BT at most. So a share below this many standard errors of the cost is too
# small to be worth an exact scenario.
_NEGLIGIBLE_LEAKAGE = 0.1


def steady_cost(
    cost: Estimate,
    engine: BaseEngine,
    contexts: Array,
    clock: rates.Clock | None,
    leakage: LaterLeakage,
    *,
    stored_only: bool,
) -> Uncertain:
    """Return the cost of a run with the bounds on its distance from the steady cost, in k_BT per cycle.

    The longer memory counts with the bound of cost_memory.py.

    The start of the shots counts with the change of the cost when each context gets its steady frequency.

    Later leakage counts with the shifts of cost_leakage.py, and a margin for the chip's other faults.

    Args:
        cost: The cost over the run, with its statistical error.
        engine: The engine of the run.
        contexts: The counts of all shots, of shape (5, 5, 4).
        clock: The engine's schedule, or None if it has no period.
        leakage: The leakage that may still come.
        stored_only: Whether the cost is that of erasing what was stored, and not the paper's lower bound.
    """
    margin = sources.PERIOD_MARGIN.value if clock else 1.0
    attentive = float(rates.mean(contexts, ~rates.IS_LAZY))
    saving = saving_of_longer_memory(contexts, clock, stored_only=stored_only)
    transient = sources.TRANSIENT_MARGIN.value * _change_in_steady_state(contexts, clock, stored_only)

    owner = (leakage.owner, stored_only)
    steady = shifted(cost, "longer memory", -saving, owner=owner)
    steady = shifted(steady, "start of the shots", margin * transient, owner=owner)

    # Without an exact scenario, a leaked cycle may cost anything from nothing to a bit for each outcome.
    per_share = CostShifts(-cost.value, 0.0, attentive * math.log(2))
    if abs(leakage.share) > _NEGLIGIBLE_LEAKAGE * cost.stderr:
        cycles = round(contexts.sum() / contexts[START, START].sum())
        as_recorded = engine if engine.laziness_grid else engine.replace(p_lazy=round(1 - attentive, 3))
        with suppress(NotApplicableError):
            per_share = cost_shifts(as_recorded, cycles, leakage, stored_only=stored_only)
    other_faults = sources.LEAKED_COST_MARGIN.value * cost.value
    lowest = leakage.share * (per_share.lowest_residual - other_faults)
    highest = leakage.share * (per_share.highest_residual + other_faults)
    steady = shifted(steady, "settling", leakage.share * per_share.with_the_work, owner=leakage.owner)
    return shifted(steady, "leaked outcomes", lowest, highest, owner=owner)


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
