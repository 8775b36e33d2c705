"""From what a user gives as `device` to a device: a name, a file, or a Qiskit backend."""

import re
import reprlib
import warnings
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Protocol, runtime_checkable

from qengine.devices.calibration import Calibration
from qengine.devices.device import Device
from qengine.devices.device_file import device_from_toml
from qengine.devices.formats import table
from qengine.devices.formats.backend import backend_figures, target_figures
from qengine.devices.formats.figures import Figures
from qengine.devices.snapshots import CONFIGS
from qengine.errors import InputError
from qengine.files import as_path, detect_encoding


@runtime_checkable
class QiskitTarget(Protocol):
    def operation_from_name(self, instruction: str) -> object: ...


@runtime_checkable
class QiskitBackend(Protocol):
    @property
    def target(self) -> QiskitTarget: ...


DeviceLike = Device | str | PathLike[str] | QiskitBackend | QiskitTarget

_MAX_BYTES = 1_000_000
_OTHER_FILES = {b"PK\x03\x04": "a workbook or a zip archive", b"\x1f\x8b": "compressed", b"{": "JSON"}
_NO_NOISE_MODEL = (
    "an Aer NoiseModel cannot be a device: it has no T1 and no lengths of measurement and reset, and so no "
    "decay while a qubit waits for its feedback, which is the main error of this circuit. Give the "
    "backend that it was made from, or the figures themselves with qe.Device.from_noise"
)


def shipped_devices() -> dict[str, Path]:
    return {path.stem: path for path in sorted(CONFIGS.glob("*.toml"))}


def load_device(device: DeviceLike, *, qubits: Iterable[int] | None = None) -> Device:
    """The device of a shipped name, a device file, IBM's calibration table, or a Qiskit backend or target.

    `qubits` pins physical qubits, the ancilla last.

    >>> load_device("ibm_fez", qubits=[3, 7])
    <Device ibm_fez: calibration of ibm_fez from 2025-02-26, qubits [3, 7]>
    """
    if isinstance(device, str | PathLike):
        device = _from_name_or_path(device)
    elif not isinstance(device, Device):
        device = _from_qiskit(device)
    return device.pinned(qubits)


def optional_device(device: DeviceLike | None, qubits: Iterable[int] | None = None) -> Device | None:
    """`load_device`, where None stands for the ideal engine."""
    if device is None and qubits is not None:
        raise InputError("qubits are those of a device, so give a device too")
    return None if device is None else load_device(device, qubits=qubits)


def _from_name_or_path(given: str | PathLike[str]) -> Device:
    shipped = shipped_devices()
    path = shipped.get(given.strip().lower()) if isinstance(given, str) else None
    path = path or as_path("device", given)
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
    for note in device.notes if path not in shipped.values() else ():
        warnings.warn(f"{path.name}: {note}", stacklevel=1)  # from one line, so that it is shown once
    return device


def _from_content(content: bytes, path: Path) -> Device:
    if len(content) > _MAX_BYTES:
        raise InputError(f"a device file has at most {_MAX_BYTES:,} bytes")
    for start, kind in _OTHER_FILES.items():
        if content.startswith(start):
            raise InputError(
                f"this file is {kind}; a device is a TOML file, or IBM's calibration table as CSV"
            )
    text = content.decode(detect_encoding(content), errors="replace")
    text = text.replace("\u00a0", " ").replace("\r\n", "\n").replace("\r", "\n")
    suffix = path.suffix.lower()
    if suffix == ".toml" or not (suffix in (".csv", ".tsv") or table.has_header(text)):
        return device_from_toml(text, path.stem)
    figures = table.table_figures(text)
    # The table itself does not say which chip it is of, or when. The name that IBM gives it does.
    named = re.match(r"(ibmq?_[a-z]+)_calibrations_(\d{4}-\d\d-\d\d)", path.name.lower())
    backend, figures.date = named.groups() if named else (None, None)
    return _from_figures(figures, backend or path.stem, backend, f"the table {path.name}")


def _from_qiskit(given: object) -> Device:
    if hasattr(given, "add_quantum_error"):
        raise InputError(_NO_NOISE_MODEL)
    if isinstance(given, type):
        raise InputError(f"device must be an instance, such as {given.__name__}(), got the class itself")
    if isinstance(given, QiskitTarget):
        return _from_figures(target_figures(given), "target", None, "a Qiskit target")
    if not (isinstance(given, QiskitBackend) and isinstance(given.target, QiskitTarget)):
        raise InputError(
            "device must be a name, the path of a TOML file or of IBM's calibration table, or a Qiskit "
            f"backend with a target, got {reprlib.repr(given)}"
        )
    figures, name = backend_figures(given), str(getattr(given, "name", "backend"))
    model = getattr(getattr(given, "options", None), "noise_model", None)
    if model is not None and not model.is_ideal():
        if not any(figures.qubits.values()):
            raise InputError(f"the noise of {name} is in its noise model, and {_NO_NOISE_MODEL}")
        figures.assumed.append("the noise follows from its target, and its Aer noise model is not used")
    # Only a live backend can be sent jobs. A fake one must never stand for the chip that it is named after.
    live = hasattr(given, "service")
    return _from_figures(figures, name, name if live else None, f"the backend {name}")


def _from_figures(figures: Figures, name: str, backend: str | None, source: str) -> Device:
    calibration = Calibration.from_dict(figures.calibration())
    if not calibration.qubits:
        raise InputError(f"every qubit of {source} is out of order, or has no T1 or T2")
    return Device(name, calibration, backend, source=source, assumptions=figures.assumptions())
