"""Compile a noisy cycle into a quantum instrument, which has one linear map for each record symbol.

A cycle takes the density matrix ρ to E_s(ρ) when it records the symbol s, and Tr E_s(ρ) is the probability of
that symbol. Only a small subspace of all Hermitian matrices can be reached from the initial state. On an
orthonormal basis B_i of that subspace, each E_s is the real matrix

    maps[s, i, j] = Tr(B_j E_s(B_i)).

Below, d = 2**qubits.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from qengine.devices.noise import NoisyCycle
from qengine.engines.cycle import DRIVE, MAX_PERIOD, PLAIN, SYMBOLS, Decoding
from qengine.errors import NotApplicableError
from qengine.model.instrument import Array, Instrument
from qengine.model.program import (
    INITIAL_BRANCH,
    Branches,
    Program,
    States,
    excitation,
    execute,
    fingerprint,
    qubit_count,
    translate,
)
from qengine.model.recent import RecentResults

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

# A direction with a smaller norm is round-off, and not a state that the cycle can reach.
_ROUND_OFF = 1e-13


@dataclass(frozen=True, eq=False)
class CompiledCycle:
    """A noisy cycle as programs, with the state in which the first cycle starts."""

    #: The density matrix after the preparation, of shape (d, d).
    start: States
    #: The program of each stage, by name, in the order in which they run.
    stages: dict[str, Program]
    #: The measured bit that stands for "+". A symbol is the decoded register XOR this bit.
    lucky_bit: int
    #: If the gates vary with a period, the stages of its other cycles. Equal cycles share one dictionary.
    later: tuple[dict[str, Program], ...] = ()
    #: For each cycle of the period, how its bits are decoded.
    decodings: tuple[Decoding, ...] = (PLAIN,)

    @classmethod
    def of(cls, noisy: NoisyCycle, lucky_bit: int) -> CompiledCycle:
        """Return the compiled form of a cycle.

        The same gates and noise give the same object, so a run's sampler, verdict and report share the work.

        Args:
            noisy: The cycle with its noise channels and readout errors.
            lucky_bit: The measured bit that stands for "+".
        """
        preparation = _program_of(noisy.cycle.preparation, noisy.readout)
        programs: dict[int, dict[str, Program]] = {}  # By the identity of each distinct cycle.
        for cycle in noisy.cycle.places:
            if id(cycle) not in programs:
                stages = cycle.stages.items()
                programs[id(cycle)] = {name: _program_of(stage, noisy.readout) for name, stage in stages}
        first, *later = [programs[id(cycle)] for cycle in noisy.cycle.places]

        dimension = 2**noisy.cycle.qubits
        ground_state = np.zeros((dimension, dimension), complex)
        ground_state[0, 0] = 1
        (start,) = execute(preparation, {INITIAL_BRANCH: ground_state}).values()
        decodings = tuple(cycle.decoding for cycle in noisy.cycle.places)
        compiled = cls(start, first, lucky_bit, tuple(later), decodings)

        gates = tuple(kind.gates for kind in compiled.kinds)
        content = (start.tobytes(), gates, compiled.order, lucky_bit)
        recent = _CYCLES_OF_LONG_PERIODS if noisy.cycle.period > MAX_PERIOD else _CYCLES
        return recent.get(content, noisy.cycle.qubits, lambda: compiled)

    @cached_property
    def gates(self) -> Hashable:
        """The names and fingerprints of the stages of the first cycle, with its decoding, as a key."""
        return self.decodings[0], *((name, fingerprint(stage)) for name, stage in self.stages.items())

    @cached_property
    def kinds(self) -> list[CompiledCycle]:
        """The distinct cycles of the period, each as a cycle that does not vary."""
        cycles = zip((self.stages, *self.later), self.decodings, strict=True)
        distinct = {id(stages): (stages, decoding) for stages, decoding in cycles}
        return [
            replace(self, stages=stages, later=(), decodings=(decoding,))
            for stages, decoding in distinct.values()
        ]

    @property
    def each_kind_once(self) -> CompiledCycle:
        """The period that has each of `kinds` once, in that order."""
        later = tuple(kind.stages for kind in self.kinds[1:])
        return replace(self, later=later, decodings=tuple(kind.decodings[0] for kind in self.kinds))

    @property
    def order(self) -> tuple[int, ...]:
        """For each cycle of the period, its index in `kinds`."""
        indices: dict[int, int] = {}
        return tuple(indices.setdefault(id(stages), len(indices)) for stages in (self.stages, *self.later))

    def run(self, states: States, *, reveal: bool = False) -> list[tuple[int, States]]:
        """Return each symbol s that the first cycle of the period can record, with the states E_s(ρ).

        A cycle that is always lazy lists a symbol once for each reading of its ancilla.

        Args:
            states: The states ρ in which the cycle starts, of shape (..., d, d).
            reveal: Whether to list a symbol once for each sequence of true measurement results.
        """
        program = [step for stage in self.stages.values() for step in stage]
        branches = execute(program, {INITIAL_BRANCH: states}, reveal=reveal)
        plain = self.decodings[0].plain
        return [(plain(register) ^ self.lucky_bit, after) for (register, _), after in branches.items()]

    def instrument(self) -> tuple[Instrument, States]:
        """Return the instrument of the module's formula, and the basis B, of shape (size, d, d).

        With a period, the instrument has a copy of the basis for each cycle; see `Instrument.in_turn`.
        """
        return self._instrument

    @cached_property
    def _instrument(self) -> tuple[Instrument, States]:
        # Apply the cycle to each new basis state and add what is new in the images, until nothing is.
        basis = [self.start / np.linalg.norm(self.start)]
        images: list[dict[tuple[int, int], States]] = []  # Of each basis state, by (kind, symbol).
        while len(images) < len(basis):
            unexplored = np.array(basis[len(images) :])
            results: dict[tuple[int, int], States] = {}
            for kind, cycle in enumerate(self.kinds):
                for symbol, after in cycle.run(unexplored):
                    earlier = results.get((kind, symbol))
                    results[kind, symbol] = after if earlier is None else earlier + after
            for index in range(len(unexplored)):
                images.append({key: after[index] for key, after in results.items()})
            _extend(basis, [image for after in results.values() for image in after])

        basis_array = np.array(basis)
        maps = np.zeros((len(self.kinds), SYMBOLS, len(basis), len(basis)))
        for row, row_images in enumerate(images):
            kinds, symbols = zip(*row_images, strict=True)
            maps[kinds, symbols, row] = _coordinates(basis_array, np.array(list(row_images.values())))
        start = _coordinates(basis_array, self.start)
        trace = np.trace(basis_array, axis1=1, axis2=2).real
        cycles = [Instrument(start, maps[kind], trace) for kind in self.order]
        return Instrument.in_turn(cycles), basis_array

    def energy_given_up(self, states: States, qubit: int) -> Array:
        """Return how much a qubit's excitation n falls across the drive, averaged over the records.

            fall = Tr(n ρ_before the drive) − Tr(n ρ_after the drive)

        Args:
            states: The states in which the cycle starts, of shape (count, d, d).
            qubit: The index of the qubit.

        Returns:
            The fall in units of the qubit's gap, of shape (period · count,). It lists all states for the
            first cycle of the period, then all for the second, and so on.

        Raises:
            NotApplicableError: If the cycle has no drive stage.
        """
        if self.later:
            falls = [cycle.energy_given_up(states, qubit) for cycle in self.kinds]
            return np.concatenate([falls[kind] for kind in self.order])
        if DRIVE not in self.stages:
            raise NotApplicableError(f"the true work is that of the stage named '{DRIVE}', and there is none")
        excited = excitation(qubit, qubit_count(self.start))

        def mean_excitation(branches: Branches) -> Array:
            total: Array = np.einsum("b...ii,i->...", list(branches.values()), excited).real
            return total

        before: Branches = {INITIAL_BRANCH: states}
        for name, stage in self.stages.items():
            if name == DRIVE:
                break
            before = execute(stage, before)
        after = execute(self.stages[DRIVE], before)
        return mean_excitation(before) - mean_excitation(after)


_CYCLES = RecentResults[CompiledCycle](matrix_entries=2**14)
# The shots that measure the work are far larger. They are kept apart, so as not to displace the others.
_CYCLES_OF_LONG_PERIODS = RecentResults[CompiledCycle](matrix_entries=2**11)
_PROGRAMS = RecentResults[tuple["QuantumCircuit", Program]](matrix_entries=2**14)


def _program_of(stage: QuantumCircuit, readout: tuple[tuple[float, float], ...]) -> Program:
    """Return the program of a stage. One that many noisy cycles share is translated once."""
    # The cache keeps the circuit too, so that no other circuit can get its `id`.
    key = (id(stage), readout)
    _, program = _PROGRAMS.get(key, stage.num_qubits, lambda: (stage, translate(stage, readout)))
    return program


def _coordinates(basis: States, states: States) -> Array:
    """Return Tr(B_j ρ), of shape (..., size). It is real, since both matrices are Hermitian."""
    flat_states = states.reshape(*states.shape[:-2], -1)
    flat_basis = basis.reshape(len(basis), -1)
    return (flat_states @ flat_basis.conj().T).real


def _extend(basis: list[States], candidates: list[States]) -> None:
    """Extend an orthonormal basis in place until it spans the candidates, by the Gram–Schmidt process.

    The longest residual is taken first, so that round-off is never scaled up into a direction.
    """
    residuals = np.array(candidates)
    residuals = (residuals + residuals.conj().swapaxes(1, 2)) / 2
    while True:
        basis_array = np.array(basis)
        flat_basis = basis_array.reshape(len(basis), -1)
        for _ in range(2):  # The second pass removes the round-off of the first.
            projections = _coordinates(basis_array, residuals) @ flat_basis
            residuals = residuals - projections.reshape(residuals.shape)
        norms = np.linalg.norm(residuals, axis=(1, 2))
        if norms.max() < _ROUND_OFF:
            return
        basis.append(residuals[norms.argmax()] / norms.max())
