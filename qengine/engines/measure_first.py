"""The engine of the paper: measure, feed back, extract."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from qengine.engines.base import BaseEngine

if TYPE_CHECKING:
    from qiskit import ClassicalRegister, QuantumCircuit


class Engine(BaseEngine):
    """One qubit, measured in the ± basis, corrected unless the ancilla says "lazy", and driven by θ.

    A step is −1 when the outcome is "−" and the cycle lazy, and +1 otherwise.

    >>> engine = Engine(p_jump=0.2, p_lazy=0.7)
    >>> round(engine.theta, 4), round(engine.work_quantum, 4)
    (0.9273, 0.4)
    """

    kind = "measure-first"
    stored_energy: ClassVar[tuple[int, int]] = (-1, 1)
    run_and_tumble = True

    def prepare(self, circuit: QuantumCircuit) -> None:
        circuit.h(0)
        circuit.ry(-self.theta, 0)

    def measure(self, circuit: QuantumCircuit, record: ClassicalRegister) -> None:
        """Turn ± into 0 and 1, and measure. The qubit stays in this frame until `feed_back` ends."""
        circuit.h(0)
        circuit.measure(0, record[0])

    def feed_back(self, circuit: QuantumCircuit, record: ClassicalRegister) -> None:
        """Flip "−" to "+" unless lazy. The X precedes the H, since on |±⟩ it would do nothing."""
        with circuit.if_test(self.needs_feedback(record)):
            circuit.x(0)
        circuit.h(0)

    def extract(self, circuit: QuantumCircuit, record: ClassicalRegister) -> None:
        """The Rabi drive, which lowers the energy of |+⟩ by W_θ and raises that of |−⟩."""
        circuit.ry(-self.theta, 0)

    def step(self, was_minus: bool, outcome: bool, lazy: bool) -> int:
        return -1 if outcome and lazy else 1
