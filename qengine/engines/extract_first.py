"""The step order of Elouard et al.: extract, measure, feed back."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qengine.engines.measure_first import Engine

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


class ExtractFirstEngine(Engine):
    """The paper's gates in another order, from |+⟩. A record decides the step of the next cycle.

    Args:
        theta: The angle of the drive, from 0 to π radians.
        p_jump: The jump probability sin²(θ/2), as an alternative to `theta`.
        p_lazy: The probability that a cycle skips the feedback.

    >>> import qengine as qe
    >>> qe.ExtractFirstEngine(p_jump=0.2, p_lazy=0.7).step(was_minus=False, outcome=True, lazy=True)
    1
    """

    kind = "extract-first"
    stages = ("extract", "measure", "toss", "feed_back")
    stored_energy = (0, 0)

    def prepare(self, circuit: QuantumCircuit) -> None:
        """Add the gate that prepares |+⟩.

        Args:
            circuit: The circuit to add to.
        """
        circuit.h(0)

    def step(self, was_minus: bool, outcome: bool, lazy: bool) -> int:
        """Return −1 quanta if the cycle began in "−", and otherwise +1.

        Args:
            was_minus: Whether the cycle began in the state "−".
            outcome: Whether its outcome was "−".
            lazy: Whether it skipped the feedback.
        """
        return -1 if was_minus else 1
