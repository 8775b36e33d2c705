"""The factor by which crosstalk between the lanes of one execution enlarges variances."""

import numpy as np

from qengine.analysis.statistics import rates, timeline
from qengine.analysis.statistics.tally import Tally
from qengine.engines.base import BaseEngine


def design_effect(tally: Tally, engine: BaseEngine) -> float:
    """Return the variance of a mean over the shots, divided by its value for independent shots.

        between = Σ_g (X_g − n_g·X/n)² / (n − Σ_g n_g²/n)
        design effect = between / (the variance between single shots)

    X_g is the total of a quantity in group g, which has n_g of the n shots. A group holds whole executions,
    so the scatter between groups includes any crosstalk. It assumes that executions are independent.

    Args:
        tally: The counts of the run.
        engine: The engine, whose rule gives the work.

    Returns:
        The largest of the ratios for the jumps, the lazy cycles and the work. It is at least 1, and at most
        the number of lanes.
    """
    group_shots = tally.group_shots
    if tally.lane_count < 2 or np.count_nonzero(group_shots) < 2:
        return 1.0

    # The variance of the jumps and of the lazy cycles is taken within each job and lane.
    lane_sums = tally.timeline.by(timeline.JOB, timeline.LANE).values.astype(float)
    lane_shots = lane_sums[:, [timeline.SHOTS]]
    squared_deviations = lane_sums[:, timeline.SQUARES] - lane_sums[:, timeline.COUNTS] ** 2 / lane_shots
    event_variances = squared_deviations.sum(axis=0) / max(lane_shots.sum() - len(lane_shots), 1)
    work = np.arange(-tally.cycles, tally.cycles + 1)
    mean_work = tally.final @ work / tally.shots
    work_variance = tally.final @ (work - mean_work) ** 2 / (tally.shots - 1)
    within = np.append(event_variances, work_variance)

    weights = (rates.JUMPS, rates.IS_LAZY, rates.steps_of(engine))
    totals = np.array([rates.total(tally.contexts, weight) for weight in weights], float)
    deviations = totals - np.outer(totals.sum(axis=1), group_shots / tally.shots)
    effective_shots = tally.shots - (group_shots.astype(float) ** 2).sum() / tally.shots
    between = (deviations**2).sum(axis=1) / effective_shots

    ratios = between[within > 0] / within[within > 0]
    return min(float(ratios.max(initial=1.0)), tally.lane_count)
