"""A few shots with certain records, which show whether a backend runs feedback as Qiskit defines it.

The trial circuit fills two-bit registers, as an engine does. Written with the first bit first, they are

    register 1     10   qubit 0 was flipped
    register 2     11   "if register 1 == 1" flipped qubit 1, and "if register 1 == 2" did not flip qubit 0
    the middle     ??   fair coins
    the last two   00   both qubits were reset

The coins lie in the middle, so that a result in reverse order still has certain bits at both ends. The
circuit runs as two jobs, whose coins show whether the backend repeats its shots.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from qengine.engines.cycle import blank_circuit
from qengine.errors import RunError
from qengine.storage.batch import Packed

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

#: The number of jobs of the trial.
TRIAL_JOBS = 2
#: The shots of each of them.
TRIAL_SHOTS = 32

_COIN_REGISTERS = 12
_REGISTERS = 2 + _COIN_REGISTERS + 2
#: The positions of the certain bits: those of the first two registers and of the last two.
_CERTAIN_BITS = [0, 1, 2, 3, -4, -3, -2, -1]
_EXPECTED = "10 11 00 00"
#: What those bits are on a backend with a known fault.
_KNOWN_FAULTS = {
    "10 00 00 00": "evaluates a condition on a register in the reverse bit order",
    "10 10 00 00": "skips the gates inside an `if`",
    "10 01 00 00": "runs the gates inside an `if` whatever its condition",
    "00 00 11 01": "returns the bits of its results in reverse order",
    "00 00 11 10": "returns the registers of its results in reverse order",
    "01 11 00 00": "returns the bits of each register in reverse order",
    "00 00 00 01": "reverses the bits of its conditions and of its results",
    "01 00 00 00": "reverses the bits of each register, in its conditions and in its results",
}
#: Noise brings a bit at most to a fair coin. One that is wrong in this share of the shots has another cause.
_SHARE_OF_A_FAULT = 0.8
#: Two jobs repeat each other if they have this share of their distinct shots in common. By chance, two
#: shots are equal with a probability of 2⁻²⁴.
_SHARE_OF_A_REPEAT = 0.5


def trial_circuit(qubits: int) -> QuantumCircuit:
    """Return the trial circuit, on the first two of an engine's `qubits`, which include its ancilla."""
    circuit = blank_circuit(qubits, _REGISTERS)
    first, second, *coins, last_but_one, last = circuit.cregs
    pair = [0, 1]
    circuit.x(0)
    circuit.measure(pair, first)
    with circuit.if_test((first, 1)):
        circuit.x(1)
    with circuit.if_test((first, 2)):
        circuit.x(0)
    circuit.measure(pair, second)
    for register in coins:
        circuit.h(pair)
        circuit.measure(pair, register)
    for register in (last_but_one, last):
        circuit.reset(pair)
        circuit.measure(pair, register)
    return circuit


def check_trial(first_job: Packed, second_job: Packed, name: str) -> list[str]:
    """Refuse a backend whose trial shows a fault, and return a note if noise hides the answer.

    Each certain bit is taken to be what most shots gave. A misread first register makes a condition fail
    through no fault of the backend, so only shots with the most frequent first register count.

    Args:
        first_job: The packed bits of one job of the trial circuit, of shape (shots, bytes).
        second_job: Those of another job.
        name: The name of the backend, for the messages.

    Raises:
        RunError: If the backend would give wrong records, or the same shots in every job.
    """
    rows = np.concatenate([first_job, second_job])
    all_bits = np.unpackbits(rows, axis=1, count=2 * _REGISTERS, bitorder="little")  # (shots, bits)
    bits = all_bits[:, _CERTAIN_BITS]
    first_register = bits[:, 0] + 2 * bits[:, 1]
    is_usual = first_register == np.bincount(first_register).argmax()
    share_of_ones = bits[is_usual].mean(axis=0)
    majority = _as_text(share_of_ones > 0.5)
    expected_bits = np.array([int(bit) for bit in _EXPECTED.replace(" ", "")])
    share_wrong = np.abs(share_of_ones - expected_bits)
    is_fault = share_wrong.max() >= _SHARE_OF_A_FAULT and is_usual.mean() > 0.5

    evidence = f"a trial circuit whose records must be {_EXPECTED} gave mostly {majority}"
    if majority in _KNOWN_FAULTS or is_fault:
        fault = _KNOWN_FAULTS.get(majority, "does not run measurement, `if` and reset as Qiskit defines them")
        raise RunError(
            f"the backend {name} {fault}: {evidence}. The engine's records would be wrong, so none of its "
            "shots were sent"
        )
    if _ignores_resets(all_bits):
        raise RunError(
            f"the backend {name} does not run measurement, `if` and reset as Qiskit defines them: in a trial "
            "circuit, a reset left its qubit as it was. None of the engine's shots were sent"
        )
    if _repeat_each_other(first_job, second_job):
        raise RunError(
            f"the backend {name} gave the same random shots in two trial jobs, so batches and points would "
            "share their shots, and none were sent. It has a fixed seed that qengine cannot replace; build "
            "it without that seed"
        )
    if majority != _EXPECTED:
        return [f"The backend {name} is too noisy to show that its feedback works: {evidence}."]
    return []


def _ignores_resets(bits: NDArray[np.uint8]) -> bool:
    """Return whether the last coins that fell on 1 still read 1 after the first reset."""
    last_coins = bits[:, -6:-4].astype(bool)
    after_reset = bits[:, -4:-2]
    return bool(last_coins.any() and after_reset[last_coins].mean() >= _SHARE_OF_A_FAULT)


def _as_text(bits: NDArray[np.bool_]) -> str:
    return " ".join(f"{int(first)}{int(second)}" for first, second in bits.reshape(-1, 2))


def _repeat_each_other(first_job: Packed, second_job: Packed) -> bool:
    """The order is ignored, since nearby seeds give the same shots at other positions."""
    first_shots = {row.tobytes() for row in first_job}
    second_shots = {row.tobytes() for row in second_job}
    return len(first_shots & second_shots) >= _SHARE_OF_A_REPEAT * len(first_shots)
