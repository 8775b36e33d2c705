"""The verdict, fit and measured work of twirled runs, also on a chip that plays the submitted pulses."""

import math

import numpy as np
import pytest
from scipy.stats import chi2_contingency

import qengine as qe
from qengine.analysis.fit.model.fit_model import FitModel
from qengine.analysis.statistics.estimates import tally_of
from qengine.analysis.statistics.streaks import expected_streaks
from qengine.experiments.measuring.expectation import expected_measurement
from qengine.experiments.measuring.schedule import Schedule
from qengine.model.instrument import Instrument
from qengine.model.prediction import instrument_of
from tests.analysis.simulated import covers, is_near
from tests.pulse_chip import MEASURE_NS, WAIT_NS, PulseChip
from tests.pulse_runs import DECAYING_CHIP, exact_work, late_step, pulse_runs, submitted
from tests.support import LAZY, UNLIKELY, symbols

TWIRLED = LAZY.with_twirling()
BLIND = qe.Engine(p_jump=0.2, p_lazy=1)
NOISE = {"t1_us": 100, "feedforward_ns": 2020, "p0_given_1": 0.02, "p1_given_0": 0.01}
NOISY = qe.Device.from_noise(**NOISE)
LEAKY = qe.Device.from_noise(**NOISE, leakage=0.002, leakage_return=0.03)


def test_a_tilt_makes_the_jump_rates_alternate():
    # An amplitude error of 1% tilts the basis by ε = π/200, so two measurements lie θ ∓ 2ε apart in turn.
    tilted = qe.Device.from_noise(tilt=math.pi / 200)
    contexts = instrument_of(qe.predict(TWIRLED.replace(p_lazy=0), 4, tilted)).contexts(4)
    jumps = contexts[..., 1].sum(axis=(1, 2))
    assert sorted(jumps[2:]) == pytest.approx([0.18759, 0.21271], abs=1e-5)
    # In a plain run it leaves the jumps as they are, and changes the work by the factor 1 + ε·tan(θ/2).
    plain = qe.predict(LAZY.replace(p_lazy=0), 4, tilted)
    assert instrument_of(plain).contexts(4)[1:, ..., 1].sum(axis=(1, 2)) == pytest.approx([0.2] * 3)
    assert plain.true_steady_step == pytest.approx(1 + math.pi / 200 / 2, abs=2e-4)


@pytest.mark.parametrize(
    "engine", [TWIRLED, BLIND.with_twirling(), qe.ExtractFirstEngine(p_jump=0.2, p_lazy=0.5).with_twirling()]
)
def test_the_sampler_and_aer_agree_with_the_submitted_pulses(engine):
    chip = PulseChip(t1_us=20, p1_given_0=0.02, p0_given_1=0.08, amplitude=0.03)
    times = {"measure_ns": MEASURE_NS, "reset_ns": MEASURE_NS, "feedforward_ns": WAIT_NS}
    errors = {"p1_given_0": 0.02, "p0_given_1": 0.08, "ancilla_p1_given_0": 0.005, "ancilla_p0_given_1": 0.01}
    device = qe.Device.from_noise(t1_us=20, tilt=0.03 * math.pi / 2, **times, **errors)
    assert qe.predict(engine, 4, device).true_mean_work[-1] == pytest.approx(
        exact_work(chip, engine, 4), abs=0.015
    )

    bits, _ = chip.play(*submitted(engine, 4), 60_000, np.random.default_rng(1))
    played = (bits[:, 0::2] ^ [0, 1, 0, 1]) + 2 * (bits[:, 1::2] | (engine.p_lazy == 1))

    def p_value(records):
        counts = np.array(
            [np.bincount(own @ 4 ** np.arange(4), minlength=256) for own in (played, symbols(records))]
        )
        return chi2_contingency(counts[:, counts.sum(axis=0) > 100]).pvalue

    for backend, shots in (("fast", 60_000), ("aer", 4000)):
        assert p_value(qe.run(engine, 4, shots, 1, backend, device)) > UNLIKELY
        assert p_value(qe.run(engine.with_twirling(False), 4, shots, 1, "fast", device)) < UNLIKELY


def test_on_the_pulses_only_the_twirled_blind_engine_has_no_steady_work():
    for twirl in (False, True):
        engine = BLIND.with_twirling(twirl)
        (run,), _ = pulse_runs(DECAYING_CHIP, engine, 40, 40_000, measure_work=1)
        for step in (late_step(run), run.measurement.steady_step):
            assert (abs(step.value) < 3 * step.stderr) == twirl
            assert (abs(step.value) > 10 * step.stderr) != twirl
        true_step = (exact_work(DECAYING_CHIP, engine, 40) - exact_work(DECAYING_CHIP, engine, 38)) / 2
        assert (abs(true_step) < 1e-4) == twirl


@pytest.mark.parametrize("amplitude", [-0.02, 0.012])
def test_the_fit_recovers_the_amplitude_of_the_pulses(amplitude):
    chip = PulseChip(amplitude=amplitude, early_decay=0.01, leakage=0.002)
    (run,), _ = pulse_runs(chip, TWIRLED, 30, 30_000, control=True)
    fit = qe.fit(run)
    assert is_near(fit.amplitude_error, amplitude)
    assert fit.amplitude_error.stderr < 0.0005
    assert fit.tilt.value == pytest.approx(fit.amplitude_error.value * math.pi / 2)
    assert fit.effects["tilt"].called_for
    assert fit.amplitude_allowance is None
    assert covers(fit.true_work, exact_work(chip, TWIRLED, 30))
    assert np.ptp(fit.true_work.interval) < 0.2  # the allowance of a plain run alone is 0.4 wide
    assert qe.predict(TWIRLED, 30, fit.device).true_mean_work[-1] == pytest.approx(
        fit.true_work.value, abs=0.01
    )
    assert "amplitude_error" in str(fit)


def test_a_detuning_also_turns_the_preparation_and_the_interval_allows_for_it():
    chip, blind = PulseChip(detuning_khz=100), BLIND.with_twirling()
    (run,), _ = pulse_runs(chip, blind, 30, 40_000, control=True)
    work, truth = qe.fit(run).true_work, exact_work(chip, blind, 30)
    assert abs(work.value - truth) > 2 * work.stderr
    assert covers(work, truth)


@pytest.mark.parametrize(
    "engine", [qe.PeriodicEngine(p_jump=0.2, p_lazy=2 / 3), qe.ExtractFirstEngine(p_jump=0.3, p_lazy=0.5)]
)
def test_the_other_engines_are_fitted_and_measured(engine):
    device = NOISY.overridden({"tilt": -0.02})
    run = qe.run(engine, 21, 30_000, 1, "fast", device, twirl=True, control=True, measure_work=True)
    fit, true_work = qe.fit(run), qe.predict(run.engine, 21, device).true_mean_work[-1]
    assert fit.consistent
    assert is_near(fit.tilt, -0.02)
    assert is_near(fit.decay, 0.02)
    assert is_near(fit.true_work, true_work)
    assert is_near(run.measured_work, true_work)
    assert qe.compare(run, device=device).consistent


def test_a_plain_fit_has_no_tilt_and_a_control_must_be_twirled_like_its_run():
    plain = qe.run(LAZY, 10, 500, 1, "fast", NOISY, control=True)
    fit = qe.fit(plain)
    assert (fit.tilt, fit.amplitude_error) == (None, None)
    with pytest.raises(qe.InputError, match="control is not twirled"):
        qe.fit(qe.run(TWIRLED, 10, 500, 2, "fast", NOISY), plain.control)


@pytest.mark.parametrize("cycles", [9, 50])
def test_the_readings_weigh_both_kinds_of_cycle_equally(cycles):
    schedule = Schedule.of(TWIRLED, cycles)
    assert schedule.registers == Schedule.of(LAZY, cycles).registers
    _, positions, driven = np.array(schedule.rounds).T
    weights = np.bincount(2 * positions + driven, schedule.weights)
    assert weights == pytest.approx([(cycles + 1) // 2] * 2 + [cycles // 2] * 2)

    # With 4% decay the two kinds differ by 0.05 quanta, which endless shots must average out.
    exact = qe.predict(TWIRLED, cycles, NOISY.overridden({"t1_us": 50, "tilt": 0.03}))
    assert abs(np.diff(exact.true_mean_work, 2)[-1]) > 0.02
    measured = expected_measurement(exact, schedule).work
    assert measured.value == pytest.approx(exact.true_mean_work[-1], abs=0.003 * cycles)
    assert covers(measured, exact.true_mean_work[-1])


def test_long_runs_are_those_of_the_raw_bit():
    alternating = np.arange(14) % 2 == 0
    records = qe.Records.from_arrays(TWIRLED, [alternating, ~alternating, [1] * 14], np.ones((3, 14)))
    assert tally_of(qe.statistics(records)).streaks.values[0, :, 0].tolist() == [1, 1]

    # Independent outcomes with P("−") = 0.2 read 1 with 0.2 and 0.8 in turn. In 13 cycles, a run of 12 begins
    # in the first cycle, or in the second after a 0.
    coin = Instrument(np.ones(1), np.array([0.8, 0.2, 0, 0]).reshape(4, 1, 1), np.ones(1))
    assert expected_streaks(coin, 13, 1, twirled=True)[0] == pytest.approx(0.16**6 * (1 + 0.8))
    assert expected_streaks(coin, 13, 0, twirled=True)[0] == pytest.approx(0.16**6 * (1 + 0.2))


@pytest.mark.parametrize("p_lazy", [0, 0.7, 1])
@pytest.mark.parametrize("keep_records", [True, False])
def test_the_verdict_finds_leakage_in_the_raw_bits(p_lazy, keep_records):
    engine = TWIRLED.replace(p_lazy=p_lazy)
    sound, leaky = (
        qe.run(engine, 50, 20_000, 1, "fast", own, keep_records=keep_records) for own in (NOISY, LEAKY)
    )
    assert qe.compare(sound, device=NOISY).consistent
    assert "leakage" not in qe.compare(sound).failed
    assert qe.compare(leaky, device=LEAKY).consistent
    verdict = qe.compare(leaky, device=NOISY)
    assert verdict.failed[0] == "leakage"
    assert "raw readings of 1" in verdict.checks["leakage"].finding


def test_a_plain_run_names_the_option_only_when_its_drift_matters():
    def advice(run):
        return " ".join(note for note in qe.compare(run).notes if "--twirl" in note)

    drifting = qe.run(BLIND, 50, 5000, 1, "fast", qe.Device.from_noise(t1_us=100, feedforward_ns=2020))
    assert "from 1.34 to -0.03 quanta" in advice(drifting)
    assert "Decay can cause that" in advice(qe.Records.from_arrays(BLIND, drifting.outcomes, drifting.lazy))
    for engine in (LAZY, BLIND.with_twirling(), qe.TwoQubitEngine(p_jump=0.2, p_lazy=1)):
        assert not advice(qe.run(engine, 50, 5000, 1, "fast", NOISY))
    assert not advice(qe.run(BLIND, 50, 5000, 1, "fast"))
    # A drive that is too weak also adds recorded work, and twirling would not change that.
    assert not advice(qe.run(BLIND, 50, 5000, 1, "fast", qe.Device.from_noise(over_rotation=-0.3)))


def test_twirled_shots_stay_twirled_with_another_engine():
    run = qe.run(TWIRLED, 6, 50, 1, "fast", control=True)
    for shots in (run, qe.statistics(run)):
        assert shots.with_engine(LAZY.replace(p_jump=0.3)).control.engine.twirled
    with pytest.raises(qe.InputError, match="cannot join"):
        run + qe.run(LAZY, 6, 50, 2, "fast")


@pytest.mark.parametrize("kind", [qe.Engine, qe.ExtractFirstEngine])
@pytest.mark.parametrize("p_jump", [0.2, 0.5, 0.9])
def test_the_fit_gives_each_record_the_probability_that_the_compiler_does(kind, p_jump):
    engine = kind(p_jump=p_jump, p_lazy=0.7).with_twirling()
    faults = {"tilt": 0.1, "p0_given_1": 0.02, "p1_given_0": 0.01, "leakage": 0.01, "leakage_return": 0.1}
    device = NOISY.overridden(faults | {"ancilla_p0_given_1": 0, "ancilla_p1_given_0": 0})
    model = FitModel(engine, 5, controlled=False)
    point = model.point(model.ideal | faults | {"decay": 1 - math.exp(-0.0202)})
    ((start, matrices),) = model.transfer_matrices(point)
    assert start.shape[1] == 3  # no more than for a plain run
    states = start[:1]
    for t in range(5):
        states = (states @ matrices[0, 4 * (t % 2) :][:4]).reshape(-1, 3)
    expected = instrument_of(qe.predict(engine, 5, device)).record_probabilities(5)
    assert states[:, 0] == pytest.approx(expected, abs=1e-10)

    step = 1e-6 * np.equal(model.free, "tilt")
    above, below = (model.transfer_matrices(point + sign * step)[0].matrices[0] for sign in (1, -1))
    assert matrices[1 + model.free.index("tilt")] == pytest.approx((above - below) / 2e-6, abs=1e-6)
