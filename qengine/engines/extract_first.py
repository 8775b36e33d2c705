"""The step order of Elouard et al.: extract, measure, feed back."""

from __future__ import annotations

from typing import TYPE_CHECKING

from qengine.engines.measure_first import Engine

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


class ExtractFirstEngine(Engine):
    """The paper's gates in another order, from |+⟩. A record decides the step of the next cycle.

    >>> ExtractFirstEngine(p_jump=0.2, p_lazy=0.7).step(was_minus=False, outcome=True, lazy=True)
    1
    """

    kind = "extract-first"
    stages = ("extract", "measure", "toss", "feed_back")
    stored_energy = (0, 0)

    def prepare(self, circuit: QuantumCircuit) -> None:
        circuit.h(0)

    def step(self, was_minus: bool, outcome: bool, lazy: bool) -> int:
        return -1 if was_minus else 1
