"""The paper's engine, lazy by the clock and not by chance."""

from __future__ import annotations

import itertools
from fractions import Fraction
from typing import TYPE_CHECKING

from qengine.engines.cycle import MAX_PERIOD
from qengine.engines.measure_first import Engine
from qengine.engines.parameters import ROUND_OFF, set_attributes
from qengine.errors import NotApplicableError

if TYPE_CHECKING:
    from qiskit import ClassicalRegister, QuantumCircuit


class PeriodicEngine(Engine):
    """The engine of the paper, with the feedback skipped on a fixed schedule.

    The attentive cycles are spread evenly, and a period ends with one, so each period begins as the shot did.

    Args:
        theta: The angle of the drive, from 0 to π radians.
        p_jump: The jump probability sin²(θ/2), as an alternative to `theta`.
        p_lazy: The share of cycles that skip the feedback, a fraction whose denominator is at most 20.

    >>> import qengine as qe
    >>> engine = qe.PeriodicEngine(p_jump=0.2, p_lazy=0.7)
    >>> engine.cycle_period, engine.attentive_gaps
    (10, (3, 3, 4))
    """

    kind = "periodic"
    run_and_tumble = False
    # The schedules with one fixed gap. Any other mixes two neighbouring gaps, and its steady quantities lie
    # on the straight line between theirs.
    laziness_grid = (*(float(Fraction(gap - 1, gap)) for gap in range(1, MAX_PERIOD + 1)), 1.0)

    def __post_init__(self) -> None:
        fraction = self._lazy_fraction
        if abs(self.p_lazy - fraction) > ROUND_OFF:
            raise NotApplicableError(
                f"p_lazy of the periodic engine must be a fraction with a period of at most {MAX_PERIOD} "
                f"cycles, got {self.p_lazy:.15g}; the nearest is {fraction}"
            )
        set_attributes(self, p_lazy=float(fraction))  # So 1 − 1/3 and 2/3 give equal engines.

    @property
    def cycle_period(self) -> int:
        """The number of cycles after which the schedule repeats, which is the denominator of `p_lazy`."""
        return self._lazy_fraction.denominator

    @property
    def attentive_gaps(self) -> tuple[int, ...]:
        """The numbers of cycles from one attentive cycle to the next. It is empty for a blind engine."""
        attentive, period = (1 - self._lazy_fraction).as_integer_ratio()
        # Attentive cycle k is cycle number ⌊k·period/attentive⌋.
        return tuple((k + 1) * period // attentive - k * period // attentive for k in range(attentive))

    def toss(self, circuit: QuantumCircuit, record: ClassicalRegister) -> None:
        """Add the measurement of an ancilla that the schedule sets, so that the records keep their form.

        Args:
            circuit: The circuit to add to.
            record: The cycle's two bits, the outcome and the laziness.
        """
        circuit.reset(self.ancilla)
        attentive_cycles = itertools.accumulate(self.attentive_gaps)
        if self.place_in_period + 1 not in attentive_cycles:
            circuit.x(self.ancilla)
        circuit.measure(self.ancilla, record[1])

    @property
    def _lazy_fraction(self) -> Fraction:
        return Fraction(self.p_lazy).limit_denominator(MAX_PERIOD)
