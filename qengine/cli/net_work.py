"""The table of net work, power and efficiency that `qengine theory` and `qengine predict` share."""

from collections.abc import Mapping

from qengine.display import Block, Table, Text, figure
from qengine.engines.energy import COSTS

#: The label of each row, by its key in the JSON.
_LABELS = {
    "net_work": "net work (k_BT per cycle)",
    "steady_power": "power, if only the drive took time (Ω·k_BT)",
    "steady_power_watts": "the same in watts",
    "device_watts": "power at the device's cycle time (W)",
    "efficiency": "efficiency",
    "best_laziness": "best laziness",
}
_WATTS_KEYS = ("steady_power_watts", "device_watts")


def net_work_block(ratio: float | None, cells: Mapping[str, str], watts_key: str) -> Block:
    """Return the table with a column for each cost of erasure, or without a ratio, a hint to give one.

    Args:
        ratio: The energy gap divided by k_BT.
        cells: The formatted quantities, by their keys in the JSON. Those that do not exist get no row.
        watts_key: The key of the power in watts that is shown.
    """
    if ratio is None:
        return Text(
            "For net work, power and efficiency, add --ratio, or --qubit-frequency and --temperature."
        )
    missing = figure(None)
    rows = []
    for key, label in _LABELS.items():
        is_other_watts = key in _WATTS_KEYS and key != watts_key
        if not is_other_watts and cells.get(key, missing) != missing:
            rows.append([label, *(cells[cost.prefix + key] for cost in COSTS)])
    header = [f"In the long run, at a gap of {ratio:.4g} k_BT", *(cost.label for cost in COSTS)]
    return Table(rows, header)
