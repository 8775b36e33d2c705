"""The verdict's table: each observed quantity beside its prediction."""

import numpy as np
from numpy.typing import ArrayLike

from qengine.analysis.estimate import Estimate
from qengine.analysis.reference import Theory
from qengine.analysis.statistics import rates
from qengine.analysis.statistics.estimates import Statistics, exponent
from qengine.analysis.verdict.expectation import Expectation
from qengine.analysis.verdict.findings import Quantity
from qengine.analysis.work_basis import work_label

# An expected count below this is round-off.
_NEVER = 1e-14
# A steady step that is further than this from the device's own, in quanta, is not steady.
_SETTLED_STEP = 0.02


@np.errstate(all="ignore")
def quantities(statistics: Statistics, expected: Expectation, ratio: float | None) -> dict[str, Quantity]:
    """Return every row of the table. Quantities that depend on time are taken after the last cycle.

    Args:
        statistics: The estimates from the records.
        expected: What is expected of one shot.
        ratio: ħω/k_BT, which adds the rows of the energetics, or None.

    Returns:
        The rows, by the names that the quantities have in `Statistics`.
    """
    reference = expected.reference
    contexts = expected.contexts
    mean_square = reference.mean_squared_displacement
    main = main_quantities(statistics, expected)
    rows = {
        "p_jump": _row("jump probability", statistics.p_jump, rates.mean(contexts, rates.JUMPS)),
        "p_lazy": _row("laziness", statistics.p_lazy, rates.mean(contexts, rates.IS_LAZY)),
        "mean_work": main["mean_work"],
        "work_variance": _row(
            "its variance (quanta²)", statistics.work_variance[-1], reference.work_variance[-1]
        ),
        "mean_squared_displacement": _row(
            "its mean square (quanta²)", statistics.mean_squared_displacement[-1], mean_square[-1]
        ),
        "diffusion_exponent": _row(
            "diffusion exponent", statistics.diffusion_exponent[-1], exponent(mean_square)[-1]
        ),
        "mean_heat": _row("measurement heat (quanta)", statistics.mean_heat[-1], reference.mean_heat[-1]),
        "restricted_first_passage": main["restricted_first_passage"],
        "survival": main["survival"],
    }
    possible_contexts = np.where(contexts > _NEVER, contexts, 0.0)
    for name, state in (("plus", "+"), ("minus", "−")):
        rows[f"mean_waiting_time_{name}"] = _row(
            f"mean waiting time in {state} (cycles)",
            statistics.mean_waiting_time(state),
            rates.mean_waiting_time(possible_contexts, minus=state != "+"),
        )
    if ratio is not None:
        rows["entropy_rate"] = _row(
            "entropy rate (nats per cycle)", statistics.entropy_rate, rates.entropy_rate(contexts)
        )
        rows |= _energetics(statistics, expected, ratio, stored_only=False)
        for name, row in _energetics(statistics, expected, ratio, stored_only=True).items():
            rows[f"stored_{name}"] = row
    return rows


def main_quantities(statistics: Statistics, expected: Expectation) -> dict[str, Quantity]:
    """Return the rows that a sweep keeps of each point, which are the mean work and two of first passage."""
    survival = np.maximum(1 - np.cumsum(expected.first_passage(statistics.threshold)), 0.0)
    return {
        "mean_work": _row(
            f"mean {work_label(statistics.engine, statistics.origin)} (quanta)",
            statistics.mean_work[-1],
            expected.reference.mean_work[-1],
        ),
        "restricted_first_passage": _row(
            f"cycles to reach {statistics.threshold} (at most {statistics.cycles})",
            statistics.restricted_first_passage,
            survival[:-1].sum(),  # ⟨min(T, cycles)⟩ = Σ_{t < cycles} P(T > t)
        ),
        "survival": _row("share that never did (censored)", statistics.survival[-1], survival[-1]),
    }


def clock_of(expected: Expectation) -> rates.Clock | None:
    """Return the predicted laziness at each position in the engine's period, or None if it has no period."""
    return rates.Clock.of(expected.reference.engine, rates.mean(expected.by_cycle, rates.IS_LAZY))


def _energetics(
    statistics: Statistics, expected: Expectation, ratio: float, *, stored_only: bool
) -> dict[str, Quantity]:
    """Return the rows for one of the two costs of erasure. They use the recorded work, not the true one."""
    engine = statistics.engine
    contexts = expected.contexts
    clock = clock_of(expected)
    cost_name = "stored" if stored_only else "bound"
    erasure = "erasure of what was stored" if stored_only else "erasure at the lower bound"
    net_work = rates.net_work(contexts, engine, clock, ratio, stored_only=stored_only)
    steady_net_work = rates.net_work(contexts, engine, clock, ratio, steady=True, stored_only=stored_only)

    rows = {}
    rows["landauer_cost"] = _row(
        f"{erasure} (k_BT per cycle)",
        statistics.landauer_cost(stored_only=stored_only),
        rates.landauer_cost(contexts, clock, stored_only=stored_only),
    )
    rows["net_work"] = _row(
        f"recorded net work, {cost_name} (k_BT per cycle)",
        statistics.net_work(ratio, stored_only=stored_only),
        net_work,
    )
    drive_time = engine.drive_time
    if drive_time:
        rows["power"] = _row(
            f"recorded power over the run, {cost_name} (Ω·k_BT)",
            statistics.power(ratio, stored_only=stored_only),
            net_work / drive_time,
        )
        rows["steady_power"] = _row(
            f"recorded steady power, {cost_name} (Ω·k_BT)",
            statistics.power(ratio, steady=True, stored_only=stored_only),
            steady_net_work / drive_time,
        )
    rows["efficiency"] = _row(
        f"recorded efficiency, {cost_name}",
        statistics.efficiency(ratio, stored_only=stored_only),
        rates.efficiency(contexts, engine, clock, ratio, stored_only=stored_only),
    )
    return rows


def _row(label: str, measured: Estimate[float], predicted: ArrayLike) -> Quantity:
    return Quantity(label, measured, float(np.asarray(predicted)))


@np.errstate(all="ignore")
def has_settled(expected: Expectation) -> bool:
    """Return whether the steady step that the expected records imply is the prediction's own.

    Noise can hide a state that relaxes more slowly than the recorded chain between + and − does.
    """
    reference = expected.reference
    if isinstance(reference, Theory):
        return True
    step = rates.mean_step(expected.contexts, reference.engine, clock_of(expected), steady=True)
    return not abs(step - reference.steady_step) > _SETTLED_STEP
