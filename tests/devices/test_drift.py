import json

import pytest

import qengine as qe
from qengine.devices.drift import calibration_of, drift
from tests.support import ROOT

FOLDER = ROOT / "tests" / "release" / "format1" / "ibm-run-fetched"


@pytest.fixture
def properties():
    return json.loads((FOLDER / "ibm" / "job1.calibration.json").read_text("utf-8"))


@pytest.fixture
def submitted():
    return qe.load(FOLDER).origin.device


def set_figure(properties, qubit, name, value):
    for entry in properties["qubits"][str(qubit)]:
        if entry["name"] == name:
            entry["value"] = value


def test_the_same_figures_give_the_same_device(properties, submitted):
    assert submitted.recalibrated(calibration_of(properties)) == submitted
    set_figure(properties, 3, "T1", 170.0)
    later = submitted.recalibrated(calibration_of(properties), feedforward_ns=410)
    assert (later.calibration.qubits[3].t1_us, later.feedforward_ns, drift(submitted, later)) == (
        170,
        410,
        [],
    )


def test_drift_is_told_with_the_largest_change_first(properties, submitted):
    set_figure(properties, 3, "T1", 40.0)
    for gate in properties["gates"]:
        if (gate["gate"], gate["qubits"]) == ("measure_2", [4]):
            gate["parameters"][0]["value"] = 0.5
    later = submitted.recalibrated(calibration_of(properties))
    assert drift(submitted, later) == [
        "the readout error of qubit 4 has gone from 0.3% to 50%",
        "T1 of qubit 3 has gone from 200 µs to 40 µs",
    ]
    assert not qe.compare(
        qe.run(qe.Engine(p_jump=0.2), 3, 500, seed=1, backend="fast", device=later)
    ).consistent


@pytest.mark.parametrize("t1", [0, None, float("nan")])
def test_a_dead_qubit_keeps_its_figures_and_is_named(properties, submitted, t1):
    set_figure(properties, 4, "T1", t1)
    lanes = submitted.with_lanes([submitted.qubits])
    later = lanes.recalibrated(calibration_of(properties))
    assert (later.lanes, later.calibration) == (lanes.lanes, lanes.calibration)
    assert ["qubit 4 is out of order" in sentence for sentence in drift(lanes, later)] == [True]
    live = qe.Device("ibm_small", calibration_of(properties), "ibm_small")
    assert drift(lanes, live) == ["qubit 4 is out of order or uncalibrated"]
