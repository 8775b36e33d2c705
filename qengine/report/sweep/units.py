"""The optimum of each curve in joules and watts."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qengine.display import Table, figure
from qengine.report.sweep.view import Swept
from qengine.theory.units import Units


def in_si_units(sweeps: Sequence[Swept], units: Units) -> Table:
    """Return the net work at each best laziness in joules, and with a Rabi frequency its power in watts."""
    scales = {"net_work": ("joules", "net work (J per cycle)", float(units.joules(1.0)))}
    if units.rabi_frequency:
        scales["power"] = ("watts", "power (W)", float(units.watts(1.0)))

    rows = []
    entries = []
    for sweep in sweeps:
        for best in sweep.optimum(units.ratio).to_dict("records"):
            if math.isnan(best["net_work"]):
                continue
            entry = {"engine": sweep.engine.kind} | {
                key: best[key] for key in ("theta", "p_lazy", "work_kind")
            }
            row = [sweep.engine.kind, figure(best["theta"], 4), f"{best['p_lazy']:.3f}", best["work_kind"]]
            for column, (unit, _, scale) in scales.items():
                value, low, high = (best[f"{column}{end}"] * scale for end in ("", "_low", "_high"))
                entry |= {
                    f"{column}_{unit}": value,
                    f"{column}_{unit}_low": low,
                    f"{column}_{unit}_high": high,
                }
                row.append("–" if math.isnan(value) else f"{value:.3e} ({low:.3e} to {high:.3e})")
            rows.append(row)
            entries.append(entry)
    header = ["engine", "θ", "best laziness", "work", *(title for _, title, _ in scales.values())]
    caption = (
        f"At ħω/k_BT = {units.ratio:.4g}, as observed, with 95% intervals and the paper's cost of erasure."
    )
    return Table(rows, header, caption, data={"optimum_in_si_units": entries})
