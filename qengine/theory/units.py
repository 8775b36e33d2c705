"""From the units of the theory to joules and watts."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qengine import checks
from qengine.errors import InputError
from qengine.theory.arguments import Values, numbers, result

#: In J·s and J/K. Both are exact, by the definition of the SI.
PLANCK = 6.62607015e-34
BOLTZMANN = 1.380649e-23


@dataclass(frozen=True, kw_only=True)
class Units:
    """The scales of an experiment. Frequencies are in hertz, so they are ω/2π and Ω/2π.

    >>> import qengine as qe
    >>> units = qe.theory.Units(qubit_frequency=5e9, temperature=0.05, rabi_frequency=20e6)
    >>> engine = qe.Engine(p_jump=0.2, p_lazy=0.7)
    >>> f"{units.ratio:.3f}, {units.watts(qe.theory.steady_power(engine, units.ratio)):.2e} W"
    '4.799, 7.88e-17 W'
    """

    #: The gap that the work comes from, in Hz. For two qubits it is their detuning δ/2π.
    qubit_frequency: float
    #: The temperature of the bath that erases the memory, in kelvin.
    temperature: float
    #: The Rabi frequency of the drive, in Hz. Only `watts` needs it.
    rabi_frequency: float | None = None

    def __post_init__(self) -> None:
        for name, unit in (("qubit_frequency", "Hz"), ("temperature", "K"), ("rabi_frequency", "Hz")):
            value = getattr(self, name)
            if name == "rabi_frequency" and value is None:
                continue
            checked = checks.real(name, value, 1e-30, 1e30, rule=f"a number from 1e-30 to 1e30, in {unit}")
            object.__setattr__(self, name, checked)  # The class is frozen.

    @property
    def ratio(self) -> float:
        """The energy gap over the thermal energy, r = ħω/k_BT."""
        return PLANCK * self.qubit_frequency / (BOLTZMANN * self.temperature)

    def joules(self, energy: ArrayLike) -> Values:
        """Return an energy in joules.

        Args:
            energy: A number or an array, in k_BT. For work in quanta, first multiply by `work_quantum`.
        """
        return _scaled("energy", energy, BOLTZMANN * self.temperature)

    def watts(self, power: ArrayLike) -> Values:
        """Return a power in watts.

        Args:
            power: A number or an array, in Ω·k_BT.

        Raises:
            InputError: If `rabi_frequency` was not given.
        """
        if self.rabi_frequency is None:
            raise InputError("watts need rabi_frequency, which sets the length of a cycle, got None")
        return _scaled("power", power, 2 * math.pi * self.rabi_frequency * BOLTZMANN * self.temperature)


def _scaled(name: str, value: ArrayLike, unit: float) -> Values:
    array = numbers(name, value, "a number", lambda x: ~np.isnan(x))
    return result(array.astype(float) * unit)
