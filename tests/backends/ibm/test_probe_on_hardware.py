"""A probe through the real client."""

import json

import pytest

import qengine as qe
from tests.backends.ibm.server import FAILED
from tests.support import ENGINES, LAZY


@pytest.fixture(autouse=True)
def _quick(server, pauses, monkeypatch):
    pauses.meanwhile = server.work
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *arguments, **keywords: None)


@pytest.fixture
def probe(out):
    def probe(engine=LAZY, **changes):
        usual = {"cycle": 2, "shots": 40, "device": "ibm_small", "backend": "ibm", "out": out, "yes": True}
        return qe.probe_energy(engine, **usual | changes)

    return probe


@pytest.mark.parametrize("kind", ENGINES)
def test_the_posted_circuits_measure_the_work(server, probe, kind):
    engine = kind(p_jump=0.3, p_lazy=0.9)
    found = probe(engine, shots=1500)
    # The server's chip has no noise, so the ideal theory holds.
    for estimate in (found.work, found.inferred_work):
        assert abs(estimate.value - qe.theory.mean_step(engine, 2)) < 4 * estimate.stderr
        assert abs(estimate.value - qe.theory.mean_step(engine, 1)) > 4 * estimate.stderr
    assert not found.simulated and found.origin.seed is None and "IBM Quantum" in str(found)
    (job,) = server.jobs
    # The calibration is of the very instruction and qubit that read the energy.
    ends = {(c.data[-1].name, c.find_bit(c.data[-1].qubits[0]).index) for c in job.circuits}
    assert len(job.circuits) == 4 and ends == {("measure", found.origin.device.qubits[engine.energy_qubit])}
    before, after = (circuit.count_ops().get("if_else") for circuit in job.circuits[:2])
    assert before == after


def test_several_cycles_are_estimated_once_and_sent_only_with_consent(server, command, out):
    arguments = ["probe", "--cycle", "1:3", "--shots", 40, "--backend", "ibm", "--device", "ibm_small"]
    refused = command(*arguments, "--out", out)
    assert refused.code == 2 and "QPU time" in refused.err and not server.jobs and not out.exists()
    done = command(*arguments, "--out", out, "--yes", "--json")
    assert done.err.count("capped at") == 1 and [len(job.circuits) for job in server.jobs] == [8]
    assert json.loads(done.out)["simulated"] is False


def test_an_interrupted_probe_goes_on_and_is_later_read_with_no_account(server, pauses, probe, out):
    def interrupt():
        raise KeyboardInterrupt

    server.fail("POST /jobs", 502, after=True)
    pauses.meanwhile = interrupt
    with pytest.raises(KeyboardInterrupt):
        probe()
    pauses.meanwhile = server.work
    found = probe(yes=False)
    assert len(server.live_jobs) == 1
    asked = len(server.requests)
    assert probe(yes=False).to_dict() == found.to_dict() == qe.Probe.load(out).to_dict()
    for other in ({"cycle": 3}, {"reverse_drive": True}, {"backend": "aer", "device": None}):
        with pytest.raises(qe.InputError, match="use another folder"):
            probe(**other)
    assert len(server.requests) == asked
    assert probe(shots=70).shots == 70 and [job.program.shots for job in server.live_jobs] == [40, 30]


def test_a_failed_job_is_sent_again_only_on_request(server, probe):
    server.on_job = lambda job: setattr(job, "state", FAILED)
    for _ in range(2):
        with pytest.raises(qe.RunError, match=r"qengine resume .* --retry"):
            probe()
    server.on_job = lambda job: None
    assert len(server.jobs) == 1 and probe(retry=True).shots == 40 and len(server.jobs) == 2


def test_a_probe_is_submitted_today_and_fetched_next_week(server, command, out, tmp_path):
    sent = qe.submit(LAZY, probe=[1, 2], shots=40, device="ibm_small", out=out, yes=True)
    assert f"qengine fetch {out}" in sent.notes[-1]
    with pytest.raises(qe.RunError, match="Fetch again later"):
        qe.fetch(out)
    server.work()
    fetched = json.loads(command("fetch", out, "--json").out)
    assert [probe["cycle"] for probe in fetched["probes"]] == [1, 2]
    assert json.loads(command("analyze", out, "--json").out) == fetched
    rebuilt = qe.fetch(tmp_path / "new", job=server.jobs[0].id)
    assert [probe.to_dict() for probe in rebuilt] == fetched["probes"]
