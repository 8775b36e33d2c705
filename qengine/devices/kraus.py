"""The Kraus operators K_k of the noise channels, which act as ρ → Σ_k K_k ρ K_k†.

In a matrix on several qubits, the first qubit is the lowest bit of an index, as in Qiskit.

Leakage is modelled with a flag, an extra qubit that is 1 while its working qubit has leaked.
"""

import itertools
import math
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from qengine.devices.calibration import QubitNoise

#: The operators of one channel.
Kraus = list[NDArray[np.inexact]]

_X = np.array([[0, 1], [1, 0]])
_Y = np.array([[0, -1j], [1j, 0]])
_Z = np.diag([1, -1])
_PAULIS = [np.eye(2), _X, _Y, _Z]

#: The reset of a qubit to |0⟩.
RESET: Kraus = [np.array([[1.0, 0], [0, 0]]), np.array([[0, 1.0], [0, 0]])]


def damping(probability: float) -> Kraus:
    """Return amplitude damping, which takes |1⟩ to |0⟩ with this probability."""
    no_jump = np.diag([1, math.sqrt(1 - probability)])
    jump = np.array([[0, math.sqrt(probability)], [0, 0]])
    return [no_jump, jump]


def heating(probability: float) -> Kraus:
    """Return the channel that takes |0⟩ to |1⟩ with this probability."""
    no_jump = np.diag([math.sqrt(1 - probability), 1])
    jump = np.array([[0, 0], [math.sqrt(probability), 0]])
    return [no_jump, jump]


def bit_flip(probability: float) -> Kraus:
    """Return the channel that applies X with this probability."""
    return [math.sqrt(1 - probability) * np.eye(2), math.sqrt(probability) * _X]


def relaxation(qubit: QubitNoise, nanoseconds: float) -> Kraus:
    """Return the channel of a wait, in which |1⟩ decays at the rate 1/T1 and coherence at the rate 1/T2."""
    no_jump, jump = damping(qubit.decay(nanoseconds))
    p_phase_flip = qubit.dephasing(nanoseconds) / 2
    return [math.sqrt(1 - p_phase_flip) * no_jump, math.sqrt(p_phase_flip) * _Z @ no_jump, jump]


def depolarizing(error: float, qubits: int) -> Kraus:
    """Return the depolarizing channel whose average gate infidelity is `error`.

    With d = 2**qubits, each of the d² − 1 Pauli errors has the probability error / (d·(d − 1)).
    """
    dimension = 2**qubits
    pauli_errors = dimension**2 - 1
    p_each = error / (dimension * (dimension - 1))
    probabilities = [1 - pauli_errors * p_each] + [p_each] * pauli_errors
    paulis = [reduce(np.kron, factors) for factors in itertools.product(_PAULIS, repeat=qubits)]
    return [math.sqrt(p) * pauli for p, pauli in zip(probabilities, paulis, strict=True)]


def leaking(leakage: float, leakage_return: float) -> Kraus:
    """Return the channel on a qubit and its flag in which a leaked qubit may return, and then any may leak.

    A leaked qubit is held in |1⟩, and it returns to |1⟩.

    Args:
        leakage: The probability that a qubit in |0⟩ or |1⟩ leaks.
        leakage_return: The probability that a leaked qubit returns.
    """
    zero, one, unused, leaked = np.eye(4)
    returns_and_stays = leakage_return * (1 - leakage)
    jumps = [
        (zero, leaked, leakage),
        (one, leaked, leakage),
        (leaked, one, returns_and_stays),
        (leaked, leaked, 1 - returns_and_stays),
        (unused, leaked, 1.0),  # This state never occurs, but a channel must preserve every trace.
    ]
    no_leak = math.sqrt(1 - leakage) * np.diag(zero + one)
    return [no_leak, *(math.sqrt(p) * np.outer(after, before) for before, after, p in jumps)]


def unless_flagged(operators: Kraus, flags: int) -> Kraus:
    """Return a channel extended by `flags` further qubits, which acts only while all of those are 0."""
    size = len(operators[0])
    extended_size = size * 2**flags
    extended = np.zeros((len(operators), extended_size, extended_size), np.result_type(*operators))
    extended[0] = np.eye(extended_size)
    extended[:, :size, :size] = operators
    return list(extended)


def if_flagged(operators: Kraus) -> Kraus:
    """Return a one-qubit channel extended by the qubit's flag, which acts only while the flag is 1."""
    flip_flag = np.kron(_X, np.eye(2))
    return [flip_flag @ operator @ flip_flag for operator in unless_flagged(operators, 1)]
