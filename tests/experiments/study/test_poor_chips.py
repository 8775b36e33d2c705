"""A study on a poor chip names the cause. One without calibration runs says that it is the weaker test."""

import shlex
import shutil
from dataclasses import replace

import pandas as pd
import pytest

import qengine as qe
from tests.release.cases import no_pictures
from tests.release.frozen import HERE

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TWO_LANES = qe.load_device("ibm_kingston").with_lanes([[21, 118], [109, 105]])
SMALL = {"budget": 8, "only": ["trajectories"], "seed": 1}


def with_fault(qubit, **faults):
    calibration = TWO_LANES.calibration
    qubits = calibration.qubits | {qubit: replace(calibration.qubits[qubit], **faults)}
    return replace(TWO_LANES, calibration=replace(calibration, qubits=qubits))


@pytest.mark.parametrize(
    ("device", "cause"),
    [
        (
            TWO_LANES.overridden({"over_rotation": 0.25}),
            "qubits 21 and 109 have a drive that turns 25% too far",
        ),
        (with_fault(105, p0_given_1=0.3), "qubit 109 has an ancilla that misses the laziness by 0.2"),
        (with_fault(21, p0_given_1=0.25, p1_given_0=0.15), "qubit 21 has a readout error of 20%"),
    ],
)
def test_the_cause_is_named_and_the_paper_is_not_blamed(device, cause):
    study = qe.study(device=device, **SMALL)
    assert study.conclusion.startswith("The chip is too poor for a test") and cause in study.conclusion
    assert set(study.claims.result) == {"cannot be distinguished"}
    assert set(study.misprints.result) == {"not tested"}


def test_a_stuck_lane_is_named_and_the_suggested_command_leaves_it_out(qengine, tmp_path):
    with no_pictures():
        study = qe.study(device=with_fault(109, p1_given_0=1.0, p0_given_1=0.0), out="my paper", **SMALL)
        assert "the lane of qubit 109 has a readout that is stuck at one value" in study.conclusion
        (advice,) = (line for line in str(study).splitlines() if "run: qengine" in line)
        _, *arguments = shlex.split(advice.partition("run: ")[2])
        assert arguments[0] == "analyze" and "109" in arguments
        again = qengine("analyze --json", *arguments[1:]).json
    assert "none disagrees" in again["conclusion"] or "confirm the paper" in again["conclusion"]


def test_the_methods_say_when_a_stuck_lane_leaves_no_measured_work():
    study = qe.study(
        device=with_fault(109, p1_given_0=1.0, p0_given_1=0.0), budget=20, only=["clock"], seed=1
    )
    assert set(study.claims.work_kind) == {"recorded"}
    assert "rests on the recorded work" in study.methods and "| measured |" not in study.methods
    assert "Separate shots read" not in study.methods


def test_a_missing_control_is_named_and_weakens_the_test(tmp_path):
    with no_pictures():
        qe.study(device=TWO_LANES, out=tmp_path, **SMALL)
    shutil.rmtree(tmp_path / "work" / "p_jump-0.2_control")
    conclusion = qe.load(tmp_path).conclusion
    assert "weaker test" in conclusion and "not calibrated, as its control has no shots" in conclusion


def test_a_stored_study_is_compared_with_its_device_on_the_lanes_that_ran(qengine, tmp_path):
    folder = shutil.copytree(HERE / "format4" / "study", tmp_path / "old")
    study = qe.load(folder)
    assert "from the calibration of ibm_kingston, which is a weaker test" in study.conclusion
    assert "disagree" not in set(study.claims.result)
    assert "was not twirled" in study.methods and "This is the weaker test" in study.methods
    blind = study.claims.set_index("key").loc["blind-total"]
    assert "p_l = 1 (achieved 0.9" in blind.quantity

    run = study.parts["work"].runs[-1]
    on_the_lanes = qe.predict(run.engine, run.cycles, run.origin.device).mean_work[-1]
    with no_pictures():
        qengine("figures --from old --device ibm_kingston --only trajectories")
    drawn = pd.read_csv("figures/trajectories.csv").query("p_lazy == 1 and quantity == 'mean_work'")
    assert [drawn.predicted.iloc[-1], blind.predicted] == pytest.approx([on_the_lanes] * 2)
