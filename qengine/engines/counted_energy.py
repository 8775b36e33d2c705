"""Which qubits' energy counts as the engine's."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class CountedEnergy:
    """The engine's Hamiltonian, in units of the gap ħω in `ratio`. With n_q the excitation of qubit q:

    H = Σ weights[q]·n_q + (an unknown factor)·Σ missing[q]·n_q
    """

    #: The gap of each qubit, by its index.
    weights: dict[int, float]
    #: A further term of H, whose size the engine was not given. It is empty if H is complete.
    missing: dict[int, float] = field(default_factory=dict)
    #: The name of the parameter that would give that size.
    factor: str = ""
    #: What to call the known term while the other is missing.
    part: str = ""

    def label(self, quantity: str) -> str:
        """Return the label of an energy, which says so if the energy is incomplete.

        Args:
            quantity: The name of the energy.

        >>> import qengine as qe
        >>> qe.TwoQubitEngine(p_jump=0.2).counted_energy.label("true work")
        "true work, the detuning's part"
        """
        return f"{quantity}, {self.part}" if self.missing else quantity

    def missing_label(self, quantity: str) -> str:
        """Return the label of the missing term of an energy.

        Args:
            quantity: The name of the energy.
        """
        return f"{quantity}, missing term, per unit of {self.factor}"
