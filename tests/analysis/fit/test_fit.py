import math
from dataclasses import replace

import numpy as np
import pytest

import qengine as qe
from tests.analysis.simulated import ENGINE, KINDS, covers, device_with

PARAMETERS = ("p_jump", "p_lazy", "p0_given_1", "p1_given_0", "decay")
NOISE = (0.05, 0.04, 0.06)


def simulate(engine=ENGINE, noise=NOISE, *, shots=1000, cycles=30, backend="fast"):
    device = device_with(*noise) if noise else None
    return qe.run(engine, cycles=cycles, shots=shots, seed=1, backend=backend, device=device)


@pytest.fixture(scope="module")
def records():
    return simulate(shots=2000)


@pytest.fixture(scope="module")
def found(records):
    return qe.fit(records)


@pytest.mark.parametrize("kind", KINDS)
def test_records_from_aer_give_back_the_device(kind):
    engine, noise = kind(p_jump=0.2, p_lazy=0.7), (0.12, 0.04, 0.15)
    found = qe.fit(simulate(engine, noise, shots=1200, cycles=10, backend="aer"))
    work = qe.predict(engine, 10, device_with(*noise)).true_mean_work[-1]
    for name, value in zip([*PARAMETERS, "true_work"], [0.2, 0.7, *noise, work], strict=True):
        estimate = getattr(found, name)
        assert isinstance(estimate, qe.Estimate)
        assert (
            abs(estimate.value - value)
            < 3.5 * estimate.stderr
            < {"true_work": 1, "p_lazy": 0.5}.get(name, 0.1)
        ), name
    assert found.consistent


def test_the_nominal_parameters_play_no_part(records, found):
    mislabelled = qe.Records.from_arrays(qe.Engine(p_jump=0.9, p_lazy=0.1), records.outcomes, records.lazy)
    again = qe.fit(mislabelled)
    for name in (*PARAMETERS, "leakage", "true_work"):
        assert getattr(again, name).value == getattr(found, name).value
    assert qe.compare(mislabelled, device=again.device).consistent


def test_laziness_and_work_are_corrected_for_the_noise():
    records = simulate(noise=(0.1, 0.01, 0.1), shots=10_000)
    found = qe.fit(records)
    assert found.recorded_lazy.value == pytest.approx(records.lazy.mean())
    assert found.recorded_lazy.value == pytest.approx(0.7 * 0.9 + 0.3 * 0.01, abs=0.003)
    assert found.p_lazy.value == pytest.approx(0.7, abs=0.01)
    assert covers(found.p_lazy, 0.7)
    work = records.work()[:, -1]
    assert found.inferred_work.value == pytest.approx(work.mean())
    assert found.inferred_work.stderr == pytest.approx(work.std(ddof=1) / 100)
    true = qe.predict(ENGINE, 30, records.origin.device).true_mean_work[-1]
    assert abs(found.true_work.value - true) < 3 * found.true_work.stderr < abs(work.mean() - true)


def test_ideal_records_bound_the_noise_near_zero():
    found = qe.fit(simulate(noise=None, shots=3000))
    for estimate in (found.p0_given_1, found.p1_given_0, found.decay):
        assert estimate.fixed
        assert 0 <= estimate.interval[0] <= estimate.value < 3 * estimate.stderr
        assert 0 < estimate.interval[1] < 0.03
    assert found.consistent


def test_an_event_that_never_happens_gets_the_binomial_bound():
    found = qe.fit(simulate(ENGINE.replace(p_lazy=0), None))
    assert found.p_lazy.interval == pytest.approx((0, 1.92 / 30_000 / 0.95), rel=0.02)


@pytest.mark.parametrize(
    ("p_jump", "p_lazy", "noise", "shots", "cycles", "loose"),
    [
        (0, 0.7, None, 500, 20, {"p0_given_1", "decay"}),
        (0.5, 0.7, None, 500, 20, set(PARAMETERS) - {"p_lazy"}),
        (0.5, 0.5, None, 500, 20, set(PARAMETERS) - {"p_lazy"}),
        (0.2, 0, (0.03, 0.01, 0.02), 2000, 50, set()),
        (0.2, 1, None, 500, 20, {"decay"}),
        (1, 1, None, 500, 20, set()),
        (0.02, 0.7, None, 100_000, 1, set(PARAMETERS) - {"p_lazy"}),
        (0.2, 0.7, NOISE, 2, 3, set(PARAMETERS)),
    ],
)
def test_what_the_data_cannot_fix_is_said_so(p_jump, p_lazy, noise, shots, cycles, loose):
    found = qe.fit(simulate(qe.Engine(p_jump=p_jump, p_lazy=p_lazy), noise, shots=shots, cycles=cycles))
    assert {name for name in PARAMETERS if not getattr(found, name).fixed} == loose
    for name in loose:
        estimate = getattr(found, name)
        assert math.isnan(estimate.value)
        assert estimate.stderr == math.inf
        assert any(
            line.startswith(name) and "not identifiable" in line for line in found.details().splitlines()
        )
    assert found.consistent is (None if math.isnan(found.p_value) else True)
    assert ("not tested" in str(found)) == (found.consistent is None)


def test_a_flat_ridge_is_seldom_taken_for_a_peak():
    """In shots of one cycle, a jump and a wrong reading look exactly alike."""
    engine = qe.Engine(p_jump=0.02, p_lazy=0.7)
    fits = [qe.fit(qe.run(engine, 1, 100_000, seed=seed, backend="fast")) for seed in range(40)]
    assert sum(found.p_jump.fixed or found.p1_given_0.fixed for found in fits) <= len(fits) / 10


def test_a_single_cycle_is_too_little_to_test():
    found = qe.fit(qe.Records.from_arrays(ENGINE, [[1]], [[0]]))
    assert math.isnan(found.p_value)
    assert "too few to test" in str(found)


def echoing(outcomes, lazy):
    """A tenth of the outcomes repeat the one two cycles before."""
    echo = np.random.default_rng(1).random(outcomes[:, 2:].shape) < 0.1
    outcomes[:, 2:] = np.where(echo, outcomes[:, :-2], outcomes[:, 2:])


def warming(outcomes, lazy):
    lazy[:, 20:] |= np.random.default_rng(1).random(lazy[:, 20:].shape) < 0.15


def drifting(outcomes, lazy):
    later = simulate(ENGINE.replace(p_jump=0.25), shots=2000)[1000:]
    outcomes[1000:], lazy[1000:] = later.outcomes, later.lazy


@pytest.mark.parametrize(
    ("spoil", "test"),
    [(echoing, "memory"), (warming, "drift within shots"), (drifting, "drift across shots")],
)
def test_records_that_the_model_cannot_explain_are_rejected(records, found, spoil, test):
    outcomes, lazy = records.outcomes.copy(), records.lazy.copy()
    spoil(outcomes, lazy)
    spoiled = qe.fit(qe.Records.from_arrays(ENGINE, outcomes, lazy))
    assert found.consistent
    assert spoiled.p_value < 1e-4
    assert "REJECTED" in str(spoiled)
    assert test in spoiled.notes[0]
    assert spoiled.unexplained.interval[0] > found.unexplained.value


def test_the_unexplained_size_is_that_of_the_misfit_however_long_the_run():
    """Half the shots are lazy 0.1 more often than the others, so a forecast is off by 0.05."""
    for shots in (500, 5000):
        halves = [simulate(ENGINE.replace(p_lazy=p_lazy), None, shots=2 * shots) for p_lazy in (0.45, 0.55)]
        first, second = halves[0][:shots], halves[1][shots:]
        joined = (
            np.vstack([getattr(half, name) for half in (first, second)]) for name in ("outcomes", "lazy")
        )
        unexplained = qe.fit(qe.Records.from_arrays(ENGINE, *joined)).unexplained
        assert abs(unexplained.value - 0.05) < 3.5 * unexplained.stderr < 0.02


def test_swapped_labels_are_not_taken_for_a_sound_device(records):
    assert not qe.fit(qe.Records.from_arrays(ENGINE, ~records.outcomes, ~records.lazy)).consistent


def test_a_run_past_the_limit_says_which_shots_were_fitted(records, monkeypatch):
    first = qe.fit(records[:100])
    monkeypatch.setattr("qengine.analysis.fit.fitting.MAX_FITTED_CYCLES", 3000)
    capped = qe.fit(records)
    assert (capped.shots, capped.p_jump) == (100, first.p_jump)
    assert "first 100 of the 2,000 shots" in str(capped)


def test_a_fit_shows_itself(found):
    page = replace(found, source="<b>chip</b>")._repr_html_()
    assert "&lt;b&gt;chip" in page
    for text in (found.details(), page):
        assert all(part in text for part in (*PARAMETERS, str(found.true_work), "same readout errors"))
    assert "simulated" in str(found)
    assert str(found).startswith(
        f"IF there is no excitation, the modelled work of a shot is {found.true_work}"
    )
    assert len(str(found).splitlines()) <= 25


def test_only_records_can_be_fitted():
    with pytest.raises(qe.InputError, match="records must"):
        qe.fit("runs/first")


def test_the_search_does_not_rest_where_only_round_off_makes_a_record_possible():
    """This control has one wrong reading on lane 0, and a step of the search lands on p1_given_0 = 1e-17."""
    settings = {"backend": "fast", "device": "ibm_kingston", "control": True, "parallel": 10}
    run = qe.run(qe.Engine(p_jump=0.2, p_lazy=0.7), 50, 34_000, seed=3891897865, **settings)
    found = qe.fit(run[32_000:], run.control[8000:]).lanes[0]
    assert found.p1_given_0.value == pytest.approx(1 / 2500, rel=0.3)
