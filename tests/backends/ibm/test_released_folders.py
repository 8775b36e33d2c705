"""Jobs that a release sent are still fetched, and their folders still grow.

The server answers with the payloads and results that were frozen then, whatever is sent today.
"""

import json
import shutil

import pytest

pytest.importorskip("qiskit_ibm_runtime")

import qengine as qe
from tests.backends.ibm import chips, studies
from tests.backends.ibm.server import NO_MEMORY, Job
from tests.release import cases, surface
from tests.release.frozen import HERE, broken_members, folders, frozen, lost_keys, promised

each_folder = pytest.mark.parametrize(("release", "name"), folders(cases.HARDWARE))


@pytest.fixture(autouse=True)
def _no_pictures():
    with cases.no_pictures():
        yield


@pytest.fixture
def released(server, out, pauses, release, name):
    """Copies a frozen folder to `out`, gives the server its finished jobs, and says what to expect."""
    pauses.meanwhile = server.work

    def released(state):
        server.jobs += [Job(**job) for job in frozen(release, f"{name}-jobs")]
        server.requests += ["earlier"] * 1000  # the server numbers new jobs by its requests
        shutil.copytree(HERE / release / f"{name}-{state}", out)
        return frozen(release, "folders")[name]

    return released


@each_folder
def test_pending_jobs_are_fetched_by_the_same_call_and_not_paid_again(server, released, out, name):
    expected, sent = released("pending")["stored"], len(server.jobs)
    assert [job.state for job in qe.status(out).jobs] == ["done"] * sent
    assert cases.content(cases.HARDWARE[name](out=out, shots=cases.STORED)) == expected
    assert cases.content(cases.opened(name, out)) == expected and len(server.jobs) == sent


@pytest.mark.parametrize("state", ["pending", "fetched"])
@each_folder
def test_more_shots_pay_only_for_the_rest(server, released, out, name, state):
    expected, sent = released(state), len(server.jobs)
    grown = cases.HARDWARE[name](out=out, shots=cases.GROWN)
    # A register for each lane would not fit a job for the whole chip.
    assert not any("lane" in r.name for job in server.jobs[sent:] for c in job.circuits for r in c.cregs)
    if "more" in expected:
        assert cases.executions(server.jobs[sent:]) == expected["more"]
        assert cases.qubits(grown) == expected["qubits"]
    else:
        assert {job.program.shots for job in server.jobs[sent:]} == {cases.GROWN - cases.STORED}
    assert set(grown.table["shots"] if "sweep" in name else [grown.shots]) == {cases.GROWN}
    if isinstance(grown, qe.Records):
        assert cases.content(grown[: cases.STORED])["sha256"] == expected["stored"]["sha256"]


@each_folder
def test_fetch_serves_each_kind(released, out):
    expected = released("pending")["stored"]
    assert cases.content(qe.fetch(out)) == expected


@pytest.mark.parametrize(
    ("release", "name"), folders(["ibm-run", "ibm-control", "ibm-lanes", "ibm-lanes-control"])
)
def test_a_lost_run_is_rebuilt_from_its_job(server, released, tmp_path):
    expected = released("pending")["stored"]
    assert cases.content(qe.fetch(tmp_path / "new", job=server.jobs[0].id)) == expected


def test_the_status_and_the_json_of_the_commands(server, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    server.on_job = server.run
    for line in surface.HARDWARE_COMMANDS:
        printed = json.loads(command(*line.split(), "--json").out)
        then = set().union(*promised("json", line))
        assert then and lost_keys(then, surface.key_paths(printed)) == set(), line
    status = qe.status("sent")
    for name, thing in (("Status", status), ("Job", status.jobs[0])):
        for then in promised("members", name):
            assert broken_members(then, surface.members(thing)) == []
    for then in promised("dictionaries", "Status"):
        assert lost_keys(then, surface.dictionary_keys({"Status": status})["Status"]) == set()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_pending_study_is_fetched_and_then_grows_by_its_own_design(server, out, pauses):
    expected = frozen("format4", "studies")["ibm-study"]
    stored_budget, grown_budget = cases.STUDY_BUDGETS["ibm-study"]
    pauses.meanwhile = server.work
    server.jobs += [Job(**job) for job in frozen("format4", "ibm-study-jobs")]
    server.requests += ["earlier"] * 1000
    sent = len(server.jobs)
    shutil.copytree(HERE / "format4" / "ibm-study-pending", out)
    study = cases.STUDIES["ibm-study"](out=out, budget=stored_budget)
    assert cases.content(study) == expected["stored"] and len(server.jobs) == sent
    cases.STUDIES["ibm-study"](out=out, budget=grown_budget)
    assert cases.executions(server.jobs[sent:]) == expected["more"] > 0


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_released_study_that_is_too_long_is_completed_with_shorter_shots(server, out, monkeypatch):
    monkeypatch.setattr("qengine.experiments.study.result.Study._write_files", lambda *_: None)
    server.jobs += [Job(**job | {"state": NO_MEMORY}) for job in frozen("format4", "ibm-study-jobs")]
    server.requests += ["earlier"] * 1000
    server.execute = chips.execute_unentangled
    shutil.copytree(HERE / "format4" / "ibm-study-pending", out)
    studies.fails_by_length(server, too_long=100, overflows=0)
    studies.follow(server, ["status", out], quick=True)
    assert [run.cycles for run in qe.fetch(out).parts["work"].runs] == [50] * 3
