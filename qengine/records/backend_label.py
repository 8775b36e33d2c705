"""The text under which records and folders know a user's own Qiskit backend."""

from __future__ import annotations

import re
from enum import StrEnum
from typing import NamedTuple

_MAX_NAME_LENGTH = 60


class BackendKind(StrEnum):
    """What is known of a backend."""

    #: A local simulator that is known to have no noise.
    IDEAL = "ideal"
    #: A local simulator with a noise model.
    NOISY = "noisy"
    #: A local simulator that may have noise, or make approximations.
    SIMULATOR = "simulator"
    #: Anything else. It may be hardware or a simulator.
    UNKNOWN = "unknown"


_LABEL = re.compile(rf"qiskit/(?P<name>[^/]+)/(?P<kind>{'|'.join(BackendKind)})/(?P<digest>[0-9a-f]+)")
_DESCRIPTIONS = {
    BackendKind.IDEAL: "simulated on {}, ideal",
    BackendKind.NOISY: "simulated on {}, with its own noise model",
    BackendKind.SIMULATOR: "simulated on {}, which may add noise",
    BackendKind.UNKNOWN: "returned by the Qiskit backend {}",
}


class BackendLabel(NamedTuple):
    """A user's backend. Its text, such as "qiskit/aer_simulator/noisy/5d41402abc4b", is `Origin.backend`."""

    #: The backend's own name.
    name: str
    #: What is known of it.
    kind: BackendKind
    #: A digest of what decides its shots, as far as that can be seen.
    digest: str

    @classmethod
    def of(cls, name: str, kind: BackendKind, digest: str) -> BackendLabel:
        """Return a label whose name has only characters that are plain text in every format."""
        plain_name = re.sub(r"[^\w.()-]+", "_", name).lstrip("-")[:_MAX_NAME_LENGTH]
        return cls(plain_name or "backend", kind, digest)

    @classmethod
    def parse(cls, backend: str) -> BackendLabel | None:
        """Return the label that a text spells, or None for any other backend, such as "aer"."""
        match = _LABEL.fullmatch(backend)
        return cls(match["name"], BackendKind(match["kind"]), match["digest"]) if match else None

    @property
    def simulated(self) -> bool:
        """Whether the backend is known to be a simulator."""
        return self.kind is not BackendKind.UNKNOWN

    @property
    def description(self) -> str:
        """The end of a sentence that says where its shots came from."""
        return _DESCRIPTIONS[self.kind].format(self.name)

    def __str__(self) -> str:
        return f"qiskit/{self.name}/{self.kind}/{self.digest}"
