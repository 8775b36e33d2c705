"""The choice of physical qubits for an engine. A transpiler might take one that misreads every sixth bit.

Layouts are ranked by a rough probability that a cycle goes wrong:

    error = Σ_qubits (readout + decay/2 + dephasing/2 + 4·gate error + faults) + Σ_couplings 2·gate error

Decay is that during the measurements and the feed-forward, and it is halved because the qubit is in |1⟩
about half of the time. The value serves only for ranking; predictions use the full noise model.

A "role" is the index of a qubit in the engine's cycle. The ancilla has the last role.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from qengine.devices.calibration import QubitNoise, check_coherence
from qengine.devices.device import Device
from qengine.errors import InputError

#: The pairs of roles on which a cycle has two-qubit gates.
Edges = set[tuple[int, int]]
#: The physical qubit of each role, the ancilla last.
Layout = tuple[int, ...]
# The physical qubits of some of the roles.
_Assignment = dict[int, int]

#: About how many gates a cycle has on one qubit, and on one pair.
GATES_PER_QUBIT = 4
GATES_PER_PAIR = 2


class _Candidate(NamedTuple):
    error: float
    assignment: _Assignment


@dataclass(frozen=True)
class Placer:
    """Finds and checks the layouts of an engine on a device."""

    #: The device.
    device: Device
    #: The number of qubits of one engine, including the ancilla.
    count: int
    #: The pairs of roles whose qubits must be coupled.
    edges: Edges

    def single_layout(self) -> Layout:
        """Return the layout of one engine, which is the pinned qubits or else the best.

        Raises:
            InputError: If the pinned qubits do not suit the engine, or no qubits do.
        """
        layouts = self.best(1) if self.device.qubits is None else [self.device.qubits]
        if not layouts:
            raise InputError(
                f"{self.device.name} has no {self.count} working qubits that are coupled as this engine needs"
            )
        return self.checked(layouts[0])

    def checked(self, layout: Layout) -> Layout:
        """Return a layout, or raise an `InputError` if its size, its couplings or a T2 is wrong."""
        name = self.device.name
        if len(layout) != self.count:
            raise InputError(
                f"this engine needs {self.count} qubits, the ancilla last, but {list(layout)} are pinned"
            )
        for first_role, second_role in self.edges:
            a = layout[first_role]
            b = layout[second_role]
            if b not in self._neighbours[a]:
                raise InputError(
                    f"qubits {a} and {b} of {name} are not coupled; "
                    f"the working neighbours of {a} are {sorted(self._neighbours[a])}"
                )
        for qubit in layout:
            check_coherence(self.device.calibration.qubits[qubit], f" on qubit {qubit} of {name}")
        return layout

    def best(self, lanes: int, crowding: float = 0.0) -> list[Layout]:
        """Return layouts that share no qubit, the best first, or an empty list if they do not fit.

        The search is greedy. It first assigns the roles that need couplings, lane by lane, and then the
        others.

        Args:
            lanes: The number of layouts.
            crowding: A penalty that is added to the error of qubits next to another lane's working qubit.
        """
        assignments = self._assign_coupled_roles(lanes, crowding)
        if not assignments:
            return []
        taken = {qubit for assignment in assignments for qubit in assignment.values()}
        remaining_roles = sorted(set(range(self.count)) - set(assignments[0]))
        for role in remaining_roles:
            free = sorted((error, qubit) for qubit, error in self._errors[role].items() if qubit not in taken)
            if len(free) < lanes:
                return []
            # The worst lane so far gets the best of what is left, so that no lane is bad twice over.
            worst_first = sorted(assignments, key=self._error, reverse=True)
            for assignment, (_, qubit) in zip(worst_first, free, strict=False):
                assignment[role] = qubit
                taken.add(qubit)
        layouts = [tuple(assignment[role] for role in range(self.count)) for assignment in assignments]
        return sorted(layouts, key=self.error)

    def error(self, layout: Sequence[int]) -> float:
        """Return the rough probability that a cycle goes wrong on these qubits, by the module's formula."""
        return self._error(dict(enumerate(layout)))

    def _assign_coupled_roles(self, lanes: int, crowding: float) -> list[_Assignment]:
        assignments: list[_Assignment] = []
        taken: set[int] = set()
        next_to_working: set[int] = set()

        def penalised_error(candidate: _Candidate) -> float:
            is_crowded = not next_to_working.isdisjoint(candidate.assignment.values())
            return candidate.error + crowding if is_crowded else candidate.error

        ancilla_role = self.count - 1
        candidates = self._candidates
        for _ in range(lanes):
            candidates = [option for option in candidates if taken.isdisjoint(option.assignment.values())]
            if not candidates:
                return []
            chosen = min(candidates, key=penalised_error).assignment
            assignments.append(dict(chosen))
            for role, qubit in chosen.items():
                taken.add(qubit)
                if role != ancilla_role:
                    next_to_working.update(self._neighbours[qubit])
        return assignments

    def _error(self, assignment: _Assignment) -> float:
        pairs = self.device.calibration.pairs
        couplings = [(assignment[first], assignment[second]) for first, second in self.edges]
        pair_noise = [pairs.get((a, b)) or pairs[b, a] for a, b in couplings]
        pair_error = sum(GATES_PER_PAIR * noise.two_qubit_gate_error for noise in pair_noise)
        qubit_error = sum(self._errors[role][qubit] for role, qubit in assignment.items())
        return pair_error + qubit_error

    @cached_property
    def _errors(self) -> list[dict[int, float]]:
        """For each role, the error that each physical qubit would have in it."""
        wait_ns = self.device.feedforward_ns
        in_lane = bool(self.device.broadcast_bits)
        as_working = {}
        as_ancilla = {}
        for number, qubit in self.device.calibration.qubits.items():
            error = _error_in_any_role(qubit, wait_ns, in_lane=in_lane)
            flips = qubit.excitation + qubit.early_decay + qubit.early_excitation
            as_working[number] = error + flips / 2 + qubit.leakage
            ancilla_misread = self.device.as_ancilla(qubit).misread
            # An ancilla may also fail to start in 0. In a lane that happens after each readout error.
            failed_reset = ancilla_misread if in_lane else qubit.reset_error
            as_ancilla[number] = error + (ancilla_misread - qubit.misread) + failed_reset
        return [as_working] * (self.count - 1) + [as_ancilla]

    @cached_property
    def _neighbours(self) -> dict[int, set[int]]:
        neighbours: dict[int, set[int]] = {qubit: set() for qubit in self.device.calibration.qubits}
        for a, b in self.device.calibration.pairs:
            neighbours[a].add(b)
            neighbours[b].add(a)
        return neighbours

    @cached_property
    def _candidates(self) -> list[_Candidate]:
        """Every way to assign the roles that need couplings, or else the first role."""
        if not self.edges:  # A sweep asks for this at each point, and it needs no search.
            return [_Candidate(error, {0: qubit}) for qubit, error in sorted(self._errors[0].items())]
        roles = sorted({role for edge in self.edges for role in edge})
        return [
            _Candidate(self._error(assignment), assignment) for assignment in self._completions({}, roles)
        ]

    def _completions(self, assigned: _Assignment, roles: list[int]) -> Iterator[_Assignment]:
        """Yield every way to add these roles to an assignment, such that all their edges are coupled."""
        if not roles:
            yield assigned
            return
        role, *later_roles = roles
        possible = set(self._neighbours) - set(assigned.values())
        for other_role, other_qubit in assigned.items():
            if (other_role, role) in self.edges or (role, other_role) in self.edges:
                possible &= self._neighbours[other_qubit]
        for qubit in sorted(possible):
            yield from self._completions(assigned | {role: qubit}, later_roles)


def _error_in_any_role(qubit: QubitNoise, wait_ns: float, *, in_lane: bool) -> float:
    # A lane is measured together with its ancilla. A single engine waits for the reset and then the toss.
    extra_wait_ns = 0.0 if in_lane else max(qubit.measure_ns, qubit.reset_ns)
    decay = qubit.decay(extra_wait_ns + qubit.measure_ns + wait_ns)
    dephasing = qubit.dephasing(GATES_PER_QUBIT * qubit.gate_ns)
    return qubit.misread + decay / 2 + dephasing / 2 + GATES_PER_QUBIT * qubit.gate_error
