"""A study with a stuck qubit and a corrupted job names both, and confirms the paper without them."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import qengine as qe
from tests.backends.ibm import chips
from tests.backends.ibm.studies import short_parts
from tests.release.cases import no_pictures

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

STUCK = 2


def with_a_stuck_qubit(circuit, chip, shots, seed):
    bits = chips.execute_unentangled(circuit, chip, shots, seed)
    for step in circuit.data:
        if step.name.startswith("measure") and circuit.find_bit(step.qubits[0]).index == STUCK:
            ((register, index),) = circuit.find_bit(step.clbits[0]).registers
            bits[register.name][:, index] = True
    return bits


def faulty_study(server, command, out, *options, bad_job):
    """Run a study in which one job has a fifth of its bits flipped, and return what its fetch prints."""
    server.execute = with_a_stuck_qubit
    sent = command(
        "submit", "study", "--device", "ibm_small", "--parallel", 4, "--out", out, "--yes", *options
    )
    assert sent.code == 0, sent.err
    server.work()
    job = server.jobs[bad_job - 1]
    random = np.random.default_rng(1)
    job.bits = [
        {name: bits ^ (random.random(bits.shape) < 0.2) for name, bits in own.items()} for own in job.bits
    ]
    server.deliver(job, job.bits)
    return command("fetch", out).out


@pytest.fixture
def _short_study_with_files(server):
    with short_parts(server), no_pictures():
        yield


@pytest.mark.usefixtures("_short_study_with_files")
def test_both_faults_are_named_and_the_rest_confirms_the_paper(server, command, out, tmp_path):
    options = ["--only", "trajectories", "--budget", "20s", "--shots-per-job", 8000]
    said = faulty_study(server, command, out, *options, bad_job=2)
    conclusion = said.splitlines()[0]
    assert f"qubit {STUCK} has" in conclusion and "job 2 has" in conclusion and "confirm" not in conclusion

    suggested = shlex.split(re.search(r"run: qengine (analyze .*)", said)[1])
    assert suggested == ["analyze", str(out), "--drop-qubits", str(STUCK), "--drop-jobs", "2"]
    again = json.loads(command(*suggested, "--json").out)
    assert again["conclusion"].startswith("The data confirm the paper")
    for name in ("methods.md", "report.html", "work/report.html", "figures/trajectories.txt"):
        assert f"qubit {STUCK} and job 2" in (out / name).read_text("utf-8"), name

    package = tmp_path / "data.zip"
    assert command("export", *suggested[1:], "--out", package).code == 0
    reopened = qe.load(package)
    pd.testing.assert_frame_equal(
        reopened.claims, qe.load(out, drop_qubits=STUCK, drop_jobs=2).claims, rtol=1e-12
    )
    assert (
        reopened.methods == (out / "methods.md").read_text("utf-8") and server.jobs[1].id in reopened.methods
    )


@pytest.mark.usefixtures("short_study")
def test_a_job_that_spoils_a_whole_sweep_makes_no_sound_lane_look_bad(server, command, out):
    options = ["--only", "trajectories,first-passage,alpha", "--budget", "20s"]
    said = faulty_study(server, command, out, *options, bad_job=1)
    assert "ancilla" not in said.splitlines()[0] and f"--drop-qubits {STUCK} --drop-jobs 1\n" in said


def test_the_folder_of_a_package_sends_no_job(server, submit, command, out, tmp_path):
    submit()
    server.work()
    qe.fetch(out)
    assert command("export", out, "--out", tmp_path / "data.zip").code == 0
    assert command("import", tmp_path / "data.zip", "--out", tmp_path / "again").code == 0
    for shots in (30, 60):
        with pytest.raises(qe.InputError):
            submit(out=tmp_path / "again", shots=shots)
    assert len(server.jobs) == 1 and qe.load(tmp_path / "again").shots == 30
