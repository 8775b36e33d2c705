import math
from collections import Counter

import mpmath
import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import qengine as qe
from qengine import theory
from tests.theory.oracles import ENGINES


def stored(p_jump, p_lazy):
    return theory.landauer_cost(qe.Engine(p_jump=p_jump, p_lazy=p_lazy), stored_only=True)


def test_reference_values():
    assert [stored(0.2, 0.7), stored(0.9, 0.5)] == approx([0.1850373194, 0.2142911258], abs=5e-11)
    assert (stored(0.2, 0), stored(0.2, 1)) == (theory.landauer_cost(qe.Engine(p_jump=0.2)), 0)
    best = theory.optimal_laziness(1, [math.log(4), 2], stored_only=True)
    assert best.round(6)[0] == 0.547615 and best.round(3)[1] == 0.138
    engine = qe.Engine(theta=1, p_lazy=best[0])
    assert theory.steady_power(engine, math.log(4), stored_only=True) == approx(0.09845103, abs=5e-9)


def test_the_cost_is_the_entropy_of_the_tape():
    p_jump, p_lazy = 0.3, 0.2
    tapes, entropies = Counter({("", 0): 1.0}), []
    for _ in range(9):
        longer = Counter()
        for (tape, minus), chance in tapes.items():
            for outcome in (0, 1):
                reached = chance * (p_jump if outcome != minus else 1 - p_jump)
                longer[tape + "+-"[outcome], 0] += reached * (1 - p_lazy)
                longer[tape + " ", outcome] += reached * p_lazy
        tapes, written = longer, Counter()
        for (tape, _), chance in tapes.items():
            written[tape] += chance
        entropies.append(stats.entropy(list(written.values())))
    # Which cycles were lazy is not charged for.
    rate = entropies[-1] - entropies[-2] - stats.entropy([p_lazy, 1 - p_lazy])
    assert stored(p_jump, p_lazy) == approx(rate, abs=1e-9)


@pytest.mark.parametrize(("p_jump", "p_lazy"), [(1e-3, 0.99), (1e-6, 0.9999), (1 - 1e-9, 0.999), (0.5, 0.99)])
def test_long_gaps_keep_their_digits(p_jump, p_lazy):
    gaps = np.arange(int(40 / (1 - p_lazy)))
    turned = (1 - np.longdouble(1 - 2 * np.longdouble(min(p_jump, 1 - p_jump))) ** (gaps + 1)) / 2
    terms = p_lazy**gaps * (-turned * np.log(turned) - (1 - turned) * np.log1p(-turned))
    assert stored(p_jump, p_lazy) == approx(float((1 - p_lazy) ** 2 * terms.sum()), rel=1e-9, abs=0)


def test_gaps_too_long_to_sum():
    # In this limit the sum is an integral over x = k·(1 − p_l), and cos^k θ = e^(−2x).
    def entropy(x):
        turned = -mpmath.expm1(-2 * x) / 2
        return -mpmath.exp(-x) * (turned * mpmath.log(turned) + (1 - turned) * mpmath.log1p(-turned))

    assert stored(2**-40, 1 - 2**-40) * 2**40 == approx(float(mpmath.quad(entropy, [0, 1, 50])), rel=1e-9)


@pytest.mark.parametrize("kind", ENGINES)
@pytest.mark.parametrize(
    ("theta", "ratio"), [(1e-3, 0.1), (0.4, 3), (1.4, 1.3), (2, 1.2), (2.5, 1.5), (1, 9)]
)
def test_no_laziness_beats_the_best(kind, theta, ratio):
    def net(p_lazy):
        return theory.net_work(kind(theta=theta, p_lazy=p_lazy), ratio, stored_only=True)

    searched = optimize.minimize_scalar(lambda p: -net(p), bounds=(0, 1), options={"xatol": 1e-9})
    best = theory.best_laziness(kind(theta=theta), ratio, stored_only=True)
    assert net(best) >= max(net(0), net(1), -searched.fun) - 1e-13
    assert net(best) <= theory.net_work(kind(theta=theta, p_lazy=best), ratio)
    if kind is not qe.TwoQubitEngine:
        on_grid = theory.optimal_laziness([[0], [theta], [math.pi]], [ratio], stored_only=True)
        assert on_grid[:, 0] == approx([1, best, 0], abs=1e-6)


def test_unseen_laziness_stores_everything_already():
    engine = qe.Engine(p_jump=0.2, p_lazy=0.7)
    costs = [theory.landauer_cost(engine, as_error=True, stored_only=flag) for flag in (False, True)]
    assert costs[0] == costs[1]
    assert theory.efficiency(engine, 2, stored_only=True) == approx(1 - 0.1850373194 / (0.8 * 0.3 / 0.58))
