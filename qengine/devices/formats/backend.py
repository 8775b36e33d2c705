"""The figures of a Qiskit backend or target, and of the properties that IBM keeps beside them."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

from qengine.devices.formats.figures import Cost, Figures, Json, finite
from qengine.errors import InputError

if TYPE_CHECKING:
    from qiskit.providers import BackendV2
    from qiskit.transpiler import Target

_NANOSECONDS = {"s": 1e9, "ms": 1e6, "us": 1e3, "µs": 1e3, "ns": 1.0}
#: Where every qubit is coupled to every other, only so many are taken.
_MOST_COUPLED = 100


def backend_figures(backend: BackendV2) -> Figures:
    figures = target_figures(backend.target)
    properties = backend.properties() if hasattr(backend, "properties") else None
    if properties is not None:
        # A target does not tell the two readout errors apart, nor when it was calibrated.
        more = property_figures(properties.to_dict())
        figures.qubits = {qubit: own | more.qubits.get(qubit, {}) for qubit, own in figures.qubits.items()}
        figures.out_of_order, figures.date = more.out_of_order, more.date
    configuration = backend.configuration() if hasattr(backend, "configuration") else None
    if delay := getattr(configuration, "default_rep_delay", None):
        figures.rep_delay_us = 1e6 * delay
    return figures


def target_figures(target: Target) -> Figures:
    if not target.num_qubits:
        raise InputError("a backend or target with no qubits of its own cannot be a device")
    numbers = range(
        target.num_qubits if target.build_coupling_map() else min(target.num_qubits, _MOST_COUPLED)
    )
    figures = Figures({qubit: {} for qubit in numbers}, operations=target.operation_names)
    for qubit, known in zip(numbers, target.qubit_properties or (), strict=False):
        times = {"T1": known.t1, "T2": known.t2} if known else {}
        figures.qubits[qubit] = {name: 1e6 * seconds for name, seconds in finite(times).items()}
    for name in target.operation_names:
        width = target.operation_from_name(name).num_qubits
        costs = figures.costs[name] = {}
        for qubits, entry in target[name].items() if width in (1, 2) else ():
            given = finite({"error": entry.error, "seconds": entry.duration} if entry else {})
            cost = Cost(given.get("error", 0.0), 1e9 * given.get("seconds", 0.0))
            # An instruction with no qubits of its own runs on any.
            costs.update(dict.fromkeys([qubits] if qubits else itertools.permutations(numbers, width), cost))
    return figures


def property_figures(properties: Json) -> Figures:
    """From IBM's dictionary of properties. Its "qubits" are a list, or a dictionary of only some."""
    figures = Figures(date=str(properties.get("last_update_date") or "")[:10] or None)
    listed = properties["qubits"]
    for number, entries in listed.items() if isinstance(listed, dict) else enumerate(listed):
        qubit, values = int(number), _values(entries)
        figures.qubits[qubit] = values | {time: values[time] / 1e3 for time in ("T1", "T2") if time in values}
        readout = Cost(values.get("readout_error", 0.0), values.get("readout_length", 0.0))
        figures.costs.setdefault("measure", {})[qubit,] = readout
        if not values.get("operational", True):
            figures.out_of_order.add(qubit)
    for gate in properties["gates"]:
        values = _values(gate["parameters"])
        error = values.get("gate_error", 0.0) if values.get("operational", True) else 1.0
        cost = Cost(error, values.get("gate_length", 0.0))
        figures.costs.setdefault(gate["gate"], {}).setdefault(tuple(gate["qubits"]), cost)
    return figures


def _values(entries: list[Json]) -> dict[str, float]:
    """By name, with times in nanoseconds."""
    given = [entry for entry in entries if entry["value"] is not None]
    return finite({e["name"]: e["value"] * _NANOSECONDS.get(e.get("unit", ""), 1.0) for e in given})
