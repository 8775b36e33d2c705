"""Noise as Kraus operators. In a matrix on several qubits, the first is the lowest bit of an index."""

import itertools
import math
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from qengine.devices.calibration import QubitNoise

Kraus = list[NDArray[np.inexact]]

_PAULIS = [np.eye(2), np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])]
RESET: Kraus = [np.array([[1.0, 0], [0, 0]]), np.array([[0, 1.0], [0, 0]])]


def relaxation(qubit: QubitNoise, nanoseconds: float) -> Kraus:
    """Decay towards |0⟩ at the rate 1/T1, with coherence lost at the rate 1/T2."""
    decay, flip = qubit.decay(nanoseconds), qubit.dephasing(nanoseconds) / 2
    stay = np.diag([1, math.sqrt(1 - decay)])
    fall = np.array([[0, math.sqrt(decay)], [0, 0]])
    return [math.sqrt(1 - flip) * stay, math.sqrt(flip) * _PAULIS[3] @ stay, fall]


def depolarizing(error: float, qubits: int) -> Kraus:
    """The depolarizing channel whose average gate infidelity is `error`."""
    size = 2**qubits
    each = error / (size * (size - 1))
    weights = [1 - (size**2 - 1) * each] + [each] * (size**2 - 1)
    paulis = (reduce(np.kron, factors) for factors in itertools.product(_PAULIS, repeat=qubits))
    return [math.sqrt(weight) * pauli for weight, pauli in zip(weights, paulis, strict=True)]


def bit_flip(probability: float) -> Kraus:
    return [math.sqrt(1 - probability) * _PAULIS[0], math.sqrt(probability) * _PAULIS[1]]


def excitation(probability: float) -> Kraus:
    return [np.diag([math.sqrt(1 - probability), 1]), np.array([[0, 0], [math.sqrt(probability), 0]])]


def leakage(qubit: QubitNoise) -> Kraus:
    """On a qubit and its flag: a leaked qubit may return to |1⟩, and then any qubit may leak.

    A leaked qubit is held in |1⟩, with its flag at 1.
    """
    zero, one, unused, leaked = np.eye(4)
    back = qubit.leakage_return * (1 - qubit.leakage)
    moves = [(zero, leaked, qubit.leakage), (one, leaked, qubit.leakage), (leaked, one, back)]
    moves += [(leaked, leaked, 1 - back), (unused, leaked, 1.0)]
    sound = math.sqrt(1 - qubit.leakage) * np.diag(zero + one)
    return [sound, *(math.sqrt(chance) * np.outer(after, before) for before, after, chance in moves)]


def unless_flagged(operators: Kraus, flags: int) -> Kraus:
    """On the same qubits and then some flags: the channel while all flags are 0, and otherwise nothing."""
    sound = np.diag(np.arange(2**flags) == 0).astype(float)
    idle = np.kron(np.eye(2**flags) - sound, np.eye(len(operators[0])))
    first, *others = (np.kron(sound, operator) for operator in operators)
    return [first + idle, *others]
