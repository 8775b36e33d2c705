"""One engine on one set of qubits, compiled. What is derived from it is computed once."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from qengine.devices.device import Device
from qengine.devices.lowering import lower
from qengine.devices.noise import add_noise, noisy_cycle
from qengine.engines.base import BaseEngine, read_cycle, step_table
from qengine.errors import NotApplicableError
from qengine.model.compiler import CompiledCycle
from qengine.model.hidden import hidden_chain
from qengine.model.instrument import Array
from qengine.model.ledger import Ledger, ledger_of
from qengine.model.walk import Walk

#: The work quantum vanishes at θ = 0 and π. Closer than this, energies in quanta are those of this angle.
END_ANGLE = 1e-3


class Model:
    def __init__(self, engine: BaseEngine, cycles: int, device: Device | None) -> None:
        self.engine, self.cycles = engine, cycles
        self.lowered = lower(read_cycle(engine, cycles), device) if device else None
        #: Restricted to the qubits that were chosen.
        self.device = self.lowered.device if self.lowered else None
        noisy = add_noise(self.lowered) if self.lowered else noisy_cycle(engine, cycles, None)
        self.compiled = CompiledCycle.of(noisy, engine.lucky_bit)
        self.instrument, self.basis = self.compiled.instrument()

    @cached_property
    def walk(self) -> Walk:
        return Walk.of(self.instrument, step_table(self.engine))

    @cached_property
    def positive_walk(self) -> Walk:
        """The walk with no negative entry, if there is one. A large tilt would magnify their round-off."""
        try:
            return Walk.of(hidden_chain(self.compiled), step_table(self.engine))
        except NotApplicableError:
            return self.walk

    @cached_property
    def ledger(self) -> Ledger:
        """In quanta and nats."""
        model = self._off_the_ends
        energy = {name: value / model.engine.work_quantum for name, value in model._in_gaps.energy.items()}
        return Ledger(energy, self._in_gaps.entropy)

    def true_step(self, gaps: Mapping[int, float]) -> Array:
        """What the drive takes from qubits with these gaps, in quanta, as a linear function of the state."""
        model = self._off_the_ends
        falls = [gap * model.compiled.energy_given_up(self.basis, qubit) for qubit, gap in gaps.items()]
        return sum(falls, np.zeros(len(self.basis))) / model.engine.work_quantum

    @cached_property
    def _in_gaps(self) -> Ledger:
        steady = np.tensordot(self.instrument.steady_state(), self.basis, 1)
        return ledger_of(self.compiled, steady, self.engine.counted_energy.weights, self.engine.ancilla)

    @cached_property
    def _off_the_ends(self) -> "Model":
        if not at_end(self.engine):
            return self
        theta = min(max(self.engine.theta, END_ANGLE), math.pi - END_ANGLE)
        return Model(self.engine.replace(theta=theta), self.cycles, self.device)


def at_end(engine: BaseEngine) -> bool:
    """Whether the work quantum is too small to measure energies in."""
    return engine.work_quantum < math.sin(END_ANGLE) / 2
