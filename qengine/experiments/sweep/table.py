"""One row of a sweep's table for each point, and the table as CSV."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from qengine import theory
from qengine.analysis.estimate import Estimate
from qengine.analysis.reference import Theory, reference_of
from qengine.analysis.statistics import rates
from qengine.analysis.statistics.estimates import Statistics, tally_of
from qengine.analysis.verdict.expectation import Expectation
from qengine.analysis.verdict.quantities import main_quantities
from qengine.analysis.verdict.verdict import Verdict
from qengine.storage.manifest import Json

if TYPE_CHECKING:
    import pandas as pd

#: Columns that come from a verdict's table, with the names that they have there.
_QUANTITIES = {"mean_work": "mean_work", "first_passage": "restricted_first_passage", "censored": "survival"}


# A steady step that is further than this from the device's own, in quanta, is not steady.
_SETTLED = 0.02


def row_of(found: Statistics, ratio: float, folder: str) -> tuple[Json, bool]:
    """All that is kept of a point, and whether its "steady" values are those of the long run."""
    engine, origin, device = found.engine, found.origin, found.origin.device
    chips = {"theory": None, "device": device} if device else {"theory": None}
    verdicts = {name: Verdict(found, reference_of(found, chip), None) for name, chip in chips.items()}
    time = engine.drive_time or math.nan
    row: Json = {"theta": engine.theta, "p_jump": engine.p_jump, "p_lazy": engine.p_lazy}

    def add(name: str, measured: Estimate, expected: dict[str, float]) -> None:
        row.update({name: float(measured.value), f"{name}_stderr": float(measured.stderr)})
        row.update({f"{name}_{against}": expected.get(against, math.nan) for against in ("theory", "device")})

    def add_gain(ending: str, stored_only: bool) -> None:
        net = found.net_work(ratio, steady=True, stored_only=stored_only)
        predicted = {name: _steady_net_work(v.expected, ratio, stored_only) for name, v in verdicts.items()}
        add(f"power{ending}", net / time, {name: value / time for name, value in predicted.items()})
        add(f"net_work{ending}", net, predicted)

    add_gain("", stored_only=False)
    tables = {against: main_quantities(found, verdict.expected) for against, verdict in verdicts.items()}
    for column, name in _QUANTITIES.items():
        expected = {against: table[name].predicted for against, table in tables.items()}
        add(column, tables["theory"][name].measured, expected)
    row |= {
        "p_value": verdicts["theory"].p_value,
        "failed": "; ".join(verdicts["theory"].failed),
        "device_p_value": verdicts["device"].p_value if device else math.nan,
        "device_failed": "; ".join(verdicts["device"].failed) if device else "",
        "engine": engine.kind,
        "cycles": found.cycles,
        "shots": found.shots,
        "threshold": found.threshold,
        "ratio": ratio,
        "backend": origin.backend,
        "simulated": origin.simulated,
        "device": device.name if device else "",
        "qubits": _qubits(found),
        "seed": origin.seed,
        "folder": folder,
    }
    add_gain("_stored", stored_only=True)
    return row, all(_settled(verdict.expected) for verdict in verdicts.values())


def _qubits(found: Statistics) -> str:
    """Those of each lane that the point ran on, with a semicolon between lanes."""
    devices = (found.origin.device_of(0, k) for k in sorted({k for _, k in tally_of(found).shots_by_place}))
    return "; ".join(" ".join(map(str, device.qubits or ())) for device in devices if device)


@np.errstate(all="ignore")
def _settled(expected: Expectation) -> bool:
    """Noise can hide a state that relaxes more slowly than the measured chain between + and − does."""
    reference, counts = expected.reference, expected.contexts
    if isinstance(reference, Theory):
        return True
    return not abs(rates.mean_step(counts, reference.engine, steady=True) - reference.steady_step) > _SETTLED


@np.errstate(all="ignore")
def _steady_net_work(expected: Expectation, ratio: float, stored_only: bool) -> float:
    """From the closed theory, or else as it is estimated from records, but from the expected counts."""
    reference, counts = expected.reference, expected.contexts
    if isinstance(reference, Theory):
        return theory.net_work(reference.engine, ratio, stored_only=stored_only)
    return float(rates.net_work(counts, reference.engine, ratio, steady=True, stored_only=stored_only))


def as_csv(table: pd.DataFrame) -> bytes:
    """A spreadsheet would run text that looks like a formula, and misread UTF-8 that has no mark."""
    names = {
        name: table[name].str.replace(r"^(?=[\s=+\-@])", "'", regex=True) for name in ("engine", "device")
    }
    text: str = table.assign(**names).to_csv(index=False, lineterminator="\r\n")
    return text.encode("ascii" if text.isascii() else "utf-8-sig")
