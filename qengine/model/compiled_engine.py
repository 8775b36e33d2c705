"""One engine on one lane, compiled with its noise. What is derived from it is computed once."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from qengine.devices.device import Device
from qengine.devices.lowering import lower
from qengine.devices.noise import add_noise, noisy_cycle
from qengine.engines.base import BaseEngine, read_cycle, step_table
from qengine.engines.cycle import Cycle
from qengine.errors import NotApplicableError
from qengine.model.compiler import CompiledCycle
from qengine.model.hidden import hidden_chain
from qengine.model.instrument import Array
from qengine.model.ledger import Balance, ledger_of
from qengine.model.walk import Walk

#: The work quantum vanishes at θ = 0 and π. Within this many radians of them, an energy in quanta is
#: computed for a drive at this distance.
END_ANGLE = 1e-3


def at_end(engine: BaseEngine) -> bool:
    """Return whether θ is so close to 0 or π that the work quantum is too small to be a unit of energy."""
    return engine.work_quantum < math.sin(END_ANGLE) / 2


class CompiledEngine:
    """The exact model of one engine on one set of qubits.

    Args:
        engine: The engine.
        cycles: The length of a shot.
        device: A device without lanes, or None for no noise.
        cycle: The engine's cycle, if it has been read already. Lanes that are given the same one share its
            translation to native gates.
    """

    def __init__(
        self, engine: BaseEngine, cycles: int, device: Device | None, cycle: Cycle | None = None
    ) -> None:
        #: The engine.
        self.engine = engine
        #: The length of a shot.
        self.cycles = cycles
        #: The cycle in the device's native gates, or None without a device.
        self.lowered = lower(cycle or read_cycle(engine, cycles), device) if device else None
        #: The device, restricted to the qubits that were chosen.
        self.device = self.lowered.device if self.lowered else None
        noisy = add_noise(self.lowered) if self.lowered else noisy_cycle(engine, cycles, None)
        #: The noisy cycle as programs.
        self.compiled = CompiledCycle.of(noisy, engine.lucky_bit)
        instrument, basis = self.compiled.instrument()
        #: The process that emits the records.
        self.instrument = instrument
        #: The density matrices that the instrument's coordinates refer to.
        self.basis = basis

    @cached_property
    def walk(self) -> Walk:
        """The random walk of the recorded work."""
        return Walk.of(self.instrument, step_table(self.engine))

    @cached_property
    def positive_walk(self) -> Walk:
        """The same walk with no negative entry, if the cycle has a hidden Markov chain, or else `walk`.

        A large tilt e^(s·n) would magnify the round-off of entries that cancel each other.
        """
        try:
            return Walk.of(hidden_chain(self.compiled), step_table(self.engine))
        except NotApplicableError:
            return self.walk

    @cached_property
    def ledger(self) -> Balance:
        """The steady balance of a cycle, with the energy in quanta and the entropy in nats."""
        model = self._with_finite_quantum
        energy_in_gaps = model._ledger_in_gaps.energy
        energy = {source: value / model.engine.work_quantum for source, value in energy_in_gaps.items()}
        return Balance(energy, self._ledger_in_gaps.entropy)

    def true_step(self, gaps: Mapping[int, float]) -> Array:
        """Return the vector whose product with the instrument's state is the next cycle's true work.

        Args:
            gaps: The gap of each qubit whose energy counts, in units of ħω.

        Returns:
            The energy that the drive takes from those qubits, in quanta, of shape (size,).
        """
        model = self._with_finite_quantum
        energy = np.zeros(len(self.instrument.start))
        for qubit, gap in gaps.items():
            energy = energy + gap * model.compiled.energy_given_up(self.basis, qubit)
        return energy / model.engine.work_quantum

    @cached_property
    def _ledger_in_gaps(self) -> Balance:
        """The balance with the energy in units of ħω, averaged over the cycles of a period."""
        order = self.compiled.order
        period = len(order)
        # Each cycle of the period holds 1/period of the steady state.
        coordinates = period * self.instrument.steady_state().reshape(period, -1)
        states = np.tensordot(coordinates, self.basis, 1)
        gaps = self.engine.counted_energy.weights
        balances = [
            ledger_of(self.compiled.kinds[kind], state, gaps, self.engine.ancilla)
            for kind, state in zip(order, states, strict=True)
        ]
        energy = _mean_by_source([balance.energy for balance in balances])
        entropy = _mean_by_source([balance.entropy for balance in balances])
        return Balance(energy, entropy)

    @cached_property
    def _with_finite_quantum(self) -> CompiledEngine:
        """This model, or the one whose θ is moved to `END_ANGLE` from 0 or π."""
        if not at_end(self.engine):
            return self
        theta = min(max(self.engine.theta, END_ANGLE), math.pi - END_ANGLE)
        return CompiledEngine(self.engine.replace(theta=theta), self.cycles, self.device)


def _mean_by_source(ledgers: list[dict[str, float]]) -> dict[str, float]:
    return {source: sum(ledger[source] for ledger in ledgers) / len(ledgers) for source in ledgers[0]}
