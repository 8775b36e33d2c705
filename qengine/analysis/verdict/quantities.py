"""The table of measured against predicted."""

from dataclasses import dataclass

import numpy as np

from qengine.analysis.estimate import Estimate
from qengine.analysis.statistics import rates
from qengine.analysis.statistics.estimates import Statistics, exponent
from qengine.analysis.verdict.examination import Expectation


@dataclass(frozen=True)
class Quantity:
    label: str
    measured: Estimate
    predicted: float


@np.errstate(all="ignore")
def quantities(found: Statistics, expected: Expectation, ratio: float | None) -> dict[str, Quantity]:
    """By the names that they have in `Statistics`. Those over time are taken after the last cycle."""
    reference, counts, engine = expected.reference, expected.contexts, found.engine
    squared = reference.mean_squared_displacement
    survival = np.maximum(1 - np.cumsum(reference.first_passage(found.threshold)), 0.0)
    rows = {
        "p_jump": ("jump probability", found.p_jump, rates.mean(counts, rates.JUMPS)),
        "p_lazy": ("laziness", found.p_lazy, rates.mean(counts, rates.IS_LAZY)),
        "mean_work": (f"mean {found.origin.work_label}", found.mean_work[-1], reference.mean_work[-1]),
        "work_variance": ("its variance", found.work_variance[-1], reference.work_variance[-1]),
        "mean_squared_displacement": ("its mean square", found.mean_squared_displacement[-1], squared[-1]),
        "diffusion_exponent": ("diffusion exponent", found.diffusion_exponent[-1], exponent(squared)[-1]),
        "mean_heat": ("measurement heat", found.mean_heat[-1], reference.mean_heat[-1]),
        "restricted_first_passage": (
            f"cycles to reach {found.threshold} (at most {found.cycles})",
            found.restricted_first_passage,
            survival[:-1].sum(),
        ),
        "survival": ("share that never did (censored)", found.survival[-1], survival[-1]),
    }
    for name, state in (("plus", "+"), ("minus", "−")):
        predicted = rates.mean_waiting_time(np.where(counts > 1e-14, counts, 0.0), state != "+")
        rows[f"mean_waiting_time_{name}"] = (
            f"mean stay in {state}",
            found.mean_waiting_time(state),
            predicted,
        )
    if ratio is not None:
        net, steady = (rates.net_work(counts, engine, ratio, steady=flag) for flag in (False, True))
        rows["entropy_rate"] = ("entropy rate (nats)", found.entropy_rate, rates.entropy_rate(counts))
        rows["landauer_cost"] = ("erasure per cycle (kT)", found.landauer_cost(), rates.landauer_cost(counts))
        rows["net_work"] = ("net work per cycle (kT)", found.net_work(ratio), net)
        if time := engine.drive_time:
            rows["power"] = ("power over the run (Ω·kT)", found.power(ratio), net / time)
            rows["steady_power"] = ("steady power (Ω·kT)", found.power(ratio, steady=True), steady / time)
        rows["efficiency"] = ("efficiency", found.efficiency(ratio), rates.efficiency(counts, engine, ratio))
    return {name: Quantity(label, measured, float(value)) for name, (label, measured, value) in rows.items()}
