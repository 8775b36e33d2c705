"""From the units of the theory to joules and watts."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qengine import checks
from qengine.errors import InputError
from qengine.theory.arguments import Values, numbers, result

# Both are exact, by the definition of the SI.
PLANCK = 6.62607015e-34
BOLTZMANN = 1.380649e-23


@dataclass(frozen=True, kw_only=True)
class Units:
    """The scales of an experiment. Frequencies are in hertz, so they are ω/2π and Ω/2π.

    `qubit_frequency` is the gap that the work comes from, which for two qubits is their detuning δ/2π.
    `temperature`, in kelvin, is that of the bath that erases the memory. Only watts need `rabi_frequency`.

    >>> import qengine as qe
    >>> units = Units(qubit_frequency=5e9, temperature=0.05, rabi_frequency=20e6)
    >>> engine = qe.Engine(p_jump=0.2, p_lazy=0.7)
    >>> f"{units.ratio:.3f}, {units.watts(qe.theory.steady_power(engine, units.ratio)):.2e} W"
    '4.799, 7.88e-17 W'
    """

    qubit_frequency: float
    temperature: float
    rabi_frequency: float | None = None

    def __post_init__(self) -> None:
        for name, unit in (("qubit_frequency", "Hz"), ("temperature", "K"), ("rabi_frequency", "Hz")):
            value = getattr(self, name)
            if value is not None or name != "rabi_frequency":
                rule = f"a number from 1e-30 to 1e30, in {unit}"
                object.__setattr__(self, name, checks.real(name, value, 1e-30, 1e30, rule=rule))

    @property
    def ratio(self) -> float:
        """r = ħω/k_BT."""
        return PLANCK * self.qubit_frequency / (BOLTZMANN * self.temperature)

    def joules(self, energy: ArrayLike) -> Values:
        """An energy in k_BT, times k_BT. For work in quanta, first multiply by `work_quantum`."""
        return _scaled("energy", energy, BOLTZMANN * self.temperature)

    def watts(self, power: ArrayLike) -> Values:
        """A power in Ω·k_BT, times Ω·k_BT."""
        if self.rabi_frequency is None:
            raise InputError("watts need rabi_frequency, which sets the length of a cycle, got None")
        return _scaled("power", power, 2 * math.pi * self.rabi_frequency * BOLTZMANN * self.temperature)


def _scaled(name: str, value: ArrayLike, unit: float) -> Values:
    return result(numbers(name, value, "a number", lambda x: ~np.isnan(x)).astype(float) * unit)
