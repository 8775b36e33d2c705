"""The fit's optimiser and its intervals, against another optimiser."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize

import qengine as qe
from qengine.analysis.fit.model.fit_model import Bounds, FitModel
from qengine.analysis.fit.search.multistart import (
    GOOD_CHIP,
    find_maximum,
    find_maximum_near,
    maxima_from_values,
)
from qengine.analysis.fit.search.optimiser import Evaluation, bounded_step
from qengine.devices.parameters import OPTIONAL
from tests.analysis.fit.test_likelihood import likelihood_of
from tests.analysis.simulated import ENGINE, on_chip
from tests.faulty_chip import STEADY_FAULTS, Chip, chip_with

RANGES = {
    "p_jump": (0.1, 0.3),
    "recorded_lazy": (0.6, 0.8),
    "leakage": (1e-9, 0.01),
    "leakage_return": (0, 0.5),
    "leaked_reads_0": (0, 0.5),
}
SCALES = {
    "p1_given_0": 0.3,
    "decay": 2,
    "excitation": 0.3,
    "leakage": 0.1,
    "leakage_return": 10,
    "leaked_reads_0": 10,
}


def highest_log_likelihood(likelihood, **held):
    """By SciPy's L-BFGS-B, with some parameters held."""
    names = likelihood.model.free
    scales = np.array([SCALES.get(name, 1) for name in names]) / 200
    ranges = RANGES | {name: (value, value) for name, value in held.items()}
    bounds = np.array([ranges.get(name, (1e-9, 0.1)) for name in names]) / scales[:, None]
    start = bounds @ [0.8, 0.2]
    reference = likelihood(start * scales).value

    def loss(scaled):
        height, slope = likelihood(scaled * scales)
        return reference - height, -slope * scales

    return reference - minimize(loss, start, jac=True, bounds=bounds, tol=1e-9).fun


@pytest.mark.parametrize("chip", [Chip(), chip_with(*STEADY_FAULTS)])
def test_an_interval_ends_where_an_independent_optimiser_finds_the_profile_down_by_1_92(chip):
    _, records, control = on_chip(chip, shots=600)
    fitted = qe.fit(records, control)
    symbols = [run.outcomes + 2 * run.lazy for run in (records, control)]
    selected = likelihood_of(FitModel(ENGINE, 30, controlled=True), *symbols)
    maxima = {model: highest_log_likelihood(model) for model in (selected, selected.with_optional(OPTIONAL))}
    assert maxima[selected] == pytest.approx(fitted.log_likelihood, abs=0.02)

    for name in ("p_jump", "p0_given_1", "decay", "excitation"):
        estimate = getattr(fitted, name)
        for end in filter(None, estimate.interval):
            drops = [top - highest_log_likelihood(model, **{name: end}) for model, top in maxima.items()]
            # An end that the full model would move by a twentieth of the width is left where it is.
            assert 1.92 - 0.4 < min(drops) < 1.92 + 0.15, name
        # The standard error gives the further end in the selected model.
        ends = [estimate.value + sign * 1.96 * estimate.stderr for sign in (-1, 1)]
        drops = [
            maxima[selected] - highest_log_likelihood(selected, **{name: end}) for end in ends if end > 0
        ]
        assert min(drops) == pytest.approx(1.92, abs=0.15), name


@pytest.mark.parametrize(
    ("chip", "p_jump"),
    [
        (Chip(p0_given_1=0.05, decay=0.04), 0.2),
        (Chip(p0_given_1=0.02), 0.8),
        (Chip(p0_given_1=0.95, p1_given_0=0.95), 0.2),  # the guess alone leads to a lower maximum
    ],
)
def test_a_lane_has_the_same_maximum_from_the_guess_of_other_lanes(chip, p_jump):
    run = chip.run(p_jump, 0.7, 2000, 30, 1)
    symbols = [(shots.outcomes + 2 * shots.lazy).astype(np.uint8) for shots in (run, run.control)]
    likelihood = likelihood_of(FitModel(ENGINE, 30, controlled=True), *symbols)
    guess = GOOD_CHIP | {"p_jump": 0.2, "recorded_lazy": 0.7}
    highest = find_maximum(likelihood).best.log_likelihood
    assert find_maximum_near(likelihood, guess).best.log_likelihood == pytest.approx(highest, abs=0.1)


def test_a_start_at_which_a_record_is_impossible_still_leads_to_a_maximum():
    model = FitModel(ENGINE, 10, controlled=False)
    symbols = np.zeros((100, 10), np.uint8)
    symbols[:, 4] = 2  # one cycle in ten is lazy
    likelihood = likelihood_of(model, symbols)
    never_lazy = model.ideal | {"recorded_lazy": 0.0}
    assert likelihood(model.point(never_lazy)).value == -math.inf
    maximum = maxima_from_values(likelihood, [never_lazy])[0]
    assert model.values(maximum.parameters)["recorded_lazy"] == pytest.approx(0.1, abs=0.005)


@pytest.mark.parametrize("rank", [2, 8])
def test_a_bounded_step_meets_the_conditions_of_a_maximum(rank):
    """The slope at its end is 0 for a free parameter, and points outwards for one at a bound."""
    generator = np.random.default_rng(1)
    upper_bounds = np.full(8, 0.5)
    for _ in range(200):
        root = generator.normal(size=(rank, 8)) * 10 ** generator.uniform(0, 3, 8)
        parameters = np.clip(generator.uniform(-0.1, 0.6, 8), 0, 0.5)
        score = generator.normal(size=8) * 100
        step = bounded_step(
            Evaluation(parameters, 0.0, score, root.T @ root), Bounds(np.zeros(8), upper_bounds)
        )
        end = parameters + step.change
        slope = score - (root.T @ root + np.eye(8)) @ step.change
        assert (end > -1e-12).all() and (end < 0.5 + 1e-12).all()
        assert (slope[end > 1e-12] > -1e-4).all()
        assert (slope[end < 0.5 - 1e-12] < 1e-4).all()
