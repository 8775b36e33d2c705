"""The engine of the paper: measure, feed back, extract."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from qengine.engines.base import BaseEngine

if TYPE_CHECKING:
    from qiskit import ClassicalRegister, QuantumCircuit


class Engine(BaseEngine):
    """One qubit, measured in the ± basis, corrected unless the ancilla says "lazy", and driven by θ.

    A step is −1 when the outcome is "−" and the cycle lazy, and +1 otherwise.

    Args:
        theta: The angle of the drive, from 0 to π radians.
        p_jump: The jump probability sin²(θ/2), as an alternative to `theta`.
        p_lazy: The probability that a cycle skips the feedback.

    >>> import qengine as qe
    >>> engine = qe.Engine(p_jump=0.2, p_lazy=0.7)
    >>> round(engine.theta, 4), round(engine.work_quantum, 4)
    (0.9273, 0.4)
    """

    kind = "measure-first"
    stored_energy: ClassVar[tuple[int, int]] = (-1, 1)
    run_and_tumble = True
    supplying_gates = "the pulses around the measurement"

    def prepare(self, circuit: QuantumCircuit) -> None:
        """Add the gates that prepare |+⟩ and drive it by θ, as a lucky cycle would.

        Args:
            circuit: The circuit to add to.
        """
        circuit.h(0)
        circuit.ry(-self.theta, 0)

    def measure(self, circuit: QuantumCircuit, record: ClassicalRegister) -> None:
        """Add a rotation of |±⟩ to |0⟩ and |1⟩, and the measurement. `feed_back` rotates back.

        Args:
            circuit: The circuit to add to.
            record: The cycle's two bits, the outcome and the laziness.
        """
        circuit.h(0)
        circuit.measure(0, record[0])

    def feed_back(self, circuit: QuantumCircuit, record: ClassicalRegister) -> None:
        """Add the flip from "−" to "+" in an attentive cycle, and the rotation back to |±⟩.

        The X comes before the H, since it would do nothing to |±⟩.

        Args:
            circuit: The circuit to add to.
            record: The cycle's two bits, the outcome and the laziness.
        """
        with circuit.if_test(self.needs_feedback(record)):
            circuit.x(0)
        circuit.h(0)

    def extract(self, circuit: QuantumCircuit, record: ClassicalRegister) -> None:
        """Add the Rabi drive, which lowers the energy of |+⟩ by W_θ and raises that of |−⟩ by as much.

        Args:
            circuit: The circuit to add to.
            record: The cycle's two bits, the outcome and the laziness.
        """
        circuit.ry(-self.theta, 0)

    def step(self, was_minus: bool, outcome: bool, lazy: bool) -> int:
        """Return −1 quanta if the drive acts on an uncorrected "−", and otherwise +1.

        Args:
            was_minus: Whether the cycle began in the state "−".
            outcome: Whether its outcome was "−".
            lazy: Whether it skipped the feedback.
        """
        return -1 if outcome and lazy else 1
