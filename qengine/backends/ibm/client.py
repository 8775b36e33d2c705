"""The user's IBM Quantum account. IBM's client finds the credentials, and this package never sees them."""

from __future__ import annotations

import hashlib
import re
from contextlib import suppress
from functools import cached_property
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

from qengine import checks
from qengine.backends.ibm import limits, timeouts
from qengine.backends.ibm.errors import TransientError, translated_errors
from qengine.errors import InputError, RunError
from qengine.progress import stage

if TYPE_CHECKING:
    from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService

#: As in pyproject.toml. An older client has another Sampler, and cannot read the results of our jobs.
OLDEST_CLIENT = (0, 52, 1)


def runtime() -> ModuleType:
    """Return the module `qiskit_ibm_runtime`, which is imported late because that takes seconds.

    Raises:
        RunError: It is not installed, or it is too old.
    """
    client = checks.require("qiskit_ibm_runtime", extra="ibm", purpose="running on IBM hardware")
    installed = tuple(int(number) for number in re.findall(r"\d+", client.__version__)[:3])
    if installed < OLDEST_CLIENT:
        needed = ".".join(map(str, OLDEST_CLIENT))
        raise RunError(
            f"running on IBM hardware needs qiskit-ibm-runtime {needed}, and {client.__version__} is "
            'installed. In the qengine checkout, run: python -m pip install ".[ibm]"'
        )
    return client


def fingerprint(crn: str) -> str:
    """Return a hash of an instance's name (CRN). A folder may be published, and a CRN names the account."""
    return hashlib.sha256(crn.encode()).hexdigest()[:16]


class LiveBackend(NamedTuple):
    """A backend that is online."""

    #: The client's object for it.
    backend: IBMBackend
    #: The `fingerprint` of the instance that will hold its jobs.
    instance: str


class Allowance(NamedTuple):
    """What an instance may still use."""

    #: The remaining QPU time, or None if IBM gives no such figure.
    seconds: float | None = None
    #: The remaining resource units, or None if IBM gives no such figure.
    units: float | None = None
    #: Whether IBM says that the usage limit is reached.
    limit_reached: bool = False


class Account:
    """An IBM Quantum account, which logs in on first use.

    Args:
        service: The user's own service, or None for Qiskit's default account.
    """

    def __init__(self, service: QiskitRuntimeService | None = None) -> None:
        if service is not None and not isinstance(service, runtime().QiskitRuntimeService):
            # Only the type is shown, since a token is a likely thing to be passed by mistake.
            kind = type(service).__name__
            raise InputError(f"service must be the QiskitRuntimeService of an IBM account, got a {kind}")
        self._given_service = service
        self._backends: dict[str, LiveBackend] = {}

    @cached_property
    def service(self) -> QiskitRuntimeService:
        """The service, logged in and with a time limit on each request."""
        client = runtime()

        def log_in() -> QiskitRuntimeService:
            service = timeouts.with_timeouts(self._given_service or client.QiskitRuntimeService())
            # This request bypasses the patched session, so it is made here. The client caches the answer.
            service.instances()
            return service

        with translated_errors("log in to IBM Quantum"), stage("Logging in to IBM Quantum"):
            return timeouts.call_with_timeout(timeouts.REQUEST_SECONDS, log_in)

    def crn(self, instance: str) -> str:
        """Return the name of the instance with this `fingerprint`. Its jobs cannot be listed without it."""
        with translated_errors("list the instances of the account"):
            for description in self.service.instances():
                if fingerprint(description["crn"]) == instance:
                    return str(description["crn"])
        raise RunError(
            "these jobs belong to an IBM instance that this account cannot see. "
            "Use the account that submitted them"
        )

    def connect(self, name: str) -> LiveBackend:
        """Return the backend of this name, with its present calibration.

        The client chooses the instance, because its Sampler looks the backend up again by name.

        Raises:
            InputError: The account has no such backend.
            RunError: The backend is offline.
        """
        if name not in self._backends:
            backend = self._find_backend(name)
            self._backends[name] = LiveBackend(backend, fingerprint(self.service.active_instance()))
        return self._backends[name]

    def _find_backend(self, name: str) -> IBMBackend:
        service = self.service
        with translated_errors(f"open {name}"):
            matches = service.backends(name, use_fractional_gates=True)
            if matches and matches[0].status().operational:
                matches[0].properties(refresh=True)
                return matches[0]
            all_backends = service.backends()
            online_names = sorted(backend.name for backend in all_backends if backend.status().operational)
        online = ", ".join(online_names) or "none"
        if matches:
            raise RunError(f"{name} is offline. Submit later, or choose another device; online now: {online}")
        if not all_backends:
            # The client reports a failed listing as an empty one.
            raise TransientError("IBM listed no backend for this account. Check its instance, or try later")
        raise InputError(f"device must be a backend of this account (online now: {online}), got {name!r}")

    def mock_device(self, name: str) -> IBMBackend | None:
        """Return the mock device that takes the dry runs of a backend, or None if the account has none."""
        _, _, city = name.partition("_")
        with translated_errors(f"look for the mock device of {name}"):
            matches = self.service.backends(f"mock_{city}", use_fractional_gates=True, include_mocks=True)
        return next((backend for backend in matches if backend.is_mock), None)

    def allowance(self) -> Allowance:
        """Return what the active instance may still use. If the request fails, the figures are unknown."""
        with suppress(RunError), translated_errors("read the usage"):
            usage = self.service.usage()
            return Allowance(
                seconds=usage.get("usage_remaining_seconds"),
                units=usage.get("usage_remaining_ru"),
                limit_reached=bool(usage.get("usage_limit_reached")),
            )
        return Allowance()

    def batch_seconds(self, instance: str) -> int:
        """Return the lifetime of a Batch in the instance with this `fingerprint`.

        An unknown plan counts as the Open plan, whose lifetime is the shortest.
        """
        plans = {fingerprint(listed["crn"]): listed.get("plan") for listed in self.service.instances()}
        if plans.get(instance) in (None, "open", "unknown"):
            return limits.OPEN_BATCH_SECONDS
        return limits.PAID_BATCH_SECONDS
