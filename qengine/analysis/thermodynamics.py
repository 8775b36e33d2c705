"""The thermodynamics of a prediction and of a run, as labelled rows and blocks to show."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

from qengine.devices.device import Device
from qengine.display import Block, Details, Note, Row, Rows, Table, Text, figure, side_by_side, under
from qengine.engines.base import BaseEngine
from qengine.engines.energy import COSTS
from qengine.model.compiled_engine import END_ANGLE, at_end
from qengine.model.prediction import Prediction, Scales, column_name
from qengine.theory.units import Units

if TYPE_CHECKING:  # a prediction does not wait for the compiled loops that count records
    from qengine.analysis.energetics import SteadyWork
    from qengine.analysis.estimate import Estimate

#: The label of each entry of `Prediction.ledger`.
ENERGY_SOURCES = {
    "gates": "gates",
    "projection": "projection",
    "noise": "noise",
    "drive": "drive: minus the true work",
}
#: The label of each entry of `Prediction.entropy_ledger`.
ENTROPY_SOURCES = {
    "measurement": "made by the measurement",
    "memory": "from the feedback: the memory takes it",
    "noise": "from the noise",
}


def ledger_rows(exact: Prediction) -> dict[str, Rows]:
    """Return a prediction's ledgers of energy and of entropy, by their titles."""
    counted = exact.engine.counted_energy
    energy = {}
    for source, value in exact.ledger.items():
        label = f"gates: {exact.engine.supplying_gates}" if source == "gates" else ENERGY_SOURCES[source]
        energy[f"ledger.{source}"] = Row(label, value, "quanta per cycle")
    if counted.missing:
        label = counted.missing_label("true work")
        energy["missing_steady_step"] = Row(label, exact.missing_steady_step, "quanta per cycle")

    entropy = {}
    for source, value in exact.entropy_ledger.items():
        entropy[f"entropy_ledger.{source}"] = Row(ENTROPY_SOURCES[source], value, "nats per cycle")
    entropy["landauer_cost"] = Row("erasure, the paper's lower bound", exact.landauer_cost, "k_BT per cycle")
    entropy["stored_landauer_cost"] = Row(
        "erasure of what was stored", exact.stored_landauer_cost, "k_BT per cycle"
    )
    return {counted.label("Steady energy into the engine"): energy, "Steady entropy into the engine": entropy}


def yield_rows(
    exact: Prediction, ratio: float, units: Scales | None, *, best: bool = False
) -> dict[str, Rows]:
    """Return what is left of a prediction's true work at each cost of erasure, by the titles of the tables.

    Args:
        exact: The prediction.
        ratio: ħω/k_BT.
        units: If they are given, joules, watts and the length of a cycle are added.
        best: Whether to add the best laziness.
    """
    sections = {}
    for prefix, stored_only, cost_name in COSTS:
        rows = _net_work_rows(exact, ratio, units, stored_only)
        if best:
            best_laziness = exact.best_laziness(ratio, stored_only=stored_only)
            rows["best_laziness"] = Row("best laziness", round(best_laziness, 4))
        title = f"{exact.engine.counted_energy.label('From the true work')}, {cost_name}"
        sections[title] = {prefix + key: row for key, row in rows.items()}
    if units:
        sections["Length of a cycle"] = _cycle_length_rows(exact, units)
    return sections


def _net_work_rows(exact: Prediction, ratio: float, units: Scales | None, stored_only: bool) -> Rows:
    net_work = exact.net_work(ratio, stored_only=stored_only)
    rows = {
        "net_work": Row("net work", net_work, "k_BT per cycle"),
        "efficiency": Row("efficiency, by the ledger", exact.efficiency(ratio, stored_only=stored_only)),
    }
    if exact.engine.drive_time:
        power = exact.steady_power(ratio, stored_only=stored_only)
        rows["steady_power"] = Row("power, if only the drive took time", power, "Ω·k_BT")
        if units and units.rabi_frequency:
            rows["steady_power_watts"] = Row("the same in watts", units.watts(power), "W")
    if units:
        rows["net_work_joules"] = Row("net work in joules", units.joules(net_work), "J per cycle")
        watts = exact.watts(units, stored_only=stored_only) if exact.cycle_ns else math.nan
        rows["device_watts"] = Row("power at the device's cycle time", watts, "W")
    return rows


def _cycle_length_rows(exact: Prediction, units: Scales) -> Rows:
    rows = {"cycle_ns": Row("on the device", exact.cycle_ns or math.nan, "ns")}
    if exact.engine.drive_time and units.rabi_frequency:
        drive_ns = 1e9 * exact.engine.drive_time / (2 * math.pi * units.rabi_frequency)
        rows["drive_ns"] = Row("if only the drive took time, as in the paper", drive_ns, "ns")
    return rows


def caveats(engine: BaseEngine, device: Device | None) -> list[str]:
    """Return what a reader of these rows has to know about this engine on this device."""
    counted = engine.counted_energy
    notes = []
    if counted.missing and device:
        notes.append(
            f"Without {counted.factor}, the true work is only {counted.part}, and under noise can have the "
            f"wrong sign: add {counted.factor} times the missing term."
        )
    if at_end(engine):
        notes.append(
            f"The quantum vanishes at this θ, so energies in quanta are those {END_ANGLE:g} rad from it."
        )
    return notes


def tables_of(
    predictions: Sequence[Prediction], sections: Callable[[Prediction], dict[str, Rows]]
) -> list[Table]:
    """Return a table for each section, with a column for each prediction.

    Args:
        predictions: The ideal one, and perhaps that for a device.
        sections: Returns the rows of one prediction, by the title of their table.
    """
    columns = {column_name(prediction.device): sections(prediction) for prediction in predictions}
    titles = next(iter(columns.values()))
    return [side_by_side(title, {name: rows[title] for name, rows in columns.items()}) for title in titles]


def net_work_blocks(work: SteadyWork, ratio: float) -> Iterator[Block]:
    """Yield a run's net work, power and efficiency from its best kind of work, at both costs of erasure."""
    at_the_bound = work.energetics(ratio, stored_only=False)
    yield Text(at_the_bound.sentence, data={"best": at_the_bound})
    yield from map(Note, at_the_bound.notes)
    stored = work.energetics(ratio, stored_only=True)
    yield Details("The stored cost", [Text(stored.sentence, data={"best_stored": stored})])


def run_energy_blocks(
    work: SteadyWork,
    exact: Sequence[Prediction],
    ratio: float,
    units: Units | None,
    *,
    device_is_rejected: bool = False,
) -> Iterator[Block]:
    """Yield what a command says of a run's energy: its net work, its watts, and the predicted ledgers.

    Args:
        work: The run's steady work.
        exact: The ideal prediction, and then that for the run's device if it has one.
        ratio: ħω/k_BT.
        units: If they are given, and the device has durations, the power is also given in watts.
        device_is_rejected: Whether the records contradict the prediction for the device.
    """
    yield from net_work_blocks(work, ratio)
    tables = tables_of(
        exact, lambda prediction: ledger_rows(prediction) | yield_rows(prediction, ratio, units)
    )
    details = [*under("predicted", tables), *map(Text, caveats(work.engine, exact[-1].device))]
    if device_is_rejected:
        details.insert(
            0, Text("The records reject the device's prediction, so its column does not describe this run.")
        )
    cycle_ns = exact[-1].cycle_ns
    if units and cycle_ns:
        watts_per_net_work = units.joules(1e9 / cycle_ns)
        for prefix, stored_only, cost_name in COSTS:
            recorded = work.net_work("recorded", ratio, stored_only) * watts_per_net_work
            best = work.net_work(work.best_kind, ratio, stored_only) * watts_per_net_work
            kind = work.best_kind.capitalize()
            reminder = (
                " The caution above applies." if work.caution(work.best_kind, ratio, stored_only) else ""
            )
            sentence = Text(
                f"{kind} power at the device's cycle time, {cost_name}: {_in_watts(best)}.{reminder}",
                data={f"{prefix}inferred_watts": recorded, f"{prefix}best_watts": best},
            )
            if stored_only:
                details.append(sentence)
            else:
                yield sentence
    yield Details("The ledgers", details, "predicted from the circuit, since records cannot show them")


def _in_watts(power: Estimate) -> str:
    return f"{figure(power.value, 4)} ± {figure(power.stderr, 2)} W"
