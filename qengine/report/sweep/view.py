"""What the report needs of a sweep, and the names under which it shows the sweep's columns."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from qengine.analysis.energetics import COST_NAMES
from qengine.analysis.estimate import Estimate
from qengine.analysis.work_basis import WORK_KINDS
from qengine.devices.device import Device
from qengine.engines.base import BaseEngine
from qengine.engines.wording import laziness_text
from qengine.records.origin import Origin

if TYPE_CHECKING:
    import pandas as pd

#: A row of a sweep's table, by the names of its columns.
Row = Mapping[str, Any]

#: The label of each axis of the grid.
AXIS_LABELS = {"theta": "drive angle θ (rad)", "p_jump": "jump probability", "p_lazy": "laziness"}
#: Its symbol in a legend or a sentence.
SYMBOLS = {"theta": "θ", "p_jump": "p_jump", "p_lazy": "p_lazy"}


class Swept(Protocol):
    """The members of `Sweep` that are shown. That class describes them."""

    table: pd.DataFrame
    axis: str
    origin: Origin
    device: Device | None
    folder: Path | None
    ratio: float | None
    engine: BaseEngine
    p_value: float
    device_p_value: float | None

    @property
    def best_laziness(self) -> pd.DataFrame:
        """The best point of the grid at each angle."""

    def optimum(self, ratio: float, stored_only: bool = False) -> pd.DataFrame:
        """Return the best laziness at each angle."""


class Comparison(NamedTuple):
    """One prediction that a sweep was tested against."""

    #: What it is called.
    name: str
    #: The start of the names of its columns `p_value` and `failed`.
    prefix: str
    #: The end of the names of its predicted columns.
    suffix: str
    #: The p-value of the whole sweep.
    p_value: float


class Gain(NamedTuple):
    """The quantity that stands for what the engine delivers."""

    #: The name of its column, without "best_".
    column: str
    #: What it is called.
    name: str
    #: Its unit.
    unit: str


def comparisons(sweep: Swept) -> list[Comparison]:
    """Return the ideal theory, and then the device's prediction if there is one."""
    ideal = Comparison("ideal theory", "", "theory", sweep.p_value)
    if sweep.device is None or sweep.device_p_value is None:
        return [ideal]
    name = f"prediction for {sweep.device.name}"
    return [ideal, Comparison(name, "device_", "device", sweep.device_p_value)]


def gain_of(sweep: Swept) -> Gain:
    """Return the power, or the net work if no cycle of the sweep has a length."""
    if sweep.table["power_theory"].notna().any():
        return Gain("power", "power", "Ω·k_BT")
    return Gain("net_work", "net work", "k_BT per cycle")


def best_work_kind(table: pd.DataFrame) -> str:
    """Return the best kind of work that any row of a table has."""
    kinds = set(table["work_kind"])
    return next((kind for kind in WORK_KINDS if kind in kinds), WORK_KINDS[-1])


def is_measured(sweep: Swept) -> bool:
    """Return whether any point has a measured work."""
    return "measured_work" in sweep.table and bool(sweep.table["measured_work"].notna().any())


def table_ratio(sweep: Swept) -> float:
    """Return the ratio ħω/k_BT of the table's figures."""
    return float(sweep.table["ratio"].iloc[0])


def accounting(sweep: Swept, kind: str, stored_only: bool) -> str:
    """Return a sentence, without its full stop, on what a net work or power rests on."""
    gap = f"{table_ratio(sweep):.3g} k_BT"
    if sweep.ratio is None:
        gap += " as an example, since no ratio was chosen"
    return f"The energy gap is {gap}, and the net work is the {kind} work less {COST_NAMES[stored_only]}"


def estimate_in(row: Row, column: str) -> Estimate:
    """Return a column of one row with its standard error, without round-off."""
    return Estimate(round(row[column], 12), row[f"{column}_stderr"])


def interval_text(low: float, high: float, digits: int = 4) -> str:
    """Return an interval as "0.51 to 0.58", or a dash if it is unknown."""
    if not low <= high:
        return "–"
    return f"{round(low, 12):z.{digits}g} to {round(high, 12):z.{digits}g}"


def point_name(sweep: Swept, row: Row) -> str:
    """Return the place of a row in the grid, such as "θ = 0.9, p_lazy = 0.5"."""
    p_lazy = laziness_text(sweep.engine, row["p_lazy"])
    return f"{SYMBOLS[sweep.axis]} = {row[sweep.axis]:.4g}, p_lazy = {p_lazy}"
