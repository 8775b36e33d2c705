"""What a user's Qiskit object is: a local simulator, IBM's hardware, or unknown."""

from __future__ import annotations

import reprlib
import sys
from typing import TYPE_CHECKING, TypeAlias

from qengine.errors import InputError

if TYPE_CHECKING:
    from qiskit.primitives import BaseSamplerV2
    from qiskit.providers import BackendV2
    from qiskit_ibm_runtime import IBMBackend

#: A user's own backend or sampler.
QiskitObject: TypeAlias = "BackendV2 | BaseSamplerV2"

#: The packages whose own classes are known to do what they document.
_QISKIT_PACKAGES = ("qiskit", "qiskit_aer", "qiskit_ibm_runtime")


def check_qiskit_object(given: object, names: tuple[str, ...]) -> None:
    """Raise an `InputError` unless `given` is a Qiskit backend or sampler.

    Args:
        given: The argument `backend`.
        names: The names that it could have been instead, for the message.
    """
    if not isinstance(given, str):
        from qiskit.primitives import BaseSamplerV2
        from qiskit.providers import BackendV2

        if isinstance(given, BackendV2 | BaseSamplerV2):
            return
        if isinstance(given, type) and issubclass(given, BackendV2 | BaseSamplerV2):
            raise InputError(f"backend must be an instance, such as {given.__name__}(), got the class itself")
    # Another object is shown only by its type, since its text may hold a token.
    shown = reprlib.repr(given) if isinstance(given, str | int | None) else f"a {type(given).__name__}"
    raise InputError(
        f"backend must be one of {', '.join(names)}, or a Qiskit BackendV2 or SamplerV2, got {shown}"
    )


def is_instance(given: object, module_name: str, class_name: str) -> bool:
    """Return whether an object is of a library's class. A library that is not loaded yet has made none."""
    module = sys.modules.get(module_name)
    return module is not None and isinstance(given, getattr(module, class_name))


def is_aer_sampler(given: object) -> bool:
    """Return whether an object is Aer's `SamplerV2`."""
    return is_instance(given, "qiskit_aer.primitives", "SamplerV2")


def is_aer_simulator(given: object) -> bool:
    """Return whether an object is one of Aer's own backends, such as `AerSimulator`."""
    return is_instance(given, "qiskit_aer.backends.aerbackend", "AerBackend")


def is_fake_backend(given: object) -> bool:
    """Return whether an object is a generic or fake chip, which Aer simulates with its noise."""
    is_generic = is_instance(given, "qiskit.providers.fake_provider", "GenericBackendV2")
    is_snapshot = is_instance(given, "qiskit_ibm_runtime.fake_provider.fake_backend", "FakeBackendV2")
    return is_generic or is_snapshot


def backend_of(given: object) -> BackendV2 | None:
    """Return a backend itself, or the backend behind a sampler, or None if the sampler shows none."""
    if is_instance(given, "qiskit.providers", "BackendV2"):
        return given
    # Aer's sampler has no public way to its simulator. IBM's `backend` is a method, and Qiskit's a property.
    backend = getattr(given, "_backend" if is_aer_sampler(given) else "backend", None)
    if callable(backend):
        backend = backend()
    return backend if is_instance(backend, "qiskit.providers", "BackendV2") else None


def live_ibm_backend(given: object) -> IBMBackend | None:
    """Return the backend of an IBM account that an object is or samples, or None if there is none."""
    backend = backend_of(given)
    return backend if is_instance(backend, "qiskit_ibm_runtime", "IBMBackend") else None


def is_local_simulator(given: QiskitObject) -> bool:
    """Return whether an object is known to run on Aer, on this machine, and so to cost nothing.

    A class that only borrows the target of a fake chip, and has its own `run`, may send its jobs anywhere.
    """
    backend = backend_of(given)
    if given is not backend and not (is_aer_sampler(given) or _has_qiskits_run(given)):
        return False
    return is_aer_simulator(backend) or (is_fake_backend(backend) and _has_qiskits_run(backend))


def is_plain_aer(given: QiskitObject) -> bool:
    """Return whether only Qiskit's own code lies between an object and Aer, so that it needs no test."""
    for part in (given, backend_of(given)):
        if _package_of(type(part)) not in _QISKIT_PACKAGES or not _has_qiskits_run(part):
            return False
    return is_local_simulator(given)


def _has_qiskits_run(given: object) -> bool:
    return _package_of(getattr(given, "run", None)) in _QISKIT_PACKAGES


def _package_of(class_or_function: object) -> str:
    return str(getattr(class_or_function, "__module__", "")).partition(".")[0]
