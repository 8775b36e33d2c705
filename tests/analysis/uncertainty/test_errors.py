"""Arithmetic between estimates: what is shared cancels, and what is unknown is refused."""

import copy
import math

import numpy as np
import pytest

import qengine as qe
from qengine.analysis.uncertainty import NO_SHOTS, Errors, Sample, from_errors, on_one_curve, shifted
from tests.support import LAZY

GROUPS = Sample(NO_SHOTS)


def number(value, deviations, *shifts, sample=GROUPS, source="ground state", owner="chip"):
    plain = from_errors(value, Errors({sample: np.array(deviations, float)}))
    return shifted(plain, source, *shifts, owner=owner) if shifts else plain


def measured(seed, engine=LAZY, **options):
    return qe.run(engine, 20, 4000, seed=seed, backend="fast", measure_work=1, **options)


X = number(10, [3, 4], -1, 2)
Y = number(5, [3, 0], -1, -1)


@pytest.mark.parametrize(
    ("found", "value", "stderr", "systematic"),
    [
        (X - Y, 5, 4, (0, 3)),  # deviations (0, 4), shifts (0, 3)
        (X + Y, 15, math.hypot(6, 4), (2, 1)),
        (X * Y, 50, math.hypot(45, 20), (15, 0)),  # 5 X + 10 Y
        (X / Y, 2, 1, (0, 1)),  # X/5 − 2 Y/5
        (X - X, 0, 0, (0, 0)),
        (1 / X, 0.1, 0.05, (0.02, 0.01)),
        (X**1, 10, 5, (1, 2)),
        (abs(-X), 10, 5, (1, 2)),
        (-X, -10, 5, (2, 1)),
        (sum([X, Y]), 15, math.hypot(6, 4), (2, 1)),
        ((X * np.array([1, -2]))[1], -20, 10, (4, 2)),
        (X - number(5, [12], -1, sample=Sample(NO_SHOTS), owner="other"), 5, 13, (1, 3)),
    ],
)
def test_by_hand(found, value, stderr, systematic):
    assert (found.value, found.stderr, *found.systematic) == pytest.approx((value, stderr, *systematic))
    below, above = systematic
    assert found.interval == pytest.approx((value - 1.96 * stderr - below, value + 1.96 * stderr + above))


def test_on_one_curve_only_the_shared_sources_cancel():
    def point():
        with_both = shifted(number(1, [0], -0.1, owner=None), "sorting", 0.02)
        return on_one_curve(with_both, "curve")

    assert (point() - point()).budget == {"ground state": (0, 0), "sorting": (0.02, 0.02)}


def test_a_source_must_be_in_the_table():
    with pytest.raises(KeyError, match="table of sources"):
        shifted(X, "guess", 1.0)


def test_independent_runs_add_in_quadrature_and_share_no_systematic_error():
    device = qe.Device.from_noise(excited_start=0.02, excitation=0.02)
    runs = [measured(seed, device=device) for seed in (1, 2)]
    first, second = (run.measured_work for run in runs)
    difference = first - second
    assert difference.stderr == pytest.approx(math.hypot(first.stderr, second.stderr))
    assert difference.systematic.below == pytest.approx(first.systematic.below + second.systematic.above)

    counts = [qe.statistics(run) for run in runs]
    for of_a_run in (
        lambda run: run.mean_work[-1],
        lambda run: run.work_variance,
        lambda run: run.p_jump,
        lambda run: run.first_passage_snr,
        lambda run: qe.energetics(run, 2).power,
    ):
        first, second = map(of_a_run, counts)
        assert (first - second).stderr == pytest.approx(np.hypot(first.stderr, second.stderr))


def test_a_joined_run_is_correlated_with_its_parts():
    first, second = measured(1), measured(2)
    half_the_difference = (second.measured_work - first.measured_work) / 2
    found = (first + second).measured_work - first.measured_work
    assert (found.value, found.stderr) == pytest.approx(
        (half_the_difference.value, half_the_difference.stderr)
    )


def test_a_saved_or_copied_work_is_the_same_number(tmp_path):
    records = measured(1) + measured(2)
    records.save(tmp_path / "saved")
    saved = qe.load(tmp_path / "saved").measured_work
    for again in (saved, copy.deepcopy(records.measured_work)):
        assert (again - records.measured_work).interval == pytest.approx((0, 0), abs=1e-12)
    assert (saved - measured(3).measured_work).stderr > saved.stderr


def test_the_rates_of_one_run_have_their_covariance():
    counts = qe.statistics(measured(1))
    rebuilt = (1 - counts.p_lazy) * counts.entropy_rate
    assert rebuilt.stderr == pytest.approx(counts.landauer_cost().stderr, rel=0.01)


def test_what_shares_shots_or_a_seed_is_refused():
    run = measured(1)
    counts = qe.statistics(run)
    for first, second in [
        (counts.mean_work[5], counts.mean_work[10]),
        (counts.mean_work[-1], run.measured_work),
        (counts.p_jump, qe.statistics(run[:100]).p_jump),
        (run.measured_work, measured(1, LAZY.replace(p_lazy=0.5)).measured_work),
        (run.measured_work, qe.Estimate(1.0, 0.1)),
    ]:
        with pytest.raises(TypeError, match="covariance"):
            first - second
    assert (qe.statistics(run[:100]).p_jump - qe.statistics(run[100:]).p_jump).stderr > 0
