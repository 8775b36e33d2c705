"""What a chip offers beyond the plain circuit: a shorter delay, measure_reset_2, rx, and its init_error."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("qiskit_ibm_runtime")

import qengine as qe
from qengine.devices import snapshots
from qengine.devices.drift import calibration_of
from qengine.devices.lanes import choose_lanes
from qengine.devices.lowering import lower, placer_for
from qengine.engines.base import read_cycle
from qengine.engines.cycle import DRIVE
from qengine.model.prediction import instrument_of
from tests.backends.ibm import chips
from tests.support import LAZY, UNLIKELY, whole_record_p_value


@pytest.fixture(autouse=True)
def _modern(server, pauses):
    extras = ("if_else", "measure_2", "measure_reset_2", "rx")
    server.chips["ibm_modern"] = chips.line("ibm_modern", [0.002] * 6, extras=extras)
    pauses.meanwhile = server.work


def chances(engine, cycles, device=None):
    return instrument_of(qe.predict(engine, cycles, device)).record_probabilities(cycles)


def test_the_delay_is_ibms_unless_it_is_given_and_a_folder_keeps_it(server, submit, command, out, tmp_path):
    submit(out=tmp_path / "usual")
    same = ["submit", "--device", "ibm_small", "--cycles", 3, "--out", out, "--yes"]
    assert "start excited or leaked" in command(*same, "--shots", 30, "--rep-delay", "20us").err
    command(*same, "--shots", 60)
    assert [job.payload["params"]["options"]["rep_delay"] for job in server.jobs] == [None, 20e-6, 20e-6]
    usual, short = (qe.status(folder).jobs[0].estimated_seconds for folder in (tmp_path / "usual", out))
    assert usual - short == pytest.approx(30 * 230e-6)
    assert "is 20.0 there and 0.0 here" in command(*same, "--shots", 90, "--rep-delay", 0).err


def test_a_delay_that_the_backend_does_not_allow_is_refused(server, submit):
    server.chips["ibm_small"].configuration["rep_delay_range"] = [5.0, 400.0]
    server.chips["ibm_plain"].configuration["dynamic_reprate_enabled"] = False
    for change, words in [
        ({"rep_delay": 1e-6}, "from 20 to 400 µs on ibm_small, got 1 µs"),
        ({"rep_delay": 401e-6}, "from 20 to 400 µs on ibm_small, got 401 µs"),
        ({"rep_delay": 20}, "in seconds, such as 20e-6"),
        ({"rep_delay": 20e-6, "device": "ibm_plain"}, "has a fixed delay"),
    ]:
        with pytest.raises(qe.InputError, match=words):
            submit(**change)
    with pytest.raises(qe.InputError, match="a simulator starts every shot afresh"):
        qe.run(LAZY, device="ibm_fez", rep_delay=20e-6)
    with pytest.raises(qe.InputError, match="from 20 to 500 µs on ibm_torino"):
        qe.plan(LAZY, cycles=1, shots=1, device="ibm_torino", rep_delay=600e-6)
    with pytest.raises(qe.InputError, match="from 20 to 2,000 µs on ibm_fez, got 0 µs"):
        qe.plan(LAZY, cycles=1, shots=1, device="ibm_fez", rep_delay=0)
    # These two have allowed a longer delay since their snapshots were taken.
    for name in snapshots.stored_snapshots().keys() - {"ibm_fez", "ibm_marrakesh"}:
        longest = snapshots.SHORTER_REP_DELAYS_US.get(name, snapshots.MAX_REP_DELAY_US)
        assert chips.snapshot(name.removeprefix("ibm_")).configuration["rep_delay_range"] == [0, longest]
    assert not server.jobs


@pytest.mark.parametrize("parallel", [None, 3])
def test_the_ancilla_is_measured_and_reset_in_one_step_where_the_chip_can(server, submit, out, parallel):
    submit(device="ibm_modern", parallel=parallel, shots=1500)
    (circuit,), lanes = server.jobs[0].circuits, parallel or 1
    counts = [
        circuit.count_ops().get(name, 0) for name in ("measure_reset_2", "measure_2", "if_else", "reset")
    ]
    assert counts == [3 * lanes, 3 * lanes, 3 * lanes, 0]
    assert whole_record_p_value(qe.fetch(out, wait=True), chances(LAZY, 3)) > UNLIKELY
    device = qe.load(out).origin.device
    merged = {
        circuit.find_bit(step.qubits[0]).index for step in circuit.data if step.name == "measure_reset_2"
    }
    assert device.measure_reset and merged == set(device.qubits[1::2])


def test_an_ancilla_that_is_reset_as_it_is_read_does_not_decay_while_the_controller_decides(tmp_path):
    lane = qe.Device.from_noise(t1_us=1, measure_ns=100, feedforward_ns=300).with_lanes([[0, 1]])
    (tmp_path / "merged.toml").write_text(replace(lane, measure_reset=True).to_toml())
    # It is 1 for certain. If it decays before its flip, it starts the next cycle in 1, and ends in 0.
    for device, waited_us in ((lane, 0.4), (tmp_path / "merged.toml", 0.1)):
        lazy_again = chances(qe.Engine(p_jump=0, p_lazy=1), 2, device)[8:].sum()
        stays = math.exp(-waited_us)
        assert lazy_again == pytest.approx(1 - (1 - stays) * math.exp(waited_us - 0.4))


def test_init_error_is_a_wrong_state_and_no_wrong_reading():
    properties = chips.line("ibm_x", [0.04, 0.04], extras=["if_else"]).properties
    for entries in properties["qubits"]:
        entries.append({"name": "init_error", "unit": "", "value": 0.02})  # all of prob_meas1_prep0
    qubit = calibration_of(properties).qubits[0]
    assert (qubit.p1_given_0, qubit.excited_start, qubit.p0_given_1) == (0, 0.02, 0.06)
    ideal = qe.Device.from_noise()
    qubits = dict.fromkeys(ideal.calibration.qubits, replace(ideal.calibration.qubits[0], excited_start=0.02))
    lane = replace(ideal, calibration=replace(ideal.calibration, qubits=qubits)).with_lanes([[0, 1]])
    first, second = np.indices((4, 4))[::-1]
    found = chances(qe.Engine(p_jump=0, p_lazy=0), 2, lane).reshape(4, 4)
    assert [found[first & 1 == 1].sum(), found[first > 1].sum()] == pytest.approx([0.02, 0.02])
    assert found[second > 1].sum() == pytest.approx(0) and found[
        (first == 0) & (second > 0)
    ].sum() == pytest.approx(0)


def test_the_best_working_qubits_get_the_best_ancillas():
    cycle = read_cycle(LAZY)
    device = choose_lanes(cycle, qe.load_device("ibm_kingston"), "max")
    placer, (qubit, ancilla) = placer_for(cycle, device), device.lanes[0]
    for errors in zip(
        *[(placer.error((q, ancilla)), placer.error((qubit, a))) for q, a in device.lanes], strict=True
    ):
        assert list(errors) == sorted(errors) and errors[-1] > 2 * errors[0]


@pytest.mark.parametrize("kind", [qe.Engine, qe.ExtractFirstEngine])
def test_the_fractional_drive_is_one_pulse_with_the_ideal_records_and_work(kind):
    engine, device = kind(p_jump=0.2, p_lazy=0.7), qe.Device.from_noise().with_fractional_drive()
    assert dict(lower(read_cycle(engine), device).cycle.stages[DRIVE].count_ops()) == {"rz": 2, "rx": 1}
    assert chances(engine, 4, device) == pytest.approx(chances(engine, 4), abs=1e-12)
    assert qe.predict(engine, 4, device).true_mean_work == pytest.approx(qe.predict(engine, 4).true_mean_work)


def test_rehearsals_and_predictions_follow_the_fractional_drive(tmp_path):
    noisy, run = (
        qe.Device.from_noise(gate_error=0.05),
        {"cycles": 3, "shots": 30_000, "seed": 1, "backend": "fast"},
    )
    records = qe.run(LAZY, **run, device=noisy, fractional=True, out=tmp_path / "rx")
    assert whole_record_p_value(records, chances(LAZY, 3, noisy.with_fractional_drive())) > UNLIKELY
    assert whole_record_p_value(records, chances(LAZY, 3, noisy)) < UNLIKELY
    assert qe.compare(records, device=qe.load(tmp_path / "rx").origin.device)
    qe.run(LAZY, **run, device=noisy, out=tmp_path / "sx")
    with pytest.raises(qe.InputError, match="fractional is False there and True here"):
        qe.run(LAZY, **run, device=noisy, fractional=True, out=tmp_path / "sx")


def test_the_fractional_drive_is_sent_where_the_chip_has_it_and_the_control_keeps_its_pulse(
    server, submit, command, out
):
    with pytest.raises(qe.InputError, match="rx, which ibm_small does not offer"):
        submit(fractional=True)
    with pytest.raises(qe.InputError, match="turns single qubits"):
        submit(qe.TwoQubitEngine(p_jump=0.2), device="ibm_modern", fractional=True)
    submit(qe.Engine(p_jump=1, p_lazy=1), device="ibm_modern", fractional=True, parallel=2, control=True)
    assert [circuit.count_ops()["rx"] for circuit in server.jobs[0].circuits] == [6] * 5
    records = qe.fetch(out, wait=True)
    assert records.outcomes.tolist() == [[True, False, True]] * 30 and not records.control.outcomes.any()
    written = command("circuit", "--device", "ibm_fez", "--fractional", "--format", "qasm3", "--json").out
    assert json.loads(written)["operations"]["rx"] == 2
