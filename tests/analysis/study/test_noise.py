"""The correction for noise: what it may use, what it achieves, and that each of its errors is needed."""

import math
from dataclasses import replace

import numpy as np
import pytest

import qengine as qe
from qengine.analysis.study.conclusion import conclusion
from qengine.analysis.study.curves import CalibratedCurve
from qengine.analysis.study.examination import examine
from qengine.analysis.study.noise import misfit_share
from qengine.analysis.sweep_table import Point
from qengine.experiments.study.parts import PARTS_OF_FIGURES
from tests.experiments.study.chips import PulseStudy, curves_of_work, false_engine
from tests.pulse_chip import PulseChip

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ATTENTIVE = qe.Engine(p_jump=0.2, p_lazy=0).with_twirling()
LAZY = ATTENTIVE.replace(p_lazy=0.7)
CONTROL = ATTENTIVE.replace(theta=0, p_lazy=2 / 3)
NOISE = {"t1_us": 100, "feedforward_ns": 2000, "p0_given_1": 0.02, "p1_given_0": 0.005}
CHIP = qe.Device.from_noise(**NOISE)


def examined(curve):
    return examine([curve], sweeps_of_figures=PARTS_OF_FIGURES)


def claims_of(examination):
    return {claim.key: claim for claim in examination.claims}


def shots_on(engine, devices, shots, seed, cycles=40):
    """Records that name no device, whose shots come in turn from each of some devices."""
    runs = [qe.run(engine, cycles, shots, 10 * seed + n, "fast", each) for n, each in enumerate(devices)]
    bits = [np.stack([getattr(run, name) for run in runs], axis=1) for name in ("outcomes", "lazy")]
    return qe.Records.from_arrays(engine, *(array.reshape(-1, cycles) for array in bits))


def curve_of(control, *runs, device=None):
    return CalibratedCurve("work", [Point(run, 4, math.log(4), "") for run in runs], control, device)


def agrees_without(claim, source):
    below, above = claim.comparison.corrected.budget[source]
    low, high = claim.interval
    return low + below <= claim.theory <= high - above


@pytest.fixture(scope="module")
def runs():
    return [shots_on(engine, [CHIP], 30_000, seed) for seed, engine in enumerate([CONTROL, ATTENTIVE, LAZY])]


def test_the_paper_is_confirmed_where_the_plain_observations_contradict_it(runs):
    examination = examined(curve_of(*runs))
    assert {claim.result for claim in examination.claims} == {"agree"}
    for key in ("variance", "stay-in-minus", "stay-in-plus"):
        claim = claims_of(examination)[key]
        assert (
            abs(claim.comparison.observed.value - claim.theory)
            > claim.threshold * claim.comparison.observed.stderr
        )


def test_no_outcome_of_a_tested_run_enters_the_prediction(runs):
    control, attentive, lazy = runs
    scrambled = qe.Records.from_arrays(LAZY, np.roll(lazy.outcomes, 1, axis=0), lazy.lazy)
    honest, other = (claims_of(examined(curve_of(control, attentive, run))) for run in (lazy, scrambled))
    for key, claim in honest.items():
        assert other[key].comparison.predicted.interval == claim.comparison.predicted.interval
    assert other["run-and-tumble"].comparison.observed.value < 0.9 * honest["run-and-tumble"].theory


@pytest.mark.parametrize("excess", [(0.03, 0), (0, -0.03)])
def test_a_false_engine_is_refuted_and_the_chip_is_not_blamed(excess):
    (curve,) = curves_of_work(false_engine(*excess), CHIP, 60_000)
    examination = examined(curve)
    assert claims_of(examination)["stay-in-minus"].result == "disagree" and not examination.problems
    assert "contradict the paper on this chip" in conclusion(examination, simulated=True)


def test_small_calibration_runs_need_their_own_error(runs):
    control, attentive, lazy = runs
    misses = []
    for first in range(0, 2400, 300):
        curve = curve_of(control[first : first + 300], attentive[first : first + 300], lazy)
        claim = claims_of(examined(curve))["stay-in-plus"]
        assert claim.result == "agree"
        corrected = claim.comparison.corrected
        reach = claim.threshold * claim.comparison.observed.stderr + max(corrected.systematic)
        misses.append(abs(corrected.value - claim.theory) > reach)
    assert any(misses)


def test_a_readout_that_worsens_along_the_shot_needs_the_drift():
    study = PulseStudy(["first-passage"], {None: 500}, lambda task: task.engine.p_lazy in (0, 0.5, 2 / 3))
    examination = study.on(PulseChip(drift=(0.015, 0.015, 0)), np.random.default_rng(1))._examination
    claim = claims_of(examination)["mean-passage"]
    assert not claim.excludes(claim.theory) and not agrees_without(claim, "drift")


def test_noise_that_changes_from_shot_to_shot_needs_the_error_of_the_model():
    """Half of the shots have no excitation, and half have 12%. The model knows only their mean."""
    chips = [qe.Device.from_noise(excitation=chance) for chance in (0.0001, 0.12)]
    engines = enumerate([CONTROL, ATTENTIVE, LAZY])
    curve = curve_of(*(shots_on(engine, chips, 30_000, seed, cycles=100) for seed, engine in engines))
    claims = claims_of(examined(curve)).values()
    assert not any(claim.excludes(claim.theory) for claim in claims if not claim.about_a_sign)
    assert not all(agrees_without(claim, "noise model") for claim in claims if not claim.about_a_sign)


def test_a_control_that_is_not_twirled_cannot_refute_the_paper_with_spurious_noise():
    """It stays in 0, so the fit finds errors of the level 1 on a perfect chip."""
    attentive = qe.Engine(theta=1, p_lazy=0)
    engines = [attentive.replace(theta=0, p_lazy=0.5), attentive, attentive.replace(p_lazy=0.75)]
    finds_errors = []
    for trial in range(8):
        runs = [shots_on(engine, [None], 3000, 3 * trial + n, cycles=30) for n, engine in enumerate(engines)]
        comparison = claims_of(examined(curve_of(*runs)))["stay-in-minus"].comparison
        # The prediction for a perfect chip differs from the ideal one only by the achieved laziness.
        spurious = abs(comparison.predicted.value - comparison.ideal) - 0.025
        assert spurious < 2 * comparison.predicted.stderr + max(comparison.predicted.systematic)
        finds_errors.append(spurious > 0)
    assert any(finds_errors)


def test_a_stale_calibration_needs_its_error_and_never_refutes_the_paper(runs):
    _, _, lazy = runs

    def with_calibration(factor):
        stale = {name: NOISE[name] * factor for name in ("feedforward_ns", "p0_given_1", "p1_given_0")}
        return examined(curve_of(None, lazy, device=qe.Device.from_noise(**NOISE | stale)))

    claim = claims_of(with_calibration(0.75))["stay-in-plus"]
    assert claim.result == "agree" and not agrees_without(claim, "device calibration")
    words = conclusion(with_calibration(0.2), simulated=False)
    assert "differ from the paper or from the device's calibration" in words and "weaker test" in words


def test_unknown_noise_is_not_taken_for_a_failure_of_the_paper(runs):
    _, _, lazy = runs
    claim = claims_of(examined(curve_of(None, lazy)))["stay-in-plus"]
    assert claim.result == "cannot be distinguished" and replace(claim, obstacle="").result == "disagree"


def test_the_misfit_is_the_share_of_the_noise_beyond_three_standard_errors():
    assert misfit_share(qe.Estimate(43.0, 0.5), predicted=46, ideal=50, least=1) == pytest.approx(1.5 / 5)
    assert misfit_share(qe.Estimate(45.0, 0.5), predicted=46, ideal=50, least=1) == 0


def test_the_optimum_of_a_twirled_sweep_is_an_achieved_laziness():
    """This ancilla achieves 0.8 p_lazy, but the blind point does not ask it. The qubit itself is perfect."""
    points = []
    for seed, p_lazy in enumerate([0, 0.3, 0.55, 0.8, 0.95, 1]):
        engine = qe.Engine(theta=1, p_lazy=p_lazy).with_twirling()
        run = qe.run(engine.replace(p_lazy=1 if p_lazy == 1 else 0.8 * p_lazy), 50, 20_000, seed, "fast")
        points.append(run.with_engine(engine))
    p_lazy = curve_of(None, *points).optimum(math.log(4), False).p_lazy.observed
    assert p_lazy.value == pytest.approx(0.54555, abs=0.015)
