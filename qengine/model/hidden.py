"""The compiled cycle as a hidden Markov chain with finitely many states, which can be sampled fast.

Because of readout errors, the state after a cycle depends on the whole record. Given the true result of each
measurement it does not. So the search for hidden states goes as follows.

1. Run the cycle from each known state, and branch on the true result of every measurement.
2. Split each branch on the value of every qubit that holds no coherence.
3. Add the resulting density matrices to the known states if they are new, and repeat until none is.
4. Merge the states that give the same statistics for all future records.

The records of a seed depend on the order in which states are found, and on which of them are merged. Where a
branch is rare, round-off decides the second. So not even the order of the sums in this file may change.

Below, d = 2**qubits, and a "kind" is one of the distinct cycles of a period, as in `CompiledCycle.kinds`.
"""

import hashlib
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from qengine.engines.cycle import SYMBOLS
from qengine.errors import NotApplicableError
from qengine.model.compiler import CompiledCycle
from qengine.model.instrument import Array, Instrument
from qengine.model.program import States, excitation, qubit_count
from qengine.model.recent import RecentResults

MAX_HIDDEN_STATES = 64

# Amplitudes carry round-off of about 1e-16, and so do probabilities that are differences of them.
_IMPOSSIBLE = 2e-15
_SAME_PROBABILITY = 1e-14

_CHAINS: WeakKeyDictionary[CompiledCycle, list[Instrument]] = WeakKeyDictionary()


class _Parts(NamedTuple):
    """The parts into which branches split. Each field has one entry for each part."""

    #: The index of the branch that the part comes from.
    branches: NDArray[np.intp]
    #: Its density matrix, not normalised.
    states: States
    #: The trace of that matrix.
    probabilities: Array


class _Step(NamedTuple):
    """All ways from some states through one kind of cycle. The arrays have one entry for each way."""

    symbols: NDArray[np.intp]
    #: The index of each source among those states.
    sources: NDArray[np.intp]
    #: The index of each target among the states that the kind of cycle leaves.
    targets: NDArray[np.intp]
    probabilities: Array
    #: The states that the kind of cycle leaves: those that were known, and then the new ones.
    known: tuple[States, ...]


class _Transitions(NamedTuple):
    """A step, with its place among all states. A state is named by the kind of cycle that leaves it."""

    source_kind: int
    target_kind: int
    #: The index of the step's first source among the states of its kind.
    first_source: int
    step: _Step


# On one lane, the shots that measure the work have the same calibration readings at every point of a sweep.
_STEPS = RecentResults[_Step](matrix_entries=2**15)


def hidden_chain(compiled: CompiledCycle) -> Instrument:
    """Return the hidden Markov chain of a cycle, over its whole period.

    Raises:
        NotApplicableError: If the search finds more than `MAX_HIDDEN_STATES` states.
    """
    return Instrument.in_turn(chains_of_places(compiled))


def chains_of_places(compiled: CompiledCycle) -> list[Instrument]:
    """Return the transition probabilities of each cycle of the period.

    Each chain leads from the states that the previous cycle leaves to those that its own cycle leaves. All
    have the same size, and the first starts in its last state.

    Raises:
        NotApplicableError: If the search finds more than `MAX_HIDDEN_STATES` states.
    """
    if compiled not in _CHAINS:
        _CHAINS[compiled] = _build_chains(compiled)
    return _CHAINS[compiled]


def _build_chains(compiled: CompiledCycle) -> list[Instrument]:
    order = compiled.order
    # For each cycle of the period: the kind of the cycle before it, and its own kind.
    successions = [(order[position - 1], kind) for position, kind in enumerate(order)]
    distinct_successions = sorted(set(successions))
    state_counts, transitions = _explore(compiled, distinct_successions)

    # Number all states consecutively, kind by kind.
    offsets = np.cumsum([0, *state_counts])
    maps = np.zeros((SYMBOLS, offsets[-1], offsets[-1]))
    for source_kind, target_kind, first_source, step in transitions:
        sources = offsets[source_kind] + first_source + step.sources
        targets = offsets[target_kind] + step.targets
        np.add.at(maps, (step.symbols, sources, targets), step.probabilities)
    kind_of_state = np.repeat(range(len(state_counts)), state_counts)
    maps, kind_of_state = _merge_equivalent_states(maps, kind_of_state)

    size = np.bincount(kind_of_state).max()
    chains = {}
    for previous_kind, kind in distinct_successions:
        steps = maps[:, kind_of_state == previous_kind][:, :, kind_of_state == kind]
        # Reversed and padded in front, so that the start, which was found first, is the last state.
        steps = steps[:, ::-1, ::-1]
        _, source_count, target_count = steps.shape
        padded = np.zeros((SYMBOLS, size, size))
        padded[:, size - source_count :, size - target_count :] = steps / steps.sum(axis=(0, 2))[:, None]
        chains[previous_kind, kind] = Instrument(np.eye(size)[-1], padded, np.ones(size))
    return [chains[succession] for succession in successions]


def _explore(
    compiled: CompiledCycle, successions: list[tuple[int, int]]
) -> tuple[list[int], list[_Transitions]]:
    """Return how many states each kind of cycle can leave, and all transitions. This is steps 1 to 3."""
    states: list[tuple[States, ...]] = [() for _ in compiled.kinds]
    # The first cycle follows the preparation as if that were the last cycle of a period.
    states[compiled.order[-1]] = (compiled.start,)
    explored = dict.fromkeys(successions, 0)
    transitions: list[_Transitions] = []
    while True:
        pending = [
            (previous_kind, kind)
            for previous_kind, kind in successions
            if explored[previous_kind, kind] < len(states[previous_kind])
        ]
        if not pending:
            return [len(known) for known in states], transitions
        for previous_kind, kind in pending:
            first_source = explored[previous_kind, kind]
            sources = np.array(states[previous_kind][first_source:])
            step = _recent_step(compiled.kinds[kind], sources, states[kind])
            states[kind] = step.known
            transitions.append(_Transitions(previous_kind, kind, first_source, step))
            explored[previous_kind, kind] += len(sources)


def _recent_step(cycle: CompiledCycle, sources: States, known: tuple[States, ...]) -> _Step:
    """Return `_step`, which is computed only if these very arguments have not occurred lately."""
    states_digest = hashlib.sha256(b"".join(state.tobytes() for state in (sources, *known))).digest()
    key = (cycle.gates, cycle.lucky_bit, len(sources), states_digest)
    return _STEPS.get(key, qubit_count(sources), lambda: _step(cycle, sources, known))


def _step(cycle: CompiledCycle, sources: States, known: tuple[States, ...]) -> _Step:
    """Run a cycle from `sources`, of shape (count, d, d), and find its results among the `known` states."""
    symbols, images = zip(*cycle.run(sources, reveal=True), strict=True)
    branches = np.stack(images, axis=1)  # (source, branch, d, d)
    parts = _split_on_classical_qubits(branches.reshape(-1, *branches.shape[2:]))
    extended = list(known)
    targets = _find_or_add_states(parts, extended)
    source, branch = np.divmod(parts.branches, len(symbols))
    return _Step(np.array(symbols)[branch], source, targets, parts.probabilities, tuple(extended))


def _split_on_classical_qubits(branches: States) -> _Parts:
    """Split each branch on every qubit without coherence, since measuring such a qubit changes nothing.

    Args:
        branches: Density matrices, not normalised, of shape (branches, d, d).

    Returns:
        The parts whose probability is above round-off.
    """
    qubits = qubit_count(branches)
    bits = np.array([excitation(qubit, qubits) for qubit in range(qubits)])  # (qubit, basis state)
    bit_differs = (bits[:, :, None] != bits[:, None]).reshape(qubits, -1)  # (qubit, entry)
    is_significant = (np.abs(branches) >= _SAME_PROBABILITY).reshape(len(branches), -1)  # (branch, entry)
    is_classical = ~(is_significant @ bit_differs.T)  # (branch, qubit)

    # Basis states with the same label agree on all the classical qubits. Qubit 0 is its highest digit.
    digit_values = 2 ** np.arange(qubits)[::-1]
    labels = (is_classical * digit_values) @ bits  # (branch, basis state)
    has_label = labels[:, None] == np.arange(2**qubits)[:, None]  # (branch, label, basis state)
    populations = np.diagonal(branches, axis1=1, axis2=2)
    probabilities = (has_label * populations[:, None]).sum(axis=-1).real  # (branch, label)

    branch, label = np.nonzero(probabilities > _IMPOSSIBLE)
    projectors = has_label[branch, label]
    states = branches[branch] * (projectors[:, :, None] & projectors[:, None])
    return _Parts(branch, states, probabilities[branch, label])


def _find_or_add_states(parts: _Parts, known: list[States]) -> NDArray[np.intp]:
    """Return the index in `known` of each part's normalised state. States that are new are appended."""
    # With the parts along the last axis, NumPy finds the largest difference of all parts at once.
    entries = parts.states.reshape(len(parts.states), -1).T.copy()  # (entry, part)
    probabilities = parts.probabilities.astype(complex)

    def distances_to(state: States) -> Array:
        # Compared before normalising, since the round-off of a rare part would be magnified by it.
        return np.abs(state.reshape(-1, 1) * probabilities - entries).max(axis=0)

    distances = [distances_to(state) for state in known]  # (known state, part)
    least_distances = np.min(distances, axis=0) if known else np.full(len(parts.states), np.inf)
    while True:
        is_unmatched = least_distances >= _SAME_PROBABILITY
        if not is_unmatched.any():
            return np.argmin(distances, axis=0)
        if len(known) == MAX_HIDDEN_STATES:
            raise NotApplicableError(
                f"this circuit has no finite set of hidden states (more than {MAX_HIDDEN_STATES} were "
                "found), so the fast backend cannot sample it; run it on Aer, with backend 'aer'"
            )
        new = is_unmatched.argmax()
        known.append(parts.states[new] / parts.probabilities[new])
        distances.append(distances_to(known[-1]))
        distances[-1][:new] = np.inf  # the earlier parts keep the states that they have matched
        least_distances = np.minimum(least_distances, distances[-1])


def _merge_equivalent_states(
    maps: Array, kind_of_state: NDArray[np.int64]
) -> tuple[Array, NDArray[np.int64]]:
    """Return both arguments for the chain in which equivalent states are one. This is step 4.

    The method is partition refinement. It starts with one class for each kind, and splits the classes until
    all members of each have the same probability to emit each symbol and move into each class.

    Args:
        maps: The transition probabilities, of shape (symbols, states, states).
        kind_of_state: The kind of cycle that leaves each state, of shape (states,).
    """
    membership = np.eye(kind_of_state.max() + 1)[kind_of_state]  # (state, class)
    while True:
        futures = (maps @ membership).swapaxes(0, 1)  # (state, symbol, class)
        equivalent = membership @ membership.T > 0  # so far, the pairs of states in one class
        first, second = np.nonzero(equivalent)
        equivalent[first, second] = (
            np.abs(futures[first] - futures[second]).max(axis=(1, 2)) < _SAME_PROBABILITY
        )
        first_equivalent = equivalent.argmax(axis=1)
        representatives, classes = np.unique(first_equivalent, return_inverse=True)
        refined = np.eye(len(representatives))[classes]
        if len(representatives) <= membership.shape[1]:
            return (maps @ refined)[:, representatives], kind_of_state[representatives]
        membership = refined
