"""The compiled cycle as a chain over finitely many hidden states, which is what can be sampled fast.

The state after a cycle depends on the whole record, because of readout errors. Given the true
result of each measurement it does not, so the search branches on those, and on the value of each
qubit that holds no coherence. States with the same future are then merged.
"""

import numpy as np

from qengine.engines.symbols import SYMBOLS
from qengine.errors import NotApplicableError
from qengine.model.compiler import CompiledCycle
from qengine.model.instrument import Array, Instrument
from qengine.model.program import States, excitation

MAX_HIDDEN_STATES = 64

# Amplitudes carry round-off of about 1e-16, and so do probabilities that are differences of them.
_IMPOSSIBLE = 2e-15
_SAME_PROBABILITY = 1e-14


def hidden_chain(compiled: CompiledCycle) -> Instrument:
    """A chain that starts in its last state."""
    states = [compiled.start]
    moves: list[tuple[int, int, int, float]] = []
    for source, state in enumerate(states):  # the list grows as new states are found
        for symbol, branch in compiled.run(state, reveal=True):
            for part in _classical_parts(branch):
                chance = float(np.trace(part).real)
                if chance > _IMPOSSIBLE:
                    moves.append((symbol, source, _index_of(part, chance, states), chance))
    maps = np.zeros((SYMBOLS, len(states), len(states)))
    for symbol, source, target, chance in moves:
        maps[symbol, source, target] += chance
    merged = _merged(maps)[:, ::-1, ::-1]
    size = merged.shape[1]
    return Instrument(np.eye(size)[-1], merged / merged.sum(axis=(0, 2))[:, None], np.ones(size))


def _classical_parts(state: States) -> list[States]:
    """Split a state on each qubit that is 0 or 1 already, so that looking at it changes nothing."""
    qubits = len(state).bit_length() - 1
    parts = [state]
    for qubit in range(qubits):
        excited = excitation(qubit, qubits)
        one, zero = np.outer(excited, excited), np.outer(1 - excited, 1 - excited)
        if np.abs(state * (1 - one - zero)).max() < _SAME_PROBABILITY:
            parts = [part * half for part in parts for half in (zero, one)]
    return parts


def _index_of(part: States, chance: float, states: list[States]) -> int:
    """The known state that this one is, or a new one. A rare branch is known less precisely."""
    distances = np.abs(np.array(states) * chance - part).max(axis=(1, 2))
    if distances.min() < _SAME_PROBABILITY:
        return int(distances.argmin())
    if len(states) == MAX_HIDDEN_STATES:
        raise NotApplicableError(
            f"this circuit has no finite set of hidden states (more than {MAX_HIDDEN_STATES} were found), "
            "so the fast backend cannot sample it; run it on Aer, with backend 'aer'"
        )
    states.append(part / chance)
    return len(states) - 1


def _merged(maps: Array) -> Array:
    """Split one class of all states until the members of each class have the same future."""
    membership = np.ones((maps.shape[1], 1))
    while True:
        futures = (maps @ membership).swapaxes(0, 1)
        alike = np.abs(futures[:, None] - futures).max(axis=(2, 3)) < _SAME_PROBABILITY
        leaders, classes = np.unique(
            (alike & (membership @ membership.T > 0)).argmax(axis=1), return_inverse=True
        )
        if len(leaders) <= membership.shape[1]:
            merged: Array = (maps @ np.eye(len(leaders))[classes])[:, leaders]
            return merged
        membership = np.eye(len(leaders))[classes]
