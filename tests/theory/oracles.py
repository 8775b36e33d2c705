"""Slow, plain routes to the same numbers. They share no code with the package, not even the step rules."""

import itertools
from collections import Counter
from fractions import Fraction

import mpmath
import numpy as np
from hypothesis import settings
from hypothesis import strategies as st

import qengine as qe

RULES = {
    qe.Engine: lambda was_minus, outcome, lazy: -1 if outcome and lazy else 1,
    qe.ExtractFirstEngine: lambda was_minus, outcome, lazy: -1 if was_minus else 1,
    qe.TwoQubitEngine: lambda was_minus, outcome, lazy: -int(lazy) if outcome else 1,
}
ENGINES = list(RULES)
CORNERS = [(0.0, 0.0), (0.0, 1.0), (1.0, 0.0), (1.0, 1.0)]
EDGES = [(0.0, 0.5), (1.0, 0.25), (0.25, 0.0), (0.375, 1.0)]
POINTS = [(0.125, 0.75), (0.875, 0.5), (0.5, 0.625), *EDGES, *CORNERS]

#: Anywhere in [0, 1], with most of the weight on the ends, the middle and their neighbourhoods.
probabilities = st.one_of(
    st.floats(0, 1),
    st.sampled_from([0.0, 5e-324, 1e-300, 0.5, 1 - 1e-16, 1.0]),
    st.floats(-18, -1).map(lambda x: 10**x),
    st.floats(-16, -1).map(lambda x: 1 - 10**x),
    st.floats(-16, -1).map(lambda x: 0.5 + 10**x),
)
times = st.one_of(
    st.integers(0, 40), st.floats(0, 9).map(lambda x: int(10**x)), st.sampled_from([10**9 - 1, 10**9])
)


def examples(count):
    return settings(max_examples=count, derandomize=True, deadline=None, database=None)


def moves(engine, number=Fraction):
    """(was_minus, ends_minus, step, probability) for each way that a cycle can go."""
    p_jump, p_lazy = number(engine.p_jump), number(engine.p_lazy)
    rule = RULES.get(type(engine), engine.step)
    for was_minus, outcome, lazy in itertools.product((False, True), repeat=3):
        chance = (p_jump if outcome != was_minus else 1 - p_jump) * (p_lazy if lazy else 1 - p_lazy)
        yield int(was_minus), int(outcome and lazy), rule(was_minus, outcome, lazy), chance


def histories(engine, cycles, state=0):
    """Exact probabilities of every (work trajectory, last state), by enumeration."""
    ways = [move for move in moves(engine) if move[3]]
    found = {((0,), state): Fraction(1)}
    for _ in range(cycles):
        longer = Counter()
        for (work, state), probability in found.items():
            for before, after, step, chance in ways:
                if before == state:
                    longer[(*work, work[-1] + step), after] += probability * chance
        found = longer
    return found


def master_equation(engine, cycles, *, state=0, absorb=None):
    """Yield P_t[state, n + cycles] for t = 0 … cycles. What reaches `absorb` is shown once, then removed."""
    ways = [move for move in moves(engine, float) if move[3]]
    mass = np.zeros((2, 2 * cycles + 1))
    mass[state, cycles] = 1
    for _ in range(cycles + 1):
        yield mass.copy()
        if absorb is not None:
            mass[:, cycles + absorb] = 0
        old, mass = mass, np.zeros_like(mass)
        for before, after, step, chance in ways:
            mass[after, 1 + step : 2 * cycles + step] += chance * old[before, 1:-1]


def arrivals(engine, threshold, cycles):
    steps = master_equation(engine, cycles, absorb=threshold)
    return np.array([mass[:, cycles + threshold].sum() for mass in steps])


def precise_moments(engine, t):
    """Mean, mean square, variance, P("−") and the next mean step, from a matrix power at 400 digits."""

    def times(x, y):
        # Each entry holds the expectations of 1, n and n², by first and last state.
        def entry(i, j):
            pairs = [(x[i][k], y[k][j]) for k in (0, 1)]
            return (
                sum(a[0] * b[0] for a, b in pairs),
                sum(a[0] * b[1] + a[1] * b[0] for a, b in pairs),
                sum(a[0] * b[2] + 2 * a[1] * b[1] + a[2] * b[0] for a, b in pairs),
            )

        return [[entry(i, j) for j in (0, 1)] for i in range(len(x))]

    with mpmath.workdps(400):
        one = [[[0, 0, 0] for _ in range(2)] for _ in range(2)]
        for before, after, step, chance in moves(engine, mpmath.mpf):
            for order in range(3):
                one[before][after][order] += chance * step**order
        square, row = one, [[(1, 0, 0), (0, 0, 0)]]
        for bit in reversed(f"{t:b}"):
            row = times(row, square) if bit == "1" else row
            square = times(square, square)
        plus, minus = row[0]
        mean, second = plus[1] + minus[1], plus[2] + minus[2]
        following = sum(entry[1] for entry in times(row, one)[0])
        return [float(x) for x in (mean, second, second - mean**2, minus[0], following - mean)]
