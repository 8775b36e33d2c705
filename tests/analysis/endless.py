"""What the estimators give for endless shots, beside the truth. Only systematic errors are then left."""

import numpy as np

import qengine as qe
from qengine.analysis.measured.result import later_leakage
from qengine.analysis.statistics import rates
from qengine.analysis.statistics.cost_errors import steady_cost
from qengine.analysis.uncertainty import NO_SHOTS, Estimate, of_shots
from qengine.experiments.measuring.expectation import expected_contexts, expected_measurement
from qengine.experiments.measuring.schedule import Schedule

RATIO = np.log(4)


def endless(engine, faults, cycles=50):
    """{quantity: (estimate, truth)} for the quantities that this run would give."""
    prediction = qe.predict(engine, cycles, qe.Device.from_noise(**faults) if faults else None)
    measurement = expected_measurement(prediction, Schedule.of(engine, cycles))
    if measurement.work is None:
        return {}
    found = {"work": (measurement.work, prediction.true_mean_work[-1])}
    step = measurement.steady_step
    if step is None:
        return found
    found["step"] = (step, prediction.true_steady_step)

    by_cycle = expected_contexts(prediction)
    contexts = by_cycle.sum(axis=0)
    clock = rates.Clock.of(engine, rates.mean(by_cycle, rates.IS_LAZY))
    truths = {"": prediction.landauer_cost, "stored ": prediction.stored_landauer_cost}
    for prefix, true_cost in truths.items():
        stored_only = bool(prefix)
        of_the_run = Estimate(float(rates.landauer_cost(contexts, clock, stored_only=stored_only)), 0.0)
        leakage = later_leakage(measurement)
        of_the_run = of_shots(of_the_run, NO_SHOTS)
        cost = steady_cost(of_the_run, engine, contexts, clock, leakage, stored_only=stored_only)
        if np.isfinite(cost.value):
            found[f"{prefix}cost"] = (cost, true_cost)
            net_work = step * (RATIO * engine.work_quantum) - cost
            found[f"{prefix}net work"] = (net_work, prediction.net_work(RATIO, stored_only=stored_only))
    return found


def miss(estimate, truth, without=None):
    """How far the truth lies outside the interval, if one source is left out of it."""
    low, high = estimate.interval
    below, above = estimate.budget.get(without, (0.0, 0.0))
    return max(low + below - truth, truth - (high - above), 0.0)
