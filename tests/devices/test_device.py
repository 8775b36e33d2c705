"""Devices as values, which are stored, compared and shown."""

import json
import subprocess
import sys
from dataclasses import replace

import pytest

import qengine as qe
from qengine.devices.lanes import choose_lanes
from qengine.devices.lowering import control_device, lower
from qengine.engines.base import read_cycle
from tests.support import EXAGGERATED, LAZY, ROOT

KINGSTON = qe.load_device("ibm_kingston")
RELEASED = json.loads((ROOT / "tests/release/format1/run-on-a-device/run.json").read_text("utf-8"))[
    "settings"
]["device"]


def with_one_qubit_changed(device, **figures):
    number = device.qubits[0]
    qubits = device.calibration.qubits | {number: replace(device.calibration.qubits[number], **figures)}
    return replace(device, calibration=replace(device.calibration, qubits=qubits))


def test_a_device_that_uses_nothing_new_is_stored_as_it_was_released():
    assert json.dumps(KINGSTON.restricted((21, 109)).to_dict()) == json.dumps(RELEASED)


def test_the_ancilla_is_chosen_with_its_reset_in_mind():
    assert lower(read_cycle(LAZY), KINGSTON).layout == (21, 148)


def test_devices_are_the_same_unless_their_records_could_differ():
    stored = qe.Device.from_dict(RELEASED)
    assert KINGSTON.same_as(stored)
    assert stored.same_as(replace(KINGSTON, name="mine", description="edited").overridden({"gate_ns": 40}))
    assert stored.same_as(KINGSTON.overridden({"feedforward_ns": 600}))
    for other in (
        KINGSTON.pinned([21, 148]),
        KINGSTON.overridden({"feedforward_ns": 601}),
        KINGSTON.overridden({"ancilla_p0_given_1": 0}),
        with_one_qubit_changed(stored, leakage=1e-4),
        control_device(LAZY, 1, stored),
        qe.load_device("ibm_fez"),
        EXAGGERATED,
    ):
        assert not stored.same_as(other)
        assert not other.same_as(stored)
    for whole in (KINGSTON, EXAGGERATED):
        lanes = choose_lanes(read_cycle(LAZY), whole, 4)
        assert whole.placed_like(lanes) == lanes
        assert not lanes.same_as(choose_lanes(read_cycle(LAZY), whole, 3))


def test_any_device_can_be_saved_as_a_file(tmp_path):
    lanes = choose_lanes(read_cycle(LAZY), KINGSTON, 3)
    odd = replace(qe.Device.from_noise('a "b" \\ é\n😀', excitation=1e-7), fitted_to="run\x07\x7f")
    for device in (odd, KINGSTON, lanes, lanes.lane(1), control_device(LAZY, 1, lanes)):
        (tmp_path / "saved.toml").write_text(device.to_toml(), "utf-8")
        assert qe.load_device(tmp_path / "saved.toml") == device
    uneven = with_one_qubit_changed(choose_lanes(read_cycle(LAZY), EXAGGERATED, 4), p0_given_1=0.3)
    (tmp_path / "saved.toml").write_text(uneven.to_toml(), "utf-8")
    assert qe.load_device(tmp_path / "saved.toml").behaviour() == uneven.behaviour()


def test_control_characters_in_a_name_stay_text():
    assert qe.Device.from_noise("a\x1b[2Jb\udc80\n").name == r"a\x1b[2Jb\udc80 "


def test_the_command_shows_a_device_and_its_qubits(qengine):
    shown = qengine("devices ibm_kingston")
    assert "148" in shown.out
    assert "600 ns (an estimate" in shown.out
    lanes = qengine("devices ibm_torino --engine two-qubit --parallel 3 --json").json
    assert ([len(lane["qubits"]) for lane in lanes["lanes"]], lanes["retired"]) == ([3, 3, 3], True)
    assert "at most 75" in qengine("devices ibm_kingston --parallel 99").err


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_forked_pool_works_after_a_run_on_a_device():
    script = """
import multiprocessing, qengine as qe
def work(p_jump):
    return qe.predict(qe.Engine(p_jump=p_jump), 2, "ibm_fez").cycles
work(0.2)
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.map_async(work, [0.3]).get(60))
"""
    ended = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert ended.stdout == "[2]\n", ended.stderr
