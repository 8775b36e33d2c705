"""Shots that ran side by side may disturb each other. Then they tell less than as many independent ones."""

import numpy as np

from qengine.analysis.statistics import rates, timeline
from qengine.analysis.statistics.tally import Tally
from qengine.engines.base import BaseEngine, step_table
from qengine.model.instrument import Array


def design_effect(tally: Tally, engine: BaseEngine) -> float:
    """By what factor a variance exceeds that for independent shots: 1 without lanes, and never less.

    Groups hold whole executions, so the scatter between them has any crosstalk in it. It is measured
    for the jumps, the lazy cycles and the work, and the largest of the three factors stands for all.
    """
    shots, places = tally.group_shots, tally.timeline.by(timeline.JOB, timeline.LANE).values.astype(float)
    if tally.lane_count < 2 or np.count_nonzero(shots) < 2:
        return 1.0
    sizes = places[:, [timeline.SHOTS]]
    scatter = (places[:, timeline.SQUARES] - places[:, timeline.COUNTS] ** 2 / sizes).sum(axis=0)
    work = np.arange(-tally.cycles, tally.cycles + 1)
    of_work = tally.final @ (work - tally.final @ work / tally.shots) ** 2 / (tally.shots - 1)
    within = np.array([*scatter / max(sizes.sum() - len(sizes), 1), of_work])

    events = [rates.total(tally.contexts, event) for event in (rates.JUMPS, rates.IS_LAZY)]
    totals = np.array([*events, work_by_group(tally, engine)], float)
    excess = totals - np.outer(totals.sum(axis=1), shots / tally.shots)
    between = (excess**2).sum(axis=1) / (tally.shots - (shots.astype(float) ** 2).sum() / tally.shots)
    factors = between[within > 0] / within[within > 0]
    return min(float(factors.max(initial=1.0)), tally.lane_count)


def work_by_group(tally: Tally, engine: BaseEngine) -> Array:
    return rates.total(tally.contexts, step_table(engine)[rates.WAS_MINUS.astype(int), rates.CURRENT])
