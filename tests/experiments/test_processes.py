"""What other processes, disks and consoles do to a run."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import textwrap
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

import qengine as qe
from qengine.analysis.statistics import estimates
from qengine.backends import cluster
from qengine.cli.options.folder import _new_folder
from qengine.files import atomic_writer, make_folder
from qengine.storage import batch, manifest
from tests.support import LAZY, ROOT, NoFeedback, symbols

SMALL = {"cycles": 4, "shots": 20, "seed": 1, "backend": "fast"}
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and locks")


def test_commands_that_start_together_get_a_folder_each(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with ThreadPoolExecutor(8) as pool:
        assert len(set(pool.map(_new_folder, ["run"] * 24))) == 24


def test_a_probe_builds_one_circuit_at_a_time(monkeypatch):
    from qengine.experiments.probe import experiment as probe

    events, build = [], probe.probe_circuit
    monkeypatch.setattr(probe, "probe_circuit", lambda *a, **k: events.append("built") or build(*a, **k))
    monkeypatch.setattr(
        "qengine.backends.aer.run_shots", lambda *a, shots, **k: events.append("ran") or ["0x0"] * shots
    )
    qe.probe_energy(LAZY, 2, 5)
    assert events == ["built", "ran"] * 4


@posix
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=["Ctrl-C", "SIGTERM"])
def test_a_signal_does_not_wait_for_aer(tmp_path, number):
    """Aer's thread cannot be stopped. Here it never ends, so the process ends without it or not at all."""
    script = f"""
        import os, signal, sys, threading, qiskit_aer, qengine.cli
        def endless(*arguments, **options):
            os.kill(os.getpid(), {int(number)})
            threading.Event().wait()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        qiskit_aer.AerSimulator._execute_circuits_job = endless
        sys.argv[1:] = ["run", "--cycles", "2", "--out", {str(tmp_path)!r}]
        qengine.cli.main()
    """
    ended = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(script)], cwd=ROOT, capture_output=True, timeout=200
    )
    assert ended.returncode == 128 + number and b"Traceback" not in ended.stderr


@posix
def test_what_a_kill_left_is_cleared_but_not_what_is_being_written(tmp_path, monkeypatch):
    left = tmp_path / ".0123abcd.partial"
    left.touch()
    with atomic_writer(tmp_path / "export.csv") as file:
        make_folder(tmp_path)
        file.write(b"whole")
    assert [path.name for path in tmp_path.iterdir()] == ["export.csv"]

    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr("qengine.storage.scratch.MAX_BYTES_IN_MEMORY", 10)
    (tmp_path / "qengine-killed").mkdir()
    (tmp_path / "qengine-killed" / ".scratch").touch()
    first, second = qe.run(LAZY, **SMALL), qe.run(LAZY, **SMALL)
    assert len(list(tmp_path.glob("qengine-*"))) == 2 and not (tmp_path / "qengine-killed").exists()
    assert (symbols(first) == symbols(second)).all()


@posix
def test_a_disk_with_no_locks_runs_with_a_warning(tmp_path, monkeypatch):
    def no_locks(*arguments):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    monkeypatch.setattr("fcntl.flock", no_locks)
    with pytest.warns(UserWarning, match="has no locks"):
        assert qe.run(LAZY, **SMALL, out=tmp_path).shots == 20


def test_a_copy_among_the_batches_is_a_stray_file(tmp_path):
    qe.run(LAZY, **SMALL, out=tmp_path)
    (batch,) = tmp_path.glob("records/*.npy")
    copy = shutil.copy(batch, batch.with_stem(batch.stem + " (1)"))
    with pytest.warns(UserWarning, match=r"\(1\).npy is a stray file"):
        assert qe.load(tmp_path).shots == 20
    assert qe.run(LAZY, **SMALL | {"shots": 30}, out=tmp_path).shots == 30 and copy.exists()


def test_extending_under_other_versions_warns_once_and_keeps_both(tmp_path, monkeypatch, recwarn):
    qe.run(LAZY, **SMALL, out=tmp_path)
    then = manifest.versions()
    monkeypatch.setattr(manifest, "versions", lambda: then | {"numpy": "99"})
    for shots in (20, 30, 40):
        qe.run(LAZY, **SMALL | {"shots": shots}, out=tmp_path)
    assert [f"numpy {then['numpy']} is now 99" in str(warning.message) for warning in recwarn] == [True]
    stored = json.loads((tmp_path / "run.json").read_text())
    assert stored["versions"] == then and [later["versions"]["numpy"] for later in stored["extended"]] == [
        "99"
    ]


@pytest.mark.parametrize(
    ("method", "edited", "warned", "refused"),
    [
        ("feed_back", NoFeedback.feed_back, "other gates than those that ran", "other gates"),
        (
            "step",
            lambda self, was_minus, outcome, lazy: 1 if outcome and lazy else -1,
            "another rule",
            "other rules",
        ),
    ],
)
def test_an_edited_class_is_named_on_loading_and_cannot_extend(
    tmp_path, monkeypatch, method, edited, warned, refused
):
    qe.run(LAZY, **SMALL, out=tmp_path / "records")
    qe.run(LAZY, **SMALL, out=tmp_path / "statistics", keep_records=False)
    monkeypatch.setattr(qe.Engine, method, edited)
    with pytest.warns(UserWarning, match=warned):
        assert warned in qe.load(tmp_path / "records").origin.notes[0]
    with pytest.raises(qe.InputError, match=refused):
        qe.run(LAZY, **SMALL | {"shots": 40}, out=tmp_path / "statistics", keep_records=False)


def test_another_description_resumes_and_other_noise_does_not(tmp_path):
    def run(description, t1_us, shots):
        device = tmp_path / "chip.toml"
        device.write_text(f'description = "{description}"\n[noise]\nt1_us = {t1_us}\nmeasure_ns = 900')
        return qe.run(LAZY, **SMALL | {"shots": shots}, device=device, out=tmp_path / "run")

    run("first", 50, 20)
    assert run("second", 50, 30).shots == 30
    with pytest.raises(qe.InputError, match=r"t1_us of qubit 0 is 50.0 there and 60.0 here"):
        run("second", 60, 40)


def test_a_renamed_manifest_and_a_name_that_is_not_unicode_get_plain_words(qengine, tmp_path, monkeypatch):
    monkeypatch.setattr("qengine.experiments.sweep.write_plots", lambda *_: None)
    monkeypatch.setattr("qengine.report.writing.render", lambda *_: "")
    qe.sweep(p_lazy=0.5, **SMALL, out="s")
    (tmp_path / "s" / "sweep.json").rename(tmp_path / "s" / "run.json")
    assert "describes a sweep, and should be named sweep.json" in qengine("analyze s").err
    if sys.platform == "linux":
        ran = qengine("run --backend fast --cycles 2 --shots 5 --out", os.fsdecode(b"caf\xe9"))
        assert ran.status == 0 and "caf\\udce9/report.html" in ran.out


def test_imported_records_are_judged_against_the_parameters_that_a_fit_found(qengine, monkeypatch):
    monkeypatch.setattr("qengine.report.writing.render", lambda *_: "")
    qe.run(LAZY, 10, 500, 1, "fast").with_engine(qe.Engine(p_jump=0.5, p_lazy=0.5)).save("guessed")
    assert not qengine("analyze guessed --json").json["consistent"]
    judged = qengine("analyze guessed --p-jump 0.2 --p-lazy 0.7 --json").json
    assert judged["consistent"] and "p_jump=0.5" in judged["notes"][0]


def test_own_parameters_reach_the_points_of_a_sweep_and_workers_that_lack_the_class(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    source = """
        import qengine as qe
        class Partial(qe.Engine):
            kind, run_and_tumble = "partial", False
            angle: float = 2.5
            def feed_back(self, circuit, record):
                with circuit.if_test(self.needs_feedback(record)):
                    circuit.rx(self.angle, 0)
                circuit.h(0)
    """
    (tmp_path / "my_engines.py").write_text(textwrap.dedent(source))
    monkeypatch.setattr("qengine.experiments.sweep.write_plots", lambda *_: None)
    monkeypatch.syspath_prepend(tmp_path)
    from my_engines import Partial

    grid = {"p_lazy": [0.1, 0.2], "cycles": 6, "shots": 500, "seed": 1}
    here = qe.sweep(Partial, angle=1.0, **grid, out=tmp_path / "here")
    assert here.consistent and qe.load(tmp_path / "here" / here.table.folder[1]).engine.angle == 1.0
    sent, spread = [], cluster.spread
    monkeypatch.setattr(
        cluster, "spread", lambda client, work: spread(client, (sent.append(w) or w for w in work))
    )
    local = {"host": "127.0.0.1", "protocol": "tcp", "processes": False, "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as running_cluster:
        there = qe.sweep(Partial(p_jump=0.2, angle=1.0), **grid, scheduler=running_cluster.scheduler_address)
    assert there.table.mean_work.tolist() == pytest.approx(here.table.mean_work.tolist())
    assert len(sent) == 2 and b"my_engines" not in distributed.protocol.pickle.dumps(sent[0])


def test_a_failure_on_the_cluster_is_one_line_that_names_its_cause():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp", "processes": False, "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as running_cluster,
        cluster.connect(running_cluster.scheduler_address) as client,
    ):
        with pytest.raises(qe.RunError, match="cannot import the module not_on_workers"):
            list(cluster.spread(client, [lambda: __import__("not_on_workers")]))
        threading.Timer(0.2, running_cluster.close).start()
        with pytest.raises(qe.RunError, match="scheduler has gone"):
            list(cluster.spread(client, [lambda: time.sleep(0.1)] * 500))


@pytest.mark.parametrize("parallel", [None, 3])
def test_workers_hash_and_tally_so_that_the_client_only_writes(tmp_path, monkeypatch, parallel):
    distributed = pytest.importorskip("distributed")
    size = {"cycles": 9, "seed": 1, "backend": "fast", "device": "ibm_fez", "parallel": parallel}
    local = qe.run(LAZY, shots=1000, **size, control=True, batch_shots=130, out=tmp_path / "here")
    expected, by_client = qe.compare(local, threshold=2).to_dict(), Counter()

    def watched(module, name):
        original = getattr(module, name)

        def spy(*arguments):
            by_client[name] += threading.current_thread() is threading.main_thread()
            return original(*arguments)

        monkeypatch.setattr(module, name, spy)

    def last_first(*arguments, spread=cluster.spread):
        return reversed(list(spread(*arguments)))

    monkeypatch.setattr(cluster, "spread", last_first)
    watched(batch, "checksum")
    watched(estimates, "count")
    options = {"host": "127.0.0.1", "protocol": "tcp", "processes": False, "dashboard_address": None}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as running_cluster:
        spread = size | {"scheduler": running_cluster.scheduler_address, "control": True, "batch_shots": 130}
        there = qe.run(LAZY, shots=1000, **spread, threshold=2, out=tmp_path / "there")
        assert (qe.compare(there, threshold=2).to_dict(), +by_client) == (expected, {})
        files = [sorted(path.name for path in tmp_path.glob(f"{run}/**/*.npy")) for run in ("here", "there")]
        assert files[0] == files[1] and len(files[0]) == 10

        # The client counts what was stored before, and all for another threshold.
        grown = qe.run(LAZY, shots=1500, **spread, out=tmp_path / "there")
        assert qe.statistics(grown, threshold=2).shots == 1500 and by_client["count"] == 10
        for threshold in (2, 3):
            found, whole = (
                qe.statistics(r, threshold=threshold) for r in (grown, qe.load(tmp_path / "there"))
            )
            assert found.first_passage.value.tolist() == whole.first_passage.value.tolist()
