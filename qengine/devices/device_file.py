"""Device files: from the text of one to a device."""

import reprlib
import tomllib
from dataclasses import replace

from qengine import checks
from qengine.devices import keys
from qengine.devices.calibration import Calibration
from qengine.devices.device import Device
from qengine.devices.formats.figures import TWO_QUBIT_GATES, Json
from qengine.devices.snapshots import load_snapshot
from qengine.errors import InputError

_TEXTS = ("name", "description", "backend", "source", "fitted_to")
_KEYS = (*_TEXTS, "qubits", "noise", "lanes", "calibration", "assumptions", "broadcast_bits", "pulses_theta")
_CALIBRATION_KEYS = ("qubits", "pairs", "two_qubit_gate", "operations", "size", "date", "rep_delay_us")
_MOST_QUBITS = 10_000


def device_from_toml(text: str, default_name: str) -> Device:
    table = _lower_keys("the file", _parse(text))
    for key in table:
        if key in keys.NOISE_KEYS:
            raise InputError(f"the key {key!r} belongs under a line that says [noise]")
        if key not in _KEYS:
            raise keys.unknown_key(key, _KEYS, "at the top of the file")
    texts = {key: _text(key, table.get(key, "")) for key in _TEXTS}
    noise = _lower_keys("noise", table.get("noise", {}))
    for key in noise.keys() & _KEYS:
        raise InputError(f"the key {key!r} belongs above the line that says [noise]")
    backend = texts["backend"].strip().lower() or None
    if "calibration" in table:
        calibration = _calibration(_lower_keys("calibration", table["calibration"]))
    else:
        calibration = load_snapshot(backend) if backend else Device.from_noise().calibration
    device = Device(
        texts["name"] or default_name,
        calibration,
        backend,
        description=texts["description"],
        source=texts["source"],
        assumptions=tuple(_texts("assumptions", table.get("assumptions", []))),
        fitted_to=texts["fitted_to"],
    )
    return _placed(device.overridden(noise).pinned(table.get("qubits")), table)


def _placed(device: Device, table: Json) -> Device:
    if "lanes" in table:
        lanes = table["lanes"]
        if not (isinstance(lanes, list) and lanes and all(isinstance(lane, list) and lane for lane in lanes)):
            raise InputError(
                f"lanes must be lists of qubits, such as [[1, 2], [5, 6]], got {reprlib.repr(lanes)}"
            )
        pinned, device = device.qubits, device.with_lanes(lanes)
        if pinned not in (None, device.qubits):
            raise InputError("qubits must be those of the lanes, in their order; or leave qubits out")
    elif "broadcast_bits" in table:
        bits = checks.integer("broadcast_bits", table["broadcast_bits"], 2, _MOST_QUBITS)
        device = replace(device, broadcast_bits=bits)
    if "pulses_theta" in table:
        device = replace(device, pulses_theta=checks.real("pulses_theta", table["pulses_theta"], 0, 3.1416))
    return device


def _calibration(table: Json) -> Calibration:
    """The table [calibration], which has figures for each qubit and pair."""
    for key in table.keys() - _CALIBRATION_KEYS:
        raise keys.unknown_key(key, _CALIBRATION_KEYS, "in [calibration]")
    qubits = _figures("qubits", table, keys.QUBIT_KEYS, 1)
    pairs = _figures("pairs", table, keys.PAIR_KEYS, 2)
    if not qubits:
        raise InputError("[calibration.qubits] needs a line for each qubit, such as 0 = { t1_us = 100 }")
    for pair in pairs:
        if len(set(pair.split(",")) & set(qubits)) < 2:
            raise InputError(f"the pair {pair} must be two of the qubits in [calibration.qubits]")
    if (gate := str(table.get("two_qubit_gate", "cz")).lower()) not in TWO_QUBIT_GATES:
        raise InputError(
            f"two_qubit_gate must be one of {', '.join(TWO_QUBIT_GATES)}, got {reprlib.repr(gate)}"
        )
    least, usual = max(map(int, qubits)) + 1, Calibration({})
    return Calibration.from_dict(
        {
            "qubits": qubits,
            "pairs": pairs,
            "two_qubit_gate": gate,
            "operations": _texts("operations", table.get("operations", [*usual.operations[1:], gate])),
            "size": checks.integer("size", table.get("size", least), least, _MOST_QUBITS),
            "date": str(table["date"])[:10] if "date" in table else None,
            "rep_delay_us": checks.real(
                "rep_delay_us", table.get("rep_delay_us", usual.rep_delay_us), 0, 1e6
            ),
        }
    )


def _figures(name: str, table: Json, known: tuple[str, ...], width: int) -> dict[str, dict[str, float]]:
    found = {}
    for place, given in _lower_keys(f"calibration.{name}", table.get(name, {})).items():
        numbers = [number.strip() for number in place.split(",")]
        if len(numbers) != width or not all(number.isdecimal() and len(number) < 5 for number in numbers):
            example = "21" if width == 1 else '"21,22"'
            raise InputError(
                f"a key of [calibration.{name}] must be like {example}, got {reprlib.repr(place)}"
            )
        figures = _lower_keys(f"calibration.{name}.{place}", given)
        for key in figures.keys() - known:
            raise keys.unknown_key(key, known, f"for {place} in [calibration.{name}]")
        found[",".join(str(int(n)) for n in numbers)] = {k: keys.checked(k, v) for k, v in figures.items()}
    return found


def _parse(text: str) -> Json:
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}") from None
    if not table:
        raise InputError("the file is empty; give a backend or a [noise] table")
    return table


def _text(key: str, value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"{key} must be text in quotes, got {reprlib.repr(value)}")
    return value


def _texts(key: str, values: object) -> list[str]:
    return [_text(key, value) for value in (values if isinstance(values, list) else [values])]


def _lower_keys(name: str, table: object) -> Json:
    if not isinstance(table, dict):
        raise InputError(f"{name} must be a table: a line that says [{name}], and its keys below")
    lowered: Json = {}
    for key, value in table.items():
        if key.lower() in lowered:
            raise InputError(f"the key {key.lower()!r} is given twice, in different letter case")
        lowered[key.lower()] = value
    return lowered
