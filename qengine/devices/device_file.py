"""Read a device from the text of a TOML device file. `qe.load_device` describes its keys."""

import reprlib
import tomllib
from dataclasses import replace

from qengine import checks
from qengine.devices.calibration import PAIR_KEYS, QUBIT_KEYS, Calibration
from qengine.devices.device import INSTRUCTION_OPTIONS, Device
from qengine.devices.feedforward import BITS_PER_LANE
from qengine.devices.noise_keys import NOISE_KEYS, checked_noise_value, unknown_key
from qengine.devices.snapshots import load_snapshot
from qengine.devices.sources import DEFAULT_REP_DELAY_US, TWO_QUBIT_GATES, Json
from qengine.errors import InputError

_TEXT_KEYS = ("name", "description", "backend", "source", "fitted_to")
_TOP_LEVEL_KEYS = (
    *_TEXT_KEYS,
    "qubits",
    "noise",
    "lanes",
    "calibration",
    "assumptions",
    "broadcast_bits",
    "pulses_theta",
    *INSTRUCTION_OPTIONS,
)
_CALIBRATION_KEYS = ("qubits", "pairs", "two_qubit_gate", "operations", "size", "date", "rep_delay_us")
_MAX_QUBITS = 10_000
_MAX_QUBIT_DIGITS = 4
_MAX_REP_DELAY_US = 1e6
_PI_ROUNDED_UP = 3.1416


def device_from_toml(text: str, default_name: str) -> Device:
    """Return the device that a file describes. The letter case of its keys does not matter.

    Args:
        text: The content of the file.
        default_name: The name of the device if the file gives none.

    Raises:
        InputError: If the text is not TOML, or a key or a value is not allowed.
    """
    table = _with_lower_case_keys("the file", _parse(text))
    for key in table:
        if key in NOISE_KEYS:
            raise InputError(f"the key {key!r} belongs under a line that says [noise]")
        if key not in _TOP_LEVEL_KEYS:
            raise unknown_key(key, _TOP_LEVEL_KEYS, "at the top of the file")
    texts = {key: _checked_text(key, table.get(key, "")) for key in _TEXT_KEYS}
    noise = _with_lower_case_keys("noise", table.get("noise", {}))
    for key in noise:
        if key in _TOP_LEVEL_KEYS:
            raise InputError(f"the key {key!r} belongs above the line that says [noise]")

    backend = texts["backend"].strip().lower() or None
    if "calibration" in table:
        calibration = _read_calibration(_with_lower_case_keys("calibration", table["calibration"]))
    elif backend:
        calibration = load_snapshot(backend)
    else:
        calibration = Device.from_noise().calibration
    device = Device(
        texts["name"] or default_name,
        calibration,
        backend,
        description=texts["description"],
        source=texts["source"],
        assumptions=tuple(_checked_texts("assumptions", table.get("assumptions", []))),
        fitted_to=texts["fitted_to"],
    )
    device = device.overridden(noise).pinned(table.get("qubits"))
    return _with_options(_with_lanes(device, table), table)


def _with_lanes(device: Device, table: Json) -> Device:
    if "lanes" in table:
        lanes = table["lanes"]
        if not (_is_filled_list(lanes) and all(map(_is_filled_list, lanes))):
            raise InputError(
                f"lanes must be lists of qubits, such as [[1, 2], [5, 6]], got {reprlib.repr(lanes)}"
            )
        with_lanes = device.with_lanes(lanes)
        if device.qubits not in (None, with_lanes.qubits):
            raise InputError("qubits must be those of the lanes, in their order; or leave qubits out")
        return with_lanes
    if "broadcast_bits" in table:  # The device is one lane of several.
        bits = checks.integer("broadcast_bits", table["broadcast_bits"], BITS_PER_LANE, _MAX_QUBITS)
        return replace(device, broadcast_bits=bits)
    return device


def _with_options(device: Device, table: Json) -> Device:
    if "pulses_theta" in table:
        theta = checks.real("pulses_theta", table["pulses_theta"], 0, _PI_ROUNDED_UP)
        device = replace(device, pulses_theta=theta)
    if checks.flag("fractional", table.get("fractional", False)):
        device = device.with_fractional_drive()
    if checks.flag("measure_reset", table.get("measure_reset", False)):
        device = replace(device, measure_reset=True)
    return device


def _read_calibration(table: Json) -> Calibration:
    """Return the calibration in the table [calibration], which has values for each qubit and pair."""
    for key in table:
        if key not in _CALIBRATION_KEYS:
            raise unknown_key(key, _CALIBRATION_KEYS, "in [calibration]")
    qubits = _read_entries(table, "qubits", QUBIT_KEYS, qubits_per_entry=1)
    pairs = _read_entries(table, "pairs", PAIR_KEYS, qubits_per_entry=2)
    if not qubits:
        raise InputError("[calibration.qubits] needs a line for each qubit, such as 0 = { t1_us = 100 }")
    for pair in pairs:
        if len(set(pair.split(",")) & set(qubits)) < 2:
            raise InputError(f"the pair {pair} must be two of the qubits in [calibration.qubits]")
    gate = str(table.get("two_qubit_gate", "cz")).lower()
    if gate not in TWO_QUBIT_GATES:
        raise InputError(
            f"two_qubit_gate must be one of {', '.join(TWO_QUBIT_GATES)}, got {reprlib.repr(gate)}"
        )

    usual_operations = [name for name in Calibration({}).operations if name not in TWO_QUBIT_GATES]
    operations = table.get("operations", [*usual_operations, gate])
    least_size = max(map(int, qubits)) + 1
    rep_delay_us = table.get("rep_delay_us", DEFAULT_REP_DELAY_US)
    stored = {
        "qubits": qubits,
        "pairs": pairs,
        "two_qubit_gate": gate,
        "operations": _checked_texts("operations", operations),
        "size": checks.integer("size", table.get("size", least_size), least_size, _MAX_QUBITS),
        "date": str(table["date"])[: len("YYYY-MM-DD")] if "date" in table else None,
        "rep_delay_us": checks.real("rep_delay_us", rep_delay_us, 0, _MAX_REP_DELAY_US),
    }
    return Calibration.from_dict(stored)


def _read_entries(
    calibration: Json, section: str, known_keys: tuple[str, ...], qubits_per_entry: int
) -> dict[str, dict[str, float]]:
    """Return the checked values in [calibration.qubits] or [calibration.pairs], by "21" or "21,22"."""
    entries = {}
    table = _with_lower_case_keys(f"calibration.{section}", calibration.get(section, {}))
    for label, given in table.items():
        numbers = [number.strip() for number in label.split(",")]
        are_qubits = all(number.isdecimal() and len(number) <= _MAX_QUBIT_DIGITS for number in numbers)
        if len(numbers) != qubits_per_entry or not are_qubits:
            example = "21" if qubits_per_entry == 1 else '"21,22"'
            raise InputError(
                f"a key of [calibration.{section}] must be like {example}, got {reprlib.repr(label)}"
            )
        values = _with_lower_case_keys(f"calibration.{section}.{label}", given)
        for key in values:
            if key not in known_keys:
                raise unknown_key(key, known_keys, f"for {label} in [calibration.{section}]")
        normalised_label = ",".join(str(int(number)) for number in numbers)
        entries[normalised_label] = {key: checked_noise_value(key, value) for key, value in values.items()}
    return entries


def _parse(text: str) -> Json:
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}") from None
    if not table:
        raise InputError("the file is empty; give a backend or a [noise] table")
    return table


def _is_filled_list(value: object) -> bool:
    return isinstance(value, list) and len(value) > 0


def _checked_text(key: str, value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"{key} must be text in quotes, got {reprlib.repr(value)}")
    return value


def _checked_texts(key: str, value: object) -> list[str]:
    """Return a list of texts. A single text counts as a list of one."""
    items = value if isinstance(value, list) else [value]
    return [_checked_text(key, item) for item in items]


def _with_lower_case_keys(name: str, table: object) -> Json:
    if not isinstance(table, dict):
        raise InputError(f"{name} must be a table: a line that says [{name}], and its keys below")
    lowered: Json = {}
    for key, value in table.items():
        if key.lower() in lowered:
            raise InputError(f"the key {key.lower()!r} is given twice, in different letter case")
        lowered[key.lower()] = value
    return lowered
