"""Two detuned qubits that share one excitation."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from qengine import checks
from qengine.engines.base import BaseEngine
from qengine.engines.counted_energy import CountedEnergy

if TYPE_CHECKING:
    from qiskit import ClassicalRegister, QuantumCircuit

#: The indices of the two working qubits.
A = 0
B = 1


class TwoQubitEngine(BaseEngine):
    """An exchange moves the excitation from A to B, whose gap is ħδ wider, with probability 1 − p_jump.

    B is measured, and flipping both qubits gains ħδ if B was excited and loses ħδ if not. So a step is
    +1 (lucky), 0 (unlucky and attentive: no flip) or −1 (unlucky and lazy).

    The energy is ħω_A·(n_A + n_B) + ħδ·n_B. Its first term is constant until noise takes the excitation
    away, and the flips then have to pay for a new one. To count it, give `gap_ratio` = ω_A/δ.

    Args:
        theta: The angle by which the exchange falls short of π, from 0 to π radians.
        p_jump: The jump probability sin²(θ/2), as an alternative to `theta`.
        p_lazy: The probability that a cycle skips the feedback.
        gap_ratio: The ratio ω_A/δ, or None to count only the energy of the detuning.

    >>> import qengine as qe
    >>> qe.TwoQubitEngine(p_jump=0.2, p_lazy=0.7).step(was_minus=False, outcome=True, lazy=False)
    0
    """

    kind = "two-qubit"
    stages = ("exchange", "measure", "toss", "extract")
    qubits = 2
    energy_qubit = B
    lucky_bit = 1
    stored_energy = (0, 1)
    run_and_tumble = True
    supplying_gates = "the exchange between the qubits"
    gap_symbol = "ħδ"
    gap_name = "detuning"

    #: The gap of A over the detuning, ω_A/δ, or None if it is not given.
    gap_ratio: float | None = None

    def __post_init__(self) -> None:
        if self.gap_ratio is not None:
            rule = "the ratio ω_A/δ, a number above 0 and up to 1e9"
            checks.real("gap_ratio", self.gap_ratio, math.ulp(0), 1e9, rule=rule)

    @property
    def counted_energy(self) -> CountedEnergy:
        """The Hamiltonian gap_ratio·(n_A + n_B) + n_B, in units of ħδ."""
        if self.gap_ratio is None:
            return CountedEnergy(
                {B: 1.0}, missing={A: 1.0, B: 1.0}, factor="gap_ratio", part="the detuning's part"
            )
        return CountedEnergy({A: self.gap_ratio, B: self.gap_ratio + 1})

    @property
    def work_quantum(self) -> float:
        """The work of one step, which is 1, since the unit of energy of this engine is the detuning ħδ."""
        return 1.0

    @property
    def drive_time(self) -> None:
        """None, since no Rabi drive sets the duration of a cycle."""
        return None

    def prepare(self, circuit: QuantumCircuit) -> None:
        """Add the gate that excites A.

        Args:
            circuit: The circuit to add to.
        """
        circuit.x(A)

    def exchange(self, circuit: QuantumCircuit, record: ClassicalRegister) -> None:
        """Add the XX+YY gate, as its two commuting halves, which Aer runs without transpiling.

        Args:
            circuit: The circuit to add to.
            record: The cycle's two bits, the outcome and the laziness.
        """
        circuit.rxx((math.pi - self.theta) / 2, A, B)
        circuit.ryy((math.pi - self.theta) / 2, A, B)

    def measure(self, circuit: QuantumCircuit, record: ClassicalRegister) -> None:
        """Add the measurement of B. The result 1 is the lucky outcome.

        Args:
            circuit: The circuit to add to.
            record: The cycle's two bits, the outcome and the laziness.
        """
        circuit.measure(B, record[0])

    def extract(self, circuit: QuantumCircuit, record: ClassicalRegister) -> None:
        """Add the flip of both qubits. In an attentive, unlucky cycle a conditional flip cancels it.

        Args:
            circuit: The circuit to add to.
            record: The cycle's two bits, the outcome and the laziness.
        """
        with circuit.if_test(self.needs_feedback(record)):
            circuit.x([A, B])
        circuit.x([A, B])

    def step(self, was_minus: bool, outcome: bool, lazy: bool) -> int:
        """Return +1 quanta for "+", 0 for "−" in an attentive cycle, and −1 for "−" in a lazy one.

        Args:
            was_minus: Whether the cycle began in the state "−".
            outcome: Whether its outcome was "−".
            lazy: Whether it skipped the feedback.
        """
        if not outcome:
            return 1
        return -1 if lazy else 0
