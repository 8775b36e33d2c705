"""The checks of noise that users give by hand: its keys, their ranges, and when a value has no effect."""

import difflib
import math
from collections.abc import Iterable, Mapping

from qengine import checks
from qengine.devices.calibration import PAIR_KEYS, QUBIT_KEYS, unit_warning
from qengine.errors import InputError

#: These belong to no particular qubit, since the ancilla is chosen later.
ANCILLA_KEYS = ("ancilla_p0_given_1", "ancilla_p1_given_0")
#: All keys of the table [noise], and of `Device.from_noise`.
NOISE_KEYS = (*QUBIT_KEYS, *PAIR_KEYS, *ANCILLA_KEYS, "feedforward_ns")

_WAIT_KEYS = ("measure_ns", "reset_ns", "feedforward_ns")
_GATE_TIME_KEYS = ("gate_ns", "two_qubit_gate_ns")
# The average infidelity of a gate whose output does not depend on its input.
_MAX_GATE_ERROR = {"gate_error": 0.5, "two_qubit_gate_error": 0.75}
_MIN_TIME_US = 1e-9
# Advice for an unknown key that contains one of these words. The closest spelling would mislead for them.
_ADVICE_BY_WORDS = {
    ("start", "initial", "prep"): "did you mean 'excited_start' or 'leaked_start'?",
    ("early", "projection"): "did you mean 'early_decay' or 'early_excitation'?",
    ("readout", "misread", "assignment", "meas_err", "measure_err", "measurement_err"): (
        "a readout error has two keys, 'p0_given_1' and 'p1_given_0'; a readout takes 'measure_ns'"
    ),
    ("cz", "cx", "ecr", "cnot"): "did you mean 'two_qubit_gate_error' or 'two_qubit_gate_ns'?",
    ("therm", "temperature", "heat"): "did you mean 'excitation', the chance of 0 → 1 in a cycle?",
    ("decay", "damping", "relax"): "decay follows from 't1_us' and the waits, such as 'feedforward_ns'",
    ("amplitude_err", "pulse"): "did you mean 'tilt'? An amplitude error a tilts the basis by aπ/2 radians",
    ("depol",): "did you mean 'gate_error'?",
}


def unknown_key(key: str, known: Iterable[str], where: str) -> InputError:
    """Return the error for an unknown key, with advice on what may have been meant.

    Args:
        key: The key that was given.
        known: The keys that are allowed there.
        where: Where it was given, such as "in [noise]".
    """
    return InputError(f"unknown key {key!r} {where}; {_advice(key.lower(), list(known))}")


def _advice(key: str, known: list[str]) -> str:
    for words, advice in _ADVICE_BY_WORDS.items():
        if any(word in key for word in words):
            return advice
    similar = difflib.get_close_matches(key, known, n=1)
    return f"did you mean {similar[0]!r}?" if similar else f"the keys are {', '.join(known)}"


def checked_noise_value(key: str, value: object) -> float:
    """Return the value of a noise key, or raise an `InputError` if the key or the value is not allowed."""
    if key not in NOISE_KEYS:
        raise unknown_key(key, NOISE_KEYS, "in [noise]")
    if key.endswith("_us"):
        rule = f"a finite time of at least {_MIN_TIME_US:g} microseconds"
        return checks.real(key, value, _MIN_TIME_US, math.inf, rule=rule)
    if key.endswith("_ns"):
        return checks.real(key, value, 0.0, 1e9, rule="a time from 0 to 1e9 nanoseconds")
    if key == "over_rotation":
        return checks.real(key, value, -1.0, 1e9, rule="a share of θ from -1 up, such as 0.01")
    if key == "tilt":
        rule = "an angle from -pi/2 to pi/2 radians; an amplitude error of 1% gives 0.0157"
        return checks.real(key, value, -math.pi / 2, math.pi / 2, rule=rule)
    return checks.real(key, value, 0.0, _MAX_GATE_ERROR.get(key, 1.0))


def noise_warnings(given: Mapping[str, float], *, otherwise_ideal: bool) -> list[str]:
    """Return a warning for each value that seems to be in the wrong unit, or has no effect.

    Args:
        given: The noise that was given by hand.
        otherwise_ideal: Whether there is no calibration that supplies the other values.
    """
    unit_warnings = [unit_warning(key, value) for key, value in given.items()]
    warnings = [warning for warning in unit_warnings if warning]

    waits = [key for key in _WAIT_KEYS if given.get(key)]
    durations = waits + [key for key in _GATE_TIME_KEYS if given.get(key)]
    if otherwise_ideal and "t1_us" in given and not waits:
        warnings.append(
            "t1_us does nothing, as qubits decay only while they wait, and no wait is given: "
            "add measure_ns, reset_ns or feedforward_ns"
        )
    if otherwise_ideal and durations and "t1_us" not in given:
        warnings.append(f"with no t1_us, nothing decays during {' or '.join(durations)}")
    if "t2_us" in given:
        warnings.append(
            "t2_us does nothing unless an engine has a delay of its own, as qubits wait only in 0 or 1; "
            "dephasing during a gate is part of gate_error"
        )

    has_leakage = given.get("leakage") or given.get("leaked_start")
    for key in ("leakage_return", "leaked_reads_0"):
        if given.get(key) and not has_leakage:
            warnings.append(f"{key} does nothing, as no leakage is given")
    if has_leakage and "leakage_return" not in given:
        warnings.append("with no leakage_return, a leaked qubit stays leaked to the end of its shot")
    return warnings
