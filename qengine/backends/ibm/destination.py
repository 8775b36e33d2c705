"""The IBM backend that the user has named for a submission."""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from qengine import checks
from qengine.backends.ibm.client import Account, LiveBackend
from qengine.backends.ibm.errors import translated_errors
from qengine.backends.request import Request
from qengine.devices.calibration import Calibration
from qengine.devices.device import Device
from qengine.devices.loading import DeviceLike, load_device, shipped_devices
from qengine.devices.sources import MEASURE_RESET
from qengine.errors import InputError

#: The message for a submission that lacks its device or its folder.
NEEDS_DEVICE_AND_FOLDER = "the backend 'ibm' needs a device, and a folder for its jobs (--device and --out)"
#: Before the login, the size of the chip is unknown, so only an absurd qubit is refused.
_HIGHEST_QUBIT = 10**6


class Destination:
    """The backend that jobs will go to. It is contacted only if a job has to be sent.

    Args:
        request: The user's request. Its device is a shipped device, a file, or any backend of the account.
        account: The user's account.
    """

    def __init__(self, request: Request, account: Account) -> None:
        if request.device is None:
            raise InputError(NEEDS_DEVICE_AND_FOLDER)
        described = _described_device(request.device)
        if not described.backend:
            raise InputError(
                f"device must name an IBM backend, got {described.name!r}, whose noise is given by "
                'hand. Add a line such as backend = "ibm_kingston" to its file'
            )
        self._described = described

        qubits = described.qubits if request.qubits is None else request.qubits
        if isinstance(qubits, Iterable) and not isinstance(qubits, str):
            qubits = [checks.integer("a qubit", qubit, 0, _HIGHEST_QUBIT) for qubit in qubits]
        described_lanes = len(described.lanes) if described.lanes else None

        #: The user's account.
        self.account = account
        #: The name of the backend.
        self.name = described.backend
        #: The request, completed with the qubits, lanes and drive that the device's file gives.
        self.request = replace(
            request,
            qubits=qubits,
            parallel=request.parallel or described_lanes,
            fractional=request.fractional or described.fractional,
        )

    def connect(self) -> LiveBackend:
        """Return the live backend, after logging in if necessary."""
        return self.account.connect(self.name)

    @cached_property
    def device(self) -> Device:
        """The device with its live calibration. Of a file's noise, only the feed-forward wait applies."""
        backend = self.connect().backend
        with translated_errors(f"read the calibration of {self.name}"):
            calibration = Calibration.from_backend(backend)
        noise = {key: value for key, value in self._described.noise.items() if key == "feedforward_ns"}
        has_measure_reset = all(
            backend.target.instruction_supported(MEASURE_RESET, (qubit,)) for qubit in calibration.qubits
        )
        return Device(self.name, calibration, self.name, noise, measure_reset=has_measure_reset)


def _described_device(device: DeviceLike) -> Device:
    """Return what is known of a device without an account. For an unknown name, that is only the name."""
    if isinstance(device, str):
        name = device.strip().lower()
        if re.fullmatch(r"[\w-]+", name) and name not in shipped_devices() and not Path(device).is_file():
            return Device(name, Calibration({}), name)
    return load_device(device)
