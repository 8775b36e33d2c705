"""Which qubits' energy counts as the engine's."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class CountedEnergy:
    """H = Σ weights[q]·n_q, where n_q is the excitation of qubit q, in units of the gap in `ratio`."""

    weights: dict[int, float]
    #: A term that H has as well, but whose size the engine was not told: Σ missing[q]·n_q times `factor`.
    missing: dict[int, float] = field(default_factory=dict)
    #: The parameter that would give that size.
    factor: str = ""
    #: What `weights` amounts to while a term is missing.
    part: str = ""

    def label(self, quantity: str) -> str:
        """The name of an energy, with a warning if it is incomplete.

        >>> import qengine as qe
        >>> qe.TwoQubitEngine(p_jump=0.2).counted_energy.label("true work")
        "true work, the detuning's part"
        """
        return f"{quantity}, {self.part}" if self.missing else quantity

    def missing_label(self, quantity: str) -> str:
        return f"{quantity}, missing term, per unit of {self.factor}"
