"""The table of measured against predicted."""

import numpy as np

from qengine.analysis.estimate import Estimate
from qengine.analysis.statistics import rates
from qengine.analysis.statistics.estimates import Statistics, exponent
from qengine.analysis.verdict.evidence import Quantity
from qengine.analysis.verdict.expectation import Expectation
from qengine.model.instrument import Array

#: A label, the estimate, and the prediction.
Cells = tuple[str, Estimate, Array]


@np.errstate(all="ignore")
def quantities(found: Statistics, expected: Expectation, ratio: float | None) -> dict[str, Quantity]:
    """By the names that they have in `Statistics`. Those over time are taken after the last cycle."""
    reference, counts = expected.reference, expected.contexts
    squared = reference.mean_squared_displacement
    main = _main(found, expected)
    rows: dict[str, Cells] = {
        "p_jump": ("jump probability", found.p_jump, rates.mean(counts, rates.JUMPS)),
        "p_lazy": ("laziness", found.p_lazy, rates.mean(counts, rates.IS_LAZY)),
        "mean_work": main.pop("mean_work"),
        "work_variance": ("its variance (quanta²)", found.work_variance[-1], reference.work_variance[-1]),
        "mean_squared_displacement": (
            "its mean square (quanta²)",
            found.mean_squared_displacement[-1],
            squared[-1],
        ),
        "diffusion_exponent": ("diffusion exponent", found.diffusion_exponent[-1], exponent(squared)[-1]),
        "mean_heat": ("measurement heat (quanta)", found.mean_heat[-1], reference.mean_heat[-1]),
        **main,
    }
    for name, state in (("plus", "+"), ("minus", "−")):
        predicted = rates.mean_waiting_time(np.where(counts > 1e-14, counts, 0.0), state != "+")
        rows[f"mean_waiting_time_{name}"] = (
            f"mean stay in {state} (cycles)",
            found.mean_waiting_time(state),
            predicted,
        )
    if ratio is not None:
        rows["entropy_rate"] = (
            "entropy rate (nats per cycle)",
            found.entropy_rate,
            rates.entropy_rate(counts),
        )
        rows |= _energetics(found, counts, ratio, stored=False) | _energetics(
            found, counts, ratio, stored=True
        )
    return _as_quantities(rows)


def main_quantities(found: Statistics, expected: Expectation) -> dict[str, Quantity]:
    """The three that a sweep keeps of each point."""
    return _as_quantities(_main(found, expected))


def _as_quantities(rows: dict[str, Cells]) -> dict[str, Quantity]:
    return {name: Quantity(label, measured, float(value)) for name, (label, measured, value) in rows.items()}


def _main(found: Statistics, expected: Expectation) -> dict[str, Cells]:
    survival = np.maximum(1 - np.cumsum(expected.first_passage(found.threshold)), 0.0)
    work, passage = f"mean {found.origin.work_label}", f"cycles to reach {found.threshold}"
    return {
        "mean_work": (f"{work} (quanta)", found.mean_work[-1], expected.reference.mean_work[-1]),
        "restricted_first_passage": (
            f"{passage} (at most {found.cycles})",
            found.restricted_first_passage,
            survival[:-1].sum(),
        ),
        "survival": ("share that never did (censored)", found.survival[-1], survival[-1]),
    }


def _energetics(found: Statistics, counts: Array, ratio: float, *, stored: bool) -> dict[str, Cells]:
    """At one price of erasure. Under noise, the work that the records show is not the true one."""
    engine, price = found.engine, "stored" if stored else "bound"
    net, steady = (
        rates.net_work(counts, engine, ratio, steady=flag, stored_only=stored) for flag in (False, True)
    )
    rows = {
        "landauer_cost": (
            f"erasure {'of what was stored' if stored else 'at the lower bound'} (k_BT per cycle)",
            found.landauer_cost(stored_only=stored),
            rates.landauer_cost(counts, stored_only=stored),
        ),
        "net_work": (
            f"inferred net work, {price} (k_BT per cycle)",
            found.net_work(ratio, stored_only=stored),
            net,
        ),
    }
    if time := engine.drive_time:
        rows["power"] = (
            f"inferred power over the run, {price} (Ω·k_BT)",
            found.power(ratio, stored_only=stored),
            net / time,
        )
        rows["steady_power"] = (
            f"inferred steady power, {price} (Ω·k_BT)",
            found.power(ratio, steady=True, stored_only=stored),
            steady / time,
        )
    rows["efficiency"] = (
        f"inferred efficiency, {price}",
        found.efficiency(ratio, stored_only=stored),
        rates.efficiency(counts, engine, ratio, stored_only=stored),
    )
    return {"stored_" * stored + name: row for name, row in rows.items()}
