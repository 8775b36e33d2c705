"""The witness of coherence: it passes a sound engine, and none whose qubit meets the drive in a level."""

import json
import math

import numpy as np
import pytest

import qengine as qe
from qengine.analysis.uncertainty import NO_SHOTS, Uncertain, of_shots, shifted
from qengine.analysis.witness import DriveReadings, witness_of
from qengine.cli import main
from tests.support import NoFeedback

ENGINE = qe.Engine(p_jump=0.2, p_lazy=0.3)


class Dephased(qe.Engine):
    def feed_back(self, circuit, record):
        super().feed_back(circuit, record)
        circuit.cx(0, self.ancilla)


class Excited(qe.Engine):
    """Its step lies on the bound, and its records show fewer jumps than its angle makes."""

    def feed_back(self, circuit, record):
        with circuit.if_test((record[0], 0)):
            circuit.x(0)


def witness(engine, shots, seed, **options):
    found = qe.run(engine, 20, shots, seed, "fast", measure_work=True, keep_records=False, **options)
    return found.witness


@pytest.mark.parametrize("theta", [0.3, 1, 2.5])
def test_the_bound_is_what_the_gates_take_from_the_upper_level(theta):
    class Twice(qe.Engine):
        def extract(self, circuit, record):
            circuit.ry(-2 * self.theta, 0)

    bound = qe.theory.incoherent_step(qe.Engine(theta=theta))
    assert [bound, qe.predict(Excited(theta=theta)).true_steady_step] == pytest.approx(
        [math.tan(theta / 2)] * 2
    )
    assert qe.theory.incoherent_step(Twice(theta=theta)) == pytest.approx(2 * math.sin(theta))


def test_the_ideal_engine_crosses_it_at_five_sevenths():
    assert qe.theory.steady_step(ENGINE.replace(p_lazy=5 / 7)) == pytest.approx(
        qe.theory.incoherent_step(ENGINE)
    )


@pytest.mark.parametrize("kind", [Dephased, Excited])
def test_no_engine_without_coherence_passes(kind):
    found = [witness(kind(p_jump=0.2, p_lazy=0), 2000, seed) for seed in range(20)]
    assert not any(one.passed or one.negative for one in found)
    assert np.mean([one.step.value for one in found]) == pytest.approx(0.5 * (kind is Excited), abs=0.05)


@pytest.mark.parametrize("faults", [{"over_rotation": 0.02}, {"over_rotation": 0.05}, {"excitation": 0.03}])
@pytest.mark.parametrize("kind", [Dephased, Excited])
def test_nor_does_one_on_a_faulty_chip_with_many_shots(kind, faults):
    found = witness(kind(p_jump=0.2, p_lazy=0), 10**6, 1, device=qe.Device.from_noise(**faults))
    assert not found.passed and not found.negative


@pytest.mark.parametrize(
    ("p_jump", "p_lazy", "step", "quasiprobability"),
    [
        (0.5, 0, 1, 0),
        (0.2, 0.9, 0.08695652 / 0.4, 0.05652174),
        (0.2, 0, 1, -0.1),
        (0.2, 0.3, 0.7 / 0.82, -0.07073171),
    ],
)
def test_the_ideal_engine_shows_coherence_and_gives_q(p_jump, p_lazy, step, quasiprobability):
    records = qe.run(qe.Engine(p_jump=p_jump, p_lazy=p_lazy), 1000, 4000, 1, "fast", measure_work=True)
    found = records.witness
    assert found.passed and found.to_dict() == qe.statistics(records).witness.to_dict()
    assert abs(found.step.value - step) < 3.5 * found.step.stderr
    assert found.bound.value < 3.5 * found.bound.stderr
    assert abs(found.quasiprobability.value - quasiprobability) < 3.5 * found.quasiprobability.stderr
    assert found.negative == (quasiprobability < 0)


def readings(work, population, jumps=0.2, systematic=0.0):
    return DriveReadings(
        shifted(of_shots(Uncertain(work, 0.012), NO_SHOTS), "ground state", -systematic),
        Uncertain(population, 0.01),
        Uncertain(2 * population - work, 0.012),
        Uncertain(jumps, 0.016),
        contrast=1.0,
    )


def test_the_angle_counts_with_its_error():
    wide = witness_of(ENGINE, readings(0.28, 0.5, jumps=0.24))
    assert (wide.quasiprobability.value, wide.negative_sigmas) == pytest.approx((-0.02, 2))
    assert wide.passed and not wide.negative


def test_both_tests_take_off_the_systematic_error():
    plain, cautious = (witness_of(ENGINE, readings(0.3, 0.5, systematic=error)) for error in (0, 0.27))
    assert (plain.sigmas, cautious.sigmas) == pytest.approx((25, 2.5))
    assert plain.negative and cautious.negative_sigmas < 0


def test_negativity_counts_only_with_coherence():
    inverted = witness_of(ENGINE, readings(0.3, 0.9))
    assert inverted.bound.value == pytest.approx(0.8 / 0.4) and inverted.negative_sigmas > 3
    assert not inverted.passed and not inverted.negative and "since coherence is not" in str(inverted)


def test_a_drive_that_reads_the_record_is_no_witness():
    class Demon(qe.Engine):
        """It takes work from a mixture of levels, by flipping the qubit only when it was found in 1."""

        def measure(self, circuit, record):
            circuit.h(0)
            circuit.measure(0, record[0])

        def feed_back(self, circuit, record):
            pass

        def extract(self, circuit, record):
            with circuit.if_test((record[0], 1)):
                circuit.x(0)

    found = witness_of(Demon(p_jump=0.2), readings(0.5, 0.5))
    assert not found.passed and not found.negative and "depends on the record" in str(found)


def test_only_measured_work_is_a_witness():
    assert qe.statistics(qe.run(ENGINE, 20, 500, 1, "fast")).witness is None
    assert witness(qe.TwoQubitEngine(p_jump=0.2), 500, 1) is None
    believing = qe.statistics(qe.run(NoFeedback(p_jump=0.2), 20, 2000, 1, "fast", measure_work=True))
    assert believing.mean_work[-1] == 20 and not believing.witness


@pytest.mark.parametrize("kind", [qe.Engine, qe.PeriodicEngine])
def test_a_rehearsal_on_kingston_passes_as_planned(kind):
    engine = kind(p_jump=0.2, p_lazy=0.3)
    planned = qe.plan(engine, cycles=20, shots=4000, device="ibm_kingston", measure_work=True)
    found = witness(engine, 4000, 1, device="ibm_kingston")
    assert found.sigmas > 5 and found.sigmas == pytest.approx(planned.witness.sigmas, rel=0.4)
    assert found.negative and planned.witness.shots <= planned.witness.negative_shots < 4000
    assert str(planned).count("should show") == 2


def test_the_plan_promises_only_what_the_engine_can_show():
    planned = qe.plan(
        ENGINE.replace(p_lazy=0.8), cycles=20, shots=4000, device="ibm_kingston", measure_work=True
    )
    assert planned.to_dict()["witness"]["negative_shots"] is None and "should not show" in str(planned)
    blind = qe.plan(Dephased(p_jump=0.2), cycles=20, shots=4000, device="ibm_kingston", measure_work=True)
    assert planned.witness.shots is not None and blind.to_dict()["witness"]["shots"] is None


def test_the_command_and_its_report_say_it(tmp_path, capsys):
    words = "run --p-lazy 0.3 --cycles 20 --shots 2000 --seed 1 --backend fast --measure-work --json"
    assert not main([*words.split(), "--out", str(tmp_path)])
    assert json.loads(capsys.readouterr().out)["witness"]["passed"]
    assert "Coherence is shown" in (tmp_path / "report.html").read_text("utf-8")


def test_a_sweep_tests_each_point():
    lazies = [0.3, 0.6, 0.8, 1]
    swept = qe.sweep(p_jump=0.2, p_lazy=lazies, shots=20_000, seed=1, backend="fast", measure_work=True)
    assert (swept.table.witness_sigmas > 3).tolist()[:3] == [True, True, True]
    assert [run.witness.negative for run in swept.runs] == [True, True, False, False]


def test_by_hand_decay_in_the_drive_and_the_angle_count_against_the_tests():
    found = witness_of(ENGINE, readings(0.3, 0.5, jumps=0.24)._replace(contrast=0.9))
    assert found.sigmas == pytest.approx((0.3 - 0.05 * 0.1) / 0.012)
    assert found.negative_sigmas == pytest.approx((0.03 - 0.05 * 0.1 / 2) / 0.01)
    # Misreadings may have added 0.1 to the recorded jumps, so the true ones lie from 0.14 to 0.24.
    assert found.quasiprobability.budget["angle"] == pytest.approx((0.05, 0))
