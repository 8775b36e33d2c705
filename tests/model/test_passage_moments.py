"""The exact SNR of first passage, against the closed theory and against a sum over many cycles."""

import numpy as np
import pytest

import qengine as qe
from tests.support import ENGINES, LAZY


@pytest.mark.parametrize("kind", ENGINES)
@pytest.mark.parametrize("p_jump", [0, 0.2, 0.9, 1])
@pytest.mark.parametrize("p_lazy", [0, 0.7, 0.999, 1])
def test_the_ideal_circuit_has_the_ratio_of_the_theory(kind, p_jump, p_lazy):
    engine = kind(p_jump=p_jump, p_lazy=p_lazy)
    prediction = qe.predict(engine, 3)
    for threshold in (1, 2, 7, 5000, -1, -3):
        exact = qe.theory.first_passage_snr(engine, threshold)
        assert prediction.first_passage_snr(threshold) == pytest.approx(exact, rel=1e-6), threshold


@pytest.mark.parametrize(
    ("engine", "device", "lanes"),
    [
        (LAZY, qe.Device.from_noise(p0_given_1=0.05, leakage=0.005, leakage_return=0.2), None),
        (LAZY, "ibm_torino", 2),
        (qe.PeriodicEngine(p_jump=0.2, p_lazy=0.75), None, None),
    ],
)
def test_a_device_has_the_ratio_of_its_whole_distribution(engine, device, lanes):
    prediction = qe.predict(engine, 900, device, parallel=lanes)
    probabilities = prediction.first_passage(5)
    times = np.arange(901)
    mean = probabilities @ times
    assert prediction.first_passage_snr(5) == pytest.approx(mean**2 / (probabilities @ (times - mean) ** 2))


def test_a_qubit_that_leaks_for_good_has_no_finite_mean():
    assert qe.predict(LAZY, 3, qe.Device.from_noise(leakage=1e-3, leakage_return=0)).first_passage_snr() == 0
