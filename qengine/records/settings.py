"""The settings of a run, as its folder stores them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from qengine.devices.device import Device
from qengine.engines.base import BaseEngine, engine_from_dict, engine_to_dict, read_cycle, step_table
from qengine.errors import InputError, NotApplicableError
from qengine.records.origin import Origin
from qengine.storage.manifest import digest

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


def run_settings(engine: BaseEngine, cycles: int, origin: Origin, **more: Any) -> dict[str, Any]:
    """All that decides the records. Two runs with equal settings are the same run."""
    return {
        "engine": engine_to_dict(engine) | _unnamed_subclass(engine),
        "cycles": cycles,
        "backend": origin.backend,
        "seed": origin.seed,
        "device": origin.device.to_dict() if origin.device else None,
        "gates": _gates_digest(engine, cycles),
        **more,
    }


def stored_origin(stored: dict[str, Any]) -> Origin:
    """From the content of run.json or probe.json."""
    settings = stored["settings"]
    device = Device.from_dict(settings["device"]) if settings["device"] else None
    return Origin(settings["backend"], settings["seed"], device, tuple(stored["notes"]))


def _unnamed_subclass(engine: BaseEngine) -> dict[str, str]:
    """A class with no `kind` of its own opens as its parent, which must then give the same work."""
    own = type(engine)
    if "kind" in vars(own):
        return {}
    parent = engine_from_dict(engine_to_dict(engine))
    scales = [
        (one.stored_energy, one.work_quantum, one.drive_time, one.run_and_tumble) for one in (engine, parent)
    ]
    if scales[0] != scales[1] or (step_table(engine) != step_table(parent)).any():
        raise InputError(
            f"{own.__name__} would be stored as {type(parent).__name__}, which has other rules; "
            'give the class a name of its own, with a line such as kind = "my-engine"'
        )
    return {"subclass": own.__name__}


def _gates_digest(engine: BaseEngine, cycles: int) -> str:
    """Tells an edited engine class from the one that began a run, whatever the version of Qiskit."""
    try:
        circuit = read_cycle(engine, cycles).repeat(1)
    except NotApplicableError:
        circuit = engine.circuit(cycles)
    return digest(_spelled(circuit))


def _spelled(circuit: QuantumCircuit) -> list[Any]:
    spelling = []
    for instruction in circuit.data:
        bits = [circuit.find_bit(bit).index for bit in (*instruction.qubits, *instruction.clbits)]
        condition = getattr(instruction.operation, "condition", None)
        value = int(condition[1]) if isinstance(condition, tuple) else None
        spelling.append([instruction.name, bits, value, [_parameter(p) for p in instruction.params]])
    return spelling


def _parameter(parameter: Any) -> list[Any]:
    if hasattr(parameter, "cregs"):
        return _spelled(parameter)
    return [f"{x:.9g}" if isinstance(x, float | complex) else str(x) for x in np.ravel(parameter).tolist()]
