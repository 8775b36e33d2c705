"""First passage as a climb of one level at a time, towards a threshold of either sign.

No step skips a level. If the state in which a new level is reached does not depend on the past, the
climb is a first leg from "+" and then independent, equal legs. That holds for all shipped engines.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qengine import checks
from qengine.engines.base import BaseEngine
from qengine.errors import NotApplicableError
from qengine.theory.arguments import Values, Waves
from qengine.theory.chain import MINUS, PLUS, STATES, Matrix, chain_of, determinant, ratio_power


class Ladder(NamedTuple):
    """The weights of a chain, over `total`, by whether a step goes towards the threshold or away."""

    levels: int
    forward: Matrix
    flat: Matrix
    back: Matrix
    total: int

    @classmethod
    def of(cls, engine: BaseEngine, threshold: int) -> "Ladder":
        chain, threshold = chain_of(engine), checks.threshold(threshold)
        sign = 1 if threshold > 0 else -1
        forward, flat, back = chain.weights[sign], chain.weights[0], chain.weights[-sign]
        if not chain.leave[PLUS]:  # "−" is never visited, so its own row must not cause special cases
            forward, flat, back = ([matrix[PLUS], matrix[PLUS]] for matrix in (forward, flat, back))
        return cls(abs(threshold), forward, flat, back, chain.total)

    @property
    def renews(self) -> bool:
        """Whether steps in both directions forget the state they came from, as the closed forms need."""
        return determinant(self.forward) == determinant(self.back) == 0

    @property
    def period(self) -> int:
        """2 if arrival is possible only at every second cycle, since no step is 0."""
        return 1 if any(map(any, self.flat)) else 2

    def next_move(self, u: Values) -> list[tuple[Values, Values]]:
        """Generating functions, over u, of the wait for the next move: (forward, back).

        There is one pair each for the start, for just after a move forward, and for just after a move
        back. They are exact if u is a Fraction.
        """
        number = Fraction if isinstance(u, Fraction) else lambda part, total: part / total
        starts = [[1, 0], landing(self.forward), landing(self.back)]
        rows = [[number(weight, sum(start)) for weight in start] for start in starts]
        if self.period == 1:  # multiply by (1 − u·flat)⁻¹
            (a, b), (c, d) = ([u * number(weight, self.total) for weight in row] for row in self.flat)
            det = (1 - a) * (1 - d) - b * c
            rows = [[(p * (1 - d) + q * c) / det, (p * b + q * (1 - a)) / det] for p, q in rows]
        forward, back = ([number(sum(row), self.total) for row in m] for m in (self.forward, self.back))
        return [(dot(row, forward), dot(row, back)) for row in rows]

    def delay_transform(self, u: Waves) -> Waves:
        """The generating function of T − levels, for |u| < 1.

        A leg is a move forward, or a move back and then a climb of two levels. So the generating
        function x of that double climb solves x = u²(f₁ + b₁x)(f₂ + b₂x), and is its smaller root.
        """
        (f0, b0), (f1, b1), (f2, b2) = self.next_move(u)
        square = u * u
        p, q = square * (f1 * b2), square * (b1 * f2)
        middle = 1 - p - q
        x = square * (2 * f1 * f2) / (middle + aligned_root(middle * middle - 4 * p * q, middle))
        return (f0 + b0 * x) * whole_power(f1 + b1 * x, self.levels - 1)

    def arrival_probability(self) -> float:
        """`delay_transform` at u = 1, where the roots of its quadratic are 1 and f₁f₂/(b₁b₂)."""
        if not determinant(_identity_minus(self.flat, self.total)):
            return 0.0  # every step is 0
        (f0, b0), (f1, b1), (f2, b2) = self.next_move(Fraction(1))
        x = f1 * f2 and f1 * f2 / max(f1 * f2, b1 * b2)
        leg = f1 + b1 * x
        return float(f0 + b0 * x) * float(ratio_power(leg.numerator, leg.denominator, self.levels - 1))

    def moments(self) -> tuple[int, int, int] | None:
        """Integers A, B, C with ⟨T⟩ = A/C and Var T = B/C², or None if these are infinite.

        By the first step, the mean times m of a leg from each state and their mean squares s solve
        L·m = 1 and L·s = 2m − 1 + 2(back·m)(r·m), where L = 1 − flat − back − (back·1)rᵀ and r is the
        landing. Denominators are carried by hand, since maps call this for every pixel.
        """
        r = landing(self.forward)
        norm = sum(r)
        unit = self.total * norm
        sequel = [
            [norm * (flat[0] + back[0]) + sum(back) * r[0], norm * (flat[1] + back[1]) + sum(back) * r[1]]
            for flat, back in zip(self.flat, self.back, strict=True)
        ]
        (a, b), (c, d) = _identity_minus(sequel, unit)
        stable = a * d > b * c
        if not (a > 0 and (stable or not b)):
            return None
        if not (d > 0 and (stable or not c)):  # a leg from "−" has no finite mean
            if r[MINUS] and self.levels > 1:
                return None
            c, d = 0, 1  # nothing that is still needed depends on this row
        det = a * d - b * c
        m = [d - b, a - c]  # in units of unit/det
        m_landed, more = dot(r, m), self.levels - 1
        known = [2 * unit * (m[k] * det + dot(self.back[k], m) * m_landed) - det * det for k in STATES]
        s = [d * known[0] - b * known[1], a * known[1] - c * known[0]]  # in units of unit/det³
        first = norm * norm * (s[PLUS] - unit * det * m[PLUS] ** 2)
        later = norm * dot(r, s) - unit * det * m_landed**2
        mean, variance = norm * m[PLUS] + more * m_landed, first + more * later
        return unit * det * mean, unit * det * variance, det * det * norm


def renewing_ladder(engine: BaseEngine, threshold: int) -> Ladder:
    ladder = Ladder.of(engine, threshold)
    if not ladder.renews:
        raise no_closed_form(engine)
    return ladder


def no_closed_form(engine: BaseEngine) -> NotApplicableError:
    return NotApplicableError(
        f"this result has no closed form for {type(engine).__name__}, whose state after a step up or down "
        "depends on the state before it; first_passage and propagator still apply"
    )


def landing(moves: Matrix) -> list[int]:
    """The odds of "+" and "−" just after one of these moves. Either will do if none can happen."""
    plus, minus = moves[PLUS][PLUS] + moves[MINUS][PLUS], moves[PLUS][MINUS] + moves[MINUS][MINUS]
    return [plus, minus] if plus and minus else [0, 1] if minus else [1, 0]


def dot(x: list[Values], y: list[Values]) -> Values:
    return x[0] * y[0] + x[1] * y[1]


def aligned_root(square: Waves, direction: Waves) -> Waves:
    """The square root that adds to `direction` with no cancellation."""
    root = np.sqrt(square)
    return np.where((root * np.conj(direction)).real < 0, -root, root)


def whole_power(base: Waves, exponent: int) -> Waves:
    """By squaring. NumPy's complex power goes through a logarithm, which is several times slower."""
    product = np.ones_like(base)
    for bit in f"{exponent:b}":
        product = product * product * base if bit == "1" else product * product
    return product


def _identity_minus(matrix: Matrix, unit: int) -> Matrix:
    (a, b), (c, d) = matrix
    return [[unit - a, -b], [-c, unit - d]]
