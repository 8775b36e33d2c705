"""First passage as a climb of one level at a time, towards a threshold of either sign.

No step skips a level. Suppose that the state in which a new level is reached does not depend on the past, as
holds for all shipped engines. Then the passage time T is a sum of independent "legs", each the time to gain
one level: a first leg from "+", and equally distributed later ones.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qengine import checks
from qengine.engines.base import BaseEngine
from qengine.errors import NotApplicableError
from qengine.theory.arguments import ComplexArray, Values
from qengine.theory.chain import MINUS, PLUS, STATES, chain_of
from qengine.theory.exact import Matrix, determinant, ratio_power


class PassageMoments(NamedTuple):
    """The mean and the variance of a passage time, as exact integers."""

    #: ⟨T⟩ times `denominator`.
    mean: int
    #: Var T times the square of `denominator`.
    variance: int
    #: The common denominator.
    denominator: int


class _NextMove(NamedTuple):
    """The generating functions, divided by u, of the wait for the next step that is not 0."""

    #: For the case that it goes towards the threshold.
    forward: Values
    #: For the case that it goes away from it.
    back: Values


class Ladder(NamedTuple):
    """The weights of a chain, sorted by whether a step goes towards the threshold or away from it."""

    #: The distance N to the threshold, in quanta.
    levels: int
    #: The weights of a step towards the threshold.
    forward: Matrix
    #: The weights of a step of 0.
    flat: Matrix
    #: The weights of a step away from the threshold.
    back: Matrix
    #: The common denominator of the weights.
    total: int

    @classmethod
    def of(cls, engine: BaseEngine, threshold: int) -> "Ladder":
        """Return the ladder of an engine, for a threshold in quanta that counts from the start."""
        chain = chain_of(engine)
        threshold = checks.threshold(threshold)
        direction = 1 if threshold > 0 else -1
        moves = [chain.weights[direction], chain.weights[0], chain.weights[-direction]]
        if not chain.leave[PLUS]:  # "−" is never visited, so its own row must not cause special cases.
            moves = [[matrix[PLUS], matrix[PLUS]] for matrix in moves]
        forward, flat, back = moves
        return cls(abs(threshold), forward, flat, back, chain.total)

    @property
    def renews(self) -> bool:
        """Whether steps in both directions forget the state that they came from, as the closed forms need."""
        return determinant(self.forward) == 0 and determinant(self.back) == 0

    @property
    def period(self) -> int:
        """The spacing of the possible arrival times, which is 2 if no step is 0, and otherwise 1."""
        has_flat_steps = any(any(row) for row in self.flat)
        return 1 if has_flat_steps else 2

    def delay_transform(self, u: ComplexArray) -> ComplexArray:
        """Return the generating function ⟨u^(T − levels)⟩, for |u| < 1.

        A leg is a move forward, or a move back and then a climb of two levels. Write (f₀, b₀), (f₁, b₁) and
        (f₂, b₂) for the next move from the start, after a move forward, and after a move back. The generating
        function x of the double climb is the smaller root of

            x = u²·(f₁ + b₁x)·(f₂ + b₂x),

        and the result is (f₀ + b₀x)·(f₁ + b₁x)^(levels − 1).
        """
        (f0, b0), (f1, b1), (f2, b2) = self._next_moves(u)
        u_squared = u * u
        p = u_squared * (f1 * b2)
        q = u_squared * (b1 * f2)
        linear = 1 - p - q
        root = aligned_root(linear * linear - 4 * p * q, linear)
        x = u_squared * (2 * f1 * f2) / (linear + root)
        return (f0 + b0 * x) * _integer_power(f1 + b1 * x, self.levels - 1)

    def arrival_probability(self) -> float:
        """Return `delay_transform` at u = 1, where the roots of its quadratic are 1 and f₁f₂/(b₁b₂)."""
        if not determinant(_identity_minus(self.flat, self.total)):
            return 0.0  # Every step is 0.
        (f0, b0), (f1, b1), (f2, b2) = self._next_moves(Fraction(1))
        x = f1 * f2 / max(f1 * f2, b1 * b2) if f1 * f2 else 0
        first_leg = f0 + b0 * x
        later_leg = f1 + b1 * x
        all_later_legs = ratio_power(later_leg.numerator, later_leg.denominator, self.levels - 1)
        return float(first_leg) * float(all_later_legs)

    def moments(self) -> PassageMoments | None:
        """Return the mean and the variance of T, or None if they are infinite.

        Let r be the distribution of the state just after a move forward. By conditioning on the first step,
        the mean durations m of a leg from each state, and their mean squares s, solve

            L·m = 1,    L·s = 2m − 1 + 2·(back·m)·(r·m),    with L = 1 − flat − back − (back·1)·rᵀ.

        Then ⟨T⟩ = m₊ + (N − 1)·r·m, and the variances of the legs add in the same way. The denominators are
        carried by hand, since `Fraction` is too slow for a map that calls this for every pixel.
        """
        landing = landing_odds(self.forward)  # r, times `norm`.
        norm = sum(landing)
        unit = self.total * norm
        continuation = []  # 1 − L, times `unit`.
        for flat, back in zip(self.flat, self.back, strict=True):
            continuation.append([norm * (flat[to] + back[to]) + sum(back) * landing[to] for to in STATES])
        (a, b), (c, d) = _identity_minus(continuation, unit)

        later_legs = self.levels - 1
        has_positive_determinant = a * d > b * c
        finite_from_plus = a > 0 and (has_positive_determinant or b == 0)
        finite_from_minus = d > 0 and (has_positive_determinant or c == 0)
        if not finite_from_plus:
            return None
        if not finite_from_minus:
            if landing[MINUS] and later_legs:
                return None
            # No leg starts in "−", so any regular row will do in its place.
            c = 0
            d = 1
        det = a * d - b * c

        means = [d - b, a - c]  # m, in units of unit/det.
        later_mean = _dot(landing, means)
        right_side = [
            2 * unit * (means[k] * det + _dot(self.back[k], means) * later_mean) - det * det for k in STATES
        ]
        squares = [  # s, in units of unit/det³.
            d * right_side[PLUS] - b * right_side[MINUS],
            a * right_side[MINUS] - c * right_side[PLUS],
        ]
        first_variance = norm * norm * (squares[PLUS] - unit * det * means[PLUS] ** 2)
        later_variance = norm * _dot(landing, squares) - unit * det * later_mean**2
        mean = norm * means[PLUS] + later_legs * later_mean
        variance = first_variance + later_legs * later_variance
        return PassageMoments(unit * det * mean, unit * det * variance, det * det * norm)

    def _next_moves(self, u: Values) -> list[_NextMove]:
        """Return the next move from the start, after a move forward, and after a move back.

        For the distribution p of the state, they are p·(1 − u·flat)⁻¹·forward·1, and the same with `back`.
        The results are exact if u is a `Fraction`.
        """

        def divide(part: int, total: int) -> Values:
            return Fraction(part, total) if isinstance(u, Fraction) else part / total

        all_odds = ([1, 0], landing_odds(self.forward), landing_odds(self.back))
        states = [[divide(weight, sum(odds)) for weight in odds] for odds in all_odds]
        if self.period == 1:
            a, b = [u * divide(weight, self.total) for weight in self.flat[PLUS]]
            c, d = [u * divide(weight, self.total) for weight in self.flat[MINUS]]
            det = (1 - a) * (1 - d) - b * c
            states = [
                [(plus * (1 - d) + minus * c) / det, (plus * b + minus * (1 - a)) / det]
                for plus, minus in states
            ]
        p_forward = [divide(sum(row), self.total) for row in self.forward]
        p_back = [divide(sum(row), self.total) for row in self.back]
        return [_NextMove(_dot(state, p_forward), _dot(state, p_back)) for state in states]


def renewing_ladder(engine: BaseEngine, threshold: int) -> Ladder:
    """Return `Ladder.of(engine, threshold)`, or raise a `NotApplicableError` if it does not renew."""
    ladder = Ladder.of(engine, threshold)
    if not ladder.renews:
        raise no_closed_form(engine)
    return ladder


def no_closed_form(engine: BaseEngine) -> NotApplicableError:
    """Return the error for an engine whose steps remember the state that they came from."""
    return NotApplicableError(
        f"this result has no closed form for {type(engine).__name__}, whose state after a step up or down "
        "depends on the state before it; first_passage and propagator still apply"
    )


def landing_odds(moves: Matrix) -> list[int]:
    """Return two integers in the ratio of the probabilities of "+" and "−" just after one of these moves."""
    plus = moves[PLUS][PLUS] + moves[MINUS][PLUS]
    minus = moves[PLUS][MINUS] + moves[MINUS][MINUS]
    if not minus:
        return [1, 0]  # This will also do if the move cannot happen.
    return [plus, minus] if plus else [0, 1]


def aligned_root(square: ComplexArray, direction: ComplexArray) -> ComplexArray:
    """Return the square root whose sum with `direction` has no cancellation."""
    root = np.sqrt(square)
    return np.where((root * np.conj(direction)).real < 0, -root, root)


def _dot(x: list[Values], y: list[Values]) -> Values:
    return x[0] * y[0] + x[1] * y[1]


def _integer_power(base: ComplexArray, exponent: int) -> ComplexArray:
    """Return base**exponent by squaring. NumPy's complex power is several times slower."""
    product = np.ones_like(base)
    for binary_digit in f"{exponent:b}":
        product = product * product
        if binary_digit == "1":
            product = product * base
    return product


def _identity_minus(matrix: Matrix, unit: int) -> Matrix:
    """Return unit·identity − matrix."""
    (a, b), (c, d) = matrix
    return [[unit - a, -b], [-c, unit - d]]
