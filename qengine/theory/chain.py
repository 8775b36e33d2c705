"""The two-state Markov chain behind every result, held in exact integers.

A float is a fraction, so each probability of a cycle is an integer over one common total. Sums and
differences of those integers lose nothing, and a result is rounded once, at the end.

The formulas use a = P(+ → −), b = P(− → +), D = a + b and λ = 1 − D.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qengine.engines.base import BaseEngine, check_engine, step_table
from qengine.engines.cycle import UNCORRECTED
from qengine.errors import NotApplicableError
from qengine.theory.arguments import Array
from qengine.theory.claim import faults_of
from qengine.theory.exact import Matrix, log_ratio, ratio_power

#: The indices of the states "+" and "−".
PLUS = 0
MINUS = 1
STATES = (PLUS, MINUS)
#: The work that one cycle can give, in quanta.
STEPS = (-1, 0, 1)


class Chain(NamedTuple):
    """One cycle, with P(step, state after | state before) = weights[step][before][after] / total."""

    #: A matrix of integers for each step.
    weights: dict[int, Matrix]
    #: The common denominator.
    total: int
    #: The probabilities a and b of leaving "+" and "−", times `total`.
    leave: tuple[int, int]
    #: The mean step of a cycle that begins in each state, times `total`.
    gain: tuple[int, int]

    @property
    def relaxation(self) -> int:
        """D, times `total`. It is 0 only if no cycle ever changes the state."""
        return self.leave[PLUS] + self.leave[MINUS]

    @property
    def occupation(self) -> tuple[int, int]:
        """Two integers in the ratio of the steady probabilities of "+" and "−", from a start in "+"."""
        if not self.leave[PLUS]:
            return 1, 0
        return self.leave[MINUS], self.leave[PLUS]

    @property
    def first_step(self) -> Fraction:
        """The mean step μ of the first cycle, in quanta."""
        return Fraction(self.gain[PLUS], self.total)

    @property
    def drift(self) -> Fraction:
        """The steady mean step v, in quanta."""
        plus, minus = self.occupation
        return Fraction(plus * self.gain[PLUS] + minus * self.gain[MINUS], (plus + minus) * self.total)

    @property
    def minus_offset(self) -> Fraction:
        """The mean work h that being in "−", and not in "+", adds over all future cycles, in quanta."""
        return Fraction(self.gain[MINUS] - self.gain[PLUS], self.relaxation or 1)

    @property
    def variance_rate(self) -> Fraction:
        """The growth σ² of the variance per cycle, in quanta².

        It is the steady mean square of one increment of the martingale n_t − v·t + h·[s_t is "−"].
        """
        drift = self.drift
        offset = self.minus_offset
        occupation = self.occupation
        sum_of_squares = Fraction(0)
        for step, matrix in self.weights.items():
            for before in STATES:
                for after in STATES:
                    increment = step - drift + offset * (after - before)
                    sum_of_squares += occupation[before] * matrix[before][after] * increment**2
        return sum_of_squares / (sum(occupation) * self.total)

    def probabilities(self) -> Array:
        """Return the chain in floats, with the axes (step + 1, before, after) and the shape (3, 2, 2)."""
        return np.array([as_floats(self.weights[step], self.total) for step in STEPS])

    def memory(self, t: NDArray[np.int64]) -> Array:
        """Return λ^t, the share of the initial state that is remembered after t cycles."""
        scaled_lambda = self.total - self.relaxation
        magnitude = ratio_power(abs(scaled_lambda), self.total, t)
        return magnitude if scaled_lambda >= 0 else np.where(t % 2, -magnitude, magnitude)

    def memory_sum(self, t: NDArray[np.int64]) -> Array:
        """Return G_t = 1 + λ + … + λ^(t−1) = (1 − λ^t)/D."""
        scaled_lambda = self.total - self.relaxation
        relaxation = self.relaxation / self.total
        if relaxation == 0:
            return t.astype(float)
        if scaled_lambda == 0:
            return np.minimum(t, 1.0)
        forgotten = -np.expm1(t * log_ratio(abs(scaled_lambda), self.total))  # 1 − |λ|^t
        if scaled_lambda < 0:
            forgotten = np.where(t % 2, 2 - forgotten, forgotten)
        return np.where(t == 1, 1.0, forgotten / relaxation)


class Period(NamedTuple):
    """One period of a schedule. It ends on an attentive cycle, in "+", so all periods are alike."""

    #: The numbers of cycles from one attentive cycle to the next.
    gaps: tuple[int, ...]
    #: The mean work ⟨n_t⟩ in quanta, for t from 0 to the length of the period.
    work: list[Fraction]
    #: The probability of the state "−" at the same times.
    p_minus: list[Fraction]

    @property
    def length(self) -> int:
        """The number of cycles."""
        return sum(self.gaps)

    @property
    def drift(self) -> Fraction:
        """The mean step v over the period, in quanta."""
        return self.work[-1] / self.length

    def mean_at(self, t: NDArray[np.int64], minus_energy: int = 0) -> Array:
        """Return ⟨n_t⟩ + minus_energy·P(s_t is "−"), in quanta."""
        periods, remainder = np.divmod(t, self.length)
        within_period = [work + minus_energy * p for work, p in zip(self.work, self.p_minus, strict=True)]
        return periods * float(self.work[-1]) + np.array(within_period, float)[remainder]

    def mean_step(self, t: NDArray[np.int64]) -> Array:
        """Return the mean work of cycle t ≥ 1, in quanta."""
        steps = np.diff(np.array(self.work)).astype(float)
        return steps[(t - 1) % self.length]


def as_floats(matrix: Matrix, total: int) -> list[list[float]]:
    """Return a matrix of weights as probabilities."""
    return [[weight / total for weight in row] for row in matrix]


def chain_of(engine: BaseEngine) -> Chain:
    """Return an engine's chain, or raise a `NotApplicableError` if its cycles are not all alike."""
    if period_of(engine):
        raise NotApplicableError(
            "on a schedule, the closed theory has only the mean work and heat, the costs and the power; "
            "qe.predict works from the circuit"
        )
    return build_chain(engine, engine.p_lazy)


def period_of(engine: BaseEngine) -> Period | None:
    """Return an engine's schedule, or None if its cycles are all alike, as when it is always lazy."""
    gaps = check_theory(engine).attentive_gaps
    if not gaps or gaps == (1,):
        return None
    attentive = build_chain(engine, 0.0)
    lazy = build_chain(engine, 1.0)
    work = [Fraction(0)]
    p_minus = [Fraction(0)]
    for gap in gaps:
        for chain in [lazy] * (gap - 1) + [attentive]:
            minus = p_minus[-1]
            plus = 1 - minus
            work.append(work[-1] + (plus * chain.gain[PLUS] + minus * chain.gain[MINUS]) / chain.total)
            p_minus.append(minus + (plus * chain.leave[PLUS] - minus * chain.leave[MINUS]) / chain.total)
    return Period(gaps, work, p_minus)


def check_theory(engine: BaseEngine, *, heat: bool = False) -> BaseEngine:
    """Return the engine, or raise a `NotApplicableError` if the closed theory does not describe its gates.

    Args:
        engine: The engine.
        heat: Whether the theory must also describe its heat.
    """
    if not check_engine(engine).run_and_tumble and engine.attentive_gaps is None:
        raise NotApplicableError(
            f"{type(engine).__name__} does not set run_and_tumble = True, so the closed theory does not "
            "apply to it; qe.predict works from its circuit"
        )
    faults = faults_of(engine)
    advice = "qe.predict works from its circuit"
    if faults.chain:
        raise NotApplicableError(f"the closed theory does not apply to {engine!r}: {faults.chain}; {advice}")
    if heat and faults.heat:
        raise NotApplicableError(
            f"the closed theory of heat does not apply to {engine!r}: {faults.heat}; {advice}"
        )
    return engine


def build_chain(engine: BaseEngine, p_lazy: float) -> Chain:
    """Return the chain of an engine's steps and jump probability, with this laziness in place of its own."""
    jump, jump_total = engine.p_jump.as_integer_ratio()
    lazy, lazy_total = p_lazy.as_integer_ratio()
    no_jump = jump_total - jump
    attentive = lazy_total - lazy
    total = jump_total * lazy_total
    # The weight of each symbol, in the order ("+" attentive, "−" attentive, "+" lazy, "−" lazy).
    from_plus = (no_jump * attentive, jump * attentive, no_jump * lazy, jump * lazy)
    from_minus = (jump * attentive, no_jump * attentive, jump * lazy, no_jump * lazy)
    symbol_weights = (from_plus, from_minus)

    weights = {step: [[0, 0], [0, 0]] for step in STEPS}
    gain = [0, 0]
    for before, steps in enumerate(step_table(engine).tolist()):
        for symbol, step in enumerate(steps):
            after = MINUS if symbol == UNCORRECTED else PLUS
            weight = symbol_weights[before][symbol]
            weights[step][before][after] += weight
            gain[before] += step * weight
    leave = (from_plus[UNCORRECTED], total - from_minus[UNCORRECTED])
    return Chain(weights, total, leave, (gain[PLUS], gain[MINUS]))
