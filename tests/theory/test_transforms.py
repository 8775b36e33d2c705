"""The generating functions, against sums over the master equation."""

import numpy as np
import pytest
from pytest import approx

import qengine as qe
from qengine import theory
from tests.theory.oracles import ENGINES, POINTS, master_equation


@pytest.mark.parametrize("kind", ENGINES)
@pytest.mark.parametrize("first", [0, 1])
def test_transforms_are_sums_over_the_master_equation(kind, first):
    u, z, n = np.array([0, 0.5, -0.4, 0.1 + 0.45j]), 1.1 * np.exp(0.7j), np.arange(-60, 61)
    for p_jump, p_lazy in POINTS:
        engine = kind(p_jump=p_jump, p_lazy=p_lazy)
        joint = np.array(list(master_equation(engine, 60, state=first)))
        sums = np.einsum("tsn,tu->snu", joint, u ** np.arange(61)[:, None])
        for last, name in enumerate("+-"):
            origin = {"start_state": "+-"[first]}
            found = theory.propagator_transform(engine, n[:, None] + 5, name, u, start=5, **origin)
            np.testing.assert_allclose(found, sums[last], rtol=1e-12, atol=1e-15)
            assert theory.double_transform(engine, z, name, u, **origin) == approx(z**n @ sums[last])


@pytest.mark.parametrize("u", [1 - 1e-16, -1 + 1e-16, 1 - 1e-9])
def test_the_propagator_transform_survives_next_to_the_unit_circle(u):
    assert np.isfinite(theory.propagator_transform(qe.Engine(p_jump=0, p_lazy=1), 3, "+", u))
    # A symmetric walk is back at 0 with the transform 1/√(1 − u²), and half its returns are in "−".
    returns = theory.propagator_transform(qe.Engine(p_jump=0.5, p_lazy=1), 0, "-", u)
    assert returns == approx((((1 - u) * (1 + u)) ** -0.5 - 1) / 2, rel=1e-12)


def test_transforms_are_real_for_real_arguments_and_infinite_at_a_pole():
    engine = qe.Engine(p_jump=0, p_lazy=1)
    assert type(theory.propagator_transform(engine, 1, "+", 0.5)) is float
    assert theory.double_transform(engine, [2, 0.5], "+", 0.5).tolist() == [np.inf, 4 / 3]
    assert theory.double_transform(engine, 2, "-", 0.5) == 0
