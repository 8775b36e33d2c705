"""The label of a user's backend, by which a folder knows it again and records say what they came from."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from qengine.backends.external.recognition import (
    QiskitObject,
    backend_of,
    is_instance,
    is_local_simulator,
    is_plain_aer,
)
from qengine.records.backend_label import BackendKind, BackendLabel

if TYPE_CHECKING:
    from qiskit.transpiler import Target

#: Aer's methods that make no approximation.
_EXACT_METHODS = ("automatic", "statevector", "density_matrix", "stabilizer")
#: Numbers count to this many decimals, since their last bits differ between processors.
_DECIMALS = 10
_DIGEST_LENGTH = 12


def label_of(given: QiskitObject, target: Target | None, qubits: Sequence[int] | None) -> BackendLabel:
    """Return the name of a backend or sampler, what is known of it, and a digest of what decides its shots.

    The digest covers the class, the gates, any Aer noise model and the pinned qubits. It covers the
    calibration only on a local simulator, since that of a real chip changes from day to day. It leaves out
    the object's own seed, which is not used.

    Args:
        given: The backend or sampler.
        target: The instructions that its circuits are translated into, if it has a target.
        qubits: The qubits that the user has pinned, if any.
    """
    backend = backend_of(given)
    noise_model = option_of(given, "noise_model")
    is_aer_model = is_instance(noise_model, "qiskit_aer.noise", "NoiseModel")
    has_noise = noise_model is not None and not (is_aer_model and noise_model.is_ideal())  # type: ignore[attr-defined]
    method = option_of(given, "method") or "automatic"

    if not is_local_simulator(given):
        kind = BackendKind.UNKNOWN
    elif has_noise:
        kind = BackendKind.NOISY
    elif is_plain_aer(given) and method in _EXACT_METHODS:
        kind = BackendKind.IDEAL
    else:
        kind = BackendKind.SIMULATOR

    description: dict[str, object] = {
        "classes": [type(given).__name__, type(backend).__name__],
        "method": str(method),
        "qubits": qubits,
    }
    if has_noise and is_aer_model:
        description["noise"] = _errors_of(noise_model.to_dict())  # type: ignore[attr-defined]
    # Without noise the gates change no probability, and Aer's list of them grows with its versions.
    if target is not None and kind is not BackendKind.IDEAL:
        description["gates"] = _gate_names(target)
    if target is not None and kind is not BackendKind.UNKNOWN:
        description["calibration"] = _calibration(target)
    digest = hashlib.sha256(_canonical_text(description).encode()).hexdigest()[:_DIGEST_LENGTH]
    name = type(given).__name__ if backend is None else str(backend.name or type(backend).__name__)
    return BackendLabel.of(name, kind, digest)


def option_of(given: QiskitObject, name: str) -> object:
    """Return an option's value in the object's jobs, or None. A sampler's overrides its backend's."""
    options = getattr(given, "options", None)
    run_options = getattr(options, "run_options", None)
    if isinstance(run_options, Mapping) and name in run_options:
        return run_options[name]
    for holder in (getattr(options, "simulator", None), options, getattr(backend_of(given), "options", None)):
        value = getattr(holder, name, None)
        if value is not None and not is_instance(value, "qiskit_ibm_runtime.options.utils", "UnsetType"):
            return value
    return None


def _errors_of(noise_model: Mapping[str, list[dict[str, object]]]) -> list[str]:
    """Return the errors of a noise model's dictionary, in a fixed order and without their random ids."""
    errors = []
    for error in noise_model["errors"]:
        without_id = {key: value for key, value in error.items() if key != "id"}
        errors.append(_canonical_text(without_id))
    return sorted(errors)


def _gate_names(target: Target) -> list[str]:
    from qiskit.circuit import Gate

    return sorted(
        name for name in target.operation_names if isinstance(target.operation_from_name(name), Gate)
    )


def _calibration(target: Target) -> list[str]:
    """Return the error and the duration of each instruction on each qubit, and each qubit's T1 and T2."""
    entries = []
    for name in target.operation_names:
        for qubits, properties in target[name].items():
            if qubits is not None:
                figures = [getattr(properties, figure, None) for figure in ("error", "duration")]
                entries.append(f"{name} {qubits} {figures}")
    for qubit, properties in enumerate(target.qubit_properties or ()):
        entries.append(f"{qubit} {[getattr(properties, figure, None) for figure in ('t1', 't2')]}")
    return sorted(entries)


def _canonical_text(value: object) -> str:
    """Return a text that is equal for equal nests of dictionaries, lists, arrays and numbers."""
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{key}:{_canonical_text(value[key])}" for key in sorted(value)) + "}"
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(_canonical_text, value)) + "]"
    if isinstance(value, np.ndarray | float | complex):
        rounded = np.round(value, _DECIMALS) + 0.0  # adding 0.0 turns -0.0 into 0.0
        return str(rounded.tolist())
    return str(value)
