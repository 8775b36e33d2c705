"""Device files: find one by name or path, and read it."""

import reprlib
import tomllib
from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from qengine.devices.calibration import Json
from qengine.devices.device import Device
from qengine.devices.keys import NOISE_KEYS, unknown_key
from qengine.devices.snapshots import CONFIGS, load_snapshot
from qengine.errors import InputError
from qengine.files import as_path, detect_encoding

DeviceLike = Device | str | PathLike[str]

_KEYS = ("name", "description", "backend", "qubits", "noise")
_MAX_BYTES = 1_000_000


def shipped_devices() -> dict[str, Path]:
    return {path.stem: path for path in sorted(CONFIGS.glob("*.toml"))}


def load_device(device: DeviceLike, *, qubits: Iterable[int] | None = None) -> Device:
    """The device of a shipped name or a TOML file. `qubits` pins physical qubits, the ancilla last.

    >>> load_device("ibm_fez", qubits=[3, 7])
    <Device ibm_fez: calibration of ibm_fez from 2025-02-26, qubits [3, 7]>
    """
    if isinstance(device, Device):
        return device.pinned(qubits)
    if not isinstance(device, str | PathLike):
        raise InputError(f"device must be a name or the path of a TOML file, got {reprlib.repr(device)}")
    shipped = shipped_devices()
    path = shipped.get(device.strip().lower()) if isinstance(device, str) else None
    path = path or as_path("device", device)
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(
            f"unknown device {str(device)!r}: it is neither a file nor one of {', '.join(shipped)}"
        ) from None
    except OSError as error:
        raise InputError(f"cannot read the device file {path}: {error.strerror}") from None
    try:
        loaded = _from_table(_parse(content), path.stem)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return loaded.pinned(qubits)


def optional_device(device: DeviceLike | None, qubits: Iterable[int] | None = None) -> Device | None:
    """`load_device`, where None stands for the ideal engine."""
    if device is None and qubits is not None:
        raise InputError("qubits are those of a device, so give a device too")
    return None if device is None else load_device(device, qubits=qubits)


def _parse(content: bytes) -> Json:
    if len(content) > _MAX_BYTES:
        raise InputError(f"a device file has at most {_MAX_BYTES:,} bytes")
    text = content.decode(detect_encoding(content), errors="replace")
    lines = text.replace("\u00a0", " ").replace("\r\n", "\n").replace("\r", "\n")
    try:
        table = tomllib.loads(lines)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}") from None
    if not table:
        raise InputError("the file is empty; give a backend or a [noise] table")
    return table


def _lower_keys(table: Json) -> Json:
    lowered: Json = {}
    for key, value in table.items():
        if key.lower() in lowered:
            raise InputError(f"the key {key.lower()!r} is given twice, in different letter case")
        lowered[key.lower()] = value
    return lowered


def _from_table(table: Json, default_name: str) -> Device:
    table = _lower_keys(table)
    for key in table:
        if key in NOISE_KEYS:
            raise InputError(f"the key {key!r} belongs under a line that says [noise]")
        if key not in _KEYS:
            raise unknown_key(key, _KEYS, "at the top of the file")
    for key in ("name", "description", "backend"):
        if not isinstance(table.get(key, ""), str):
            raise InputError(f"{key} must be text in quotes, got {reprlib.repr(table[key])}")
    if not isinstance(table.get("noise", {}), dict):
        raise InputError("noise must be a table: a line that says [noise], and its keys below")
    noise = _lower_keys(table.get("noise", {}))
    for key in noise.keys() & _KEYS:
        raise InputError(f"the key {key!r} belongs above the line that says [noise]")
    backend = table.get("backend", "").strip().lower() or None
    calibration = load_snapshot(backend) if backend else Device.from_noise().calibration
    name = table.get("name") or default_name
    device = Device(name, calibration, backend, description=table.get("description", ""))
    return device.overridden(noise).pinned(table.get("qubits"))
