"""The fit of the noise to a control and an attentive run."""

import math

import numpy as np
import pytest

import qengine as qe
from qengine.analysis.study.calibration import calibrate
from qengine.analysis.study.chain import named
from tests.pulse_chip import PulseChip
from tests.pulse_runs import pulse_runs

ATTENTIVE = qe.Engine(p_jump=0.2, p_lazy=0).with_twirling()
CONTROL = ATTENTIVE.replace(theta=0, p_lazy=2 / 3)
LANE = np.array([0])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # the control has no work quantum
def test_it_finds_the_faults_of_the_pulse_chip():
    chip = PulseChip(amplitude=0.015, p0_given_1=0.03, p1_given_0=0.01, leakage=0.004, t1_us=100)
    runs = [pulse_runs(chip, engine, 40, 20_000)[0][0] for engine in (CONTROL, ATTENTIVE)]
    calibration = calibrate(runs, LANE)
    found = named(calibration.values[0])
    errors = named(np.linalg.norm(calibration.deviations[:, 0], axis=0))
    for name, truth in {"p0_given_1": 0.03, "p1_given_0": 0.01, "leakage_from_1": 0.004}.items():
        assert abs(found[name] - truth) < 4 * errors[name] < truth, name
    assert abs(found["tilt"]) == pytest.approx(0.015 * math.pi / 2, abs=4 * errors["tilt"])


def test_its_errors_are_the_scatter_of_repeated_fits():
    device = qe.Device.from_noise(p0_given_1=0.03, p1_given_0=0.01, t1_us=100, feedforward_ns=2000)
    trials, shots = 40, 1500
    runs = [
        qe.run(engine, 30, trials * shots, seed, "fast", device)
        for seed, engine in enumerate([CONTROL, ATTENTIVE])
    ]
    fits = [calibrate([run[n * shots : (n + 1) * shots] for run in runs], LANE) for n in range(trials)]
    scatter = named(np.std([fit.values[0] for fit in fits], axis=0))
    stated = named(np.mean([np.linalg.norm(fit.deviations[:, 0], axis=0) for fit in fits], axis=0))
    for name in ("p0_given_1", "p1_given_0", "decay"):
        assert 0.6 < scatter[name] / stated[name] < 1.3, name


def test_it_sees_a_change_in_the_course_of_the_runs():
    def runs(error, seed):
        device = qe.Device.from_noise(p0_given_1=error, p1_given_0=0.01)
        return [qe.run(engine, 30, 8000, seed, "fast", device) for engine in (CONTROL, ATTENTIVE)]

    joined = [
        qe.Records.from_arrays(
            early.engine, np.r_[early.outcomes, late.outcomes], np.r_[early.lazy, late.lazy]
        )
        for early, late in zip(runs(0.02, 1), runs(0.04, 2), strict=True)
    ]
    over_the_run, along_the_shot = calibrate(joined, LANE).drifts
    assert named(over_the_run.value[0])["p0_given_1"] == pytest.approx(0.02, abs=0.003)
    assert named(along_the_shot.value[0])["p0_given_1"] == pytest.approx(0, abs=0.003)
