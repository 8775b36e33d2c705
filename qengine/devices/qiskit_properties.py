"""Read a chip's properties from a Qiskit backend or target, or from IBM's dictionary of properties."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

from qengine.devices.sources import MID_CIRCUIT_MEASURE, ChipProperties, InstructionProperties, Json
from qengine.errors import InputError

if TYPE_CHECKING:
    from qiskit.providers import BackendV2
    from qiskit.transpiler import Target
    from qiskit_aer.noise import NoiseModel

_NANOSECONDS_PER_UNIT = {"s": 1e9, "ms": 1e6, "us": 1e3, "µs": 1e3, "ns": 1.0}
# Of a target that couples every qubit to every other, only so many qubits are taken.
_MAX_FULLY_COUPLED = 100
# Of each gate, so many unusual instances and about as many others are compared with an Aer noise model.
_SAMPLED = 6


class _Property(NamedTuple):
    #: The name of an instruction, or "T1" or "T2".
    name: str
    #: For an instruction, the field of `InstructionProperties`.
    field: str = ""


def read_backend(backend: BackendV2) -> ChipProperties:
    """Return the properties of a live or a fake backend. Where its target was changed, the target counts."""
    chip = read_target(backend.target)
    properties = backend.properties() if hasattr(backend, "properties") else None
    if properties is not None:
        _add_ibm_properties(chip, read_properties(properties.to_dict()))
    configuration = backend.configuration() if hasattr(backend, "configuration") else None
    rep_delay_seconds = getattr(configuration, "default_rep_delay", None)
    if rep_delay_seconds:
        chip.rep_delay_us = 1e6 * rep_delay_seconds
    return chip


def read_target(target: Target) -> ChipProperties:
    """Return the properties of a Qiskit target.

    Raises:
        InputError: If the target has no qubits.
    """
    if not target.num_qubits:
        raise InputError("a backend or target with no qubits of its own cannot be a device")
    has_coupling_map = bool(target.build_coupling_map())
    numbers = range(target.num_qubits if has_coupling_map else min(target.num_qubits, _MAX_FULLY_COUPLED))
    chip = ChipProperties({qubit: {} for qubit in numbers}, operations=target.operation_names)
    for qubit, reported in zip(numbers, target.qubit_properties or (), strict=False):
        if reported:
            times = _finite({"T1": reported.t1, "T2": reported.t2})
            chip.qubits[qubit] = {name: 1e6 * seconds for name, seconds in times.items()}
    for name in target.operation_names:
        chip.instructions[name] = {}
        width = target.operation_from_name(name).num_qubits
        if width not in (1, 2):
            continue
        for qubits, reported in target[name].items():
            values = _finite({"error": reported.error, "seconds": reported.duration}) if reported else {}
            instruction = InstructionProperties(values.get("error", 0.0), 1e9 * values.get("seconds", 0.0))
            # An instruction that names no qubits runs on any.
            all_qubits = [qubits] if qubits else itertools.permutations(numbers, width)
            chip.instructions[name].update(dict.fromkeys(all_qubits, instruction))
    return chip


def read_properties(properties: Json) -> ChipProperties:
    """Return the properties in IBM's dictionary. Its "qubits" are a list, or a dictionary of only some."""
    timestamp = str(properties.get("last_update_date") or "")
    chip = ChipProperties(date=timestamp[: len("YYYY-MM-DD")] or None)
    listed = properties["qubits"]
    by_number = listed if isinstance(listed, dict) else dict(enumerate(listed))
    for number, entries in by_number.items():
        qubit = int(number)
        values = _values_in_ns(entries)
        times_in_us = {name: values[name] / 1e3 for name in ("T1", "T2") if name in values}
        chip.qubits[qubit] = values | times_in_us
        readout = InstructionProperties(values.get("readout_error", 0.0), values.get("readout_length", 0.0))
        chip.instructions.setdefault("measure", {})[(qubit,)] = readout
        if not values.get("operational", True):
            chip.out_of_order.add(qubit)
    for gate in properties["gates"]:
        values = _values_in_ns(gate["parameters"])
        error = values.get("gate_error", 0.0) if values.get("operational", True) else 1.0
        instruction = InstructionProperties(error, values.get("gate_length", 0.0))
        chip.instructions.setdefault(gate["gate"], {}).setdefault(tuple(gate["qubits"]), instruction)
    return chip


def has_own_noise(model: NoiseModel, target: Target) -> bool:
    """Return whether an Aer noise model differs from the one that Aer derives from this target.

    Deriving the whole model of a large chip takes many seconds, so only a sample of the gates is compared.
    """
    from qiskit.transpiler import Target
    from qiskit_aer.noise import device

    # Private attributes are read here, since Aer's only public view of a model's errors is slower still.
    if model._default_quantum_errors or model._default_readout_error:
        return True
    readouts = {tuple(qubits): error for qubits, error in device.basic_device_readout_errors(target=target)}
    if model._local_readout_errors != readouts:
        return True

    sample = Target(num_qubits=target.num_qubits, qubit_properties=target.qubit_properties)
    in_model: dict[tuple[str, tuple[int, ...]], object] = {}
    for name in target.operation_names:
        errors = model._local_quantum_errors.get(name, {})
        terms = {qubits: errors[qubits].size if qubits in errors else 0 for qubits in target[name] if qubits}
        if terms:
            chosen = _sample_of_gates(terms)
            instances = {qubits: target[name][qubits] for qubits in chosen}
            sample.add_instruction(target.operation_from_name(name), instances, name)
            in_model |= {(name, qubits): errors[qubits] for qubits in chosen if qubits in errors}

    derived = {}
    for name, qubits, error in device.basic_device_gate_errors(target=sample):
        key = (name, tuple(qubits))
        if key in in_model or not error.ideal():
            derived[key] = error
    return in_model != derived


def _sample_of_gates(terms: dict[tuple[int, ...], int]) -> list[tuple[int, ...]]:
    """Return the qubits of the gates whose error has an unusual number of terms, and of some others."""
    frequency = Counter(terms.values())
    rarest_first = sorted(terms, key=lambda qubits: frequency[terms[qubits]])
    stride = 1 + len(rarest_first) // _SAMPLED
    return rarest_first[:_SAMPLED] + rarest_first[_SAMPLED::stride]


def _add_ibm_properties(chip: ChipProperties, ibm: ChipProperties) -> None:
    """Add what a target lacks: the two directions of the readout error, the broken qubits and the date."""
    changed: dict[_Property, set[int]] = {}
    for name, qubits, in_target, in_properties in _common_values(chip, ibm):
        if not math.isclose(in_target, in_properties, rel_tol=1e-6):
            changed.setdefault(name, set()).update(qubits)

    for qubit, from_target in chip.qubits.items():
        from_ibm = ibm.qubits.get(qubit, {})
        if qubit in changed.get(_Property("measure", "error"), ()):
            # The two directions belong to the error before the change.
            from_ibm = {key: value for key, value in from_ibm.items() if not key.startswith("prob_meas")}
        edited = {
            key: value for key, value in from_target.items() if qubit in changed.get(_Property(key), ())
        }
        chip.qubits[qubit] = from_target | from_ibm | edited
    chip.warnings += _warnings_about_changes(changed, chip)
    chip.out_of_order = ibm.out_of_order
    chip.date = ibm.date


def _common_values(
    target: ChipProperties, ibm: ChipProperties
) -> Iterator[tuple[_Property, tuple[int, ...], float, float]]:
    """Yield each property that both sources have, with its qubits and its two values."""
    for name in target.instructions.keys() & ibm.instructions.keys():
        for qubits, in_target in target.instructions[name].items():
            in_ibm = ibm.instructions[name].get(qubits)
            if in_ibm is not None:
                yield _Property(name, "error"), qubits, in_target.error, in_ibm.error
                yield _Property(name, "nanoseconds"), qubits, in_target.nanoseconds, in_ibm.nanoseconds
    for qubit, times in target.qubits.items():
        for name, value in times.items():
            if name in ibm.qubits.get(qubit, {}):
                yield _Property(name), (qubit,), value, ibm.qubits[qubit][name]


def _warnings_about_changes(changes: Iterable[_Property], chip: ChipProperties) -> list[str]:
    readout = MID_CIRCUIT_MEASURE if chip.instructions.get(MID_CIRCUIT_MEASURE) else "measure"
    used = {"T1", "T2", "reset", readout, chip.one_qubit_gate, chip.two_qubit_gate}
    changed = {change.name for change in changes}
    warnings = []
    if changed & used:
        names = ", ".join(sorted(changed & used))
        warnings.append(f"its target and its properties differ in {names}, and the target counts")
    if changed - used:
        warnings.append(
            f"the change to {', '.join(sorted(changed - used))} does not count, since the noise follows from "
            f"{', '.join(sorted(used))} alone"
        )
    return warnings


def _values_in_ns(entries: list[Json]) -> dict[str, float]:
    """Return IBM's entries of name, value and unit as values by name, with all times in ns."""
    values: dict[str, float | None] = {}
    for entry in entries:
        if entry["value"] is not None:
            values[entry["name"]] = entry["value"] * _NANOSECONDS_PER_UNIT.get(entry.get("unit", ""), 1.0)
    return _finite(values)


def _finite(values: dict[str, float | None]) -> dict[str, float]:
    """Return the values without those that a source has left empty."""
    return {name: value for name, value in values.items() if value is not None and math.isfinite(value)}
