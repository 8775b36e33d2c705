"""Real processes, really killed: a local run, and a worker of a Dask cluster on loopback."""

import json
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager

import pytest

import qengine as qe
from tests.support import LAZY, symbols

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


@contextmanager
def process(*arguments, **options):
    with subprocess.Popen([sys.executable, "-m", *map(str, arguments)], **options) as child:
        try:
            yield child
        finally:
            child.kill()


def wait_until(condition, seconds=150):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.01)


def stored_batches(folder):
    return len(list(folder.glob("records/*.npy")))


def test_ctrl_c_and_then_kill_9_lose_nothing(qengine, tmp_path):
    out = tmp_path / "run"
    command = f"run --cycles 6 --shots 1500 --batch-shots 25 --out {out}"
    listening = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with process("qengine", *command.split(), stderr=subprocess.PIPE, text=True, **listening) as child:
        wait_until(lambda: stored_batches(out) >= 2)
        child.send_signal(signal.SIGINT)
        said = child.stderr.read()
        assert child.wait() == 130
    assert f"--out {out}" in said
    assert "Traceback" not in said

    before = stored_batches(out)
    with process("qengine", *command.split(), stderr=subprocess.DEVNULL) as child:
        wait_until(lambda: stored_batches(out) > before)
        child.send_signal(signal.SIGSTOP)
        assert "another process is writing" in qengine(command).err
    assert before < stored_batches(out) < 60

    finished = qengine(command + " --json").json
    assert (finished["shots"], finished["notes"]) == (1500, [])
    assert (symbols(qe.load(out)) == symbols(qe.run(LAZY, 6, 1500, seed=finished["seed"]))).all()


def test_a_cluster_that_loses_a_worker_gives_the_records_of_a_local_run(tmp_path):
    distributed = pytest.importorskip("distributed")
    contact, out = tmp_path / "scheduler.json", tmp_path / "run"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with ExitStack() as stack:
        scheduler = ["distributed.cli.dask_scheduler", *local, "--port", 0, "--scheduler-file", contact]
        stack.enter_context(process(*scheduler, **quiet))
        wait_until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        worker = ["distributed.cli.dask_worker", address, *local, "--no-nanny", "--nthreads", 1]
        homes = [tmp_path / name for name in "ab"]
        for home in homes:
            home.mkdir()
        workers = [stack.enter_context(process(*worker, cwd=home, **quiet)) for home in homes]
        watcher = stack.enter_context(distributed.Client(address, set_as_default=False))
        watcher.wait_for_workers(2, timeout=150)

        stored_at_kill = []

        def kill_one_midway():
            wait_until(lambda: stored_batches(out) >= 4)
            workers[0].kill()
            stored_at_kill.append(stored_batches(out))

        killer = threading.Thread(target=kill_one_midway)
        killer.start()
        spread = qe.run(LAZY, 6, 2000, seed=1, out=out, batch_shots=50, scheduler=address)
        killer.join()
        assert stored_at_kill[0] < 40 == stored_batches(out)
        assert len(watcher.nthreads()) == 1
        assert (symbols(spread) == symbols(qe.run(LAZY, 6, 2000, seed=1))).all()

        noisy = {
            "seed": 1,
            "backend": "fast",
            "device": "example_chip",
            "keep_records": False,
            "batch_shots": 700,
        }
        there, here = qe.run(LAZY, 6, 2000, scheduler=address, **noisy), qe.run(LAZY, 6, 2000, **noisy)
        assert qe.compare(there).p_value == qe.compare(here).p_value
        assert (there.mean_work.value == here.mean_work.value).all()
        assert not [path for home in homes for path in home.rglob("*.np?")]


def test_a_scheduler_that_is_not_there_is_named(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("qengine.backends.cluster._CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(qe.RunError, match="no Dask scheduler answers"):
            qe.run(LAZY, 2, 10, out=tmp_path / "run", scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert not (tmp_path / "run").exists()
