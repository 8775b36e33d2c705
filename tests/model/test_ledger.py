"""The ledgers of energy and entropy, and the efficiency and power that follow from them."""

import math

import numpy as np
import pytest
from pytest import approx
from qiskit_aer import AerSimulator
from scipy import constants, stats

import qengine as qe
from qengine import theory
from qengine.devices.noise import noisy_cycle
from tests import support
from tests.support import ENGINES, EXAGGERATED, LAZY

DECAYING = qe.Device.from_noise(t1_us=100, feedforward_ns=2020)
FAULTY = EXAGGERATED.overridden(
    {"excitation": 0.02, "leakage": 0.01, "leakage_return": 0.1, "over_rotation": 0.05}
)
PAIR = qe.TwoQubitEngine(p_jump=0.2, p_lazy=0.7)


def shannon(p):
    return stats.entropy([p, 1 - p])


@pytest.mark.parametrize(
    ("p_lazy", "device", "expected"),
    [
        (0.7, None, [0.51724138, 0, 0, -0.51724138]),
        (0.7, DECAYING, [0.54377216, 0, -0.01709761, -0.52667455]),
        (1, DECAYING, [0.07280616, 0, -0.02426872, -0.04853744]),
    ],
)
def test_reference_ledgers(p_lazy, device, expected):
    ledger = qe.predict(LAZY.replace(p_lazy=p_lazy), 1, device).ledger
    assert ledger == approx(
        dict(zip(["gates", "projection", "noise", "drive"], expected, strict=True)), abs=6e-9
    )


@pytest.mark.parametrize(
    ("engine", "device"),
    [
        *((kind(p_jump=0.3, p_lazy=0.6), EXAGGERATED) for kind in (*ENGINES, support.Skewed)),
        (support.WeakMeasurement(p_jump=0.3, p_lazy=0.6), None),
        (PAIR.replace(gap_ratio=50), "ibm_kingston"),
        (LAZY, FAULTY),
    ],
)
def test_the_ledgers_close(engine, device):
    exact = qe.predict(engine, 1, device)
    assert [sum(exact.ledger.values()), sum(exact.entropy_ledger.values())] == approx([0, 0], abs=1e-11)
    assert exact.ledger["drive"] == approx(-exact.true_steady_step, abs=1e-11)
    assert exact.ledger["projection"] == approx(0, abs=1e-12)
    if type(engine) in ENGINES:  # their laziness is independent of the outcome, and ignores it
        assert -exact.entropy_ledger["memory"] < exact.landauer_cost < exact.stored_landauer_cost


@pytest.mark.parametrize("p_lazy", [0, 0.7, 1])
def test_the_entropy_ledger_by_hand(p_lazy):
    """In its own frame the qubit is a classical bit, whose chance of "−" each step changes."""
    kept = math.exp(-0.0202)
    # A "−" that decays after it was read is flipped back by an attentive controller.
    stays = p_lazy * kept + (1 - p_lazy) * (1 - kept)
    measured = 0.2 / (1 - 0.6 * stays)
    before, read, decayed = (shannon(measured * share) for share in (stays, 1, kept))
    exact = qe.predict(LAZY.replace(p_lazy=p_lazy), 1, DECAYING)
    expected = {"measurement": read - before, "memory": before - decayed, "noise": decayed - read}
    assert exact.entropy_ledger == approx(expected, abs=1e-12)


def test_with_no_drive_the_energies_are_limits_and_no_entropy_is_made():
    idle = qe.predict(LAZY.replace(theta=0), 1)
    assert list(idle.ledger.values()) == approx([1, 0, 0, -1], abs=1e-5)
    assert list(idle.entropy_ledger.values()) == approx([0, 0, 0], abs=1e-12)


def test_the_lost_excitation_turns_the_work_of_two_qubits_into_a_loss():
    part, whole = (qe.predict(engine, 4, DECAYING) for engine in (PAIR, PAIR.replace(gap_ratio=50)))
    assert [part.true_steady_step, part.missing_steady_step] == approx([0.17012927, -0.01825531], abs=6e-9)
    assert [whole.true_steady_step, whole.missing_steady_step] == approx([-0.7426363, 0], abs=1e-7)
    assert whole.true_mean_work == approx(part.true_mean_work + 50 * part.missing_mean_work)
    assert "the detuning's part" in str(part) and "missing term" in str(part)
    assert "detuning" not in str(whole)
    ideal = qe.predict(PAIR.replace(gap_ratio=50), 4)
    assert ideal.true_mean_work == approx(theory.mean_work(PAIR, np.arange(5)), abs=1e-11)


def test_aer_finds_the_same_energy_across_the_flips():
    engine, device = PAIR.replace(gap_ratio=5), qe.Device.from_noise(t1_us=10, feedforward_ns=2020)
    circuit, energies = noisy_cycle(engine, 3, device).cycle.repeat(3), []
    drive = max(i for i, step in enumerate(circuit.data) if step.label == "extract")
    for end in (drive, None):
        cut = circuit.copy_empty_like()
        cut.data = circuit.data[:end]
        cut.save_probabilities([0, 1])
        result = AerSimulator(method="density_matrix").run(cut, shots=3000, seed_simulator=1).result()
        energies.append(result.data()["probabilities"] @ [0, 5, 6, 11])
    exact = qe.predict(engine, 3, device)
    # Four standard errors: a shot gives up at most 11 quanta, and about one in four does.
    assert energies[0] - energies[1] == approx(np.diff(exact.true_mean_work)[-1], abs=0.4)
    assert abs(5 * np.diff(qe.predict(PAIR, 3, device).missing_mean_work)[-1]) > 0.8


def test_efficiency_comes_from_the_ledger():
    blind = LAZY.replace(p_lazy=1)
    assert qe.predict(blind, 1, DECAYING).efficiency(2) == approx(2 / 3)
    assert qe.predict(LAZY, 1).efficiency(2, stored_only=True) == approx(
        theory.efficiency(LAZY, 2, stored_only=True)
    )
    misread = qe.Device.from_noise(p1_given_0=0.1, ancilla_p0_given_1=0, ancilla_p1_given_0=0)
    for undefined in (
        qe.predict(blind, 1),
        qe.predict(blind, 1, misread),
        qe.predict(LAZY.replace(theta=0), 1),
    ):
        assert math.isnan(undefined.efficiency(2))


def test_watts_use_the_real_cycle():
    units = theory.Units(qubit_frequency=5e9, temperature=0.05, rabi_frequency=2e7)
    exact = qe.predict(LAZY, 1, "ibm_kingston")
    assert exact.cycle_ns == approx(4900, abs=50)
    joules = constants.h * 5e9 * 0.4 * exact.true_steady_step - constants.k * 0.05 * exact.landauer_cost
    assert exact.watts(units) == approx(joules / (exact.cycle_ns * 1e-9), rel=1e-9, abs=0)
    with pytest.raises(qe.NotApplicableError, match="durations"):
        qe.predict(LAZY, 1).watts(units)
