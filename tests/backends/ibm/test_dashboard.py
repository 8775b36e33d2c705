"""Shots are rescued from the files of IBM's dashboard, with no login."""

import base64
import json
import shutil
import sys
import zipfile
import zlib

import numpy as np
import pytest

pytest.importorskip("qiskit_ibm_runtime")

from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime import RuntimeEncoder

import qengine as qe
from qengine.records import dashboard
from tests.backends.ibm.server import FAILED
from tests.release import cases
from tests.release.frozen import HERE, folders, frozen
from tests.support import LAZY

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(autouse=True)
def _no_reports(monkeypatch):
    monkeypatch.setattr("qengine.cli.results.present_run", lambda *arguments, **keywords: None)


def zipped(path, jobs):
    with zipfile.ZipFile(path, "w") as archive:
        for job in jobs:
            archive.writestr(f"job-{job.id}-info.json", json.dumps(job.describe(params=True)))
            archive.writestr(f"job-{job.id}-result.json", job.result)
    return path


@pytest.fixture
def of_a_sampler():
    """A result of the Sampler that ran on IBM's servers, as IBM's own encoder writes it."""
    result = SamplerV2(seed=1).run([LAZY.circuit(5)], shots=40).result()
    return result, json.dumps(result, cls=RuntimeEncoder)


def test_lanes_and_control_come_into_the_folder_that_sent_them_and_into_a_new_one(
    server, submit, command, out, tmp_path
):
    run = {"shots": 48, "parallel": 2, "control": True, "shots_per_job": 24}
    submit(**run)
    server.work()
    expected = cases.content(qe.fetch(shutil.copytree(out, tmp_path / "copy")))
    (tmp_path / "renamed.json").write_text(server.jobs[0].result, encoding="utf-16")
    asked, archive = len(server.requests), zipped(tmp_path / "workloads.zip", server.jobs[1:])
    for folder in (out, tmp_path / "new"):
        assert command("import", tmp_path / "renamed.json", "--out", folder).code == 0
        assert qe.load(folder).shots == 24
        assert [command("import", archive, "--out", folder).code for _ in range(2)] == [0, 0]
        assert cases.content(qe.load(folder)) == expected
    assert len(server.requests) == asked
    submit(**run, out=tmp_path / "new")
    assert len(server.jobs) == 2 and not qe.fetch(out).origin.notes

    submit(out=tmp_path / "other")
    assert "holds another run" in command("import", archive, "--out", tmp_path / "other").err
    pooled = qe.Records.from_result(LAZY, archive)
    assert sorted(pooled.work().tolist()) == sorted(qe.load(out)[24:].work().tolist())
    assert "lanes are pooled" in pooled.origin.notes[0]


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_the_files_of_an_extended_run_are_imported_in_either_order(
    server, submit, command, out, tmp_path, order
):
    for shots in (100, 200):
        submit(shots=shots)
    server.work()
    new = tmp_path / "new"
    for number in order:
        assert command("import", zipped(tmp_path / "job.zip", [server.jobs[number]]), "--out", new).code == 0
    for records in (qe.load(new), qe.fetch(new)):
        assert records.shots == 200 and cases.content(records) == cases.content(qe.fetch(out))
    submit(shots=200, out=new)
    assert len(server.jobs) == 2


def test_a_later_attempt_is_imported_and_the_jobs_that_it_names_are_not_paid_again(
    server, submit, command, out, tmp_path
):
    submit(shots_per_job=15)
    server.jobs[1].state = FAILED
    submit(retry=True, shots=40)
    server.work()
    first, _, retried, _ = server.jobs
    new = tmp_path / "new"
    for job in (first, retried):
        assert command("import", zipped(tmp_path / "job.zip", [job]), "--out", new).code == 0
    assert "only 30 of the 40 shots" in qe.load(new).origin.notes[0]
    submit(shots=40, out=new)
    assert len(server.jobs) == 4 and cases.content(qe.fetch(new)) == cases.content(qe.fetch(out))


def test_the_job_of_a_copy_that_went_its_own_way_is_refused(server, submit, command, out, tmp_path):
    submit()
    copy = shutil.copytree(out, tmp_path / "copy")
    submit(shots=60)
    submit(shots=90, out=copy)
    server.work()
    assert (
        "did not send" in command("import", zipped(tmp_path / "job.zip", server.jobs[2:]), "--out", out).err
    )
    assert qe.fetch(out).shots == 60


@pytest.mark.parametrize(("release", "name"), folders(["ibm-run", "ibm-lanes-control"]))
def test_the_jobs_of_a_release_are_rescued(server, command, out, tmp_path, release, name):
    for job in frozen(release, f"{name}-jobs"):
        (tmp_path / f"job-{job['id']}-result.json").write_text(job["result"])
    shutil.copytree(HERE / release / f"{name}-pending", out)
    for folder in (out, tmp_path / "new"):
        assert command("import", tmp_path, "--out", folder).code == 0 and not server.requests
        assert cases.content(qe.load(folder)) == frozen(release, "folders")[name]["stored"]


def test_a_job_that_the_user_sent_gives_the_records_of_its_result(of_a_sampler, command, out, tmp_path):
    result, text = of_a_sampler
    (path := tmp_path / "job-abc-result.json").write_text(text, encoding="utf-8-sig")
    (info := tmp_path / "job-abc-info.json").write_text('{"id": "abc"}')
    assert "--p-lazy" in command("import", path, "--out", out).err
    assert command("import", info, "--out", out, "--p-jump", 0.2, "--p-lazy", 0.7).code == 0
    expected = qe.Records.from_result(LAZY, result)
    for records in (qe.load(out), *(qe.Records.from_result(LAZY, one) for one in (path, json.loads(text)))):
        assert np.array_equal(records.outcomes, expected.outcomes) and np.array_equal(
            records.lazy, expected.lazy
        )


def test_no_class_is_loaded_by_a_name_in_the_file(of_a_sampler, tmp_path, monkeypatch):
    (tmp_path / "named_in_a_job_file.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    stored = json.loads(of_a_sampler[1])
    named = {
        "__type__": "settings",
        "__module__": "named_in_a_job_file",
        "__class__": "Thing",
        "__value__": {},
    }
    stored["__value__"]["metadata"] = stored["__value__"]["pub_results"][0]["__value__"]["metadata"] = named
    assert qe.Records.from_result(LAZY, stored).shots == 40 and "named_in_a_job_file" not in sys.modules


def test_what_is_no_result_is_refused(of_a_sampler, tmp_path, monkeypatch):
    def executor(content, shape):
        tensor = {"data": base64.b64encode(zlib.compress(content)).decode(), "shape": shape, "dtype": "bool"}
        return json.dumps({"schema_version": "v2.0", "data": [{"results": {"c1": tensor}}]})

    monkeypatch.setattr(dashboard, "MAX_BYTES", 10**5)
    for text, words in [
        (of_a_sampler[1][:-40], "cut short"),
        ('{"id": "abc", "params": {}}', "holds no result.*job-ID-result.json"),
        (executor(b"12", [10**12, 2]), "damaged"),
        (executor(b"12", [float("inf"), 2]), "damaged"),
        (executor(bytes(10**6), [4 * 10**6, 2]), "more than 100,000 bytes"),
    ]:
        (tmp_path / "job.json").write_text(text)
        with pytest.raises(qe.InputError, match=words):
            qe.Records.from_result(LAZY, tmp_path / "job.json")
