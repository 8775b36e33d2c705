"""The costs of erasure, from the compiled cycle."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import qengine as qe
from qengine import theory
from tests.support import ENGINES, EXAGGERATED, LAZY


@pytest.mark.parametrize("kind", ENGINES)
@pytest.mark.parametrize(
    ("p_jump", "p_lazy"), [(0.2, 0.7), (0.02, 0.99), (0.2, 0), (0, 0.5), (1, 1), (0.3, 1)]
)
def test_the_ideal_circuit_has_the_theorys_cost_and_fluctuations(kind, p_jump, p_lazy):
    engine = kind(p_jump=p_jump, p_lazy=p_lazy)
    exact, tilts, steps = qe.predict(engine, 1), [-100, -0.5, 0, 2], [-1, 0, 0.25, 1, 1.1]
    assert exact.stored_landauer_cost == approx(theory.landauer_cost(engine, stored_only=True), abs=1e-9)
    assert exact.cumulant_function(tilts) == approx(theory.cumulant_function(engine, tilts), abs=1e-10)
    if kind is qe.Engine:
        assert exact.rate_function(steps) == approx(theory.rate_function(engine, steps), abs=1e-8)


def test_the_best_laziness_for_what_is_stored():
    assert qe.predict(qe.Engine(theta=1), 1).best_laziness(2, stored_only=True) == approx(0.138, abs=6e-4)


def test_the_stored_cost_under_noise_is_that_of_sampled_tapes():
    records = qe.run(LAZY, 2000, 1000, seed=1, backend="fast", device=EXAGGERATED)
    cells = np.zeros((40, 2, 2))
    for outcomes, lazy in zip(records.outcomes, records.lazy, strict=True):
        times = np.flatnonzero(~lazy)
        tape = outcomes[times].astype(int)
        np.add.at(cells, (np.minimum(np.diff(times), 39), tape[:-1], tape[1:]), 1)
    counted = (stats.entropy(cells.ravel()) - stats.entropy(cells.sum(axis=2).ravel())) * np.mean(
        ~records.lazy
    )
    exact, measured = qe.predict(LAZY, 1, EXAGGERATED), qe.statistics(records).landauer_cost(stored_only=True)
    assert [exact.stored_landauer_cost, measured.value] == approx([counted] * 2, abs=4 * measured.stderr)
    assert counted - exact.landauer_cost > 20 * measured.stderr
