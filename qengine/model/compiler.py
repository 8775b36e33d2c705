"""Compile a noisy cycle into a quantum instrument: one linear map for each record symbol."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from qengine.devices.noise import NoisyCycle
from qengine.engines.cycle import DRIVE
from qengine.engines.symbols import SYMBOLS
from qengine.errors import NotApplicableError
from qengine.model.instrument import Instrument
from qengine.model.program import Branches, Program, States, excitation, execute, fingerprint, translate

# A direction shorter than this is round-off, and no state that the cycle can reach.
_ROUND_OFF = 1e-13


@dataclass(frozen=True, eq=False)
class CompiledCycle:
    """The state in which the first cycle starts, and the stages as programs."""

    start: States
    stages: dict[str, Program]
    #: The measured bit that stands for "+". A symbol is the register's value with this bit flipped.
    lucky_bit: int

    @classmethod
    def of(cls, noisy: NoisyCycle, lucky_bit: int) -> CompiledCycle:
        """The same gates and noise give the same object, so a run's sampler, verdict and report share one."""
        preparation, *stages = (translate(part, noisy.readout) for part in noisy.cycle.parts)
        ground = np.zeros((2**noisy.cycle.qubits,) * 2, complex)
        ground[0, 0] = 1
        (start,) = execute(preparation, {(0, ()): ground}).values()
        compiled = cls(start, dict(zip(noisy.cycle.stages, stages, strict=True)), lucky_bit)
        content = start.tobytes(), tuple(noisy.cycle.stages), tuple(map(fingerprint, stages)), lucky_bit
        return _shelf(noisy.cycle.qubits)(content).setdefault("first", compiled)

    def run(self, states: States, *, reveal: bool = False) -> list[tuple[int, States]]:
        """One cycle: each symbol with the states that it leaves, not normalised."""
        program = [step for stage in self.stages.values() for step in stage]
        branches = execute(program, {(0, ()): states}, reveal=reveal)
        return [(register ^ self.lucky_bit, after) for (register, _), after in branches.items()]

    def instrument(self) -> tuple[Instrument, States]:
        """The maps, on an orthonormal basis of the states that the cycle can reach, and that basis."""
        return self._instrument

    @cached_property
    def _instrument(self) -> tuple[Instrument, States]:
        basis = [self.start / np.linalg.norm(self.start)]
        images: list[dict[int, States]] = []
        while len(images) < len(basis):
            fresh = np.array(basis[len(images) :])
            branches = self.run(fresh)
            images += [{symbol: after[i] for symbol, after in branches} for i in range(len(fresh))]
            _extend(basis, [image for _, after in branches for image in after])
        stack = np.array(basis)
        maps = np.zeros((SYMBOLS, len(basis), len(basis)))
        for row, by_symbol in enumerate(images):
            maps[list(by_symbol), row] = _coordinates(stack, np.array(list(by_symbol.values())))
        trace = np.trace(stack, axis1=1, axis2=2).real
        return Instrument(_coordinates(stack, self.start), maps, trace), stack

    def energy_given_up(self, states: States, qubit: int) -> NDArray[np.float64]:
        """For cycles that start in these states, the fall of a qubit's excitation across the drive."""
        if DRIVE not in self.stages:
            raise NotApplicableError(f"the true work is that of the stage named '{DRIVE}', and there is none")
        excited = excitation(qubit, len(self.start).bit_length() - 1)

        def energy(branches: Branches) -> NDArray[np.float64]:
            total: NDArray[np.float64] = np.einsum("b...ii,i->...", list(branches.values()), excited).real
            return total

        branches: Branches = {(0, ()): states}
        for name in list(self.stages)[: list(self.stages).index(DRIVE)]:
            branches = execute(self.stages[name], branches)
        return energy(branches) - energy(execute(self.stages[DRIVE], branches))


@cache
def _shelf(qubits: int) -> Callable[[Hashable], dict[str, CompiledCycle]]:
    """A place for each recent content. Each qubit makes a cycle four times as large, and fewer fit."""
    return lru_cache(maxsize=2**14 // 4**qubits)(lambda content: {})


def _coordinates(basis: States, states: States) -> NDArray[np.float64]:
    # Hermitian matrices have real inner products.
    return (states.reshape(*states.shape[:-2], -1) @ basis.reshape(len(basis), -1).conj().T).real


def _extend(basis: list[States], candidates: list[States]) -> None:
    """Gram–Schmidt, the longest remainder first, so that round-off is never scaled up into a direction."""
    rest = np.array(candidates)
    rest = (rest + rest.conj().swapaxes(1, 2)) / 2
    while True:
        stack = np.array(basis)
        for _ in range(2):
            rest = rest - (_coordinates(stack, rest) @ stack.reshape(len(stack), -1)).reshape(rest.shape)
        lengths = np.linalg.norm(rest, axis=(1, 2))
        if lengths.max() < _ROUND_OFF:
            return
        basis.append(rest[lengths.argmax()] / lengths.max())
