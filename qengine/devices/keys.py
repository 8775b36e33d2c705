"""The figures of noise that users give by hand: their names, their ranges, and when they do nothing."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import fields

from qengine import checks
from qengine.devices.calibration import PairNoise, QubitNoise
from qengine.errors import InputError

QUBIT_KEYS = tuple(entry.name for entry in fields(QubitNoise))
PAIR_KEYS = tuple(entry.name for entry in fields(PairNoise))
#: These belong to no qubit: which one is the ancilla is decided later.
ANCILLA_KEYS = ("ancilla_p0_given_1", "ancilla_p1_given_0")
NOISE_KEYS = (*QUBIT_KEYS, *PAIR_KEYS, *ANCILLA_KEYS, "feedforward_ns")

_WAITS = ("measure_ns", "reset_ns", "feedforward_ns")
# The error of a gate that forgets its input altogether.
_WORST_GATE = {"gate_error": 0.5, "two_qubit_gate_error": 0.75}
_SHORTEST_US = 1e-9
# What people mean by words that look like another key, or like none.
_MEANT = {
    ("readout", "misread", "assignment", "meas_err", "measure_err", "measurement_err"): (
        "a readout error has two keys, 'p0_given_1' and 'p1_given_0'; a readout takes 'measure_ns'"
    ),
    ("cz", "cx", "ecr", "cnot"): "did you mean 'two_qubit_gate_error' or 'two_qubit_gate_ns'?",
    ("therm", "temperature", "heat"): "did you mean 'excitation', the chance of 0 → 1 in a cycle?",
    ("decay", "damping", "relax"): "decay follows from 't1_us' and the waits, such as 'feedforward_ns'",
    ("depol",): "did you mean 'gate_error'?",
}


def unknown_key(key: str, known: Iterable[str], where: str) -> InputError:
    close = difflib.get_close_matches(key.lower(), list(known), n=1)
    meant = [advice for words, advice in _MEANT.items() if any(word in key.lower() for word in words)]
    advice = f"did you mean {close[0]!r}?" if close else f"the keys are {', '.join(known)}"
    return InputError(f"unknown key {key!r} {where}; {meant[0] if meant else advice}")


def checked(key: str, value: object) -> float:
    if key not in NOISE_KEYS:
        raise unknown_key(key, NOISE_KEYS, "in [noise]")
    if key.endswith("_us"):
        rule = f"a finite time of at least {_SHORTEST_US:g} microseconds"
        return checks.real(key, value, _SHORTEST_US, float("inf"), rule=rule)
    if key.endswith("_ns"):
        return checks.real(key, value, 0.0, 1e9, rule="a time from 0 to 1e9 nanoseconds")
    if key == "over_rotation":
        return checks.real(key, value, -1.0, 1e9, rule="a share of θ from -1 up, such as 0.01")
    return checks.real(key, value, 0.0, _WORST_GATE.get(key, 1.0))


def check_coherence(qubit: QubitNoise, where: str = "") -> None:
    if qubit.t1_us and qubit.t2_us and qubit.t2_us > 2 * qubit.t1_us:
        raise InputError(
            f"t2_us = {qubit.t2_us:g} is more than twice t1_us = {qubit.t1_us:g}{where}, "
            "but every qubit has T2 ≤ 2·T1"
        )


def doubts(given: Mapping[str, float], *, alone: bool) -> list[str]:
    """A sentence for each figure that does nothing, or seems to be in another unit.

    `alone` means that no calibration lies under the figures, so that all else is ideal.
    """
    found = []
    for key, value in given.items():
        if key.endswith("_us") and value < 0.01:
            found.append(f"{key} = {value:g} is in microseconds; for {value:g} s, write {value * 1e6:g}")
        elif key.endswith("_us") and 1e4 <= value < 1e6:
            found.append(f"{key} = {value:g} is in microseconds; for {value:g} ns, write {value / 1e3:g}")
        elif key.endswith("_ns") and 0 < value < 5:
            unit, factor = ("s", 1e9) if value < 1e-4 else ("µs", 1e3)
            found.append(
                f"{key} = {value:g} is in nanoseconds; for {value:g} {unit}, write {value * factor:g}"
            )
    waits = [key for key in _WAITS if given.get(key)]
    times = [key for key in ("gate_ns", "two_qubit_gate_ns") if given.get(key)]
    if alone and "t1_us" in given and not waits:
        found.append(
            "t1_us does nothing, as qubits decay only while they wait, and no wait is given: "
            "add measure_ns, reset_ns or feedforward_ns"
        )
    if alone and waits + times and "t1_us" not in given:
        found.append(f"with no t1_us, nothing decays during {' or '.join(waits + times)}")
    if "t2_us" in given:
        found.append(
            "t2_us does nothing unless an engine has a delay of its own, as qubits wait only in 0 or 1; "
            "dephasing during a gate is part of gate_error"
        )
    if given.get("leakage_return") and not given.get("leakage"):
        found.append("leakage_return does nothing, as no leakage is given")
    if given.get("leakage") and "leakage_return" not in given:
        found.append("with no leakage_return, a leaked qubit stays leaked to the end of its shot")
    return found
