"""What every function promises: no NaN, one line for bad input, and no branch on the engine."""

import inspect
import itertools
import math

import numpy as np
import pytest
from pytest import approx

import qengine as qe
from qengine import theory
from tests.theory.oracles import CORNERS, ENGINES, arrivals, precise_moments

ENGINE = qe.Engine(p_jump=0.2, p_lazy=0.7)
GOOD = {
    **{"t": 3, "cycles": 5, "threshold": 2, "ratio": 1.5, "state": "-", "length": 2, "theta": 1.0},
    **{"n": -1, "u": 0.5, "z": 1.0, "work": 1, "ends_minus": True, "start": 0, "start_state": "+"},
    **{"engine": ENGINE, "as_error": False, "stored_only": False, "s": 0.5, "step": 0.25, "depth": 2},
}
JUNK = [math.nan, math.inf, "3", None, 10**400, [[1], [1, 2]]]
BAD = {
    "t": [-1, 2.5, True, 10**9 + 1, [1, -1], [1, math.nan], 1j, *JUNK[:3], *JUNK[4:]],
    "cycles": [-1, 10**5 + 1, [3], *JUNK],
    "threshold": [0, 1.5, 10**6, *JUNK],
    "ratio": [0, -1, *JUNK[:4]],
    "state": ["plus", 0, np.array(["+", "-"]), None],
    "start_state": ["", True],
    "length": [0, *JUNK],
    "theta": [-0.1, 3.2, [1, 4], *JUNK],
    "n": [0.5, *JUNK],
    "u": [-1, 1.5, 1j, *JUNK],
    "z": [0, *JUNK],
    "work": [0.5, *JUNK],
    "ends_minus": [-1, "-"],
    "start": [0.5, *JUNK],
    "engine": [0.2, qe.Engine],
    "as_error": ["no", None],
    "stored_only": ["no", 1],
    "s": [1j, *JUNK],
    "step": [1j, *JUNK],
    "depth": [0, 1.5, *JUNK],
}
FUNCTIONS = [f for f in (getattr(theory, name) for name in theory.__all__) if inspect.isfunction(f)]
NOT_EVERYWHERE = (
    theory.power,
    theory.steady_power,
    theory.first_passage_tail,
    theory.detailed_ratio,
    theory.integral_weight,
    theory.incoherent_step,
)


def call(function, **changes):
    return function(
        **{name: changes.get(name, GOOD[name]) for name in inspect.signature(function).parameters}
    )


@pytest.mark.parametrize("function", FUNCTIONS)
def test_bad_input_gets_one_line_that_names_the_argument(function):
    for name in inspect.signature(function).parameters:
        for value in BAD[name]:
            with pytest.raises(qe.InputError, match=rf"\A{name} must [^\n]*\Z"):
                call(function, **{name: value})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ENGINES)
def test_no_corner_gives_nan_or_a_warning(kind):
    points = [*CORNERS, *itertools.product([5e-324, 1 - 1e-16], [5e-324, 1 - 1e-16, 1])]
    for (p_jump, p_lazy), function in itertools.product(points, FUNCTIONS):
        engine = kind(p_jump=p_jump, p_lazy=p_lazy)
        extreme = {"threshold": -2, "as_error": True, "t": 4, "state": "+", "ratio": 1e300, "s": -1e300}
        stored = [{"stored_only": True}] * ("stored_only" in inspect.signature(function).parameters)
        for changes in ({}, extreme, *stored):
            try:
                value = call(function, engine=engine, theta=engine.theta, **changes)
            except qe.NotApplicableError:
                assert function in NOT_EVERYWHERE
            else:
                unsupplied = (
                    function is theory.efficiency and not theory.mean_heat(engine, changes.get("t", 3)) > 0
                )
                assert np.isnan(value).any() == unsupplied, (function, engine)


def test_arrays_that_do_not_fit_together_are_named():
    with pytest.raises(qe.InputError, match="theta and ratio must broadcast"):
        theory.optimal_laziness([1, 2], [1, 2, 3])


def test_an_engine_that_makes_no_claim_gets_no_numbers():
    class Unclaimed(qe.Engine):
        run_and_tumble = False

    for function in FUNCTIONS:
        if "engine" in inspect.signature(function).parameters and function is not theory.incoherent_step:
            with pytest.raises(qe.NotApplicableError, match="run_and_tumble"):
                call(function, engine=Unclaimed(p_jump=0.2))


def test_a_new_step_rule_gets_its_own_numbers_or_a_refusal():
    class Toll(qe.Engine):
        def step(self, was_minus, outcome, lazy):
            return -1 if outcome and not lazy else 1

    engine = Toll(p_jump=0.3, p_lazy=0.6)
    found = [theory.mean_work(engine, 999), theory.work_variance(engine, 999)]
    assert found == approx(precise_moments(engine, 999)[:3:2], rel=1e-12)
    assert theory.first_passage(engine, 3, 1100)[:40] == approx(arrivals(engine, 3, 39), rel=1e-12)
    with pytest.raises(qe.NotApplicableError, match="no closed form"):
        theory.mean_first_passage(engine, 3)
    grid = [theory.net_work(engine.replace(p_lazy=p), 1) for p in np.linspace(0, 1, 50)]
    assert theory.net_work(engine.replace(p_lazy=theory.best_laziness(engine, 1)), 1) >= max(grid)
