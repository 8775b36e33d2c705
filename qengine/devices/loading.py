"""From what a user gives as `device` to a device. It can be a name, a file, or a Qiskit backend."""

import re
import reprlib
import warnings
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Protocol, runtime_checkable

from qengine.devices import calibration_table
from qengine.devices.calibration import Calibration
from qengine.devices.device import Device
from qengine.devices.device_file import device_from_toml
from qengine.devices.qiskit_properties import has_own_noise, read_backend, read_target
from qengine.devices.snapshots import CONFIGS
from qengine.devices.sources import ChipProperties
from qengine.errors import InputError
from qengine.files import as_path, detect_encoding


@runtime_checkable
class QiskitTarget(Protocol):
    """What identifies a Qiskit `Target`, without importing Qiskit."""

    def operation_from_name(self, instruction: str) -> object:
        """Return the instruction of this name."""


@runtime_checkable
class QiskitBackend(Protocol):
    """What identifies a Qiskit backend, without importing Qiskit."""

    @property
    def target(self) -> QiskitTarget:
        """The backend's instructions and their properties."""


#: All that `load_device` takes.
DeviceLike = Device | str | PathLike[str] | QiskitBackend | QiskitTarget

_MAX_BYTES = 1_000_000
# Files that are given by mistake, by their first bytes.
_OTHER_FORMATS = {b"PK\x03\x04": "a workbook or a zip archive", b"\x1f\x8b": "compressed", b"{": "JSON"}
# The name that IBM gives to a calibration table.
_TABLE_NAME = re.compile(r"(?P<backend>ibmq?_[a-z]+)_calibrations_(?P<date>\d{4}-\d\d-\d\d)")
_NO_NOISE_MODEL = (
    "an Aer NoiseModel cannot be a device: it has no T1 and no lengths of measurement and reset, and so no "
    "decay while a qubit waits for its feedback, which is the main error of this circuit. Give the "
    "backend that it was made from, or the figures themselves with qe.Device.from_noise"
)


def shipped_devices() -> dict[str, Path]:
    """Return the file of each device that comes with the package, by its name."""
    return {path.stem: path for path in sorted(CONFIGS.glob("*.toml"))}


def load_device(device: DeviceLike, *, qubits: Iterable[int] | None = None) -> Device:
    """Return the device of a shipped name, a device file, IBM's calibration table or a Qiskit backend.

    Its `assumptions` list what was left out, and what replaces a missing value. Qubits and pairs that are
    marked as broken, or have no T1 or T2, are never used.

    IBM's table may have its present or older columns. Keep its file name, which alone tells the chip and the
    date. It has no length of a reset or of a mid-circuit measurement, so those of a readout are used.

    A live backend gives its calibration of that moment. A fake or generic one, `AerSimulator.from_backend`
    or a `Target` serves for simulation only, and its one readout error is taken for both directions. Changes
    to its target count, and a warning names what does not. An Aer `NoiseModel` is refused: it has no decay
    during measurement, reset and feed-forward, which is the main error of this circuit.

    A device file is TOML of at most 1 MB, with these keys:

        name, description          for reports; changing them does not stop a run from resuming
        backend                    the IBM backend whose snapshot is used; one that is not shipped needs
                                   the extra ibm
        qubits, lanes              physical qubits, the ancilla last: [21, 148], or [[21, 151], [109, 23]]
        fractional, measure_reset  true for a drive of one rx, and for ancillas with measure_reset_2
        [noise]                    the keys of Device.from_noise, which override the calibration
        [calibration.qubits]       in place of a snapshot: 21 = { t1_us = 300 }
        [calibration.pairs]        likewise: "21,22" = { two_qubit_gate_error = 0.002 }

    Args:
        device: A name such as "ibm_kingston", the path of a file, a Qiskit backend or target, or a `Device`.
        qubits: Physical qubits to pin, the ancilla last. By default the best are chosen for each engine.

    Raises:
        InputError: If the device is unknown, or its file cannot be read.

    >>> import qengine as qe
    >>> qe.load_device("ibm_fez", qubits=[3, 7])
    <Device ibm_fez: calibration of ibm_fez from 2025-02-26, qubits [3, 7]>
    """
    if isinstance(device, str | PathLike):
        device = _from_name_or_path(device)
    elif not isinstance(device, Device):
        device = _from_qiskit(device)
        for note in device.notes:
            warnings.warn(f"{device.name}: {note}", stacklevel=1)
    return device.pinned(qubits)


def optional_device(device: DeviceLike | None, qubits: Iterable[int] | None = None) -> Device | None:
    """Return `load_device(device, qubits=qubits)`, or None, which stands for the ideal engine."""
    if device is not None:
        return load_device(device, qubits=qubits)
    if qubits is not None:
        raise InputError("qubits are those of a device, so give a device too")
    return None


def _from_name_or_path(given: str | PathLike[str]) -> Device:
    shipped = shipped_devices()
    shipped_path = shipped.get(given.strip().lower()) if isinstance(given, str) else None
    path = shipped_path or as_path("device", given)
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(
            f"unknown device {str(given)!r}: it is neither a file nor one of {', '.join(shipped)}"
        ) from None
    except OSError as error:
        raise InputError(f"cannot read the device file {path}: {error.strerror}") from None
    try:
        device = _from_content(content, path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if path not in shipped.values():
        for note in device.notes:
            warnings.warn(f"{path.name}: {note}", stacklevel=1)  # From one line, so that it is shown once.
    return device


def _from_content(content: bytes, path: Path) -> Device:
    if len(content) > _MAX_BYTES:
        raise InputError(f"a device file has at most {_MAX_BYTES:,} bytes")
    for first_bytes, description in _OTHER_FORMATS.items():
        if content.startswith(first_bytes):
            raise InputError(
                f"this file is {description}; a device is a TOML file, or IBM's calibration table as CSV"
            )
    text = content.decode(detect_encoding(content), errors="replace")
    text = text.replace("\N{NO-BREAK SPACE}", " ").replace("\r\n", "\n").replace("\r", "\n")
    suffix = path.suffix.lower()
    is_table = suffix in (".csv", ".tsv") or (suffix != ".toml" and calibration_table.has_header(text))
    if not is_table:
        return device_from_toml(text, path.stem)

    chip = calibration_table.read_table(text)
    # The table does not say which chip it is of, or when. The name that IBM gives the file does.
    match = _TABLE_NAME.match(path.name.lower())
    backend = match["backend"] if match else None
    chip.date = match["date"] if match else None
    return _from_properties(chip, backend or path.stem, backend, f"the table {path.name}")


def _from_qiskit(given: object) -> Device:
    if hasattr(given, "add_quantum_error"):
        raise InputError(_NO_NOISE_MODEL)
    if isinstance(given, type):
        raise InputError(f"device must be an instance, such as {given.__name__}(), got the class itself")
    if isinstance(given, QiskitTarget):
        return _from_properties(read_target(given), "target", None, "a Qiskit target")
    if not (isinstance(given, QiskitBackend) and isinstance(given.target, QiskitTarget)):
        raise InputError(
            "device must be a name, the path of a TOML file or of IBM's calibration table, or a Qiskit "
            f"backend with a target, got {reprlib.repr(given)}"
        )
    chip = read_backend(given)
    name = str(getattr(given, "name", "backend"))
    _check_noise_model(given, name, chip)
    for warning in chip.warnings:
        warnings.warn(f"{name}: {warning}", stacklevel=1)
    # Only a live backend can be sent jobs. A fake one must never stand for the chip that it is named after.
    is_live = hasattr(given, "service")
    return _from_properties(chip, name, name if is_live else None, f"the backend {name}")


def _check_noise_model(backend: QiskitBackend, name: str, chip: ChipProperties) -> None:
    """Note in `chip` that a backend's Aer noise model is not used, or refuse it if that is its only noise."""
    options = getattr(backend, "options", None)
    model = getattr(options, "noise_model", None)
    if model is None:
        return
    target_has_noise = any(chip.qubits.values())
    if not target_has_noise:
        if not model.is_ideal():
            raise InputError(f"the noise of {name} is in its noise model, and {_NO_NOISE_MODEL}")
    elif has_own_noise(model, backend.target):
        chip.warnings.append(
            "its own Aer noise model does not count, since the noise follows from its target; change the "
            "target, or give the figures with qe.Device.from_noise"
        )
    else:
        chip.assumed.append("the noise follows from its target, and its Aer noise model is not used")


def _from_properties(chip: ChipProperties, name: str, backend: str | None, source: str) -> Device:
    calibration = Calibration.from_dict(chip.calibration())
    if not calibration.qubits:
        raise InputError(f"every qubit of {source} is out of order, or has no T1 or T2")
    return Device(name, calibration, backend, source=source, assumptions=chip.assumptions())
