"""The study's noise model gives what the compiled circuit does, with which it shares no code."""

import math

import numpy as np
import pytest

import qengine as qe
from qengine.analysis.study.chain import NO_NOISE, PARAMETERS, LaneModel
from qengine.model.prediction import Prediction, instrument_of


def predicted(engine, cycles, laziness=None, **noise):
    values = np.array([noise.get(name, without) for name, without in zip(PARAMETERS, NO_NOISE, strict=True)])
    laziness = np.full((engine.circuit_period, 2), engine.p_lazy if laziness is None else laziness)
    return Prediction({LaneModel(engine, cycles, values, laziness): 1})


@pytest.mark.parametrize(
    ("p_lazy", "twirled", "step", "true_work", "recorded_work"),
    [
        (0, True, 0.97986159, 48.99345757, 50),
        (0.7, False, 0.52667455, 26.66978274, 26.40010544),
        (0.7, True, 0.49959394, 25.33977611, 25.85757650),
        (1, True, 0, 1.44516618, 1.47465537),
    ],
)
def test_two_percent_of_decay(p_lazy, twirled, step, true_work, recorded_work):
    engine = qe.Engine(p_jump=0.2, p_lazy=p_lazy)
    exact = predicted(engine.with_twirling() if twirled else engine, 50, decay=-math.expm1(-0.0202))
    found = [exact.true_steady_step, exact.true_mean_work[-1], exact.mean_work[-1]]
    assert found == pytest.approx([step, true_work, recorded_work], abs=1e-7)


@pytest.mark.parametrize(
    ("p_lazy", "faults"),
    [
        (0.6, {"early_decay": 0.03, "failed_feedback": 0.05, "excitation": 0.02}),
        (1, {"p0_given_1": 0.04, "p1_given_0": 0.01, "early_excitation": 0.02}),
        (0.6, {"leakage": 0.02, "leakage_return": 0.1, "leaked_reads_0": 0.2, "leaked_start": 0.03}),
    ],
)
def test_every_record_has_the_probability_of_the_compiled_circuit(p_lazy, faults):
    engine = qe.Engine(theta=1, p_lazy=p_lazy).with_twirling()
    device = qe.Device.from_noise(over_rotation=0.03, **faults)
    leaks = dict.fromkeys(["leakage_from_0", "leakage_from_1"], faults.get("leakage", 0))
    model = predicted(engine, 5, excess_angle=0.03, **faults, **leaks)
    expected = instrument_of(qe.predict(engine, 5, device)).record_probabilities(5)
    # The circuit's leaked qubit may return and leak again within one wait.
    assert instrument_of(model).record_probabilities(5) == pytest.approx(
        expected, rel=0.03 * any(leaks.values()) + 1e-9, abs=1e-12
    )


def test_a_tilt_gives_two_jump_rates_in_turn():
    engine = qe.Engine(p_jump=0.2, p_lazy=0).with_twirling()
    contexts = instrument_of(predicted(engine, 4, tilt=0.01 * math.pi / 2)).contexts(4)
    assert contexts[1:3, :, :, 1].sum(axis=(1, 2)) == pytest.approx([0.18759, 0.21271], abs=1e-5)


def test_the_ancilla_remembers_the_last_cycle():
    """A loss goes on with the probability 0.8 × 0.9, if a lazy cycle follows a lazy one nine times in ten."""
    stays = predicted(qe.Engine(p_jump=0.2, p_lazy=0.7), 20, laziness=[0.3, 0.9]).waiting_time("-")
    assert stays[1:3] == pytest.approx([0.28, 0.72 * 0.28])
